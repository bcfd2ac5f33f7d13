"""A strategy of entries and exits, with stops and limits. It runs wholly inside the loop."""

import math
import zlib
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import KW_ONLY, dataclass, field, replace
from datetime import timedelta, tzinfo
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..engine.definition import digest
from ..engine.describe import describe
from ..engine.errors import InputError, require_number
from ..engine.inputs.calendar import on_clock
from ..engine.kernel.state import ENTRY_NUMBERS, OF_WEIGHT
from ..engine.results.summary import listed
from ..engine.rules.policy import Circumstances, Policy, checked_weights
from ..engine.rules.stops import NO_TERMS, Distance, checked_distance, distance_limits, terms_of
from ..engine.rules.table import NO_NUMBERS, Table
from ..engine.rules.triggers import AnyOf, Trigger
from .signal_cells import (
    BITS,
    Cells,
    as_dates_in,
    cells_of,
    flags_of,
    is_by_symbol,
    is_entry,
    lined_up,
    packed,
    place_in,
    varies_by_row,
)
from .signal_notes import notes_on_signals

_OPTIONS = (*ENTRY_NUMBERS, "time_stop", "limit_expires", "max_leverage")
_READ_NUMBERS, _READ_OPTIONS = attrgetter(*ENTRY_NUMBERS), attrgetter(*_OPTIONS)
_NEVER_REBALANCES = AnyOf()


