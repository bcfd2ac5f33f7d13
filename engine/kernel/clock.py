"""Keeps the date and the recording interval, and finds times among sorted ones."""

import numpy as np

from ..jit import inlined
from .state import DAY, Feed, Record


@inlined
def first_from(times: np.ndarray, unit: int, first: int, time: int, guess: int) -> int:
    """Return the first position, from `first` on, whose time is not before `time`.

    The search spreads out from `guess`, so a right guess takes two comparisons.
    """
    before, found = first - 1, len(times)
    probe, step = min(max(guess, first), found - 1), 1
    while found - before > 1:
        if times[np.uintp(probe)] * unit >= time:
            found, probe = probe, probe - step
        else:
            before, probe = probe, probe + step
        step = min(2 * step, len(times))
        if not before < probe < found:
            probe = (before + found) >> 1
    return found


@inlined
def set_clock(books: Record, rules: Record, cursor: Record, feed: Feed, tick: int) -> None:
    """Move to the date and the recording interval that hold a tick."""
    time = feed.times[tick] * feed.time_unit
    if time >= books.day_end:
        date = tick if len(feed.dates) == len(feed.times) else cursor.date
        while feed.dates[date].last_tick < tick:
            date += 1
        books.dates += date + 1 - cursor.date
        entered, cursor.date = feed.dates[np.uintp(date)], date + 1
        books.day, books.day_start, books.day_end = entered.day, entered.start, entered.end
    books.record_end = end_of_interval(time, rules.record_span, books.day_end)


@inlined
def end_of_interval(time: int, span: int, day_end: int) -> int:
    """Return the time from which a row no longer shares a recording interval with `time`."""
    if span == 0:
        return time
    return day_end if span == DAY else min((time // span + 1) * span, day_end)


@inlined
def wall_time(books: Record) -> int:
    """Return what the zone's clocks show. They change early in a day, so its end is the guide."""
    until_end = DAY if books.time == books.day_start else min(books.day_end - books.time, DAY)
    return (books.day + 1) * DAY - until_end


@inlined
def priced_today(books: Record, asset: Record) -> bool:
    """Tell whether an asset has a price from the current date."""
    return asset.priced_date == books.dates
