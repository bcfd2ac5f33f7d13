"""Reads whatever a signal function returns as dated columns, and finds where two answers differ."""

from collections.abc import Iterator, Mapping
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..engine.errors import InputError
from ..engine.kernel.state import ENTRY_NUMBERS, NEVER
from ..engine.rules.labels import Labels
from ..engine.rules.stops import Distance
from .signal_cells import BITS, is_by_symbol, is_entry
from .signals import Signals
from .targets import TargetWeights

ROUNDING_TOLERANCE = 1e-9
_SINGLE_PRECISION = 1e-5
_ROWS_FOR_SCALE = 1000


class Part(NamedTuple):
    """One table of an answer, with its rows in the order in which they take effect.

    `starts` and `ends` are each label's first and last moment. `values` are truth values, floats
    or objects, by row and column. A constant has one row, at the first price.
    """

    labels: pd.Index
    starts: np.ndarray
    ends: np.ndarray
    columns: tuple[str, ...]
    values: np.ndarray
    is_constant: bool = False


Answer = dict[str, Part]


class Change(NamedTuple):
    """A cell that differs between two answers. None stands for one that is absent."""

    end: int
    time: Any
    column: str
    value: Any
    other: Any


def read_answer(given: Any, rows: pd.DatetimeIndex) -> Answer:
    """Return the tables in what a function made of prices that have the times `rows`."""
    return {name: _part(name, item, rows) for name, item in _leaves("", given)}


