"""Turns finished trials into columns of figures, or into daily returns."""

from collections.abc import Iterable, Sequence
from datetime import tzinfo

import numpy as np
import pandas as pd

from ...engine.inputs.calendar import on_clock
from ...engine.inputs.prices import time_index
from ...engine.kernel.state import BOOKS, DAY, RUINED, RULES
from ...engine.results.metrics import DAYS_PER_YEAR, TALLY, yearly_figures
from ...engine.rules.costs import Costs
from .tally import COURSE
from .trial import Finished

_COSTS_PAID = ("fees", "slippage", "spread", "interest_paid", "short_fees")


def figures(finished: Sequence[Finished]) -> dict[str, np.ndarray]:
    """Return, for all trials at once, what `Result.metrics` gives for one."""
    books = _stacked((each.account.books for each in finished), BOOKS)
    rules = _stacked((each.account.rules for each in finished), RULES)
    courses = _stacked((each.course for each in finished), COURSE)
    tallies = _stacked((each.tally for each in finished), TALLY)
    days = courses["last_day"] - courses["first_day"]
    years = np.where(days > 0, days / DAYS_PER_YEAR, np.nan)
    yearly = yearly_figures(tallies, years, books["rate_days"] / rules["year_days"] / years)
    return {
        "final_value": books["value"],
        "total_return": tallies["last"] - 1,
        "growth": yearly["growth"],
        "volatility": yearly["volatility"],
        "sharpe": yearly["sharpe"],
        "sharpe_error": _yearly_sharpe_error(yearly["sharpe"], years, tallies, courses),
        "sortino": yearly["sortino"],
        "max_drawdown": courses["trough"] - 1,
        "turnover": books["turnover"] / years,
        "costs_paid": sum(books[name] for name in _COSTS_PAID),
        "crossings": books["ups"] + books["downs"],
        "margin_calls": books["margin_calls"],
        "ruined": books["status"] == RUINED,
    }


def _stacked(records: Iterable[np.ndarray], dtype: np.dtype) -> np.ndarray:
    """Join as bytes: numpy would compare the fields of every pair of arrays."""
    return np.frombuffer(b"".join([record.tobytes() for record in records]), dtype)


def _yearly_sharpe_error(
    sharpe: np.ndarray, years: np.ndarray, tallies: np.ndarray, courses: np.ndarray
) -> np.ndarray:
    count = tallies["count"]
    with np.errstate(all="ignore"):
        mean, second = tallies["sum"] / count, tallies["squares"] / count
        third, fourth = courses["cubes"] / count, courses["fourths"] / count
        variance = second - mean**2
        skew = (third - 3 * mean * second + 2 * mean**3) / variance**1.5
        kurtosis = (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / variance**2
        to_yearly = np.sqrt(count / years)
        return sharpe_error(sharpe / to_yearly, skew, kurtosis, count) * to_yearly


def sharpe_error(
    sharpe: np.ndarray, skew: np.ndarray, kurtosis: np.ndarray, count: np.ndarray | int
) -> np.ndarray:
    """Return the standard error of a Sharpe ratio per period, for returns that are not normal."""
    return np.sqrt((1 - skew * sharpe + (kurtosis - 1) / 4 * sharpe**2) / (count - 1))


def daily_returns(
    runs: Sequence[tuple[Finished | None, Costs]], zone: tzinfo | None, excess: bool
) -> pd.DataFrame:
    """Return a column for each run: NaN if it failed, and 0 on dates that only others have."""
    calendars = {run.closes["day"].tobytes() for run, _ in runs if run is not None}
    days = np.unique(np.frombuffer(b"".join(calendars), np.int64))
    returns = np.zeros((len(runs), len(days)))
    for column, (run, costs) in zip(returns, runs, strict=True):
        if run is None:
            column[:] = np.nan
            continue
        closes = run.closes[run.closes["day"] <= run.course["last_day"][0]]
        before = np.r_[1.0, closes["growth"][:-1]]
        own = np.divide(closes["growth"], before, out=np.ones(len(closes)), where=before > 0) - 1
        if excess:
            own[1:] -= _cash_returns(closes, costs, zone)
        column[np.searchsorted(days, closes["day"])] = own
    return pd.DataFrame(returns.T, time_index(days * DAY, None).rename("date"), copy=False)


def _cash_returns(closes: np.ndarray, costs: Costs, zone: tzinfo | None) -> np.ndarray:
    """Return what cash earns, before spreads, from each close to the next."""
    rate = costs.rate
    if isinstance(rate, pd.Series):
        in_force = np.searchsorted(on_clock(rate.index, zone), closes["time"][:-1], "right") - 1
        rate = rate.to_numpy()[in_force]
    return rate * np.diff(closes["day"]) / int(costs.day_count)
