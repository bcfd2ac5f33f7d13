"""Intervals for the differences between two series of returns on the same dates.

A block bootstrap alone is too sure of two rules that hold the same assets, in two ways. Where
prices happened to revert, rebalancing won and blocks also cancel, so the interval narrows just
when the luck was greatest. And weights can drift for longer than any block. So an interval is the
widest of three: the bootstrap's, that of independent dates, and one that allows for slow drift.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...engine.results.metrics import LEAST_DEVIATION
from ...stats.resampling import Seed, draw_in_blocks

FIGURES = ("growth", "volatility", "sharpe")
FEWEST_RETURNS = 24
_STRETCHES = 30
# What a drift may keep from one stretch to the next. That of weights left alone need not fade.
_FADING, _ENDLESS = (0.3, 0.6, 0.8), (0.6, 0.8, 0.9, 0.95, 1.0)
_YEARS_OF_DRIFT = np.array([0.3, 1.0, 3.0])  # for which weights that are rebalanced may stay away
_DRIFT_SIZES = (0.03, 0.3, 3.0, 30.0)  # the variance of its steps, over that of the noise


class Returns(NamedTuple):
    """An entry's return up to each close, and what cash earned meanwhile."""

    own: np.ndarray
    cash: np.ndarray


class Reaches(NamedTuple):
    """How far the intervals reach to each side, by level and figure. Growth is in logarithms."""

    below: np.ndarray
    above: np.ndarray
    bootstrap: np.ndarray  # to either side, and without the corrections


def reaches(
    first: Returns,
    other: Returns,
    per_year: float,
    levels: tuple[float, ...],
    *,
    draws: int,
    seed: Seed,
    threads: int | None = None,
    is_adrift: bool = False,
) -> Reaches:
    """Measure the luck in the yearly `FIGURES` of `other` less those of `first`.

    The resampled dates depend only on the seed and on the number of returns. `is_adrift` says that
    either entry lets its weights drift, and never restores them.
    """
    from scipy.special import stdtrit

    count, terms = len(first.own), np.stack([_terms(first), _terms(other)])
    block = count ** (1 / 3)
    sums = np.cumsum(np.dstack([np.zeros((2, 4, 1)), terms, terms]), axis=2)

    def difference(means: np.ndarray) -> np.ndarray:
        return _figures(means[1], per_year) - _figures(means[0], per_year)

    def resample(generator: np.random.Generator, size: int) -> np.ndarray:
        starts, ends = _stationary_blocks(generator, size, count, block)
        totals = [[(line[ends] - line[starts]).sum(axis=1) for line in each] for each in sums]
        return difference(np.array(totals) / count).T

    drawn = draw_in_blocks(resample, draws, seed, threads=threads, values=count)
    estimate = difference(terms.mean(axis=2))
    errors = drawn - estimate
    effects = _effects(other, per_year) - _effects(first, per_year)
    bootstrap = np.quantile(np.abs(errors), levels, axis=0)
    deviation = np.maximum(errors.std(axis=0), effects.std(axis=1) / np.sqrt(count - 1))
    # Student's quantiles, since the deviation itself rests on only so many blocks.
    by_deviation = np.outer(stdtrit(count / block, (1 + np.array(levels)) / 2), deviation)
    by_drift = [_allowing_for_drift(_by_stretch(each), levels, _FADING) for each in effects]
    usual = np.maximum(bootstrap, by_deviation)
    below = np.maximum(usual, np.transpose(by_drift))
    above = below.copy()
    # In a ratio of variances the market's own swings cancel, and drifting weights show plainly.
    one, two = (_by_stretch(squares) + LEAST_DEVIATION**2 for squares in terms[:, 3])
    volatility = np.sqrt(terms[:, 3].mean() * per_year)
    kept = np.exp(-count / per_year / len(one) / _YEARS_OF_DRIFT).round(2)
    roots = _ENDLESS if is_adrift else tuple(kept.tolist())
    by_ratio = volatility * _allowing_for_drift((two - one) / (two + one), levels, roots)
    # Those swings scale a difference in volatility, so they reach less far towards zero.
    size = max(abs(estimate[1]), LEAST_DEVIATION)
    inward, outward = (below, above) if estimate[1] > 0 else (above, below)
    inward[:, 1] = np.maximum(
        usual[:, 1], np.hypot(size * by_drift[1] / (size + by_drift[1]), by_ratio)
    )
    outward[:, 1] = np.hypot(outward[:, 1], by_ratio)
    return Reaches(below, above, bootstrap)


