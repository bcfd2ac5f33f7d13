"""Lines up the Series, frames and arrays that make a table of signals."""

from collections.abc import Sequence
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..engine.errors import InputError
from ..engine.kernel.state import ENTRY, EXIT, SHORT_ENTRY, SHORT_EXIT
from ..engine.results.summary import when
from ..engine.rules.labels import Labels

BITS = {"entries": ENTRY, "exits": EXIT, "short_entries": SHORT_ENTRY, "short_exits": SHORT_EXIT}
_PANDAS = (pd.Series, pd.DataFrame)
_BYTES = [np.array(bit, np.uint8) for bit in range(16)]  # numpy takes these quicker than numbers


class Cells(NamedTuple):
    """Values by row, and perhaps by column. An array has neither times nor columns."""

    values: np.ndarray
    times: Labels | None
    columns: tuple[str, ...] | None


Named = Sequence[tuple[str, Cells, int]]  # each argument's name, its truth values and its bit


def is_entry(signals: np.ndarray) -> np.ndarray:
    """Tell which cells of a table of signals enter, on either side."""
    return signals & (ENTRY | SHORT_ENTRY) != 0


def is_by_symbol(given: Any) -> bool:
    """Tell a Series by symbol from one by time, whose dates may be text too."""
    if not isinstance(given, pd.Series) or given.index.inferred_type != "string":
        return False
    return not given.index.str.match(r"\d{4}-\d\d").all()


def varies_by_row(given: Any) -> bool:
    """Tell a Series, frame or array of numbers from one number."""
    return given is not None and type(given) is not float and np.ndim(given) > 0


def cells_of(argument: str, given: Any) -> Cells:
    """Take a Series, a frame or anything that numpy can read. Row numbers are no labels."""
    times = columns = None
    if isinstance(given, _PANDAS):
        values, index = np.asarray(given.values), given.index
        if type(index) is pd.DatetimeIndex or index.dtype.kind not in "iu":
            times = Labels.read(f"The index of {argument}", index)
        elif not index.is_monotonic_increasing:
            raise InputError(
                f"{argument} is indexed by row numbers that are out of order. Sort it, or give it "
                "the prices' time index."
            )
        if values.ndim == 2:
            columns = tuple(map(str, given.columns))
            if len(set(columns)) < len(columns):
                raise InputError(f"{argument} has two columns with one name; drop or rename one.")
    elif isinstance(given, np.ma.MaskedArray):
        values = np.ma.filled(given.astype(float), np.nan)
    else:
        try:
            values = np.asarray(given)
        except (TypeError, ValueError):  # columns of several types, or rows of several lengths
            values = np.empty(0)
    if not 1 <= values.ndim <= 2 or values.size == 0 or values.dtype.kind not in "biufO":
        raise InputError(
            f"{argument} must be a pandas Series or frame by time, or an array with a value for "
            "each row of the prices, and not empty."
        )
    return Cells(values, times, columns)


def as_dates_in(zone: tzinfo, given: Any) -> Any:
    """Return a Series or frame in `zone` if only there are its labels dates; or else None."""
    is_dated = isinstance(given, _PANDAS) and _are_dates_only_in(zone, given.index)
    return given.tz_convert(zone) if is_dated else None


def _are_dates_only_in(zone: tzinfo, index: pd.Index) -> bool:
    if not isinstance(index, pd.DatetimeIndex) or index.tz in (None, zone):
        return False
    # The first few labels spare most times of day the look at all of them.
    are_dates = index[:2].tz_convert(zone).is_normalized and index.tz_convert(zone).is_normalized
    return are_dates and not index.is_normalized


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
    row = (
        f"in row {place[0]}" if cells.times is None else f"on {when(cells.times.stamps[place[0]])}"
    )
    return row + (f" for {cells.columns[place[1]]!r}" if cells.columns else "")


def packed(named: Named) -> Cells:
    """Put named tables of truth values into one, each as its bit. A lone column applies to all."""
    table = first = named[0][1]
    if not all([_is_alike(first, cells) for _, cells, _ in named[1:]]):  # noqa: C419 (quicker)
        named = _with_dates_in_one_zone(named)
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


def _with_dates_in_one_zone(named: Named) -> Named:
    """Take labels as dates if they are midnights in the zone of the first that are dates."""
    dated = (cells.times for _, cells, _ in named if cells.times and len(cells.times.dates))
    if (first := next(dated, None)) is None or (zone := first.starts.tz) is None:
        return named
    moved = []
    for name, cells, bit in named:
        if cells.times and _are_dates_only_in(zone, cells.times.starts):
            cells = cells._replace(times=Labels(cells.times.starts.tz_convert(zone)))
        moved.append((name, cells, bit))
    return moved


def _common_shape(named: Named) -> Cells:
    """Return a table without signals that has all the times and symbols of the given ones."""
    values, times, columns = named[0][1]
    for name, cells, _ in named[1:]:
        if cells.times is not None and not _is_same(times, cells.times):
            if times is not None:
                _require_comparable(name, cells.times, times)
            times = cells.times if times is None else times.joined(cells.times)
        if cells.columns is not None and cells.columns != columns:
            columns = tuple(dict.fromkeys((*(columns or ()), *cells.columns)))
    width = len(columns) if columns else max(np.size(cells.values[0]) for _, cells, _ in named)
    rows = len(values if times is None else times.starts)
    return Cells(np.zeros((rows, width), bool), times, columns)


def lined_up(argument: str, cells: Cells, table: Cells, missing: Any) -> np.ndarray:
    """Return values with the table's rows, and with its columns or a single one.

    Truth values hold on their own labels alone, and a number until the next is known.
    """
    values, (rows, width) = cells.values, table.values.shape
    if cells.times is not None and not _is_same(table.times, cells.times):
        if table.times is None:
            raise InputError(
                f"{argument} has a time index, but the signals are by row. Give them that index "
                f"too, or give {argument} as an array."
            )
        _require_comparable(argument, cells.times, table.times)
        if values.dtype.kind == "b":
            places = cells.times.keys.get_indexer(table.times.keys)
        else:
            places = cells.times.latest_known(table.times)
        values = _taken(values, places, missing, axis=0)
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


def _is_same(times: Labels | None, other: Labels) -> bool:
    return times is not None and times.equals(other)


def _require_comparable(argument: str, own: Labels, others: Labels) -> None:
    if not own.goes_with(others):
        raise InputError(
            f"Only one of {argument} and the signals beside it has a time zone. Give both one with "
            "tz_localize, or neither."
        )
    if not (own.keys.is_unique and others.keys.is_unique):
        raise InputError(
            f"{argument} and the signals beside it have different indexes, and one repeats a time. "
            "Give them the same index."
        )
