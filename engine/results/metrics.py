"""Performance figures from daily closes and the real time that passed between them."""

import numpy as np

from ..jit import kernel

DAYS_PER_YEAR = 365.25

# Running sums over daily closes, so that a sweep need not keep them. Start with `new_tallies`.
TALLY = np.dtype(
    [(name, "f8") for name in ("last", "peak", "trough", "count", "sum", "squares", "downside")]
)


def new_tallies(count: int) -> np.ndarray:
    """Return empty tallies for growth indices that start from 1."""
    tallies = np.zeros(count, TALLY)
    tallies["last"], tallies["peak"], tallies["trough"] = np.nan, 1.0, 1.0
    return tallies


@kernel
def add_closes(tallies: np.ndarray, which: int, closes: np.ndarray, scale: float) -> None:
    """Add the next daily closes, divided by `scale`, to one tally. Returns end at ruin."""
    tally = tallies[which]
    last, peak, trough = tally.last, tally.peak, tally.trough
    count, total, squares, downside = tally.count, tally.sum, tally.squares, tally.downside
    per_unit = 1 / scale
    for index in range(len(closes)):
        close = closes[index] * per_unit
        if last > 0:
            change = close / last - 1
            loss = min(change, 0.0)
            count += 1
            total += change
            squares += change * change
            downside += loss * loss
        peak = max(peak, close)
        if close < trough * peak:
            trough = close / peak
        last = close
    tally.last, tally.peak, tally.trough = last, peak, trough
    tally.count, tally.sum, tally.squares, tally.downside = count, total, squares, downside


def yearly_figures(
    tallies: np.ndarray, years: np.ndarray | float, riskfree: np.ndarray | float
) -> dict[str, np.ndarray]:
    """Return growth, volatility, Sharpe, Sortino and drawdown; NaN where there is too little data.

    `years` runs from the first date to the last, or to ruin; `riskfree` is the mean yearly rate.
    """
    count = tallies["count"]
    with np.errstate(all="ignore"):
        per_year = count / years
        variance = (tallies["squares"] - tallies["sum"] ** 2 / count) / (count - 1)
        volatility = np.sqrt(np.maximum(variance, 0) * per_year)
        downside = np.sqrt(tallies["downside"] / years)
        excess = tallies["sum"] / years - riskfree
        growth = np.maximum(tallies["last"], 0) ** (1 / np.asarray(years, float)) - 1
        # A mean of returns can be high on the way to ruin, and must not rank as a success.
        has_ratios = (count > 1) & (tallies["last"] > 0)
        return {
            "growth": np.where(count > 0, growth, np.nan),
            "volatility": np.where(count > 1, volatility, np.nan),
            "sharpe": np.where(has_ratios & (volatility > 1e-9), excess / volatility, np.nan),
            "sortino": np.where(has_ratios & (downside > 1e-9), excess / downside, np.nan),
            "max_drawdown": tallies["trough"] - 1,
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
