"""The half-life of an Ornstein-Uhlenbeck process, from its crossing record alone.

The statistic is the process's maximum likelihood rate, with the path held at its restart level
through each spell. Holding it so, overshooting the boundary and estimating the mean all bias that
rate. Simulating the process, counting its crossings the same way and inverting the quantiles of
the statistic removes the three together.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...engine.counter import REACHED, count_crossings
from ...engine.errors import InputError
from ...engine.jit import kernel
from ...engine.record import open_spells, series_keys
from .autoregression import half_lives_of, normal_shocks, simulate
from .inversion import invert_nearby, tail_quantiles
from .options import Options
from .result import Estimate
from .sample import Sample

_FEWEST_CROSSINGS = 8
_STEPS_PER_SPELL = 40  # longer spells are simulated in strides of several rows
_PILOT_STEPS = 20_000
_NEEDED = ("row", "rows", "level_before", "level_after", "observed", "lower", "upper", "scale")


@dataclass(frozen=True)
class Spells:
    """One path's spells: how far each moved, in how many rows, and the rule that ended them.

    `up` and `down` are zero when the rule is not a fixed pair of boundaries.
    """

    name: str
    moves: np.ndarray
    lengths: np.ndarray
    crossings: int
    up: float
    down: float
    at_boundary: bool
    days_per_row: float | None
    notes: tuple[str, ...]


def record_of(sample: Sample, boundary: float | None) -> pd.DataFrame:
    """Count a series' crossings; by default, of one standard deviation of its changes."""
    if boundary is None:
        boundary = float(np.diff(sample.values).std())
    return count_crossings(pd.Series(sample.values, sample.index, name=sample.name), boundary)


def split_record(record: pd.DataFrame) -> dict[str, tuple[pd.DataFrame, pd.DataFrame]]:
    """Return each path's finished and unfinished spells, by a name that tells it apart."""
    if missing := [column for column in _NEEDED if column not in record]:
        raise InputError(f"The crossing record lacks {', '.join(missing)}; keep all its columns.")
    unfinished, keys = open_spells(record), series_keys(record)
    both = pd.concat([record, unfinished], ignore_index=True) if len(unfinished) else record
    if both.empty:
        raise InputError("The crossing record is empty; use a narrower boundary or more data.")
    naming = [key for key in keys if both[key].nunique() > 1] or keys[:1]
    paths = both.groupby(naming, observed=True, sort=False) if naming else [(("series",), both)]
    return {
        " ".join(map(str, labels)): (rows[rows["direction"] != 0], rows[rows["direction"] == 0])
        for labels, rows in paths
    }


def read_spells(name: str, finished: pd.DataFrame, unfinished: pd.DataFrame) -> Spells:
    """Check one path's spells and work out the rule that made them."""
    if (count := finished["row"].nunique()) < _FEWEST_CROSSINGS:
        raise InputError(
            f"{name!r} crosses on {count} rows, and a half-life needs {_FEWEST_CROSSINGS}; "
            "use a narrower boundary or more data."
        )
    table = pd.concat([finished, unfinished]).sort_values("row", kind="stable")
    ends, lengths = table["row"].to_numpy(float), table["rows"].to_numpy(float)
    if (holes := np.diff(ends) != lengths[1:]).any():
        raise InputError(
            f"The crossings of {name!r} have a gap before row {ends[1:][holes][0]:.0f}; "
            "give consecutive crossings, without filtering by direction or trigger."
        )
    levels = table[["level_before", "level_after", "observed", "lower", "upper"]].to_numpy(float)
    if (table["scale"] == "log").all():
        with np.errstate(divide="ignore", invalid="ignore"):
            levels = np.log(levels)
    before, after, observed, lower, upper = levels.T
    crossed = table["direction"].to_numpy() != 0
    moves = np.where(crossed, after, observed) - before
    if not np.isfinite(moves).all() or not moves.any():
        raise InputError(
            f"The levels of {name!r} are constant, missing, or not positive on a log scale, as "
            "after ruin; use the crossings before that."
        )
    up, down, notes = (upper - before)[crossed], (before - lower)[crossed], []
    at_boundary = bool(np.isclose(moves[crossed], np.where(moves[crossed] > 0, up, -down)).all())
    band = float(np.median(up)), float(np.median(down))
    # Costs leave a portfolio's restart a little short of the boundary it reached.
    reached = (moves[crossed] >= 0.8 * up) | (moves[crossed] <= -0.8 * down)
    if not (np.allclose(up, band[0], 0.05) and np.allclose(down, band[1], 0.05) and reached.all()):
        band, at_boundary = (0.0, 0.0), False
        notes.append(
            "These spells did not all end at fixed boundaries, so their times are taken as given. "
            "That is exact for a calendar rule and approximate for others."
        )
    if unfinished.empty:
        notes.append("The record has no unfinished spell, so it ends at its last crossing.")
    # Several crossings on one row are one move.
    starts = np.flatnonzero(np.r_[True, lengths[1:] > 0])
    days = None
    if "elapsed" in table and table["elapsed"].dtype.kind == "m":
        days = (table["elapsed"] / pd.Timedelta(days=1)).sum() / lengths.sum() or None
    return Spells(
        name,
        np.add.reduceat(moves, starts),
        lengths[starts],
        len(finished),
        *band,
        at_boundary,
        days,
        tuple(notes),
    )


