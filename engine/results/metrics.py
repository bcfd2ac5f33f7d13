"""Performance figures from daily closes and the real time that passed between them."""

from typing import Any

import numpy as np

from ..kernel.state import DAY

DAYS_PER_YEAR = 365.25
LEAST_DEVIATION = 1e-11  # returns that vary less than this are cash, plus rounding
_OF_ROUND_TRIPS = ("win_rate", "profit_factor")
_OF_LOSSES = ("calmar", "value_at_risk", "expected_shortfall")
_TAIL = 0.05


def years_between(nanoseconds: Any, days: Any, is_intraday: Any) -> np.ndarray:
    """Return the years between two rows that are so far apart in time, and in dates.

    A date's only row stands for its close whatever its stamp, so daily rows count in whole days.
    """
    return np.where(is_intraday, nanoseconds / DAY, days) / DAYS_PER_YEAR


def yearly_growth(multiple: Any, years: Any) -> np.ndarray:
    """Return the yearly rate that compounds to `multiple`; -1 if nothing is left."""
    with np.errstate(all="ignore"):
        return np.where(years > 0, np.maximum(multiple, 0) ** (1 / np.asarray(years)) - 1, np.nan)


def was_invested(held_row: Any, books: Any) -> Any:
    """Tell whether any return came from an asset, given the first row that showed a position."""
    # Longs and shorts can cancel on every recorded row, but only if they are rebalanced.
    return (held_row < books["row"]) | (books["turnover"] > 0)


def risk_figures(
    tallies: np.ndarray, days: Any, cash_return: Any, invested: Any
) -> dict[str, np.ndarray]:
    """Return the yearly volatility and the two ratios; NaN where there is too little data.

    `days` runs from the first close to the last, and `cash_return` sums the rate over them.
    """
    count = tallies["count"]
    with np.errstate(all="ignore"):
        years = np.asarray(days) / DAYS_PER_YEAR
        variance = (tallies["squares"] - tallies["total"] ** 2 / count) / (count - 1)
        volatility = np.sqrt(np.maximum(variance, 0) * (count / years))
        downside = np.sqrt(tallies["downside"] / years)
        excess = (tallies["total"] - cash_return) / years
        # A mean of returns can be high on the way to ruin, and must not rank as a success. Nor
        # must cash, whose returns vary with weekends and rates although nothing is at risk.
        has_ratios = (count > 1) & (tallies["last"] > 0) & invested
        return {
            "volatility": np.where(count > 1, volatility, np.nan),
            "sharpe": np.where(has_ratios & (volatility > 1e-9), excess / volatility, np.nan),
            "sortino": np.where(has_ratios & (downside > 1e-9), excess / downside, np.nan),
        }


def loss_figures(closes: np.ndarray, growth: float, max_drawdown: float) -> dict[str, float]:
    """Return those of the Calmar ratio, value at risk and expected shortfall that can be known."""
    figures = {}
    if -1 < max_drawdown < -LEAST_DEVIATION and not np.isnan(growth):
        figures["calmar"] = float(growth / -max_drawdown)
    if (len(closes) - 1) * _TAIL >= 1 and closes[:-1].min() > 0:
        returns = np.sort(closes[1:] / closes[:-1] - 1)
        row, share = divmod((len(returns) - 1) * _TAIL, 1)
        worst, next_worst = returns[: int(row) + 1], returns[int(row) + 1]
        figures["value_at_risk"] = float(worst[-1] + share * (next_worst - worst[-1]))
        figures["expected_shortfall"] = float(worst.mean())
    return figures


class Metrics(dict[str, float]):
    """A run's figures. Those of round trips and of losses are listed only once they are known.

    Until then they read as NaN, which if it were listed would make equal runs compare unequal.
    """

    def __missing__(self, name: str) -> float:
        if name not in _OF_ROUND_TRIPS + _OF_LOSSES:
            raise KeyError(name)
        return np.nan


def listed_trade_figures(books: np.ndarray) -> dict[str, float]:
    """Return the `trade_figures` of one run that belong in its `Metrics`."""
    figures = {name: values[0].item() for name, values in trade_figures(books).items()}
    left_out = () if figures["round_trips"] else _OF_ROUND_TRIPS
    return {name: figure for name, figure in figures.items() if name not in left_out}


def trade_figures(books: np.ndarray) -> dict[str, np.ndarray]:
    """Return the count of trades, and the figures of the round trips that have closed."""
    with np.errstate(all="ignore"):
        return {
            "trades": books["trade_count"],
            "round_trips": books["closed_trips"],
            "win_rate": books["winning_trips"] / books["closed_trips"],
            "profit_factor": books["won"] / np.abs(books["lost"]),
        }


def money_weighted_return(years_ago: np.ndarray, paid_in: np.ndarray, final_value: float) -> float:
    """Return the yearly rate at which the sums paid in grow to the final value, or NaN."""
    from scipy.optimize import brentq

    def surplus(log_rate: float) -> float:
        return float(paid_in @ np.exp(log_rate * years_ago)) - final_value

    longest = years_ago.max()
    # Widening the search finds the root nearest to zero where withdrawals allow several.
    for reach in 0.01 * 2.0 ** np.arange(16) / longest if longest > 0 else ():
        for ends in ((0.0, reach), (-reach, 0.0)):
            if surplus(ends[0]) * surplus(ends[1]) <= 0:
                with np.errstate(over="ignore"):
                    return float(np.expm1(brentq(surplus, *ends, xtol=1e-14)))
    return np.nan
