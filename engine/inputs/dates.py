"""Finds where the dates and the recording intervals of a chunk end."""

from datetime import UTC, tzinfo

import numpy as np

from ..jit import entry_point
from ..kernel.clock import end_of_interval, first_from
from ..kernel.state import DATE, DAY, Feed
from .calendar import day_starts

_NO_DAY_STARTS = np.empty(0, np.int64)


def dates_of(times: np.ndarray, unit: int, zone: tzinfo | None) -> np.ndarray | None:
    """Return a record for each date that has rows, or None if the times are not sorted."""
    first_day, last_day = int(times[0]) * unit // DAY - 1, int(times[-1]) * unit // DAY + 1
    starts = _NO_DAY_STARTS
    if zone is not None and zone is not UTC:
        starts = day_starts(np.arange(first_day, last_day + 2), zone)
    dates = np.empty(min(len(times), last_day + 1 - first_day), DATE)
    count = _list_dates(times, unit, first_day, starts, dates)
    return dates[:count] if count else None


def recorded_ticks(feed: Feed, span: int) -> np.ndarray:
    """Return the last tick of each recording interval."""
    if span == DAY:
        return np.ascontiguousarray(feed.dates["last_tick"])
    if span == 0 or _are_apart(feed.times, -(-span // feed.time_unit)):
        return np.arange(len(feed.times))
    intervals = int(feed.times[-1] - feed.times[0]) * feed.time_unit // span + len(feed.dates) + 1
    ticks = np.empty(min(len(feed.times), intervals), np.int64)
    return ticks[: _list_ends(feed.times, feed.time_unit, span, feed.dates, ticks)]


@entry_point
def _are_apart(times: np.ndarray, least: int) -> bool:
    for tick in range(len(times) - 1):  # noqa: SIM110 (numba takes no generators)
        if times[tick + 1] - times[tick] < least:
            return False
    return True


@entry_point
def _list_dates(
    times: np.ndarray, unit: int, first_day: int, starts: np.ndarray, dates: np.ndarray
) -> int:
    is_sorted = True
    for tick in range(len(times) - 1):
        is_sorted &= times[tick] <= times[tick + 1]
    count = first = length = place = 0
    while is_sorted and first < len(times):
        date, time = dates[count], times[first] * unit
        if len(starts):
            while starts[place + 1] <= time:
                place += 1
            date.day, date.start, date.end = first_day + place, starts[place], starts[place + 1]
        else:
            date.day = time // DAY
            date.start, date.end = date.day * DAY, (date.day + 1) * DAY
        length = first_from(times, unit, first, date.end, first + length) - first
        count, first, date.last_tick = count + 1, first + length, first + length - 1
    return count


@entry_point
def _list_ends(
    times: np.ndarray, unit: int, span: int, dates: np.ndarray, ticks: np.ndarray
) -> int:
    count = first = length = 0
    for date in range(len(dates)):
        while first <= dates[date].last_tick:
            end = end_of_interval(times[first] * unit, span, dates[date].end)
            length = first_from(times, unit, first, end, first + length) - first
            ticks[count] = first + length - 1
            count, first = count + 1, first + length
    return count
