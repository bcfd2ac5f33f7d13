"""What a history says about future mean returns, once luck is allowed for.

The prior is that of Kozak, Nagel and Santosh (2020): large Sharpe ratios are rare, and rarer in a
combination of assets that carries little of their risk. Its size is learnt from the data. Because
a posterior is conditional on the data, it holds for a portfolio that was picked from the same data.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from .sample import Sample

# The best yearly Sharpe ratio on offer has a half-normal scale with this median, which is about
# the stock market's own in the long run.
USUAL_SHARPE = 0.5
_SHARPE_DEVIATION = USUAL_SHARPE / NormalDist().inv_cdf(0.75)
_SHARPES = USUAL_SHARPE * np.geomspace(1e-2, 20, 41)
# Each component's Sharpe ratio is Student's t, so that strong evidence is believed.
_DEGREES = 4
# A score beyond this is a sure gain, such as that of bills, which does not vouch for the rest.
_SURE_SCORE = 6
_STRETCHES = np.geomspace(3e-2, 1e12, 64)
_COMPLETE, _FEWEST_FOR_REGRESSION = 0.95, 10


@dataclass(frozen=True, eq=False)
class Outlook:
    """Yearly moments of excess returns: those of the past, and those to expect.

    Attributes
    ----------
    past_mean, past_covariance : ndarray
    mean, covariance : ndarray
        The shrunken means, and the covariances with every asset listed.
    doubt : ndarray
        The posterior covariance of `mean`.
    years : float
    """

    past_mean: np.ndarray
    past_covariance: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray
    doubt: np.ndarray
    years: float

    @classmethod
    def of(cls, sample: Sample) -> "Outlook":
        """Estimate them from the returns."""
        filled, unexplained = _filled(sample)
        mean, covariance = sample.moments(filled)
        seen = np.maximum(sample.lengths @ sample.listed, sample.lengths.min()) / len(filled)
        covariance = covariance + np.diag(unexplained * (1 - seen))
        error = (covariance + np.diag(unexplained * (1 / seen - 1))) / sample.years
        mean, doubt = _posterior(mean, covariance, error)
        return cls(*sample.moments(sample.excess), mean, covariance, doubt, sample.years)

    def optimism(self, vector: np.ndarray, aversion: float = 1.0) -> float:
        """Return by how much a portfolio's past certainty equivalent exceeds the one to expect."""
        unseen_risk = vector @ (self.covariance - self.past_covariance) @ vector
        return float(vector @ (self.past_mean - self.mean) + aversion * unseen_risk / 2)

    def sharpe(self, vector: np.ndarray) -> float:
        """Return the Sharpe ratio to expect of a portfolio, before costs."""
        return float(vector @ self.mean) / math.sqrt(max(vector @ self.covariance @ vector, 1e-18))

    def spread(self, vector: np.ndarray, ahead: float) -> float:
        """Return the deviation of the log return `ahead` years on, over a plain forecast's."""
        plain = vector @ self.past_covariance @ vector * (1 + ahead / self.years)
        return self.deviation(vector, ahead) / math.sqrt(plain * ahead) if plain > 1e-18 else 1.0

    def deviation(self, vector: np.ndarray, ahead: float) -> float:
        """Return the deviation of the log return `ahead` years on."""
        return math.sqrt(max(vector @ (self.covariance + ahead * self.doubt) @ vector, 0) * ahead)


def _filled(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Extend late listings back by regression on the older assets' average (Stambaugh 1997).

    Also return the yearly variance that this leaves out of each.
    """
    filled, counts = sample.excess, sample.lengths @ sample.listed
    unexplained = np.zeros(len(counts))
    is_old = counts >= _COMPLETE * counts.max()
    market = filled[:, is_old].mean(axis=1)
    for asset in np.flatnonzero(~is_old):
        seen = sample.listed[:, asset]
        own = filled[seen, asset]
        if len(own) < _FEWEST_FOR_REGRESSION:  # take it for one more of the same, and as risky
            variance = max(filled[:, is_old].var(axis=0).max(), own @ own / (counts[asset] or 1))
            filled[:, asset] = market
        else:
            design = np.c_[sample.lengths, market]
            fitted = design @ np.linalg.lstsq(design[seen], own)[0]
            variance = np.var(own - fitted[seen], ddof=2) / sample.lengths[seen].mean()
            filled[~seen, asset] = fitted[~seen]
        unexplained[asset] = sample.per_year * variance
    return filled, unexplained


def _posterior(
    mean: np.ndarray, covariance: np.ndarray, error: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the posterior mean and covariance of means that were measured with `error`."""
    floor = 1e-12 * np.eye(len(mean))  # for a price that never moves
    scale = np.sqrt(np.diag(covariance + floor))
    correlation = (covariance + floor) / np.outer(scale, scale)
    variances, axes = np.linalg.eigh((error + floor) / np.outer(scale, scale))
    kept = variances > 1e-9 * np.median(variances[variances > 0])
    deviations, axes = np.sqrt(variances[kept]), axes[:, kept]
    # Find components whose errors are independent with variance 1, and whose priors are too.
    prior_root = (axes / deviations).T @ correlation / math.sqrt(len(mean))
    signal, turn = np.linalg.eigh(prior_root @ prior_root.T)
    scores = turn.T @ (axes / deviations).T @ (mean / scale)
    shrunk, doubt = _shrunk_scores(scores, signal.clip(0))
    back = scale[:, None] * (axes * deviations) @ turn
    return back @ shrunk, back @ doubt @ back.T


def _shrunk_scores(scores: np.ndarray, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Integrate over the common scale and each component's stretch, on logarithmic grids."""
    from scipy.special import logsumexp, softmax

    total = 1 + _SHARPES[:, None, None] ** 2 * signal[:, None] * _STRETCHES
    stretch_prior = -_DEGREES / 2 * (np.log(_STRETCHES) + 1 / _STRETCHES)
    fit = stretch_prior - (np.log(total) + scores[:, None] ** 2 / total) / 2
    scale_prior = np.log(_SHARPES) - (_SHARPES / _SHARPE_DEVIATION) ** 2 / 2
    by_scale = softmax(scale_prior + logsumexp(fit, axis=2) @ (np.abs(scores) < _SURE_SCORE))
    by_stretch, share = softmax(fit, axis=2), 1 - 1 / total
    kept, kept_squared = (np.sum(by_stretch * share**power, axis=2) for power in (1, 2))
    within = by_scale @ (kept + scores**2 * (kept_squared - kept**2).clip(0))
    shrunk = by_scale @ kept * scores
    between = kept * scores - shrunk
    return shrunk, np.diag(within) + (between.T * by_scale) @ between
