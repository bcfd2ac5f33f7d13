"""Expects the time of the row that would follow the last, from the dates so far or an exchange."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, suggest
from ..kernel.state import DAY
from .calendar import SPANS, day_starts, weekday
from .feed import Prepared

_MONDAY_TO_FRIDAY = 0b11111
_NEARLY_CLOSED = 15 * SPANS["minute"]  # a day's last tick comes at no fixed second
_LONGEST_WEEKEND, _SHORTEST_MONTH = 5, 26  # in days between rows
_DATES_KEPT = 3


@dataclass
class Rhythm:
    """The weekdays that have had rows, as bits, and the last dates with their two ends."""

    weekdays: int = _MONDAY_TO_FRIDAY
    dates: list[list[int]] = field(default_factory=list)

    def note(self, prepared: Prepared) -> None:
        """Take in the next chunk."""
        self.weekdays |= prepared.weekdays
        new, old = prepared.last_dates(_DATES_KEPT), self.dates
        if old and old[-1][0] == new[0][0]:
            new[0][1], old = old[-1][1], old[:-1]
        self.dates = (old + new)[-_DATES_KEPT:]

    def next_time(self, zone: tzinfo | None, calendar: str | None) -> int:
        """Return the start of the next date with rows; or the next moment, if today is not over."""
        day, _, last = self.dates[-1]
        if not self._is_over(zone, calendar):
            return last + 1
        return int(day_starts(np.array([self._next_day(day, calendar)]), zone)[0])

    def _is_over(self, zone: tzinfo | None, calendar: str | None) -> bool:
        days, firsts, lasts = np.array(self.dates[-2:]).T
        if (firsts == lasts).all():
            return True
        if calendar is not None and lasts[-1] >= _close(calendar, days[-1], zone) - _NEARLY_CLOSED:
            return True
        since_midnight = lasts - day_starts(days, zone)
        return len(days) > 1 and since_midnight[1] >= since_midnight[0] - _NEARLY_CLOSED

    def _next_day(self, day: int, calendar: str | None) -> int:
        gaps = np.diff([date[0] for date in self.dates])
        spacing = int(gaps.min()) if len(gaps) else 1
        if spacing >= _SHORTEST_MONTH:
            month = np.datetime64(day, "D").astype("M8[M]") + round(spacing / 30.4)
            return int(month.astype("M8[D]").astype(np.int64))
        if spacing > _LONGEST_WEEKEND:
            return day + spacing
        if calendar is not None:
            sessions = _exchange(calendar, _year_of(day)).sessions.as_unit("ns").asi8 // DAY
            return int(sessions[sessions > day][0])
        return next(later for later in count(day + 1) if self.weekdays >> weekday(later) & 1)


def rhythms_of(prepared: Prepared, firsts: np.ndarray, ends: np.ndarray) -> Iterator[Rhythm]:
    """Yield the rhythm of each stretch of a chunk that has one row to a date."""
    days, times = prepared.feed.dates["day"], prepared.feed.times * prepared.feed.time_unit
    weekdays = np.full(len(firsts), _MONDAY_TO_FRIDAY)
    for day in (5, 6):
        seen = np.r_[0, np.cumsum(weekday(days) == day)]
        weekdays |= (seen[ends] > seen[firsts]) << day
    dates = np.column_stack([days, times, times])
    for bits, first, end in zip(weekdays.tolist(), firsts, ends, strict=True):
        yield Rhythm(bits, dates[max(first, end - _DATES_KEPT) : end].tolist())


def require_exchange(calendar: object) -> None:
    """Raise `InputError` unless `calendar` names an exchange."""
    import exchange_calendars

    names = exchange_calendars.get_calendar_names()
    if calendar not in names:
        raise InputError(
            f"calendar={calendar!r} is not an exchange's code, such as 'XNYS' for New York or "
            f"'XLON' for London.{suggest(calendar, names)}"
        )


def _year_of(day: int) -> int:
    return pd.Timestamp(day * DAY).year


@lru_cache(maxsize=16)
def _exchange(calendar: str, year: int) -> Any:
    """Build the sessions of one year and the start of the next; all years would take seconds."""
    import exchange_calendars

    try:
        return exchange_calendars.get_calendar(calendar, f"{year}-01-01", f"{year + 1}-01-31")
    except ValueError as error:
        raise InputError(
            f"calendar={calendar!r} does not cover {year}: {error} Upgrade exchange_calendars, or "
            "leave calendar out to go by weekdays."
        ) from None


def _close(calendar: str, day: int, zone: tzinfo | None) -> float:
    """Return when the exchange closes on a date; never, if it does not open."""
    exchange = _exchange(calendar, _year_of(day))
    close = exchange.closes.get(pd.Timestamp(day * DAY))
    if close is None:
        return np.inf
    return (close if zone else close.tz_convert(exchange.tz).tz_localize(None)).as_unit("ns").value
