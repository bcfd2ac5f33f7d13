"""Deposits and withdrawals."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, require_choice, require_number
from ..inputs.calendar import PERIODS, as_dated, as_dates, dated_amounts, on_clock, period_starts
from ..kernel.state import DAY


@dataclass(frozen=True)
class Flows:
    """A deposit, or if negative a withdrawal, on the first row of each new period.

    Parameters
    ----------
    amount : float
    every : {"day", "week", "month", "quarter", "year"}
    start, end : date, optional
        Only periods that begin between these dates, both included.
    """

    amount: float
    _: KW_ONLY
    every: str
    start: Any = None
    end: Any = None

    def __post_init__(self) -> None:
        require_number("The amount of Flows", self.amount)
        require_choice("every", self.every, PERIODS[PERIODS.index("day") :])
        for name in ("start", "end"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, as_dates(name, [getattr(self, name)])[0])

    def times(self, after: int, until: int, zone: tzinfo | None) -> np.ndarray:
        """Return the times of the payments in (`after`, `until`]."""
        if self.start is not None:
            after = max(after, on_clock(pd.DatetimeIndex([self.start]), zone)[0] - 1)
        if self.end is not None:
            until = min(until, on_clock(pd.DatetimeIndex([self.end]), zone)[0])
        return period_starts(self.every, 1, after, until, zone)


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


def flows_between(
    flows: tuple[Flows | pd.Series, ...], after: int, until: int, zone: tzinfo | None, first: bool
) -> np.ndarray:
    """Return the payments in (`after`, `until`], in order; `after` is the `first` row, or past."""
    payments = [dated_amounts([], [])]
    for item in flows:
        if isinstance(item, Flows):
            payments.append(dated_amounts(item.times(after, until, zone), item.amount))
            continue
        times = on_clock(item.index, zone)
        if first and len(times) and times[0] <= after - DAY:
            raise InputError(
                f"flows has a payment on {item.index[0]}, before the first price; "
                "drop it, or add it to capital."
            )
        due = ((times > after) | first) & (times <= until)
        payments.append(dated_amounts(times[due], item.to_numpy()[due]))
    joined = np.concatenate(payments)
    return joined[np.argsort(joined["time"], kind="stable")]
