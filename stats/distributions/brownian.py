"""The first exit of Brownian motion with drift from between two boundaries."""

import math
from collections.abc import Callable

import numpy as np

from .checks import finite, positive
from .exits import NEGLIGIBLE, FirstExit, require_room

# -zeta(1/2) / sqrt(2 pi): the mean overshoot of a Gaussian random walk (Siegmund 1979).
_OVERSHOOT = 0.5825971579390107
# Up to this many standard deviations between the boundaries, a sampled path is solved exactly.
_WIDEST_EXACT = 60.0


def brownian_first_exit(
    boundary: float,
    *,
    lower: float | None = None,
    drift: float = 0.0,
    volatility: float = 1.0,
    step: float = 1,
    sampled: bool = False,
) -> FirstExit:
    """Derive the time and direction of Brownian motion's first exit.

    Parameters
    ----------
    boundary : float
        The distance up to the upper boundary.
    lower : float, optional
        The distance down to the lower boundary, if it differs.
    drift, volatility : float
        Per unit of time.
    step : float
        The units of time in a step: 1/252 turns yearly parameters into trading days.
    sampled : bool
        Look at the path only once a step, and restart where it was seen, as `count_crossings`
        does by default. Use this to compare with closing values, which miss some crossings.

    Returns
    -------
    FirstExit

    References
    ----------
    Farkas (2016), sections 1.3.3 and 3.3.1.
    """
    spread = positive("volatility", volatility) * math.sqrt(positive("step", step))
    above = positive("boundary", boundary) / spread
    below = above if lower is None else positive("lower", lower) / spread
    pull = finite("drift", drift) * step / spread
    if not sampled:
        up, down = _by_step(above, below, pull, _mean_over_step)
    elif above + below <= _WIDEST_EXACT:
        up, down = _random_walk(above, below, pull)
    else:
        up, down = _by_step(above + _OVERSHOOT, below + _OVERSHOOT, pull, _at_half_step)
    notes = []
    if not sampled and np.arange(len(up)) @ (up + down) < 5:
        notes.append("Spells last under five steps, which blurs the counts; use a shorter step=.")
    return FirstExit(
        up,
        down,
        step=step,
        continuous=not sampled,
        source="Brownian motion" + (", seen once a step" if sampled else ""),
        notes=tuple(notes),
    )


def brownian_upper_probability(above: float, below: float, pull: float) -> float:
    """Return the chance of rising by `above` before falling by `below`, at unit volatility."""
    from scipy.special import exprel

    width, rate = above + below, -2 * abs(pull)
    with_the_drift = below / width * exprel(rate * below) / exprel(rate * width)
    return float(with_the_drift * math.exp(2 * min(pull, 0.0) * above))


def _still_to_exit(times: np.ndarray, ahead: float, behind: float, pull: float) -> np.ndarray:
    """The probability of leaving later than `times`, by the boundary `ahead`.

    Reflections of the start converge fast at short times, and the sine series at long ones.
    """
    from scipy.special import log_ndtr

    width, speed = ahead + behind, abs(pull)
    short = times < width**2 / 4
    early, late = times[short], times[~short]
    root = np.sqrt(early)
    left = np.zeros_like(early)
    for image in ahead + 2 * width * np.arange(-3, 3):
        far = abs(image)
        direct = pull * ahead - speed * far + log_ndtr((speed * early - far) / root)
        mirrored = pull * ahead + speed * far + log_ndtr(-(speed * early + far) / root)
        left += np.sign(image) * (np.exp(direct) + np.exp(mirrored))
    waiting = np.zeros_like(late)
    for wave in np.pi * np.arange(1, 7) / width:
        decay = (pull**2 + wave**2) / 2
        waiting += wave * np.sin(wave * ahead) / decay * np.exp(pull * ahead - decay * late)
    remaining = np.empty_like(times)
    remaining[short] = brownian_upper_probability(ahead, behind, pull) - left
    remaining[~short] = waiting / width
    return remaining


Survival = Callable[[np.ndarray], np.ndarray]


def _mean_over_step(survival: Survival, steps: int) -> np.ndarray:
    """Average `survival` over each step: its differences then keep the mean time exactly."""
    means = []
    for starts, order in ((np.arange(min(steps, 64)), 48), (np.arange(64, steps), 3)):
        nodes, weights = np.polynomial.legendre.leggauss(order)
        means.append(survival(starts[:, None] + (nodes + 1) / 2) @ weights / 2)
    return np.concatenate(means)


def _at_half_step(survival: Survival, steps: int) -> np.ndarray:
    return np.r_[survival(np.array([1e-12])), survival(np.arange(1, steps) + 0.5)]


def _by_step(
    above: float, below: float, pull: float, read: Callable[[Survival, int], np.ndarray]
) -> list[np.ndarray]:
    sides = ((above, below, pull), (below, above, -pull))
    steps = 16
    while sum(_still_to_exit(np.array([steps - 1.0]), *side)[0] for side in sides) > NEGLIGIBLE:
        steps += steps // 4
        require_room(steps)
    masses = []
    for side in sides:
        remaining = read(lambda times: _still_to_exit(times, *side), steps)  # noqa: B023
        remaining = np.r_[brownian_upper_probability(*side), remaining].clip(0)
        masses.append(-np.diff(np.minimum.accumulate(remaining)))
    return masses


def _random_walk(above: float, below: float, pull: float) -> list[np.ndarray]:
    """Carry the density of a Gaussian random walk that has not yet left, step by step."""
    from scipy.special import ndtr

    width = above + below
    nodes, weights = np.polynomial.legendre.leggauss(int(2 * width) + 16)
    levels, weights = (nodes + 1) / 2 * width - below, weights * width / 2
    starts = np.r_[0.0, levels]
    moves = weights * np.exp(-((levels - starts[:, None] - pull) ** 2) / 2) / math.sqrt(2 * np.pi)
    leaves = np.column_stack([ndtr(starts + pull - above), ndtr(-below - starts - pull)])
    inside, exits = moves[0], [np.zeros(2), leaves[0]]
    while inside.sum() > NEGLIGIBLE:
        exits.append(inside @ leaves[1:])
        inside = inside @ moves[1:]
    return list(np.transpose(exits) / np.sum(exits))
