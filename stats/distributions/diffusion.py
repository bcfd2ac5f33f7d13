"""Where and how soon a diffusion leaves an interval, from its scale function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engine.errors import InputError
from ...engine.results.display import ShownAsSummary, Summary
from .checks import finite, positive

Coefficient = float | Callable[[Any], Any]
_ACCURACY = 1e-9
_MOST_CELLS = 2**18


@dataclass(frozen=True, repr=False)
class DiffusionExit(ShownAsSummary):
    """How a diffusion first leaves an interval.

    Attributes
    ----------
    upper_probability : float
        The probability of leaving by the upper boundary.
    mean_time : float
        The expected time to leave, in the unit of the drift and volatility.
    notes : tuple of str
        What to know before using the figures.
    """

    upper_probability: float
    mean_time: float
    notes: tuple[str, ...] = ()

    def summary(self) -> Summary:
        """Return the main figures as readable text."""
        rows = [
            ("Upper-crossing probability", f"{self.upper_probability:.6g}"),
            ("Mean exit time", f"{self.mean_time:.6g}"),
        ]
        return Summary("First exit of a diffusion", rows, self.notes)


def diffusion_exit(
    boundary: float,
    *,
    lower: float | None = None,
    drift: Coefficient = 0.0,
    volatility: Coefficient = 1.0,
    start: float = 0.0,
) -> DiffusionExit:
    """Find the upper-crossing probability and mean exit time of any diffusion.

    Parameters
    ----------
    boundary : float
        The distance from `start` up to the upper boundary.
    lower : float, optional
        The distance down to the lower boundary, if it differs.
    drift, volatility : float, or function of the level
        The coefficients of ``dX = drift(X) dt + volatility(X) dW``.
    start : float
        The level at which the spell begins.

    Returns
    -------
    DiffusionExit

    References
    ----------
    Farkas (2016), section 1.2.4.
    """
    start, above = finite("start", start), positive("boundary", boundary)
    below = above if lower is None else positive("lower", lower)

    def solve(cells: int) -> np.ndarray:
        levels = (
            start + np.r_[np.linspace(-below, 0, cells + 1), np.linspace(0, above, cells + 1)[1:]]
        )
        return _log_solution(levels, drift, volatility)

    # Both logarithms err by a multiple of the squared cell width, which extrapolation removes.
    cells, coarse, previous, change = 256, solve(128), np.full(2, np.inf), np.inf
    while change > _ACCURACY and cells <= _MOST_CELLS:
        fine = solve(cells)
        best = fine + (fine - coarse) / 3
        change = np.abs(best - previous).max()
        cells, coarse, previous = 2 * cells, fine, best
    notes = [f"The integrals settled only to a relative {change:.0e}."] if change > 1e-6 else []
    with np.errstate(over="ignore"):
        probability, mean_time = np.exp(best)
    return DiffusionExit(min(float(probability), 1.0), float(mean_time), tuple(notes))


def ornstein_uhlenbeck_exit(
    boundary: float,
    *,
    half_life: float,
    lower: float | None = None,
    mean: float = 0.0,
    volatility: float = 1.0,
    start: float = 0.0,
) -> DiffusionExit:
    """Find the upper-crossing probability and mean exit time of a mean-reverting process.

    Parameters
    ----------
    boundary, lower, start : float
        As in `diffusion_exit`.
    half_life : float
        The time in which a gap from `mean` is expected to halve.
    mean : float
        The level to which the process reverts.
    volatility : float
        Of its shocks, per unit of time; not the standard deviation of its level.

    Returns
    -------
    DiffusionExit
    """
    speed, centre = np.log(2) / positive("half_life", half_life), finite("mean", mean)
    return diffusion_exit(
        boundary,
        lower=lower,
        drift=lambda level: speed * (centre - level),
        volatility=volatility,
        start=start,
    )


def _log_solution(levels: np.ndarray, drift: Coefficient, volatility: Coefficient) -> np.ndarray:
    """Logarithms of the upper probability and mean time from the middle one of `levels`.

    The scale density overflows under strong drift, so every sum is taken in logarithms.
    """
    from scipy.special import exprel, logsumexp

    widths, middles = np.diff(levels), (levels[:-1] + levels[1:]) / 2
    spread = _evaluate("volatility", volatility, middles)
    if (spread <= 0).any():
        level = middles[np.argmax(spread <= 0)]
        raise InputError(f"volatility must be positive between the boundaries; check {level:.6g}.")
    change = -2 * _evaluate("drift", drift, middles) / spread**2 * widths
    density = np.r_[0.0, np.cumsum(change)]
    scale = np.maximum(density[:-1], density[1:]) + np.log(widths * exprel(-np.abs(change)))
    from_lower = np.r_[-np.inf, np.logaddexp.accumulate(scale)]
    to_upper = np.r_[np.logaddexp.accumulate(scale[::-1])[::-1], -np.inf]
    start, whole = len(levels) // 2, from_lower[-1]
    green = np.minimum(from_lower, from_lower[start]) + np.minimum(to_upper, to_upper[start])
    occupation = green - whole - density
    cells = np.logaddexp(occupation[:-1], occupation[1:]) + np.log(widths / spread**2)
    return np.array([from_lower[start] - whole, logsumexp(cells)])


def _evaluate(argument: str, coefficient: Coefficient, levels: np.ndarray) -> np.ndarray:
    if not callable(coefficient):
        return np.full(len(levels), finite(argument, coefficient))
    try:
        values = np.broadcast_to(np.asarray(coefficient(levels), np.float64), levels.shape)
    except (TypeError, ValueError):  # written for one level at a time
        values = np.array([coefficient(level) for level in levels], np.float64)
    if not np.isfinite(values).all():
        level = levels[np.argmin(np.isfinite(values))]
        raise InputError(f"{argument} must be finite between the boundaries; check {level:.6g}.")
    return values
