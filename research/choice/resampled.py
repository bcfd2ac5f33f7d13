"""The selection repeated on other rows: without each block of dates, and on bootstrap samples."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from ...engine.inputs.window import between
from ...engine.run import run
from ...engine.threads import map_in_threads
from ...stats.resampling import Seed, draw_in_blocks
from .model import Model
from .sample import Sample
from .selection import constant_mix
from .shrinkage import Outlook
from .trials import Trials

RULES = ("best", "shrunk", "equal weights")
_BLOCKS, _FEWEST_IN_BLOCK = 10, 9
_DRAWS = 200
# A block's backtest buys this many dates early, so that the purchase and its fee fall outside it.
_LEAD = 2
_WIDEST = 9.0  # stands in for a boundary that lies beyond ruin


def held_out_growth(model: Model, sample: Sample, shrinks: bool) -> pd.DataFrame:
    """Choose without each block of dates in turn, and backtest on that block."""
    positions = np.arange(len(sample.dates))
    blocks = np.array_split(positions, min(_BLOCKS, len(positions) // _FEWEST_IN_BLOCK))

    def tried_on(block: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        rest = sample.take(np.delete(positions, block))
        outlook = Outlook.of(rest)
        best = model.choose(rest, outlook.past_mean, outlook.past_covariance)
        shrunk = model.choose(rest, outlook.mean, outlook.covariance) if shrinks else best
        priced = sample.listed[block[0]] | sample.listed[block[1]]
        evenly = priced[None] / max(priced.sum(), 1)
        evenly = evenly * min(model.most_of(evenly[0]), 1)
        equal = replace(model, vectors=evenly).choose(rest, outlook.mean, outlook.covariance)
        trials = replace(model.trials, covariance=outlook.covariance)
        return [
            (vector, _log_returns(trials, sample, block, vector, size))
            for vector, size in (best, shrunk, equal)
        ]

    outcomes = map_in_threads(tried_on, blocks, model.trials.threads)
    excess = sample.excess
    means = sample.per_year * np.array([excess[block].mean(axis=0) for block in blocks])
    aversion = model.trials.objective.risk_aversion
    rows = [_figures(rule, means, sample, aversion) for rule in zip(*outcomes, strict=True)]
    return pd.DataFrame(rows, list(RULES))


def _log_returns(
    trials: Trials, sample: Sample, block: np.ndarray, vector: np.ndarray, size: float
) -> np.ndarray:
    """Return a backtest's log returns on the dates of a block; -inf if it is ruined."""
    # Cash stands in for an asset that has no prices there.
    held = np.flatnonzero(vector * sample.returns[block].any(axis=0))
    if not len(held):
        fee = trials.settings.costs.yearly_fee * sample.lengths[block] / sample.per_year
        return np.log1p(sample.cash[block] - fee)
    dates = sample.dates[block]
    first = sample.dates[block[0] - _LEAD] if block[0] else sample.first_date
    zone = trials.settings.zone_for(trials.prices.zone)
    prices = between(trials.prices, f"{first:%Y-%m-%d}", f"{dates[-1]:%Y-%m-%d}", zone)
    weights = {trials.prices.symbols[asset]: float(vector[asset]) for asset in held}
    settings = replace(trials.settings, trade_from=None, flows=None, capital=sample.money)
    boundary = min(trials.boundary(vector, size), _WIDEST)
    result = run(prices, constant_mix(weights, boundary), settings)
    if result.ruined:
        return np.full(len(block), -np.inf)
    return np.log1p(result.returns.reindex(dates, fill_value=0.0).to_numpy())


def _figures(
    outcomes: tuple[tuple[np.ndarray, np.ndarray], ...],
    means: np.ndarray,
    sample: Sample,
    aversion: float,
) -> dict[str, float]:
    vectors, by_block = zip(*outcomes, strict=True)
    ruined = sum(bool(np.isinf(block[0])) for block in by_block)
    growth, equivalent, error = -math.inf, -math.inf, math.nan
    if not ruined:
        returns = np.concatenate(by_block)
        growth, variance = sample.per_year * returns.mean(), sample.per_year * returns.var(ddof=1)
        equivalent = growth - (aversion - 1) * variance / 2
        error = math.sqrt(variance / sample.years + _shared_variance(np.array(vectors), means))
    figures = {"log_growth": growth, "standard_error": error, "certainty_equivalent": equivalent}
    return figures | {"blocks": len(by_block), "ruined": ruined}


def _shared_variance(vectors: np.ndarray, means: np.ndarray) -> float:
    """Return the variance that comes from each block having helped to choose for the others.

    Where there is no edge, it is as large as the variance from the returns themselves.
    """
    effects = (vectors - vectors.mean(axis=0)) @ (means - means.mean(axis=0)).T
    mutual = effects * effects.T
    return max(float(mutual.sum() - np.trace(mutual)), 0.0) / len(means) ** 2


def bootstrap_weights(model: Model, sample: Sample, outlook: Outlook, seed: Seed) -> np.ndarray:
    """Return the weights chosen on block bootstrap samples, by draw, centre and asset.

    Each sample is used as it is, and again with its means centred on the shrunken ones. The first
    alone would seldom give any weight to an asset that was merely unlucky.
    """
    count = len(sample.dates)
    length = round(count ** (1 / 3))

    def choose(generator: np.random.Generator) -> list[np.ndarray]:
        starts = generator.integers(count, size=(math.ceil(count / length), 1))
        drawn = sample.take((starts + np.arange(length)).ravel()[:count] % count)
        mean, covariance = drawn.moments(drawn.excess)
        centred = mean - outlook.past_mean + outlook.mean
        moments = (mean, covariance), (centred, outlook.covariance)
        return [model.choose(drawn, *each)[0] for each in moments]

    def work(generator: np.random.Generator, draws: int) -> np.ndarray:
        return np.array([choose(generator) for _ in range(draws)])

    return draw_in_blocks(work, _DRAWS, seed, block=50, threads=model.trials.threads)
