"""Lines up the Series, frames and arrays that make a table of signals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..engine.errors import InputError

_PANDAS = (pd.Series, pd.DataFrame)
_BYTES = [np.array(bit, np.uint8) for bit in range(16)]  # numpy takes these quicker than numbers
_MIXED = "Give all of them one index, or fill the gaps: reindex(index, fill_value=False)."


class Cells(NamedTuple):
    """Values by row, and perhaps by column. An array has neither times nor columns."""

    values: np.ndarray
    times: pd.Index | None
    columns: tuple[str, ...] | None


def varies_by_row(given: Any) -> bool:
    """Tell a Series, frame or array of numbers from one number."""
    return given is not None and type(given) is not float and np.ndim(given) > 0


def cells_of(argument: str, given: Any) -> Cells:
    """Take a Series, a frame or anything that numpy can read. Row numbers are no labels."""
    index = columns = None
    if isinstance(given, _PANDAS):
        values, index = np.asarray(given.values), given.index
        if type(index) is not pd.DatetimeIndex and index.dtype.kind in "iu":
            index = None
        if values.ndim == 2:
            columns = tuple(map(str, given.columns))
            if len(set(columns)) < len(columns):
                raise InputError(f"{argument} has two columns with one name; drop or rename one.")
    else:
        values = np.asarray(given)
    if not 1 <= values.ndim <= 2 or values.size == 0 or values.dtype.kind not in "biufO":
        raise InputError(
            f"{argument} must be a Series or a frame by time, or an array with a value for each "
            "row of the prices, and not empty."
        )
    return Cells(values, index, columns)


def flags_of(argument: str, given: Any) -> Cells:
    """Take truth values, or 0 and 1. A missing value, as `shift` leaves, is no signal."""
    cells = cells_of(argument, given)
    values = cells.values
    if values.dtype.kind == "b":
        return cells
    values = np.where(pd.isna(values), False, values)
    flags = values == 1
    for place in np.argwhere(~flags & (values != 0))[:1]:
        raise InputError(
            f"{argument} holds {values[tuple(place)]!s} {place_in(cells, place)}, where True or "
            "False belongs. After shift(), ~ needs fill_value=False; shorts go in short_entries."
        )
    return cells._replace(values=flags)


def place_in(cells: Cells, place: np.ndarray) -> str:
    """Name the row, and the column if it has a name."""
    row = f"in row {place[0]}" if cells.times is None else f"on {cells.times[place[0]]}"
    return row + (f" for {cells.columns[place[1]]!r}" if cells.columns else "")


def packed(named: Sequence[tuple[str, Cells, int]]) -> Cells:
    """Put named tables of truth values into one, each as its bit. A lone column applies to all."""
    table = first = named[0][1]
    if not all([_is_alike(first, cells) for _, cells, _ in named[1:]]):  # noqa: C419 (quicker)
        table = _common_shape(named)
        named = [
            (name, Cells(lined_up(name, cells, table, False), None, None), bit)
            for name, cells, bit in named
        ]
        signals = np.zeros(table.values.shape, np.uint8)
    else:
        signals, named = first.values.view(np.uint8) * _BYTES[named[0][2]], named[1:]
    for _, cells, bit in named:
        signals |= cells.values.view(np.uint8) * _BYTES[bit]
    return Cells(signals.reshape(len(signals), -1), table.times, table.columns)


def _is_alike(cells: Cells, other: Cells) -> bool:
    has_same_rows = other.times is None or _is_same(cells.times, other.times)
    return (
        has_same_rows
        and cells.columns == other.columns
        and cells.values.shape == other.values.shape
    )


def _common_shape(named: Sequence[tuple[str, Cells, int]]) -> Cells:
    """Return a table without signals that has all the times and symbols of the given ones."""
    first_name, (values, index, columns), _ = named[0]
    for name, cells, _ in named[1:]:
        if cells.times is not None and not _is_same(index, cells.times):
            index = cells.times if index is None else _union(index, cells.times, first_name, name)
        if cells.columns is not None and cells.columns != columns:
            columns = tuple(dict.fromkeys((*(columns or ()), *cells.columns)))
    width = len(columns) if columns else max(np.size(cells.values[0]) for _, cells, _ in named)
    return Cells(np.zeros((len(values if index is None else index), width), bool), index, columns)


def lined_up(argument: str, cells: Cells, table: Cells, missing: Any) -> np.ndarray:
    """Return values with the table's rows, and with its columns or a single one."""
    values, (rows, width) = cells.values, table.values.shape
    if cells.times is not None and not _is_same(table.times, cells.times):
        if table.times is None or not cells.times.is_unique:
            raise InputError(f"{argument} has a time index that the signals do not share. {_MIXED}")
        values = _taken(values, cells.times.get_indexer(table.times), missing, axis=0)
    if values.ndim == 1:
        values = values[:, None]
    elif cells.columns is not None and table.columns not in (None, cells.columns):
        values = _taken(values, pd.Index(cells.columns).get_indexer(table.columns), missing, axis=1)
    elif cells.columns is not None and table.columns is None and len(cells.columns) > 1:
        raise InputError(f"{argument} is by symbol, so the signals must be a frame by symbol too.")
    if len(values) != rows or values.shape[1] not in (1, width):
        raise InputError(
            f"{argument} has {len(values):,} rows and {values.shape[1]} column(s), but the other "
            f"signals have {rows:,} and {width}. Give them one shape."
        )
    return values


def _taken(values: np.ndarray, places: np.ndarray, missing: Any, axis: int) -> np.ndarray:
    taken = values.take(places, axis)
    np.moveaxis(taken, axis, 0)[places < 0] = missing
    return taken


def _is_same(index: pd.Index | None, other: pd.Index) -> bool:
    return index is not None and (index is other or index.is_(other) or index.equals(other))


def _union(index: pd.Index, other: pd.Index, name: str, other_name: str) -> pd.Index:
    is_alike = type(index) is type(other) and index.is_unique and other.is_unique
    if not is_alike or (getattr(index, "tz", None) is None) != (getattr(other, "tz", None) is None):
        raise InputError(f"{name} and {other_name} have indexes that cannot be joined. {_MIXED}")
    return index.union(other)
