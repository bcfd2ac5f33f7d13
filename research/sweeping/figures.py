"""Turns finished trials into columns of figures, or into daily returns."""

from collections.abc import Iterator, Sequence
from datetime import tzinfo

import numpy as np
import pandas as pd

from ...engine.fleet import Finished
from ...engine.inputs.calendar import dated_amounts, on_clock, timestamp
from ...engine.inputs.prices import time_index
from ...engine.kernel.state import DAY, DEPLETED, RUINED, RUNNING
from ...engine.results.interest import cash_returns, constant_rate, rates_at
from ...engine.results.metrics import (
    DAYS_PER_YEAR,
    risk_figures,
    trade_figures,
    was_invested,
    yearly_growth,
    years_between,
)
from ...engine.results.notes import is_long_wait
from ...engine.results.summary import when
from ...engine.rules.costs import Costs
from .returns import CASH_SPELLS

_COSTS_PAID = (
    *("fees", "slippage", "spread", "interest_paid", "short_fees"),
    *("impact", "conversion", "yearly_fees", "tax"),
)
_ROUNDING = 1e-14  # of one day's return


def figures(books: np.ndarray, tallies: np.ndarray) -> dict[str, np.ndarray]:
    """Return, for all trials at once, what `Result.metrics` gives for one."""
    days = tallies["last_day"] - tallies["first_day"]
    years = _years_alive(books, tallies)
    invested = was_invested(tallies["held_row"], books)
    risk = risk_figures(tallies, days, tallies["cash"], invested)
    error = _yearly_sharpe_error(risk["sharpe"], days / DAYS_PER_YEAR, tallies)
    return {
        "final_value": books["value"],
        "total_return": tallies["last"] - 1,
        "growth": yearly_growth(tallies["last"], years),
        "volatility": risk["volatility"],
        "sharpe": risk["sharpe"],
        "sharpe_error": error,
        "sortino": risk["sortino"],
        "max_drawdown": tallies["trough"] - 1,
        "turnover": books["turnover"] / years,
        "costs_paid": sum(books[name] for name in _COSTS_PAID),
        "crossings": books["ups"] + books["downs"],
        **trade_figures(books),
        "margin_calls": books["margin_calls"],
        "ruined": books["status"] == RUINED,
        "depleted": books["status"] == DEPLETED,
    }


def notes_on_idle_trials(
    books: np.ndarray, tallies: np.ndarray, zone: tzinfo | None
) -> Iterator[str]:
    """Mention the trials that held only cash, for good or for long after their start."""
    has_held = tallies["held_row"] <= books["row"]
    never = ~has_held & (books["turnover"] == 0) & (books["gross"] == 0)
    if never.any():
        yield (
            f"{never.sum():,} of {len(books):,} strategies never traded. If they should have, "
            "shorten their warm-up, or lower lot_size or minimum_trade."
        )
    # Under fill="next", a decision on the first row is traded on the second.
    later = has_held & (tallies["held_row"] > tallies["start_row"] + 1)
    starts, held = tallies["start_time"][later], tallies["held_time"][later]
    if len(late := held[is_long_wait(held - starts, books["time"][later] - starts)]):
        yield (
            f"{len(late):,} of {len(books):,} strategies held only cash at first, the last "
            f"until {when(timestamp(late.max(), zone))}, and the figures count that time. "
            'trade_from="ready" leaves out warm-up and the wait for listings.'
        )


def _years_alive(books: np.ndarray, tallies: np.ndarray) -> np.ndarray:
    """Return the years from each trial's start to its end, or to its ruin or depletion."""
    lasted, days = books["status"] == RUNNING, tallies["last_day"] - tallies["first_day"]
    rows = np.where(lasted, books["row"], books["restart_row"]) - tallies["start_row"]
    elapsed = np.where(lasted, books["time"], books["restart_time"]) - tallies["start_time"]
    return np.where(days > 0, years_between(elapsed, days, rows > tallies["count"]), np.nan)


def _yearly_sharpe_error(sharpe: np.ndarray, years: np.ndarray, tallies: np.ndarray) -> np.ndarray:
    count = tallies["count"]
    with np.errstate(all="ignore"):
        mean, second = tallies["total"] / count, tallies["squares"] / count
        third, fourth = tallies["cubes"] / count, tallies["fourths"] / count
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
    """Return a column for each run: NaN if it failed, and 0 on dates that only others have.

    Its ``attrs`` name the spells in cash whose returns could be mistaken for those of a risk.
    """
    calendars = {run.closes["day"].tobytes() for run, _ in runs if run is not None}
    days = np.unique(np.frombuffer(b"".join(calendars), np.int64))
    returns, spells = np.zeros((len(runs), len(days))), []
    rates = {costs: _rates(costs, zone) for costs in {costs for _, costs in runs}}
    for number, (column, (run, costs)) in enumerate(zip(returns, runs, strict=True)):
        if run is None:
            column[:] = np.nan
            continue
        closes = run.closes[run.closes["day"] <= run.tally["last_day"]]
        before = np.r_[1.0, closes["growth"][:-1]]
        own = np.divide(closes["growth"], before, out=np.ones(len(closes)), where=before > 0) - 1
        rows, in_cash = np.searchsorted(days, closes["day"]), np.ones(len(days), bool)
        if rates[costs]["amount"].any() or costs.deposit_spread or costs.yearly_fee:
            in_cash[rows] = np.abs(own - _deposit_returns(closes, rates[costs], costs)) < _ROUNDING
            if excess:
                year_days = int(costs.day_count)
                own -= cash_returns(rates[costs], closes["time"], closes["day"], year_days)
            column[rows] = own
            spells += [(number, *dates) for dates in _spells_that_earn(in_cash, column, days)]
        else:
            column[rows] = own
    table = pd.DataFrame(returns.T, time_index(days * DAY, None).rename("date"), copy=False)
    if spells:
        table.attrs[CASH_SPELLS] = spells
    return table


def _rates(costs: Costs, zone: tzinfo | None) -> np.ndarray:
    if isinstance(costs.rate, pd.Series):
        return dated_amounts(on_clock(costs.rate.index, zone), costs.rate.to_numpy())
    return constant_rate(costs.rate)


def _deposit_returns(closes: np.ndarray, rates: np.ndarray, costs: Costs) -> np.ndarray:
    """Return what an account wholly in cash earns up to each close, after its spread and fee."""
    yearly = rates_at(rates, closes["time"][:-1]) - costs.deposit_spread
    if costs.deposit_floor:
        yearly = np.maximum(yearly, 0)
    return np.r_[0.0, (yearly - costs.yearly_fee) * np.diff(closes["day"]) / int(costs.day_count)]


def _spells_that_earn(
    in_cash: np.ndarray, returns: np.ndarray, days: np.ndarray
) -> list[list[str]]:
    """Return the first and last dates of each spell of several dates whose returns are not 0."""
    spells = np.flatnonzero(np.diff(np.r_[False, in_cash, False])).reshape(-1, 2)
    earned = np.r_[0, np.cumsum(np.abs(returns) >= _ROUNDING)][spells]
    spells = spells[(spells[:, 1] - spells[:, 0] > 1) & (earned[:, 1] > earned[:, 0])]
    return days[spells - [0, 1]].astype("M8[D]").astype(str).tolist()