def from_spells(spells: Spells, options: Options) -> Estimate:
    """Find the rates of reversion under which the observed statistic is typical."""
    rows = spells.lengths.sum()
    steps = spells.lengths
    if spells.up:
        count = int(min(rows, _STEPS_PER_SPELL * len(steps)))
        steps = np.full(count, rows / count)
    draws = options.draws_for(4 * len(steps), 2000)
    levels = np.cumsum(spells.moves) - spells.moves
    rate = float(
        _reversion_rate(
            rows,
            levels @ spells.lengths,
            levels**2 @ spells.lengths,
            levels @ spells.moves,
            spells.moves.sum(),
        )
    )
    variation = spells.moves @ spells.moves
    pilot_draws = max(1, _PILOT_STEPS // len(steps))
    pilot = np.random.default_rng(options.seed).standard_normal((len(steps) + 1, pilot_draws))

    def counter_at(speed: float) -> Callable[[np.ndarray], np.ndarray]:
        decays = np.exp(-speed * steps)
        spreads = np.sqrt(-np.expm1(-2 * speed * steps) / (2 * speed) if speed else steps)
        settled = 1 / np.sqrt(2 * speed) if speed else 0.0

        def count(shocks: np.ndarray, volatility: float) -> np.ndarray:
            rule = spells.up, spells.down, spells.at_boundary
            return _count(shocks, volatility * settled, decays, volatility * spreads, steps, *rule)

        # The exit times fix the volatility: match the squared moves made in the same time.
        low, high = np.sqrt(variation / rows) * np.array([0.25, 64])
        for _ in range(10):
            middle = np.sqrt(low * high)
            low, high = (
                (middle, high) if count(pilot, middle)[4].mean() < variation else (low, middle)
            )
        return lambda shocks: -_reversion_rate(rows, *count(shocks, np.sqrt(low * high))[:4])

    def quantiles_at(grid: np.ndarray) -> np.ndarray:
        counters = [counter_at(-log_alpha) for log_alpha in grid]
        drawn = simulate(
            lambda shocks: np.column_stack([counter(shocks) for counter in counters]),
            normal_shocks(len(steps) + 1),
            len(steps),
            draws,
            options.seed,
            options.threads,
        )
        return tail_quantiles(drawn, options.tails)

    # The grid is of log alpha, down to where a shock is gone within one step.
    speeds = [0.0]
    while speeds[-1] * steps.mean() < 5:
        speeds.append(speeds[-1] + max(0.3 * speeds[-1], 1 / rows))
    grid = -np.array(speeds[::-1])
    reach = 4 * np.sqrt(2 * max(rate, 0) / rows) + 8 / rows
    found = np.sort(invert_nearby(grid, quantiles_at, -rate, -1.5 * rate - reach, -rate + reach))
    alphas = np.where(found <= grid[0], 0.0, np.exp(found))
    half_lives = half_lives_of(alphas[:, None])
    settings = {"crossings": spells.crossings, "draws": draws}
    notes = spells.notes
    if alphas[0] == 0:
        notes += ("The crossings are too far apart to tell a short half-life from zero.",)
    return Estimate(
        coefficients=alphas[1:2],
        half_life=half_lives[1],
        interval=(half_lives[0], half_lives[2]),
        alpha_interval=(alphas[0], alphas[2]),
        settings={"boundary": float(f"{spells.up:.6g}") or None, **settings},
        notes=notes,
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
    settled: float,
    decays: np.ndarray,
    spreads: np.ndarray,
    steps: np.ndarray,
    up: float,
    down: float,
    at_boundary: bool,
) -> np.ndarray:
    """Simulate and count; return the sums of `_reversion_rate` and then the squared moves."""
    draws = shocks.shape[1]
    sums, values, restarts = np.zeros((5, draws)), np.empty(draws), np.zeros(draws)
    origins, moves = np.empty(draws), np.empty(draws)
    for draw in range(draws):
        values[draw] = origins[draw] = settled * shocks[0, draw]
    for step in range(len(steps)):
        decay, spread, length = decays[step], spreads[step], steps[step]
        for draw in range(draws):
            values[draw] = decay * values[draw] + spread * shocks[step + 1, draw]
            moves[draw] = values[draw] - origins[draw] - restarts[draw]
        if step < len(steps) - 1:  # the unfinished spell ends wherever it is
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
