"""Dickey-Fuller regressions for many series at once. Time runs along the last axis."""

import numpy as np

from ..trends import TERM_COUNTS

_COLLINEAR = 1e-12


def dickey_fuller_t(
    levels: np.ndarray, lags: int, trend: str, average: np.ndarray | None = None
) -> np.ndarray:
    """Return the t ratio of the lagged level; NaN where the regression fits exactly.

    `trend` is "none", "constant" or "trend". An `average` adds Pesaran's cross-section terms.
    """
    step, level, *earlier = _columns(levels, lags)
    others = earlier + ([] if average is None else _columns(average, lags))
    rows = step.shape[-1]
    others = [np.ones(rows), np.linspace(-1, 1, rows)][: TERM_COUNTS[trend]] + others
    design = np.stack(np.broadcast_arrays(*others, level, step), axis=-2)
    moments = design @ np.swapaxes(design, -1, -2)
    sizes = np.diagonal(moments, axis1=-2, axis2=-1).copy()
    for pivot in range(len(others)):
        _partial_out(moments, pivot, sizes[..., pivot])
    xx, xy, yy = moments[..., -2, -2], moments[..., -2, -1], moments[..., -1, -1]
    with np.errstate(divide="ignore", invalid="ignore"):
        unexplained = yy - xy**2 / xx
        ratio = xy / np.sqrt(xx * unexplained / (rows - len(others) - 1))
    noisy = (xx > _COLLINEAR * sizes[..., -2]) & (unexplained > _COLLINEAR * sizes[..., -1])
    return np.where(noisy, ratio, np.nan)


def random_walks(generator: np.random.Generator, *shape: int) -> np.ndarray:
    """Return Gaussian random walks from zero, the last of `shape` being their length."""
    steps = generator.standard_normal(shape)
    steps[..., 0] = 0
    return steps.cumsum(axis=-1)


def _columns(levels: np.ndarray, lags: int) -> list[np.ndarray]:
    """Return the step, the level before it and the earlier steps, on the rows that have all."""
    steps = np.diff(levels)
    lagged = [steps[..., lags - lag : steps.shape[-1] - lag] for lag in range(lags + 1)]
    return [lagged[0], levels[..., lags:-1] - levels[..., :1], *lagged[1:]]


def _partial_out(moments: np.ndarray, pivot: int, size: np.ndarray) -> None:
    """Regress the later columns on one, unless it only repeats those before it."""
    left = moments[..., pivot, pivot]
    inverse = np.divide(1, left, out=np.zeros_like(left), where=left > _COLLINEAR * size)
    row = moments[..., pivot, pivot + 1 :]
    scaled = row * inverse[..., None]
    moments[..., pivot + 1 :, pivot + 1 :] -= scaled[..., :, None] * row[..., None, :]
