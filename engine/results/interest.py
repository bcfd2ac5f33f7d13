"""The rate on cash that a run's returns are measured against."""

from typing import Any

import numpy as np

from ..inputs.calendar import dated_amounts
from ..kernel.state import NEVER


def constant_rate(rate: float) -> np.ndarray:
    """Return a rate that has always been in force, in the form of dated ones."""
    return dated_amounts([-NEVER], rate)


def rates_at(rates: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the yearly rate in force at each time."""
    return rates["amount"][np.searchsorted(rates["time"], times, "right") - 1]


def cash_returns(
    rates: np.ndarray, times: np.ndarray, days: np.ndarray, year_days: float
) -> np.ndarray:
    """Return what the rate, before spreads, earns up to each close from the one before."""
    return np.r_[0.0, rates_at(rates, times[:-1]) * np.diff(days) / year_days]


def saved_rates(rates: np.ndarray, first_time: int, last_time: int) -> dict[str, Any]:
    """Return the changes of rate that a run saw, as plain data."""
    first, last = np.searchsorted(rates["time"], [first_time, last_time], "right")
    seen = rates[first - 1 : last]
    changes = seen[np.r_[True, np.diff(seen["amount"]) != 0]]
    times = np.maximum(changes["time"], first_time)
    return {"times": times.tolist(), "amounts": changes["amount"].tolist()}
