"""Spreads between log prices, and a BCC test that allows for their fitted hedge ratios."""

import numpy as np

from ..stats.resampling import Seed, draw_in_blocks
from ..stats.unitroot import recursive_mean_statistic

FEWEST_ROWS = 30
ROWS_PER_LAG = 8
LEAST_DEVIATION = 1e-10  # a spread of logs that moves less than this is only rounding
_SPREADS_AT_ONCE = 128  # keeps the working arrays in the processor's cache
_FEWEST_DRAWS_AT_ONCE = 8


def hedged(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regress `first` on a constant and `second` along the last axis; return slopes, residuals."""
    first, second = (logs - logs.mean(axis=-1, keepdims=True) for logs in (first, second))
    squares = np.maximum(np.einsum("...t,...t", second, second), LEAST_DEVIATION**2)
    ratios = np.einsum("...t,...t", first, second) / squares
    return ratios, first - ratios[..., None] * second


def spread_tests(
    logs: np.ndarray, pairs: np.ndarray, *, lags: int, draws: int, seed: Seed, threads: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair's BCC statistic and p-value; `logs` has a row per asset.

    Each draw resamples whole dates of returns, which keeps their correlations and tails but
    destroys any tie between levels, and fits every hedge ratio again. (Sign flips, as in the plain
    test, reject too often when returns are skewed.) The pairs share their draws, so p-values reach
    down to ``1 / (draws * pairs)``, as a screen needs.
    """
    observed = _statistics(logs[None], pairs, lags)[0]
    steps = np.diff(logs)
    steps -= steps.mean(axis=1, keepdims=True)

    def count_at_least_observed(generator: np.random.Generator, count: int) -> np.ndarray:
        dates = generator.integers(0, steps.shape[1], (count, logs.shape[1]))
        drawn = _statistics(steps.take(dates, axis=1).cumsum(axis=-1).swapaxes(0, 1), pairs, lags)
        drawn = np.sort(drawn[~np.isnan(drawn)])
        return np.r_[len(drawn), len(drawn) - np.searchsorted(drawn, observed)][None]

    block = max(_SPREADS_AT_ONCE // len(pairs), _FEWEST_DRAWS_AT_ONCE)
    counts = draw_in_blocks(count_at_least_observed, draws, seed, block, threads).sum(axis=0)
    return observed, np.where(np.isnan(observed), np.nan, (1 + counts[1:]) / (1 + counts[0]))


def _statistics(panels: np.ndarray, pairs: np.ndarray, lags: int) -> np.ndarray:
    """Return a statistic for each panel (assets by rows) and pair; NaN where there is none."""
    statistics = np.empty((len(panels), len(pairs)))
    width = max(_SPREADS_AT_ONCE // len(panels), 1)
    for start in range(0, len(pairs), width):
        first, second = pairs[start : start + width].T
        spreads = hedged(panels[:, first], panels[:, second])[1].reshape(-1, panels.shape[-1])
        found = recursive_mean_statistic(spreads.T, lags=lags)
        found[np.einsum("st,st->s", spreads, spreads) < spreads.shape[1] * LEAST_DEVIATION**2] = (
            np.nan
        )
        statistics[:, start : start + width] = found.reshape(len(panels), -1)
    return statistics
