"""The half-life of an Ornstein-Uhlenbeck process, from its crossing record alone.

The statistic is the process's maximum likelihood rate, with the path held at its restart level
through each spell. Holding it so, overshooting the boundary and estimating the mean all bias that
rate. Simulating the process, counting its crossings the same way and inverting the quantiles of
the statistic removes the three together.
"""

import numpy as np

from ...engine.counter import REACHED
from ...engine.jit import kernel
from .autoregression import half_lives_of, normal_shocks, simulate
from .inversion import invert_nearby, tail_quantiles
from .options import Options
from .result import Estimate
from .spells import Spells

_STEPS_PER_SPELL = 40  # longer spells are simulated in strides of several rows
_PILOT_STEPS = 20_000


def from_spells(spells: Spells, options: Options) -> Estimate:
    """Find the rates of reversion under which the observed statistic is typical."""
    model = _Model(spells, options)
    rows, rate = model.rows, model.observed_rate()
    # The grid is of log alpha, down to where a shock is gone within one step.
    speeds = [0.0]
    while speeds[-1] * model.steps.mean() < 5:
        speeds.append(speeds[-1] + max(0.3 * speeds[-1], 1 / rows))
    grid = -np.array(speeds[::-1])
    reach = 4 * np.sqrt(2 * max(rate, 0) / rows) + 8 / rows
    found = invert_nearby(grid, model.quantiles_at, -rate, -1.5 * rate - reach, -rate + reach)
    alphas = np.sort(np.where(found <= grid[0], 0.0, np.exp(found)))
    half_lives = half_lives_of(alphas[:, None])
    notes = spells.notes
    if alphas[0] == 0:
        notes += (
            "The series reverts too fast for these crossings to tell its half-life from zero, or "
            "has a negative root, which this model lacks.",
        )
    settings: dict[str, float] = {"crossings": spells.crossings, "draws": model.draws}
    if np.isfinite(spells.rule.up):
        settings = {"boundary": float(f"{spells.rule.up:.6g}"), **settings}
    return Estimate(
        coefficients=alphas[1:2],
        half_life=half_lives[1],
        interval=(half_lives[0], half_lives[2]),
        alpha_interval=(alphas[0], alphas[2]),
        settings=settings,
        notes=notes,
    )


class _Model:
    """An Ornstein-Uhlenbeck process, seen for as long as the record and through the same rule."""

    def __init__(self, spells: Spells, options: Options) -> None:
        self.spells, self.options, self.rows = spells, options, spells.lengths.sum()
        ends = np.r_[0, spells.rule.scheduled, self.rows]
        if np.isfinite(spells.rule.up):
            count = int(min(self.rows, _STEPS_PER_SPELL * len(spells.lengths)))
            ends = np.r_[ends, np.linspace(0, self.rows, count + 1).round()]
        ends = np.unique(ends)
        self.steps = np.diff(ends)
        # The unfinished spell ends wherever it is, as a scheduled one does.
        self.scheduled = np.isin(ends[1:], np.r_[spells.rule.scheduled, self.rows])
        self.draws = options.draws_for(4 * len(self.steps), 2000)
        pilots = max(1, _PILOT_STEPS // len(self.steps))
        self.pilot = np.random.default_rng(options.seed).standard_normal((len(ends), pilots))

    def observed_rate(self) -> float:
        moves, lengths = self.spells.moves, self.spells.lengths
        levels = np.cumsum(moves) - moves
        sums = levels @ lengths, levels**2 @ lengths, levels @ moves, moves.sum()
        return float(_reversion_rate(self.rows, *sums))

    def quantiles_at(self, log_alphas: np.ndarray) -> np.ndarray:
        """Return the quantiles of minus the statistic, which rise with alpha."""
        laws = [self._calibrated(-log_alpha) for log_alpha in log_alphas]

        def measure(shocks: np.ndarray) -> np.ndarray:
            sums = np.stack([self._sums(shocks, *law) for law in laws], axis=-1)
            return -_reversion_rate(self.rows, *sums[:4])

        steps, options = len(self.steps), self.options
        shocks = normal_shocks(steps + 1)
        drawn = simulate(measure, shocks, steps, self.draws, options.seed, options.threads)
        return tail_quantiles(drawn, options.tails)

    def _calibrated(self, speed: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each step's decay, and the size of the first value and of each step's shock."""
        decays = np.exp(-speed * self.steps)
        variances = np.r_[0, self.steps]
        if speed:
            variances = np.r_[1, -np.expm1(-2 * speed * self.steps)] / (2 * speed)
        spreads, variation = np.sqrt(variances), self.spells.moves @ self.spells.moves
        # The exit times fix the volatility: match the squared moves made in the same time.
        low, high = np.sqrt(variation / self.rows) * np.array([0.25, 64])
        for _ in range(10):
            middle = np.sqrt(low * high)
            too_calm = self._sums(self.pilot, decays, middle * spreads)[4].mean() < variation
            low, high = (middle, high) if too_calm else (low, middle)
        return decays, np.sqrt(low * high) * spreads

    def _sums(self, shocks: np.ndarray, decays: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        rule = self.spells.rule
        return _count(
            shocks,
            decays,
            spreads,
            self.steps,
            self.scheduled,
            rule.up,
            rule.down,
            rule.at_boundary,
        )


def _reversion_rate(
    rows: float, levels: np.ndarray, squares: np.ndarray, products: np.ndarray, moved: np.ndarray
) -> np.ndarray:
    """Regress moves on restart level times spell length, from sums over the spells."""
    mean = levels / rows
    with np.errstate(divide="ignore", invalid="ignore"):
        return (mean * moved - products) / (squares - mean * levels)


@kernel
def _count(
    shocks: np.ndarray,
    decays: np.ndarray,
    spreads: np.ndarray,
    steps: np.ndarray,
    scheduled: np.ndarray,
    up: float,
    down: float,
    at_boundary: bool,
) -> np.ndarray:
    """Simulate and count; return the sums of `_reversion_rate` and then the squared moves."""
    draws = shocks.shape[1]
    sums, values, restarts = np.zeros((5, draws)), np.empty(draws), np.zeros(draws)
    origins, moves = np.empty(draws), np.empty(draws)
    for draw in range(draws):
        values[draw] = origins[draw] = spreads[0] * shocks[0, draw]
    for step in range(len(steps)):
        decay, spread, length = decays[step], spreads[step + 1], steps[step]
        for draw in range(draws):
            values[draw] = decay * values[draw] + spread * shocks[step + 1, draw]
            moves[draw] = values[draw] - origins[draw] - restarts[draw]
        if not scheduled[step]:
            for draw in range(draws):
                width = up if moves[draw] > 0 else down
                if at_boundary:
                    moves[draw] = width * np.trunc(moves[draw] / (width * REACHED))
                else:
                    moves[draw] *= abs(moves[draw]) >= width * REACHED
        for draw in range(draws):
            level, move = restarts[draw], moves[draw]
            sums[0, draw] += level * length
            sums[1, draw] += level * level * length
            sums[2, draw] += level * move
            sums[4, draw] += move * move
            restarts[draw] = level + move
    for draw in range(draws):
        sums[3, draw] = restarts[draw]
    return sums