@dataclass(frozen=True, eq=False, repr=False)
class Signals(Policy):
    """Open a position on each entry, and close it on an exit or a stop.

    A signal trades at the close of its row, so one that was computed from that close needs
    ``fill="next"``. An entry does nothing while its position is open, and positions are never
    rebalanced. Stops and limits rest in the market: where the prices have highs and lows, they
    fill within the bar.

    Parameters
    ----------
    entries, exits : Series or DataFrame by time, or boolean array by row
        A column per symbol. A single column of exits applies to every symbol.
    weight : float, mapping, Series, DataFrame or array
        The share of the portfolio's value that an entry buys; negative sells short. It may differ
        by symbol or by row. A mapping also says which symbols a single column of signals trades.
    stop_loss, trailing_stop, take_profit : float, Series, DataFrame, array or Distance, optional
        Close the position once it has lost this fraction of its entry price, given back this
        fraction of its best price, or gained this fraction of its entry price. One that varies
        by row is read on the row of the entry. ``Distance(2 * atr)`` is in the asset's price.
    time_stop : int, str or timedelta, optional
        Close it so many rows, or so long, after it was opened.
    limit : float, Series, DataFrame, array or Distance, optional
        Enter only once the price has moved this far from the signal's close: down, for a long.
    limit_expires : int, str or timedelta, optional
        Give the limit up after so many rows, or so long. Any later signal also ends it.
    short_entries, short_exits : as `entries`, optional
        Open and close the opposite position. An entry to one side reverses the other.
    max_leverage : float, optional
        An entry gets only the room that other positions leave below this gross weight. By
        default it is 1, or the most that a single signal has asked for so far.

    Examples
    --------
    >>> above = prices > prices.rolling(200).mean()
    >>> strategy = Signals(above, ~above, trailing_stop=0.1)
    """

    entries: Any = None
    exits: Any = None
    weight: Any = 1.0
    stop_loss: Any = None
    trailing_stop: Any = None
    take_profit: Any = None
    _: KW_ONLY
    time_stop: int | str | timedelta | None = None
    limit: Any = None
    limit_expires: int | str | timedelta | None = None
    short_entries: Any = None
    short_exits: Any = None
    max_leverage: float | None = None
    if TYPE_CHECKING:  # no fields, so that `replace` works them out anew
        _table: Table = field(init=False)
        _symbols: tuple[str, ...] | None = field(init=False)
        _zoned: dict[str, Any] = field(init=False)  # the arguments by row, if they have a zone

    def __post_init__(self) -> None:
        if self.entries is None and self.short_entries is None:
            raise InputError("Signals needs entries, or short_entries.")
        options = vars(self)
        cells = packed(
            [(n, flags_of(n, options[n]), bit) for n, bit in BITS.items() if options[n] is not None]
        )
        cells, weights, largest = _with_weights(cells, self.weight)
        varying, numbers = self._numbers(cells, by_row=weights is None)
        max_gross, largest = max(largest, 1.0), 0.0
        if self.max_leverage is not None:
            max_gross = require_number("max_leverage", self.max_leverage, above=0)
        elif weights is None:
            largest = np.abs(numbers[..., 0][is_entry(cells.values)]).max(initial=1.0)
        weights = weights or (1.0,) * cells.values.shape[1]
        shape, terms = cells.values.shape, terms_of(self, varies_by_row)
        flat = cells.values.ravel(), numbers.ravel()
        table = Table(cells.times, *shape, *flat, varying, weights, terms, max_gross, largest)  # type: ignore[call-arg]
        has_zone = cells.times is not None and cells.times.starts.tz is not None
        zoned = {n: _kept(options[n]) for n in (*BITS, *ENTRY_NUMBERS)} if has_zone else {}
        options.update(_table=table, _symbols=cells.columns, _zoned=zoned)

    def _numbers(self, cells: Cells, by_row: bool) -> tuple[int, np.ndarray]:
        """Return the bits of the numbers that vary, and those numbers by row and column."""
        varying, layers = 0, []
        for position, given in enumerate(_READ_NUMBERS(self)):
            if given is None or type(given) is float:
                continue
            name = ENTRY_NUMBERS[position]
            amount = given.amount if isinstance(given, Distance) else given
            if by_row if name == "weight" else varies_by_row(amount):
                varying |= 1 << position
                layers.append(_checked_layer(name, amount, amount is not given, cells))
        return varying, np.stack(layers, axis=-1) if layers else NO_NUMBERS

    def __repr__(self) -> str:
        return f"Signals({', '.join(f'{name}={cell}' for name, cell in self.cells().items())})"

    def trigger(self) -> Trigger:
        """Return a rule that never fires."""
        return _NEVER_REBALANCES

    def traded_symbols(self) -> tuple[str, ...] | None:
        """Return the signals' columns, or the symbols that have weights."""
        return self._symbols

    def table(self, symbols: tuple[str, ...], zone: tzinfo | None) -> Table:
        """Return the signals, which must have a column for each symbol."""
        if self._table.columns != len(symbols):
            raise InputError(
                f"The signals have {self._table.columns} column(s), but the prices have "
                f"{len(symbols)}. Give a frame by symbol, or name what to trade, as in "
                f"weight={{{symbols[0]!r}: 1.0}}."
            )
        return self._table_in(zone)

    def _table_in(self, zone: tzinfo | None) -> Table:
        """Line the arguments up anew if the run's zone shows that some hold dates, not times."""
        if zone is None:
            return self._table
        moved: dict[str, Any] = {}
        for name, given in self._zoned.items():
            is_distance = isinstance(given, Distance)
            if (dated := as_dates_in(zone, given.amount if is_distance else given)) is not None:
                moved[name] = Distance(dated) if is_distance else dated
        return replace(self, **self._zoned | moved)._table if moved else self._table

    def has_stops(self) -> bool:
        """Tell whether any stop or limit was given."""
        return self._table.terms != NO_TERMS or self._table.varying > OF_WEIGHT

    def notes(self, run: Circumstances) -> tuple[str, ...]:
        """Mention what in the signals may not be as it was meant."""
        return tuple(notes_on_signals(self._table_in(run.end.tz), run))

    def unchecked_on_resuming(self, end: pd.Timestamp) -> tuple[str, ...]:
        """Let signals that cover only the new rows pass."""
        labels = self._table.labels
        has_past = labels is not None and on_clock(labels.stamps, end.tz).min() <= end.value
        return () if has_past else ("signals",)

    def described(self, until: pd.Timestamp | None) -> dict[str, Any]:
        """Describe the options, and the signals up to `until`, without the rows that have none."""
        table = self._table_in(None if until is None else until.tz)
        signals = table.signals.reshape(table.rows, -1)
        places = np.arange(table.rows) if table.labels is None else table.labels.stamps.asi8
        kept = signals.any(axis=1)
        if table.labels is not None and until is not None:
            kept &= on_clock(table.labels.stamps, until.tz) <= until.value
        content = places[kept].tobytes() + signals[kept].tobytes()
        if table.varying:
            numbers = table.numbers.reshape(table.rows, table.columns, -1)[kept]
            content += numbers[is_entry(signals[kept])].tobytes()
        counted = {"rows": int(kept.sum()), "digest": digest(content.hex())}
        options = {name: describe(option) for name, option in self._options()}
        kind = {"symbols": describe(self._symbols)} | ({} if table.labels else {"by_row": True})
        return {**kind, "signals": counted, **options}

    def cells(self) -> dict[str, Any]:
        """Return what sets these signals apart in a sweep's table."""
        mark = zlib.crc32(self._table.signals.data)
        if self._table.varying:
            mark = zlib.crc32(self._table.numbers.data, mark)
        return {"signals": f"#{mark:08x}", **dict(self._options())}

    def _options(self) -> Iterator[tuple[str, Any]]:
        """Yield the options that were given, with a word in place of those that vary by row."""
        for position, option in enumerate(_READ_OPTIONS(self)):
            if option is None:
                continue
            name, is_distance = _OPTIONS[position], isinstance(option, Distance)
            if self._table.varying >> position & 1:
                option = "by row"
            elif name == "weight" and type(option) is not float:
                weights = self._table.weights
                is_one = len(set(weights)) == 1
                option = (
                    weights[0] if is_one else dict(zip(self._symbols or (), weights, strict=True))
                )
            elif is_distance:
                option = float(option.amount)
            yield f"{name}_distance" if is_distance else name, option


