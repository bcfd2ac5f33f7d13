"""From the spells of a value path to the distribution of its log return at a horizon.

Two models take the spells to be independent. On the *lattice*, each moves the value by exactly
one boundary, so the return is the net count of crossings times its width. With *real moves*, each
spell brings its own path. Write F, R and S for the transforms, over time and log value, of a whole
spell, of the rest of one entered at a random moment, and of the start of one still open. A return
that spans a crossing then has the transform ``R S / (1 - F)``; one that does not is read directly.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...engine.errors import InputError
from ...stats.distributions import counts_by_horizon, first_exit
from .density import Density, trimmed
from .horizon import Horizon
from .path import ValuePath

FAN_POINTS = 50
_MOST_STEPS, _MOST_LATTICE_STEPS, _MOST_POINTS = 256, 1024, 2_000_000
_CELLS = 2048
_ALIASING = 1e-9
_LONGEST_IN_SPANS = 10


def lattice_densities(path: ValuePath, horizon: Horizon, points: int = 1) -> dict[float, Density]:
    """Return the paper's distribution at up to `points` horizons, the last being `horizon`."""
    steps = _steps(path, horizon, _MOST_LATTICE_STEPS)
    step = horizon.length / steps
    counts = counts_by_horizon(first_exit(path.spells(step)), steps, count="net")
    densities = {}
    for ahead in fan_steps(steps, points):
        net = counts.at(ahead).probabilities
        densities[ahead * step] = trimmed(net.index.to_numpy() * path.width, net.to_numpy())
    return densities


def spell_densities(path: ValuePath, horizon: Horizon, points: int = 1) -> dict[float, Density]:
    """Return the distribution with real moves, widened for the error in the estimated growth."""
    from scipy.fft import irfft, rfft

    steps = _steps(path, horizon, _MOST_STEPS)
    step, wanted = horizon.length / steps, fan_steps(steps, points)
    pieces = _Pieces.of(path, step)
    reach = 2 * max(np.abs(pieces.so_far).max(), np.abs(pieces.to_come).max())
    deviation = np.sqrt(pieces.variance * steps + pieces.growth_error**2 * steps**2)
    cell = max(2 * (7 * deviation + reach), 1e-12) / _CELLS

    def transform(times: np.ndarray, moves: np.ndarray, last: int) -> np.ndarray:
        return rfft(_histogram(times, moves / cell, last))

    spanning = _spanning_a_crossing(pieces, transform, steps)
    frequencies = 2 * np.pi * np.fft.rfftfreq(_CELLS, cell)
    returns = cell * (np.arange(_CELLS) - _CELLS // 2)
    densities = {}
    for ahead in wanted:
        starts = np.flatnonzero(pieces.left > ahead)
        moves = pieces.levels[starts + ahead] - pieces.levels[starts]
        within = transform(np.zeros_like(starts), moves, 0)[0] / len(pieces.left)
        widening = np.exp(-((frequencies * pieces.growth_error * ahead) ** 2) / 2)
        mass = np.fft.fftshift(irfft((within + spanning[ahead]) * widening))
        densities[ahead * step] = trimmed(returns + path.log_growth * ahead * step, mass, cell)
    return densities


@dataclass(frozen=True, eq=False)
class _Pieces:
    """A path seen once a step, less its trend, and cut at each step that saw a crossing.

    Each point but the last has the `age` of its piece and the steps `left` in it, and the moves
    `so_far` and `to_come`. The open spell is the last piece, which keeps the mean exact.
    """

    levels: np.ndarray
    cuts: np.ndarray
    age: np.ndarray
    left: np.ndarray
    so_far: np.ndarray
    to_come: np.ndarray

    @classmethod
    def of(cls, path: ValuePath, step: float) -> "_Pieces":
        count, rounding = round(path.span / step), 1e-6
        points = np.arange(count + 1)
        levels = path.level_at((points + rounding) * step)
        levels[[0, -1]] = path.levels[[0, -1]]
        levels -= np.linspace(levels[0], levels[-1], count + 1)
        seen_at = np.ceil(path.crossed_at / step - rounding).astype(np.int64).clip(0, count)
        cuts = np.unique(np.r_[0, seen_at, count])
        begins, ends = (np.repeat(cut, np.diff(cuts)) for cut in (cuts[:-1], cuts[1:]))
        now, here = points[:-1], levels[:-1]
        return cls(
            levels, cuts, now - begins, ends - now, here - levels[begins], levels[ends] - here
        )

    @property
    def moves(self) -> np.ndarray:
        return np.diff(self.levels[self.cuts])

    @property
    def variance(self) -> float:
        """Per step, in the long run."""
        return float(self.moves @ self.moves) / len(self.left)

    @property
    def growth_error(self) -> float:
        """The standard error of the growth per step."""
        count = len(self.cuts) - 1
        return float(np.sqrt(self.variance / len(self.left) * count / max(count - 1, 1)))


def _spanning_a_crossing(
    pieces: _Pieces, transform: Callable[[np.ndarray, np.ndarray, int], np.ndarray], steps: int
) -> np.ndarray:
    """Return ``R S / (1 - F)`` with a row for each step and a column for each level frequency."""
    from scipy.fft import fft, ifft, next_fast_len

    size = next_fast_len(2 * (steps + 1))
    damping = _ALIASING ** (np.arange(steps + 1)[:, None] / size)

    def in_time(times: np.ndarray, moves: np.ndarray, count: int) -> np.ndarray:
        last = min(int(times.max()), steps)
        return fft(transform(times, moves, last) * (damping[: last + 1] / count), size, axis=0)

    whole = in_time(np.diff(pieces.cuts), pieces.moves, len(pieces.moves))
    rest = in_time(pieces.left, pieces.to_come, len(pieces.left))
    start = in_time(pieces.age, pieces.so_far, len(pieces.moves))
    return ifft(rest * start / (1 - whole), axis=0)[: steps + 1] / damping


def _histogram(times: np.ndarray, cells: np.ndarray, last: int) -> np.ndarray:
    """Count moves by time up to `last`, sharing each between two cells to keep its mean."""
    times, cells = times[times <= last], cells[times <= last]
    lower = np.floor(cells).astype(np.int64)
    places = np.r_[times * _CELLS + lower % _CELLS, times * _CELLS + (lower + 1) % _CELLS]
    shares = np.r_[1 - (cells - lower), cells - lower]
    return np.bincount(places, shares, (last + 1) * _CELLS).reshape(-1, _CELLS)


def _steps(path: ValuePath, horizon: Horizon, most: int) -> int:
    """Divide the horizon into steps no finer than the record."""
    gaps = np.diff(path.clock)
    spacing = max(float(np.median(gaps[gaps > 0])), path.span / _MOST_POINTS)
    if horizon.length < 0.9 * spacing:
        raise InputError(
            f"A horizon of {horizon.words} is shorter than the time between recorded values. "
            "Look further ahead, or use finer prices and a finer record=."
        )
    if horizon.length > _LONGEST_IN_SPANS * path.span:
        raise InputError(
            f"A horizon of {horizon.words} is over {_LONGEST_IN_SPANS} times the history's "
            f"{path.span:.3g} {horizon.unit}. Look less far ahead, or give a longer history."
        )
    return min(round(horizon.length / spacing), most)


def fan_steps(steps: int, points: int) -> list[int]:
    """Return up to `points` evenly spread steps, the last being `steps`."""
    return np.unique(np.ceil(np.arange(1, points + 1) * steps / points)).astype(int).tolist()
