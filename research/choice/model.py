"""The selection in a quick model of growth, so that it can be repeated hundreds of times.

A candidate is worth its mean less its risk, as in Merton's rule, with the exact utility on the
wildest dates. It pays for borrowing and shorting, for trades at its boundary, and for the drift of
its weights between them.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...engine.rules.costs import Costs
from .forecasting import FEWEST_CROSSINGS
from .horizon import TRADING_DAYS
from .sample import Sample
from .trials import WIDEST_BOUNDARY, Trials

_MULTIPLES = np.linspace(0, 1.5, 61)
# A limit on risk can call for another mix, and not only for less of the same one.
_TOLERANCES_UNDER_A_LIMIT = (1.0, 0.5, 0.25, 0.1)
_WILD_DATES = 32
_ROWS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Model:
    """Chooses as `trials` would, among `vectors`, or if None among long-only weights up to `most`.

    A value at risk is taken to lie `tail` deviations below the mean, `ahead` years on.
    """

    trials: Trials
    vectors: np.ndarray | None
    most: float
    ahead: float
    tail: float

    def choose(
        self, sample: Sample, mean: np.ndarray, covariance: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Return the best weights and size of boundary for these moments and wild dates."""
        vectors = self._searched(sample, mean, covariance) if self.vectors is None else self.vectors
        excess = sample.excess
        count = min(_WILD_DATES + 2 * len(mean), len(excess))
        wild = excess[np.argpartition(np.einsum("ij,ij->i", excess, excess), -count)[-count:]]
        parts = (vectors[at : at + _ROWS_AT_ONCE] for at in range(0, len(vectors), _ROWS_AT_ONCE))
        merits = np.vstack([self._merits(part, sample, mean, covariance, wild) for part in parts])
        best, size = np.unravel_index(merits.argmax(), merits.shape)
        return vectors[best], self.trials.sizes[size]

    def most_of(self, shares: np.ndarray) -> float:
        """Return the highest leverage allowed to a mix, whose shares sum to 1."""
        return min(self.most, self.trials.room_for(shares))

    @cached_property
    def _fees(self) -> np.ndarray:
        return self.trials.cost("fee")

    def _searched(self, sample: Sample, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Return multiples of the mean-variance optimum, with those that borrow none or most."""
        aim, spread = self.trials.objective, _borrowing_spread(self.trials.settings.costs, sample)
        rays, most = [np.zeros((1, len(mean)))], max(map(self.most_of, np.eye(len(mean))))
        for tolerance in (1.0,) if aim.var_limit is None else _TOLERANCES_UNDER_A_LIMIT:
            risk = covariance * aim.risk_aversion / tolerance
            best = long_only_optimum(mean, risk, spread, most)
            if (total := best.sum()) > 0:
                totals = np.r_[total * _MULTIPLES, 1.0].clip(max=self.most_of(best / total))
                rays.append(np.outer(totals / total, best))
        return np.vstack(rays)

    def _merits(
        self,
        vectors: np.ndarray,
        sample: Sample,
        mean: np.ndarray,
        covariance: np.ndarray,
        wild: np.ndarray,
    ) -> np.ndarray:
        """Return the certainty equivalent over cash, by vector and size of boundary."""
        aim, costs = self.trials.objective, self.trials.settings.costs
        with_portfolio = vectors @ covariance
        variance = np.sum(vectors * with_portfolio, axis=1).clip(1e-18)
        spells = self._spells(vectors, variance, sample.years)
        gain = vectors @ mean + np.sum(vectors.clip(max=0) * self.trials.cost("short_fee"), axis=1)
        spent = vectors.sum(axis=1)
        if costs.short_spread is not None:  # the proceeds pay for no purchase
            spent = vectors.clip(0).sum(axis=1)
            gain += vectors.clip(max=0).sum(axis=1) * _loss_on_proceeds(costs, sample)
        gain -= _borrowing_spread(costs, sample) * (spent - 1).clip(0)
        net = gain[:, None] - self._trading(vectors, covariance, with_portfolio, spells, sample)
        risk = variance[:, None] + _drift_variance(vectors, covariance, with_portfolio, spells)
        jumps = _beyond_quadratic(vectors @ wild.T, aim.risk_aversion) / sample.years
        merits = np.nan_to_num(
            net - aim.risk_aversion * risk / 2 + jumps[:, None], nan=-np.inf, neginf=-np.inf
        )
        if aim.var_limit is None:
            return merits
        growth = net - risk / 2 + sample.per_year * sample.cash.mean() - costs.yearly_fee
        deviation = np.sqrt(risk * self.ahead * (1 + self.ahead / sample.years))
        beyond = self.tail * deviation - growth * self.ahead + math.log1p(-aim.var_limit)
        # Where nothing is within the limit, the nearest to it wins.
        return np.where(beyond > 0, np.minimum(merits, -1e6 * (1 + beyond)), merits)

    def _spells(self, vectors: np.ndarray, variance: np.ndarray, years: float) -> np.ndarray:
        """Return the mean years between crossings, or NaN for a size that would not be tried."""
        sizes = np.array(self.trials.sizes)
        if not self.trials.in_deviations:
            purchase = np.abs(vectors) @ (self._fees + self.trials.friction)
            spells = np.minimum(np.log1p(sizes) ** 2 / variance[:, None], years)
            return np.where(purchase[:, None] < sizes / (1 + sizes), spells, np.nan)
        leverage = np.abs(vectors).sum(axis=1)[:, None].clip(1e-9)
        move = sizes * np.sqrt(variance / TRADING_DAYS)[:, None] / leverage
        against = np.where(vectors < 0, 1, -1) if vectors.shape[1] == 1 else -1
        fall = leverage * np.abs(np.expm1(against * move))
        spells = np.broadcast_to(sizes**2 / TRADING_DAYS, fall.shape)
        untested = (fall > 1 - 1 / (1 + WIDEST_BOUNDARY)) | (FEWEST_CROSSINGS * spells > years)
        left_out = (fall > 0.9) | (untested & np.isin(sizes, self.trials.optional))
        return np.where(left_out, np.nan, np.minimum(spells, years))

    def _trading(
        self,
        vectors: np.ndarray,
        covariance: np.ndarray,
        with_portfolio: np.ndarray,
        spells: np.ndarray,
        sample: Sample,
    ) -> np.ndarray:
        """Return the yearly cost of trades, each as large as an asset's move against the whole."""
        costs = self.trials.settings.costs
        variance = np.sum(vectors * with_portfolio, axis=1, keepdims=True)
        apart = np.sqrt((np.diag(covariance) - 2 * with_portfolio + variance).clip(0))
        traded = (np.abs(vectors) * apart)[:, None] * np.sqrt(2 / math.pi * spells)[..., None]
        commission = traded * self._fees + costs.fixed_fee / sample.money
        commission = np.maximum(commission, costs.minimum_fee / sample.money)
        paid = commission + traded * self.trials.friction
        return np.sum(paid * (traded > 1e-9), axis=2) / spells


def long_only_optimum(mean: np.ndarray, risk: np.ndarray, spread: float, most: float) -> np.ndarray:
    """Maximise ``w mean - w risk w / 2``, less `spread` on a sum over 1, up to a sum of `most`."""
    from scipy.linalg import solve_triangular
    from scipy.optimize import nnls

    count = len(mean)
    scale = max(np.trace(risk) / count, 1e-12)
    root = np.linalg.cholesky(risk / scale + 1e-8 * np.eye(count))

    def solve(reward: np.ndarray, total: float | None = None) -> np.ndarray:
        target = solve_triangular(root, reward / scale, lower=True, check_finite=False)
        if total is None:
            return nnls(root.T, target, maxiter=30 * count)[0]
        firm = 1e3 * max(1.0, math.sqrt(np.abs(reward).max() / scale / total))
        design = np.vstack([root.T, np.full(count, firm)])
        weights = nnls(design, np.r_[target, firm * total], maxiter=30 * count)[0]
        return weights * total / weights.sum()

    weights = solve(mean - spread)
    if spread and weights.sum() < 1 and (weights := solve(mean)).sum() > 1:
        return solve(mean, min(1.0, most))
    return solve(mean, most) if weights.sum() > most else weights


def _borrowing_spread(costs: Costs, sample: Sample) -> float:
    """Return what borrowing costs over what cash earns."""
    is_floored = costs.deposit_floor and not sample.cash.any()
    return costs.borrow_spread + (0.0 if is_floored else costs.deposit_spread)


def _loss_on_proceeds(costs: Costs, sample: Sample) -> float:
    """Return by how much the proceeds of short sales earn less than cash does."""
    loss = (costs.short_spread or 0.0) - costs.deposit_spread
    if not costs.deposit_floor:
        return loss
    return min(loss, sample.per_year * sample.cash.mean()) if sample.cash.any() else 0.0


def _drift_variance(
    vectors: np.ndarray, covariance: np.ndarray, with_portfolio: np.ndarray, spells: np.ndarray
) -> np.ndarray:
    """Return the variance that is added by the weights' drift from their targets.

    On average the value has strayed by a sixth of a spell's variance, being held within its
    boundary, and whatever is independent of it by five sixths.
    """
    variance = np.sum(vectors * with_portfolio, axis=1).clip(1e-18)
    whole = (
        np.sum((vectors @ covariance**2 - 2 * with_portfolio**2) * vectors, axis=1) + variance**2
    )
    drift = vectors * (with_portfolio / variance[:, None] - 1)
    with_value = variance * np.sum(drift @ covariance * drift, axis=1)
    return (with_value + 5 * (whole - with_value).clip(0))[:, None] * spells / 6


def _beyond_quadratic(returns: np.ndarray, aversion: float) -> np.ndarray:
    """Sum what CRRA utility adds to its quadratic approximation, by row; NaN for ruin."""
    from scipy.special import boxcox1p

    exact = boxcox1p(np.where(returns > -1, returns, np.nan), 1 - aversion)
    return np.sum(exact - returns + aversion * returns**2 / 2, axis=1)