def _kept(given: Any) -> Any:
    """Return a copy that later edits do not reach. pandas copies the values only on an edit."""
    if isinstance(given, Distance):
        return Distance(_kept(given.amount))
    return given.copy(deep=False) if isinstance(given, pd.Series | pd.DataFrame) else copy(given)


def _with_weights(cells: Cells, weight: Any) -> tuple[Cells, tuple[float, ...] | None, float]:
    """Return the signals, each column's weight unless it varies, and the most a signal asks for."""
    width = cells.values.shape[1]
    if type(weight) is float and math.isfinite(weight):
        return cells, (weight,) * width, abs(weight)
    if not (isinstance(weight, Mapping) or is_by_symbol(weight)):
        if varies_by_row(weight):
            return cells, None, 0.0
        return cells, (require_number("weight", weight),) * width, abs(float(weight))
    by_symbol: Any = checked_weights(weight)
    symbols = cells.columns or tuple(by_symbol)
    if by_symbol.keys() != set(symbols) or not symbols or width not in (1, len(symbols)):
        columns = listed(list(cells.columns)) if cells.columns else f"{width} column(s)"
        raise InputError(
            f"weight names {listed(list(by_symbol)) or 'nothing'}, but the signals have {columns}. "
            "Give a weight for each."
        )
    sizes = [abs(each) for each in by_symbol.values()]
    values = np.repeat(cells.values, len(symbols) // width, axis=1)
    weights = tuple(by_symbol[symbol] for symbol in symbols)
    return Cells(values, cells.times, symbols), weights, sum(sizes) if width == 1 else max(sizes)


def _checked_layer(name: str, given: Any, is_price: bool, table: Cells) -> np.ndarray:
    """Return a weight or a distance for each cell of the table. Each entry must have one."""
    cells = cells_of(name, given)
    try:
        cells = cells._replace(
            values=np.where(pd.isna(cells.values), np.nan, cells.values).astype(float)
        )
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers.") from None
    values = np.broadcast_to(lined_up(name, cells, table, np.nan), table.values.shape)
    if name == "weight":
        is_sound = np.isfinite(values)
    else:
        least, beyond = distance_limits(name, is_price)
        is_sound = ((values >= least) & (values < beyond)) | (values == np.inf)
    for place in np.argwhere(~is_sound & is_entry(table.values))[:1]:
        value, where = float(values[tuple(place)]), place_in(table, place)
        if name == "weight" or np.isnan(value):
            for_none = "" if name == "weight" else " inf means none."
            raise InputError(
                f"{name} is {value} {where}, where there is an entry. Give it a number there; or "
                f"if it is still warming up, leave out the entries until it has one.{for_none}"
            )
        checked_distance(name, value, is_price, f" {where}")
    return np.where(is_sound, values, 0.0 if name == "weight" else np.inf)
