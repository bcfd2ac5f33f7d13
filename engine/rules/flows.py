"""Deposits and withdrawals."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ..describe import added_field
from ..errors import CrossingsWarning, InputError, require_choice, require_number
from ..inputs.calendar import (
    PERIODS,
    as_dated,
    as_dates,
    calendar_years,
    day_starts,
    local_days,
    months_later,
    on_clock,
    period_starts,
    timestamp,
)
from ..kernel.state import DAY, NEVER, PAYMENT

_AS_FRACTION = " It is a fraction: 0.04 means 4%."
_LENGTH = re.compile(r"\s*(\d{1,4})\s*(year|month)s?\s*")
_MOST_MONTHS, _MANY_FALLS = 2400, 5
_DEEPEST_DEFLATION = 0.4  # of the peak; American prices halved from 1873 to 1896


@dataclass(frozen=True)
class Flows:
    """A deposit, or if negative a withdrawal, on the first row of each new period.

    Parameters
    ----------
    amount : float
    every : {"day", "week", "month", "quarter", "year"}
    start, end : date or str, optional
        Only periods that begin between these dates, both included. A length such as "20 years"
        or "6 months" counts from the run's first row: the flows start after it, or end with it.
    share : float, optional
        In place of `amount`, this share of the value on the day: -0.04 withdraws 4%.
    indexed : Series or float, optional
        A dated price index, or a yearly rate. `amount` is then in the money of the run's first
        row, and each payment grows with the index since.
    invest : {"proportional", "underweight"}
        Spread the money over all holdings; or put deposits into those below their targets, and
        take withdrawals from those above.
    """

    amount: float | None = None
    _: KW_ONLY
    every: str
    start: Any = None
    end: Any = None
    share: float | None = added_field(None)
    indexed: Any = added_field(None)
    invest: str = added_field("proportional")

    def __post_init__(self) -> None:
        if self.share is None:
            hint = " Or give share=, for a share of the value."
            require_number("The amount of Flows", self.amount, hint=hint)
        elif self.amount is not None or self.indexed is not None:
            raise InputError("Flows with share= take no amount and no index; drop one of them.")
        else:
            require_number("share", self.share, at_least=-1, below=1, hint=_AS_FRACTION)
        require_choice("every", self.every, PERIODS[PERIODS.index("day") :])
        require_choice("invest", self.invest, ("proportional", "underweight"))
        for name in ("start", "end"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _date_or_length(name, getattr(self, name)))
        are_lengths = isinstance(self.start, str) and isinstance(self.end, str)
        if are_lengths and _months(self.start) >= _months(self.end):
            raise InputError(
                f"start={self.start!r} and end={self.end!r} both count from the first row, so "
                "nothing would be paid. Give a later end."
            )
        if self.indexed is not None:
            object.__setattr__(self, "indexed", checked_index("indexed", self.indexed))

    def payments(self, after: int, until: int, zone: tzinfo | None, began: int) -> np.ndarray:
        """Return the payments in (`after`, `until`] of a run whose first row was at `began`."""
        if self.start is not None or self.end is not None:
            first, last = self.window(np.array([began]), zone)
            after, until = max(after, first[0]), min(until, last[0])
        times = period_starts(self.every, 1, after, until, zone)
        growth = index_growth(self.indexed, began, times, zone)
        payments = _payments(times, (self.amount or 0.0) * growth)
        payments["share"] = self.share or 0.0
        payments["to_underweight"] = self.invest == "underweight"
        return payments

    def window(self, begins: np.ndarray, zone: tzinfo | None) -> tuple[np.ndarray, np.ndarray]:
        """Return after and until when payments fall, in runs whose first rows are at `begins`."""

        def moment(given: Any, otherwise: int, shift: int) -> np.ndarray:
            if isinstance(given, str):
                return day_starts(months_later(local_days(begins, zone), _months(given)), zone)
            if given is not None:
                otherwise = on_clock(pd.DatetimeIndex([given]), zone)[0] + shift
            return np.full(len(begins), otherwise)

        return moment(self.start, -NEVER, -1), moment(self.end, NEVER, 0)


def index_growth(
    indexed: float | pd.Series | None, began: int, times: np.ndarray, zone: tzinfo | None
) -> np.ndarray:
    """Return what a price index, or a yearly rate, has grown by from `began` to each time."""
    if indexed is None:
        return np.ones(len(times))
    if not isinstance(indexed, pd.Series):
        years = calendar_years(np.r_[began, times], zone)
        return (1 + indexed) ** (years[1:] - years[0])
    dates, wanted = on_clock(indexed.index, zone), np.append(began, times)
    rows = dates.searchsorted(wanted, "right") - 1
    if rows[0] < 0:
        raise InputError(
            f"The index of Flows starts on {indexed.index[0]}, after the first price on "
            f"{timestamp(began, zone)}. Extend it back, or start the prices later."
        )
    levels = indexed.to_numpy()[rows]
    return levels[1:] / levels[0]


def _date_or_length(argument: str, given: Any) -> pd.Timestamp | str:
    if isinstance(given, str) and _LENGTH.fullmatch(given):
        if _months(given) > _MOST_MONTHS:
            raise InputError(f"{argument}={given!r} is over the limit of 200 years; shorten it.")
        return given.strip()
    try:
        return as_dates(argument, [given])[0]
    except InputError as error:
        raise InputError(f"{error} Or give whole years or months, such as '20 years'.") from None


def _months(length: str) -> int:
    count, unit = _LENGTH.findall(length)[0]
    return int(count) * (12 if unit == "year" else 1)


def checked_index(argument: str, indexed: Any) -> float | pd.Series:
    """Check a yearly rate of inflation, or the dated levels of a price index."""
    if isinstance(indexed, pd.DataFrame) and indexed.shape[1] == 1:
        indexed = indexed.iloc[:, 0]
    if not isinstance(indexed, pd.Series | Mapping):
        hint = " Give a yearly rate, where 0.03 means 3%, or a dated price index."
        return require_number(argument, indexed, above=-1, below=1, hint=hint)
    levels = as_dated(argument, indexed)
    if levels.index.has_duplicates:
        twice = levels.index[levels.index.duplicated()][0]
        raise InputError(f"{argument} has two values for {twice}; keep one.")
    _require_levels(argument, levels)
    return levels


def _require_levels(argument: str, levels: pd.Series) -> None:
    """Prices seldom fall and never halve at once, whereas rates of inflation do both."""
    values = levels.to_numpy()
    wrong = f"{argument} must hold the levels of a price index, not rates of inflation; for those, "
    wrong += "give (1 + rates).cumprod() of each period's own rate, as a fraction."
    if levels.empty or values.max() < 0.5 or values.min() < 0:
        raise InputError(wrong)
    if not values.all():
        raise InputError(
            f"{argument} is 0 on {levels.idxmin():%Y-%m-%d}; drop it if that is missing. {wrong}"
        )
    if (halves := values[1:] < values[:-1] / 2).any():
        date = levels.index[halves.argmax() + 1]
        raise InputError(
            f"{argument} falls by over half on {date:%Y-%m-%d}. If it was rebased there, join its "
            f"parts. {wrong}"
        )
    is_near_one = values.min() > 0.8 and values.max() < 1.3
    wavers = np.count_nonzero(np.diff(values) < 0) >= max(_MANY_FALLS, len(values) / 3)
    collapses = (values < _DEEPEST_DEFLATION * np.maximum.accumulate(values)).any()
    if values[0] != 1 and (collapses or (is_near_one and wavers)):
        warnings.warn(
            f"{argument} {'falls far below its peak' if collapses else 'stays near 1'}, and was "
            f"taken for the level of prices all the same. {wrong}",
            CrossingsWarning,
            stacklevel=4,
        )


def kept_index(
    flows: tuple[Flows | pd.Series, ...], start: pd.Timestamp, end: pd.Timestamp
) -> dict[str, Any]:
    """Return a checkpoint's copy of the flows' price index, of which settings keep a digest."""
    for item in flows:
        if isinstance(item, Flows) and isinstance(item.indexed, pd.Series):
            times = on_clock(item.indexed.index, start.tz)
            first, last = times.searchsorted([start.value, end.value], "right")
            rows = slice(max(first - 13, 0), last)  # earlier levels show how long the last holds
            levels = item.indexed.iloc[rows].tolist()
            return {"price_index": {"times": times[rows].tolist(), "levels": levels}}
    return {}


def _payments(times: np.ndarray, amounts: np.ndarray | float) -> np.ndarray:
    payments = np.zeros(len(times), PAYMENT)
    payments["time"], payments["amount"] = times, amounts
    return payments


def as_flows(flows: Any) -> tuple[Flows | pd.Series, ...]:
    """Check a `flows=` argument: `Flows`, amounts by date, or a list of these."""
    if flows is None:
        return ()
    checked: list[Flows | pd.Series] = []
    for item in flows if isinstance(flows, list | tuple) else [flows]:
        if not isinstance(item, Flows | Mapping | pd.Series):
            raise InputError(
                f"flows={item!r} must be Flows(amount, every=...), or amounts by date such as "
                "{'2020-01-31': 500}."
            )
        checked.append(item if isinstance(item, Flows) else as_dated("flows", item))
    return tuple(checked)


def payments_between(
    flows: tuple[Flows | pd.Series, ...],
    after: int,
    until: int,
    zone: tzinfo | None,
    began: int | None,
) -> np.ndarray:
    """Return the payments in (`after`, `until`], in order.

    `began` is the time of the run's first row, or None if that is the row at `after`.
    """
    payments, is_first = [], began is None
    for item in flows:
        if isinstance(item, Flows):
            payments.append(item.payments(after, until, zone, after if began is None else began))
            continue
        times = on_clock(item.index, zone)
        if is_first and len(times) and times[0] <= after - DAY:
            raise InputError(
                f"flows has a payment on {item.index[0]}, before the first price that is traded; "
                "drop it, or add it to capital."
            )
        due = ((times > after) | is_first) & (times <= until)
        payments.append(_payments(times[due], item.to_numpy()[due]))
    joined = np.concatenate(payments)
    return joined[np.argsort(joined["time"], kind="stable")]