def _leaves(name: str, given: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(given, Signals):
        given = _used_by(given)
    elif isinstance(given, TargetWeights):
        given = {"weights": given.weights}
    elif isinstance(given, Distance):
        given = given.amount
    elif is_by_symbol(given):
        given = given.to_dict()
    elif isinstance(given, tuple) or (isinstance(given, list) and given and np.ndim(given[0])):
        names = getattr(given, "_fields", [f"item {at}" for at in range(len(given))])
        given = dict(zip(names, given, strict=True))
    if isinstance(given, Mapping):
        for key, item in given.items():
            yield from _leaves(f"{name} {key}".strip(), item)
    elif given is not None:
        yield name, given


def _used_by(signals: Signals) -> dict[str, Any]:
    """Return the signals and options as the loop takes them: numbers count only at entries."""
    widths = [np.shape(getattr(signals, name))[1:] or (1,) for name in BITS]
    symbols = signals.traded_symbols() or tuple(_unnamed(max(widths)[0]))
    table = signals.table(symbols, None)
    index = None if table.labels is None else table.labels.stamps
    bits = table.signals.reshape(table.rows, -1)
    used = {name: bits & bit != 0 for name, bit in BITS.items() if (bits & bit).any()}
    used.setdefault("entries", np.zeros(bits.shape, bool))
    varying = [name for at, name in enumerate(ENTRY_NUMBERS) if table.varying >> at & 1]
    enters = is_entry(bits)
    for layer, name in enumerate(varying):
        used[name] = np.where(enters, table.numbers.reshape(*bits.shape, -1)[..., layer], np.nan)
    options = {name: cell for name, cell in signals.cells().items() if name != "signals"}
    fixed = {n: cell for n, cell in options.items() if n.removesuffix("_distance") not in varying}
    return fixed | {name: pd.DataFrame(cells, index, symbols) for name, cells in used.items()}


def _unnamed(width: int) -> list[str]:
    return [""] if width == 1 else [f"column {at}" for at in range(width)]


def _part(name: str, given: Any, rows: pd.DatetimeIndex) -> Part:
    what = f"The function's {name or 'answer'}"
    index, columns, is_constant = rows, None, np.ndim(given) == 0
    if isinstance(given, pd.Series | pd.DataFrame):
        index = rows if given.index.dtype.kind in "iu" else given.index
        columns = [*map(str, given.columns)] if given.ndim == 2 else None
        values = given.to_numpy()
    elif is_constant and not (np.isscalar(given) or hasattr(given, "total_seconds")):
        raise InputError(
            f"{what} is a {type(given).__name__}. Return a Series, a frame or an array, a tuple or "
            "dict of them, Signals or TargetWeights."
        )
    elif is_constant:
        index, values = rows[:1], np.array([given])
    else:
        values = np.asarray(given)
    if values.ndim > 2 or len(values) != len(index):
        raise InputError(
            f"{what} has the shape {values.shape}, but the prices have {len(rows):,} rows. Give "
            "it a value for each row, or a time index."
        )
    values = _plain(values[:, None] if values.ndim == 1 else values)
    columns = columns or _unnamed(values.shape[1])
    if len(set(columns)) < len(columns):
        raise InputError(f"{what} has two columns with one name; drop or rename one.")
    starts, ends, order = _moments(f"{what}'s index", index, rows.tz)
    if order is not None:
        index, values = index[order], values[order]
    return Part(index, starts, ends, tuple(columns), values, is_constant)


def _moments(what: str, index: pd.Index, zone: tzinfo | None) -> tuple[Any, Any, Any]:
    if not len(index):
        return np.empty(0, np.int64), np.empty(0, np.int64), None
    if isinstance(index, pd.MultiIndex):
        raise InputError(f"{what} has several levels. Give it a column per symbol, with unstack().")
    clock = Labels.read(what, index).on_clock(zone)
    return clock.starts * clock.unit, clock.ends * clock.unit, clock.order


def _plain(values: np.ndarray) -> np.ndarray:
    """Return a copy, since the function may write to its own array again."""
    if values.dtype.kind in "bf":
        return values.copy()
    if values.dtype.kind in "iu":
        return values.astype(float)
    is_missing, values = pd.isna(values), values.astype(object)
    kind = pd.api.types.infer_dtype(values[~is_missing])
    if kind == "boolean":
        return np.where(is_missing, False, values).astype(bool)
    values[is_missing] = np.nan
    is_numbers = kind in ("floating", "integer", "mixed-integer-float", "empty")
    return values.astype(float) if is_numbers else values


def first_change(
    answer: Answer,
    other: Answer,
    last: int = NEVER,
    before: int = NEVER,
    tolerance: float = ROUNDING_TOLERANCE,
) -> Change | None:
    """Return the earliest difference among the rows that take effect earlier than `before`.

    A row labelled later than `last`, the last price behind `other`, may be absent from either.
    """
    changes = []
    for name in {**answer, **other}:
        ours, theirs = answer.get(name), other.get(name)
        ours, theirs = ours or _without_columns(theirs), theirs or _without_columns(ours)
        if change := _first_in_part(ours, theirs, last, before, tolerance):
            changes.append(change._replace(column=f"{name} {change.column}".strip()))
    return min(changes, key=lambda change: change.end, default=None)


def _without_columns(part: Any) -> Part:
    return part._replace(columns=(), values=part.values[:, :0])


def _first_in_part(
    ours: Part, theirs: Part, last: int, before: int, tolerance: float
) -> Change | None:
    count, other_count = (int(part.ends.searchsorted(before)) for part in (ours, theirs))
    rows: Any = slice(count)
    other_rows: Any = rows
    if count < other_count or not np.array_equal(ours.starts[rows], theirs.starts[rows]):
        rows, other_rows = _paired(ours, count, theirs, other_count, last)
    columns = tuple(dict.fromkeys(ours.columns + theirs.columns))
    left, right = _cells(ours, rows, columns), _cells(theirs, other_rows, columns)
    differs = _differs(left, right, tolerance)
    for at, column in enumerate(columns if ours.columns != theirs.columns else ()):
        if column not in ours.columns or column not in theirs.columns:  # as good as a column of 0
            differs[:, at] &= (left if column in ours.columns else right)[:, at] != 0
    if not differs.any():
        return None
    row, at = divmod(int(differs.argmax()), len(columns))
    places = [row if isinstance(each, slice) else each[row] for each in (rows, other_rows)]
    values = [
        part.values[place].tolist()[part.columns.index(columns[at])]
        if place >= 0 and columns[at] in part.columns
        else (False if part.values.dtype == bool else None)
        for part, place in zip((ours, theirs), places, strict=True)
    ]
    part, place = (ours, places[0]) if places[0] >= 0 else (theirs, places[1])
    return Change(int(part.ends[place]), part.labels[place], columns[at], *values)


def _paired(ours: Part, count: int, theirs: Part, other_count: int, last: int) -> tuple[Any, Any]:
    """Return the places of each label in both tables, or -1. Repeated labels pair in order."""

    def keys(starts: np.ndarray) -> pd.DataFrame:
        table = pd.DataFrame({"start": starts, "place": np.arange(len(starts))})
        return table.assign(repeat=table.groupby("start").cumcount())

    sides = keys(ours.starts[:count]), keys(theirs.starts[:other_count])
    joined = pd.merge(*sides, how="outer", on=["start", "repeat"], sort=True)
    places = joined[["place_x", "place_y"]].fillna(-1).to_numpy(np.int64)
    places = places[(joined["start"].to_numpy() <= last) | (places >= 0).all(axis=1)]
    return places[:, 0], places[:, 1]


def _cells(part: Part, rows: Any, columns: tuple[str, ...]) -> np.ndarray:
    """Return the values on the given rows and columns. An absent one is missing, or no signal."""
    if isinstance(rows, slice) and columns == part.columns:
        return part.values[rows]
    blank = False if part.values.dtype == bool else np.nan
    padded = np.pad(part.values, ((0, 1), (0, 1)), constant_values=blank)
    return padded[rows][:, pd.Index(part.columns, object).get_indexer(pd.Index(columns, object))]


def _differs(left: np.ndarray, right: np.ndarray, tolerance: float) -> np.ndarray:
    if (left.dtype == bool) != (right.dtype == bool):  # truth values that are all missing
        left, right = (np.where(pd.isna(side), 0, side) for side in (left, right))
    differs = (left != right) & ((left == left) | (right == right))
    if not (left.dtype.kind == right.dtype.kind == "f" and differs.any()):
        return differs
    if min(left.itemsize, right.itemsize) < 8 and tolerance:
        tolerance = max(tolerance, _SINGLE_PRECISION)
    # Rounding in a sum is as large as its usual terms, even where the sum is near zero.
    sizes = np.abs(left[:: len(left) // _ROWS_FOR_SCALE + 1])
    usual = pd.DataFrame(np.where((sizes > 0) & (sizes < np.inf), sizes, np.nan)).median()
    with np.errstate(invalid="ignore", over="ignore"):
        scale = np.fmax(np.minimum(np.abs(left), np.abs(right)), usual.to_numpy())
        return differs & ~(np.abs(left - right) < tolerance * scale)
