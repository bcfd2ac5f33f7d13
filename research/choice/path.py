"""A portfolio's log value through time, with the crossings that cut it into spells."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...engine.counter import count_crossings
from ...engine.errors import InputError, require_number
from .history import History, history_of
from .horizon import TRADING_DAYS, YEAR

FEW_CROSSINGS = 30
# A boundary chosen here is so many daily deviations wide, or narrower to be crossed so often.
_DEVIATIONS, _WANTED_CROSSINGS = 4, 100


@dataclass(frozen=True, eq=False)
class ValuePath:
    """The record that growth, forecasts and the break test are estimated from.

    Attributes
    ----------
    clock, levels : ndarray
        Years, or rows, since the start; and the log value then, without deposits or withdrawals.
    crossed_at, directions, moves : ndarray
        For each crossing: its clock, +1 or -1, and the change in log value over its spell.
    width : float
        The logarithm of the boundary ratio.
    times : DatetimeIndex
        Of the entries in `clock`.
    value : float
        The money at the end.
    """

    clock: np.ndarray
    levels: np.ndarray
    crossed_at: np.ndarray
    directions: np.ndarray
    moves: np.ndarray
    width: float
    times: pd.DatetimeIndex
    value: float
    notes: tuple[str, ...] = ()

    @property
    def span(self) -> float:
        """The length of the record."""
        return float(self.clock[-1])

    @property
    def log_growth(self) -> float:
        """The mean change in log value per unit of the clock."""
        return float(self.levels[-1] - self.levels[0]) / self.span

    def level_at(self, clock: np.ndarray) -> np.ndarray:
        """Return the last log value known at each of the given moments."""
        return self.levels[np.searchsorted(self.clock, clock, side="right") - 1]

    def spells(self, step: float) -> pd.DataFrame:
        """Return a crossing record whose ``rows`` count steps, with the open spell last."""
        lengths = np.diff(np.r_[0.0, self.crossed_at, self.span]) / step
        return pd.DataFrame({"direction": np.r_[self.directions, 0], "rows": lengths.round(6)})

    def without(self, first: int, last: int) -> "ValuePath":
        """Cut out what happened between two entries, and close the gap."""
        begins, ends = self.clock[first], self.clock[last]
        rise, later = self.levels[last] - self.levels[first], slice(last + 1, None)
        kept = (self.crossed_at <= begins) | (self.crossed_at > ends)
        crossed_at = self.crossed_at[kept]
        return replace(
            self,
            clock=np.r_[self.clock[: first + 1], self.clock[later] - (ends - begins)],
            levels=np.r_[self.levels[: first + 1], self.levels[later] - rise],
            crossed_at=crossed_at - (ends - begins) * (crossed_at > ends),
            times=self.times.delete(slice(first + 1, last + 1)),
            directions=self.directions[kept],
            moves=self.moves[kept],
        )


def value_path(
    data: Any, boundary: float | None = None, unit: str = "years", fewest: float = FEW_CROSSINGS
) -> ValuePath:
    """Read a backtest, its crossing record or a dated series of values.

    The run's own crossings are used if one symmetric `ValueBoundary` made them all, there are at
    least `fewest`, and no other `boundary` is asked for. Otherwise they are counted on the values.
    """
    history = history_of(data)
    if history.is_lopsided:
        raise InputError(
            "These spells ended at signals, stops or unequal boundaries, and a crossing record "
            "does not show the value between them, so the result would be biased. Give the "
            "backtest's result itself; store.load(name) returns a stored one."
        )
    if history.is_uneven:
        missed = (
            "These crossings show the value only when a rule fired, so what happened in between "
            "is missed. The backtest's result itself has every close."
        )
        history = history._replace(notes=(*history.notes, missed))
    return path_of(history, boundary, unit, fewest)


def path_of(
    history: History, boundary: float | None, unit: str, fewest: float, restart: str = "observation"
) -> ValuePath:
    """Cut a history into spells, as `value_path` describes; `restart` is for the counter."""
    times, rows, values, value, record, notes, _ = history

    def clock(at: Any, row: Any) -> np.ndarray:
        return np.asarray(row - rows[0] if unit == "rows" else (at - times[0]) / YEAR, np.float64)

    elapsed, levels = clock(times, rows), np.log(values)
    if elapsed[-1] <= 0:
        raise InputError("No time passes in these values; give a longer history.")
    width = history.own_width if boundary is None and len(record) >= fewest else None
    if width is not None:
        crossed_at = clock(record["time"], record["row"])
    else:
        width = _counting_width(boundary, levels, (times[-1] - times[0]) / YEAR)
        record = count_crossings(values, width, log=True, restart=restart)
        crossed_at = elapsed[record["row"].to_numpy()]
        notes += (f"Crossings of {np.expm1(width):.3%} were counted on the recorded values.",)
    directions = record["direction"].to_numpy()
    moves = np.log(record["level_after"] / record["level_before"]).to_numpy()
    return ValuePath(elapsed, levels, crossed_at, directions, moves, width, times, value, notes)


def require_crossings(path: ValuePath, fewest: int, where: str = "") -> tuple[str, ...]:
    """Refuse a path with under `fewest` crossings, and return a note if it has only a few."""
    count = len(path.directions)
    if count < fewest:
        raise InputError(
            f"The value crossed its boundary {count} times{where}, and at least {fewest} are "
            "needed. Give a longer history, or a narrower boundary."
        )
    rough = f"There are only {count} crossings{where}, so the estimate is rough."
    return (rough,) if count < FEW_CROSSINGS else ()


def _counting_width(boundary: float | None, levels: np.ndarray, years: float) -> float:
    if boundary is not None:
        hint = " It is a fraction: 0.05 means 5%."
        return float(np.log1p(require_number("boundary", boundary, above=0, hint=hint)))
    crossings = max(_WANTED_CROSSINGS, years * TRADING_DAYS / _DEVIATIONS**2)
    return max(float(np.sqrt(np.sum(np.diff(levels) ** 2) / crossings)), 1e-12)