def _terms(returns: Returns) -> np.ndarray:
    """Return the series whose means make the figures."""
    centred = returns.own - returns.own.mean()
    return np.stack([np.log1p(returns.own), returns.own - returns.cash, centred, centred**2])


def _figures(means: np.ndarray, per_year: float) -> np.ndarray:
    logarithm, excess, centre, square = means
    volatility = np.sqrt(np.maximum(square - centre**2, LEAST_DEVIATION**2) * per_year)
    return np.stack([logarithm * per_year, volatility, excess * per_year / volatility])


def _effects(returns: Returns, per_year: float) -> np.ndarray:
    """Return each date's influence on each figure, whose mean is the figure to first order."""
    logarithm, excess, _, square = _terms(returns)
    deviation = max(np.sqrt(square.mean()), LEAST_DEVIATION)
    on_deviation = square / (2 * deviation)
    on_ratio = (excess - excess.mean() * on_deviation / deviation) / deviation
    return np.stack([logarithm * np.sqrt(per_year), on_deviation, on_ratio]) * np.sqrt(per_year)


def _stationary_blocks(
    generator: np.random.Generator, draws: int, count: int, block: float
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the blocks of Politis and Romano (1994), in a series that is laid out twice."""
    enough = int(count / block + 6 * np.sqrt(count / block)) + 1
    filled = np.minimum(generator.geometric(1 / block, (draws, enough)).cumsum(axis=1), count)
    filled[:, -1] = count
    starts = generator.integers(count, size=filled.shape)
    return starts, starts + np.diff(filled, axis=1, prepend=0)


def _by_stretch(terms: np.ndarray) -> np.ndarray:
    """Return the means of stretches of equal length."""
    edges = np.linspace(0, len(terms), min(_STRETCHES, len(terms)) + 1).astype(int)
    return np.add.reduceat(terms, edges[:-1]) / np.diff(edges)


def _allowing_for_drift(
    means: np.ndarray, levels: tuple[float, ...], roots: tuple[float, ...]
) -> np.ndarray:
    """Return the reach of a mean whose terms are noise plus a drift of unknown size and memory.

    Each model gives a Student's distribution for the error. They
    are mixed by their restricted likelihoods, from even odds on there being no drift.
    """
    from scipy.optimize import brentq
    from scipy.special import softmax, stdtr

    means = means - means.mean()
    if (size := means.std()) < LEAST_DEVIATION:
        return np.zeros(len(levels))
    forms, log_odds, of_mean = _drift_models(len(means), roots)
    freedom, squares = len(means) - 1, forms @ (means / size) @ (means / size)
    chances = softmax(log_odds - freedom / 2 * np.log(squares))
    scales = np.sqrt(of_mean * squares / freedom)

    def beyond(reach: float, level: float) -> float:
        return float(2 * chances @ stdtr(freedom, -reach / scales)) - (1 - level)

    return size * np.array([brentq(beyond, 0, 100 * scales.max(), (level,)) for level in levels])


@cache
def _drift_models(
    count: int, roots: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each model's form for its squared residuals, its log odds, and its mean's variance."""
    lags, noise = np.subtract.outer(np.arange(count), np.arange(count)), np.eye(count)
    responses = [np.tril(root ** np.abs(lags)) for root in roots]
    drifting = [noise + size * each @ each.T for each in responses for size in _DRIFT_SIZES]
    covariances = np.array([noise, *drifting])
    inverses = np.linalg.inv(covariances)
    rows, totals = inverses.sum(axis=2), inverses.sum(axis=(1, 2))
    forms = inverses - rows[:, :, None] * rows[:, None, :] / totals[:, None, None]
    log_odds = -(np.linalg.slogdet(covariances)[1] + np.log(totals)) / 2
    log_odds[0] += np.log(len(drifting))
    return forms, log_odds, covariances.mean(axis=(1, 2))
