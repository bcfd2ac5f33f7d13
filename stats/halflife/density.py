"""Kernel densities and their highest density regions."""

from typing import NamedTuple

import numpy as np
import pandas as pd

_BINS = 4096
_KERNEL_REACH = 8  # standard deviations


class HighestDensity(NamedTuple):
    """A density, its mode, and the smallest region that holds a given probability."""

    density: pd.Series
    mode: float
    regions: pd.DataFrame
    bandwidth: float


def sheather_jones(values: np.ndarray) -> float:
    """Return the solve-the-equation bandwidth of Sheather and Jones (1991)."""
    from scipy.optimize import brentq

    count = len(values)
    grid = np.linspace(values.min(), values.max(), _BINS)
    pairs = np.fft.irfft(np.abs(np.fft.rfft(_binned(values, grid), 2 * _BINS)) ** 2)[:_BINS]
    pairs[1:] *= 2
    distances = grid - grid[0]

    def roughness(derivative: int, width: float) -> float:
        """Estimate the integrated square of the density's second or third derivative."""
        near = np.searchsorted(distances, _KERNEL_REACH * width)
        squares = (distances[:near] / width) ** 2
        hermite = np.polyval([1, -6, 3] if derivative == 2 else [-1, 15, -45, 15], squares)
        total = pairs[:near] @ (hermite * np.exp(-squares / 2))
        return total / (count * (count - 1) * width ** (2 * derivative + 1) * np.sqrt(2 * np.pi))

    deviation = values.std(ddof=1)
    scale = min(deviation, np.ptp(np.quantile(values, [0.25, 0.75])) / 1.349) or deviation
    second = roughness(2, 1.24 * scale * count ** (-1 / 7))
    third = roughness(3, 1.23 * scale * count ** (-1 / 9))
    pilot = 1.357 * (second / third) ** (1 / 7)

    def excess(width: float) -> float:
        return (2 * np.sqrt(np.pi) * count * roughness(2, pilot * width ** (5 / 7))) ** -0.2 - width

    high = 1.144 * scale * count**-0.2
    while excess(high) > 0:
        high *= 2
    low = high / 2
    while excess(low) < 0:
        low /= 2
    return float(brentq(excess, low, high, xtol=1e-6 * low))


def highest_density(values: np.ndarray, level: float, power: float = 1.0) -> HighestDensity:
    """Estimate the density through `values ** power` and find its region (Hyndman, 1996)."""
    transformed = values**power
    bandwidth = sheather_jones(transformed)
    first, last = transformed.min() - 4 * bandwidth, transformed.max() + 4 * bandwidth
    if power != 1:
        first = max(first, transformed.min() / 2, 1e-3 * last)
    grid = np.linspace(first, last, _BINS)
    step = grid[1] - grid[0]
    reach = min(int(_KERNEL_REACH * bandwidth / step), _BINS // 2 - 1)
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) * step / bandwidth) ** 2)
    heights = np.convolve(_binned(transformed, grid), bell / bell.sum(), "same")
    points = grid ** (1 / power)
    heights *= power * points ** (power - 1) / (len(values) * step)

    threshold = np.quantile(np.interp(np.sort(transformed), grid, heights), 1 - level)
    inside = np.r_[False, heights >= threshold, False]
    starts, stops = np.flatnonzero(np.diff(inside)).reshape(-1, 2).T

    def edge(outer: int, inner: int) -> float:
        pair = [int(np.clip(outer, 0, _BINS - 1)), inner]
        return float(np.interp(threshold, heights[pair], points[pair]))

    peak = heights.argmax()
    regions = {
        "lower": [edge(start - 1, start) for start in starts],
        "upper": [edge(stop, stop - 1) for stop in stops],
        "has_mode": (starts <= peak) & (peak < stops),
        "threshold": threshold,
    }
    density = pd.Series(heights, points, name="density")
    return HighestDensity(density, float(points[peak]), pd.DataFrame(regions), bandwidth)


def _binned(values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Share each value between the two grid points around it."""
    position = np.maximum(values - grid[0], 0) / (grid[1] - grid[0])
    left = np.minimum(position.astype(int), len(grid) - 2)
    share = position - left
    return np.bincount(left, 1 - share, len(grid)) + np.bincount(left + 1, share, len(grid))
