"""Andrews's quantile functions for any sample size, from a few simulated sizes.

A table costs a simulation, which is too much to pay for each length of a growing window. So
tables are kept at sizes a factor of root 2 apart and interpolated in 1 / rows.
"""

from functools import lru_cache
from statistics import NormalDist

import numpy as np

from .inversion import alpha_grid, ar1_quantiles, rising
from .options import Options

_ANCHORS = np.round(2 ** (np.arange(6, 80) / 2)).astype(np.int64)
_LARGEST_SIMULATED = 1024


def invert_by_size(
    rows: np.ndarray, observed: np.ndarray, trend_terms: int, options: Options
) -> np.ndarray:
    """Return the lower bound, estimate and upper bound of alpha for each least squares alpha."""
    alphas = np.empty((3, len(rows)))
    brackets = np.searchsorted(_ANCHORS, rows)
    for bracket in np.unique(brackets):
        chosen = brackets == bracket
        grid, smaller, larger = _bracket(int(bracket), trend_terms, options)
        share = _share_of_smaller(rows[chosen], bracket)[:, None]
        for bound in range(3):
            functions = share * smaller[bound] + (1 - share) * larger[bound]
            alphas[bound, chosen] = _interpolate_rows(observed[chosen], functions, grid)
    return alphas


@lru_cache(maxsize=4096)
def median_function(rows: int, trend_terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the medians of least squares, and the alphas they belong to."""
    bracket = int(np.searchsorted(_ANCHORS, rows))
    grid, smaller, larger = _bracket(bracket, trend_terms, Options())
    share = _share_of_smaller(np.array(rows), bracket)
    return share * smaller[1] + (1 - share) * larger[1], grid


def _share_of_smaller(rows: np.ndarray, bracket: int) -> np.ndarray:
    smaller, larger = _ANCHORS[bracket - 1 : bracket + 1]
    return (1 / rows - 1 / larger) / (1 / smaller - 1 / larger)


@lru_cache(maxsize=256)
def _bracket(bracket: int, trend_terms: int, options: Options) -> tuple[np.ndarray, ...]:
    """Return a grid of alphas, and on it the quantile functions of two neighbouring sizes."""
    sizes = _ANCHORS[bracket - 1 : bracket + 1].tolist()
    grid = alpha_grid(sizes[1])
    return grid, *(rising(_quantiles(rows, trend_terms, grid, options)) for rows in sizes)


def _quantiles(rows: int, trend_terms: int, grid: np.ndarray, options: Options) -> np.ndarray:
    """Carry a simulated table over to `grid`, and beyond the largest one to `rows` too.

    What is left after the normal approximation is of order 1 / rows. It depends on
    rows * (1 - alpha) near a unit root and on alpha elsewhere, so it is read off accordingly.
    """
    scores = np.array(
        [[NormalDist().inv_cdf(p)] for p in (options.tails[1], 0.5, options.tails[0])]
    )

    def normal(alphas: np.ndarray, size: int) -> np.ndarray:
        return alphas + scores * np.sqrt((1 - alphas**2) / (size + 4 / (1 - alphas**2 + 1e-300)))

    size = min(rows, _LARGEST_SIMULATED)
    own_grid = alpha_grid(size)
    table = ar1_quantiles(size, trend_terms, own_grid, options)
    excess = (table - normal(own_grid, size)) * size / rows
    alike = 1 - np.maximum(1 - grid, np.minimum((1 - grid) * rows / size, 0.1))
    return normal(grid, rows) + [np.interp(alike, own_grid, function) for function in excess]


def _interpolate_rows(observed: np.ndarray, functions: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Do `np.interp(observed[i], functions[i], grid)` for every i at once."""
    right = np.clip((functions <= observed[:, None]).sum(axis=1), 1, len(grid) - 1)
    row = np.arange(len(observed))
    below, above = functions[row, right - 1], functions[row, right]
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.where(observed >= above, 1, np.clip((observed - below) / (above - below), 0, 1))
    return grid[right] - (1 - share) * (grid[right] - grid[right - 1])
