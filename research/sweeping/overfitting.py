"""The probability of backtest overfitting, by combinatorially symmetric cross-validation."""

from dataclasses import dataclass
from itertools import combinations
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ...engine.errors import InputError
from ...engine.results.display import ShownAsSummary, Summary
from ...engine.results.metrics import LEAST_DEVIATION
from .named import rows_by_name
from .returns import checked_returns, dates_in_cash, periods_per_year

_MOST_BLOCKS = 22  # 705,432 splits
_CELLS_AT_ONCE = 1 << 17
_DECIMALS = 10  # Sharpe ratios that agree so far are tied


@dataclass(frozen=True, repr=False, eq=False)
class Overfitting(ShownAsSummary):
    """How the best strategy on half of the dates fares on the other half.

    Attributes
    ----------
    probability : float
        The share of splits in which it falls below the median; landing on it counts as half.
        About 0.5 means that choosing by backtest is no better than choosing at random.
    chance_of_loss : float
        The share of splits in which it does worse than cash.
    splits : DataFrame
        For each split, the ``best`` column, its Sharpe ratios ``in_sample`` and
        ``out_of_sample`` (yearly, unless the returns have no dates), and its out-of-sample
        ``rank``, from near 0 for the worst to near 1 for the best. For a sweep's named returns,
        ``best`` is the row of its table, and ``strategy`` the name.
    notes : tuple of str
    """

    probability: float
    chance_of_loss: float
    splits: pd.DataFrame
    notes: tuple[str, ...]

    def summary(self) -> Summary:
        """Return the main figures as readable text."""
        inside, outside = self.splits[["in_sample", "out_of_sample"]].mean()
        rows = [
            ("Probability", f"{self.probability:.1%} of {len(self.splits):,} splits"),
            ("Chance of loss", f"{self.chance_of_loss:.1%}"),
            ("Sharpe ratio of the best", f"{inside:.2f} in sample, {outside:.2f} out of sample"),
        ]
        return Summary("Backtest overfitting", rows, self.notes)


def backtest_overfitting(returns: Any, *, blocks: int = 16) -> Overfitting:
    """Estimate how often the strategy with the best backtest is worse than the median later.

    The dates are cut into blocks. For every way of taking half of the blocks, the strategy with
    the highest Sharpe ratio on them is ranked on the others.

    Parameters
    ----------
    returns : DataFrame or 2-D array
        Returns in excess of cash with a column per strategy, as from `sweep_returns`.
    blocks : int
        An even number from 2 to 22. Their lengths differ by one row at most.

    Returns
    -------
    Overfitting

    References
    ----------
    Bailey, Borwein, López de Prado and Zhu (2017), "The probability of backtest overfitting",
    Journal of Computational Finance 20(4).
    """
    if not isinstance(blocks, Integral) or blocks % 2 or not 2 <= blocks <= _MOST_BLOCKS:
        raise InputError(f"blocks={blocks!r} must be an even number from 2 to {_MOST_BLOCKS}.")
    given = returns
    notes: list[str] = []
    returns, failed = checked_returns(given, 2 * blocks, notes)
    if returns.shape[1] < 2:
        raise InputError("Overfitting is a matter of choice; give 2 or more strategies.")
    in_cash = dates_in_cash(returns, given)
    best, inside, outside, rank = _cross_validate(returns.to_numpy(), in_cash, blocks)
    to_yearly = periods_per_year(returns) ** 0.5
    splits = pd.DataFrame(
        {
            "best": returns.columns[best.astype(int)],
            "in_sample": inside * to_yearly,
            "out_of_sample": outside * to_yearly,
            "rank": rank,
        }
    )
    if rows := rows_by_name(given):
        splits = splits.assign(best=splits["best"].map(rows), strategy=splits["best"])
    notes += [f"{len(failed)} strategies with no returns were left out."] * (len(failed) > 0)
    if ruined := int((returns <= -1).any().sum()):
        notes.append(f"{ruined} strategies were ruined, which only splits with that date can see.")
    probability = np.mean((rank < 0.5) + 0.5 * (rank == 0.5))
    return Overfitting(float(probability), float(np.mean(outside < 0)), splits, tuple(notes))


def _cross_validate(returns: np.ndarray, in_cash: np.ndarray, blocks: int) -> np.ndarray:
    """Return the best column of each split, its two Sharpe ratios and its rank, as four rows."""
    means = returns.mean(axis=0)
    parts = np.array_split(returns - means, blocks)  # centred, so that the variances keep digits
    counts = np.array([[len(part)] for part in parts], float)
    sums = np.array([part.sum(axis=0) for part in parts])
    squares = np.array([(part**2).sum(axis=0) for part in parts])
    invested = np.array([~part.all(axis=0) for part in np.array_split(in_cash, blocks)], float)

    def sharpe(taken: np.ndarray) -> np.ndarray:
        count, total = taken @ counts, taken @ sums
        deviation = np.sqrt(np.maximum(taken @ squares - total**2 / count, 0) / (count - 1))
        # A stretch spent in cash has a deviation that is only the rounding of its distance to
        # the mean; it scores 0.
        varies = deviation > LEAST_DEVIATION + 1e-6 * np.abs(total / count)
        if not invested.all():
            varies &= taken @ invested > 0
        return ((total / count + means) / np.where(varies, deviation, np.inf)).round(_DECIMALS)

    halves = np.array(list(combinations(range(blocks), blocks // 2)))
    batches = -(-len(halves) * len(means) // _CELLS_AT_ONCE)
    outcomes = []
    for batch in np.array_split(halves, min(batches, len(halves))):
        taken, splits = np.zeros((len(batch), blocks)), np.arange(len(batch))
        taken[splits[:, None], batch] = 1
        inside, outside = sharpe(taken), sharpe(1 - taken)
        best = inside.argmax(axis=1)
        later = outside[splits, best][:, None]
        place = (outside < later).sum(axis=1) + ((outside == later).sum(axis=1) + 1) / 2
        outcomes.append([best, inside[splits, best], later[:, 0], place / (len(means) + 1)])
    return np.concatenate(outcomes, axis=1)
