"""How far ahead a forecast looks: a length of time, or a number of rows."""

import re
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from ...engine.errors import InputError
from ...engine.results.metrics import DAYS_PER_YEAR

YEAR = pd.Timedelta(days=DAYS_PER_YEAR)
TRADING_DAYS = 252
# A bare "m" is left out: it is a month to some and a minute to others.
_DAYS = {
    ("y", "yr", "year"): DAYS_PER_YEAR,
    ("q", "quarter"): DAYS_PER_YEAR / 4,
    ("mo", "month"): DAYS_PER_YEAR / 12,
    ("w", "week"): 7.0,
    ("d", "day"): 1.0,
    ("h", "hour"): 1 / 24,
    ("min", "minute"): 1 / 1440,
    ("sec", "second"): 1 / 86400,
}


@dataclass(frozen=True)
class Horizon:
    """A `length` in "years" or "rows", and the words it was asked for in."""

    length: float
    unit: str
    words: str


def as_horizon(given: object) -> Horizon:
    """Read "1y", "6 months", "10 rows" or a Timedelta. A bare number could be any of them."""
    if isinstance(given, timedelta | np.timedelta64) and pd.Timedelta(given) > pd.Timedelta(0):
        return Horizon(pd.Timedelta(given) / YEAR, "years", str(pd.Timedelta(given)))
    parts = re.fullmatch(r"(\d*\.?\d+)\s*([a-z]+?)s?", str(given).strip().lower())
    if isinstance(given, str) and parts and (count := float(parts[1])) > 0:
        if parts[2] == "row":
            return Horizon(count, "rows", f"{count:g} row" + "s" * (count != 1))
        for names, days in _DAYS.items():
            if parts[2] in names:
                words = f"{count:g} {names[-1]}" + "s" * (count != 1)
                return Horizon(count * days / DAYS_PER_YEAR, "years", words)
    raise InputError(
        f"horizon={given!r} must be a positive length with its unit, such as '1y', '6 months', "
        "'10 days', '30 min' or '252 rows', or a Timedelta."
    )
