"""Dates and periods in the data's own time zone, as nanoseconds since 1970."""

from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from ..errors import InputError
from ..kernel.state import DATED, DAY

SPANS = {"second": 10**9, "minute": 60 * 10**9, "hour": 3600 * 10**9, "day": DAY}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
PERIODS = ("minute", "hour", "day", "week", *_MONTHS)
_FIRST_MONDAY = 4  # 1970-01-05
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def as_zone(zone: str | tzinfo | None) -> tzinfo | None:
    """Return the zone with a name such as "America/New_York" or "UTC+08:00"."""
    if zone is None or isinstance(zone, tzinfo):
        return zone
    if zone == "UTC":
        return UTC
    try:
        if zone.startswith(("UTC+", "UTC-", "+", "-")):
            offset = zone.removeprefix("UTC")
            hours, _, minutes = offset[1:].partition(":")
            ahead = timedelta(hours=int(hours), minutes=int(minutes or 0))
            return timezone(ahead if offset[0] == "+" else -ahead)
        return ZoneInfo(zone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"Unknown time zone {zone!r}; use a name such as 'America/New_York', or 'UTC+08:00'."
        ) from None


def zone_name(zone: tzinfo | None) -> str | None:
    """Return the name that `as_zone` turns back into `zone`."""
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name is None and hasattr(zone, "_filename"):  # dateutil knows only its file
        name = zone._filename.rpartition("zoneinfo/")[2]
    if name is None and (offset := zone.utcoffset(None)) is not None:
        name = str(timezone(offset))
    if name is None:
        raise InputError(f"The time zone {zone!r} has no name; convert to a named one.")
    return str(name)


def timestamp(time: int, zone: tzinfo | None) -> pd.Timestamp:
    """Show one time in the data's zone."""
    return pd.Timestamp(int(time)) if zone is None else pd.Timestamp(int(time), tz=zone)


def local_days(times: np.ndarray, zone: tzinfo | None) -> np.ndarray:
    """Return the date of each time, in days since 1970."""
    if zone is not None and zone is not UTC:
        times = pd.DatetimeIndex(times, tz=UTC).tz_convert(zone).tz_localize(None).asi8
    return times // DAY


def nanoseconds_in(times: np.dtype) -> int:
    """Return the length of one step of a datetime64 type."""
    return _NANOSECONDS[np.datetime_data(times)[0]]


def weekday(days: Any) -> Any:
    """Return 0 for Monday to 6 for Sunday."""
    return (days - _FIRST_MONDAY) % 7


def calendar_years(times: np.ndarray, zone: tzinfo | None) -> np.ndarray:
    """Return each date as its year and the share of that year that has passed."""
    dates = pd.DatetimeIndex(local_days(times, zone) * DAY)
    return np.asarray(dates.year + (dates.day_of_year - 1) / (365 + dates.is_leap_year))


def months_of(days: np.ndarray) -> np.ndarray:
    """Return the month of each date, counted from 1970."""
    return days.astype("M8[D]").astype("M8[M]").astype(np.int64)


def first_days(months: np.ndarray) -> np.ndarray:
    """Return the first date of each month. numpy is slow at it, so each is converted only once."""
    least, most = (months.min(), months.max()) if months.size else (0, 0)
    listed = np.arange(least, most + 1).astype("M8[M]").astype("M8[D]").astype(np.int64)
    return listed[months - least]


def months_later(days: np.ndarray, months: np.ndarray | int) -> np.ndarray:
    """Return the same day so many months on, or the last of a month that is too short for it."""
    own = months_of(days)
    same_day = first_days(own + months) + (days - first_days(own))
    return np.minimum(same_day, first_days(own + months + 1) - 1)


def day_starts(days: np.ndarray, zone: tzinfo | None) -> np.ndarray:
    """Return the time at which each date begins."""
    return _from_wall_clock(days * DAY, zone)


def _from_wall_clock(times: np.ndarray, zone: tzinfo | None) -> np.ndarray:
    if zone is None or zone is UTC:
        return times
    earliest = np.ones(len(times), bool)
    index = pd.DatetimeIndex(times).tz_localize(
        zone, ambiguous=earliest, nonexistent="shift_forward"
    )
    return np.array(index.asi8)


def period_starts(
    period: str, count: int, after: int, until: int, zone: tzinfo | None
) -> np.ndarray:
    """Return the starts of each block of `count` periods that fall in (`after`, `until`]."""
    if period in ("minute", "hour"):
        span = SPANS[period] * count
        return np.arange(after // span + 1, until // span + 1) * span
    first, last = after // DAY - 1, until // DAY + 1  # a day's margin covers any zone
    if period in _MONTHS:
        step = _MONTHS[period] * count
        first, last = np.array([first, last], "M8[D]").astype("M8[M]").astype(np.int64)
        months = np.arange(first // step, last // step + 1) * step
        days = months.astype("M8[M]").astype("M8[D]").astype(np.int64)
    else:
        step, origin = (7 * count, _FIRST_MONDAY) if period == "week" else (count, 0)
        days = np.arange((first - origin) // step, (last - origin) // step + 1) * step + origin
    starts = day_starts(days, zone)
    return starts[(starts > after) & (starts <= until)]


def as_dates(argument: str, dates: Any) -> pd.DatetimeIndex:
    """Return `dates` as an index, refusing numbers, which pandas would take for nanoseconds."""
    try:
        index = pd.Index(dates)
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        if len(index) and index.dtype.kind in "fiub":
            raise TypeError
        if not isinstance(index, pd.DatetimeIndex):  # pandas would look through it for repeats
            index = pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
        index = index.as_unit("ns")
    except (TypeError, ValueError):
        raise InputError(f"{argument} needs dates, as Timestamps or as '2024-03-31'.") from None
    if index.hasnans:
        raise InputError(f"{argument} has a missing date; drop it.")
    return index


def span_of(argument: str, given: Any, zone: tzinfo | None, hint: str = "") -> tuple[int, int]:
    """Return the first and last moment of a date, a period such as "2008", or a time."""
    try:
        if isinstance(given, np.datetime64) and np.datetime_data(given.dtype)[0] in "YMD":
            given = str(given)
        is_date = isinstance(given, date) and not isinstance(given, datetime)
        if is_date or (isinstance(given, str) and as_dates(argument, [given]).tz is None):
            given = pd.Period(str(given))
        if isinstance(given, pd.Period):
            first, beyond = on_clock(as_dates(argument, [given, given + 1]), zone)
            return int(first), int(beyond) - 1
        time = int(on_clock(as_dates(argument, [given]), zone)[0])
    except ValueError:
        raise InputError(
            f"{argument}={given!r} must be a date such as '2008' or '2008-03-31'.{hint}"
        ) from None
    return time, time


def length_of_time(given: Any) -> pd.Timedelta | None:
    """Return a length such as "15min", or None if it is none. pandas takes 5 for nanoseconds."""
    has_unit = isinstance(given, timedelta | np.timedelta64) or (
        isinstance(given, str) and not given.strip().replace(".", "").isdigit()
    )
    try:
        length = pd.Timedelta(given) if has_unit else pd.NaT
        return None if length is pd.NaT else length.as_unit("ns")
    except ValueError:
        return None


def as_dated(argument: str, values: pd.Series | Mapping[Any, float]) -> pd.Series:
    """Return a sorted copy of a dated series of numbers, without its missing values."""
    series = pd.Series(values)
    index = as_dates(argument, series.index)
    try:
        series = pd.Series(series.to_numpy(np.float64, copy=True, na_value=np.nan), index).dropna()
    except (TypeError, ValueError):
        raise InputError(f"{argument} must hold numbers, not {series.dtype} values.") from None
    if np.isinf(series).any():
        raise InputError(f"{argument} is infinite at {np.isinf(series).idxmax()}; correct it.")
    return series.sort_index(kind="stable")


def on_clock(dates: pd.DatetimeIndex, zone: tzinfo | None) -> np.ndarray:
    """Put dates on the data's clock. Naive ones are read in the data's zone."""
    if dates.tz is None:
        return _from_wall_clock(dates.asi8, zone)
    return dates.asi8 if zone is not None else dates.tz_localize(None).asi8


def dated_amounts(times: Any, amounts: Any) -> np.ndarray:
    """Pair times with amounts as the loop takes them."""
    dated = np.empty(len(times), DATED)
    dated["time"], dated["amount"] = times, amounts
    return dated
