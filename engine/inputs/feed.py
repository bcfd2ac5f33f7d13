"""Checks chunks and lays them out for the loop, once for all the portfolios that share them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, tzinfo
from functools import cached_property
from itertools import pairwise
from threading import Thread

import numpy as np
import pandas as pd

from ..errors import InputError
from ..jit import kernel
from ..kernel.state import ACTION, DATE, DAY, Feed
from .calendar import nanoseconds_in, timestamp, weekday
from .chunk import BARS_IF_FEW, Chunk, join_chunks
from .crowding import run_length, uncrowded
from .dates import dates_of, recorded_ticks
from .flaws import Flaw, impossible_bars
from .ticks import in_row_order, read_only, widen

_FURTHEST_TIME = 105_000 * DAY  # nanoseconds since 1970 overflow a little beyond this
_ROUNDED_BY = 0.001  # a close further outside its bar than this is no matter of rounding
_NO_PRICES = read_only(np.empty(0))
_NO_CODES = read_only(np.empty(0, np.int32))
_ALWAYS_READ = ("close", "bid", "ask", "dividend", "split")
NO_FEED = Feed(**dict.fromkeys(Feed._fields, _NO_PRICES))._replace(  # type: ignore[arg-type]
    times=read_only(np.empty(0, np.int64)),
    time_unit=1,
    row_stride=0,
    asset_stride=0,
    codes=_NO_CODES,
    ends_row=np.empty(0, np.bool_),
    actions=np.empty(0, ACTION),
    dates=np.empty(0, DATE),
    has_zone=False,
    widest_spread=0.0,
)
WHOLE_BARS = "bars"  # stands in for the fill where stops need every asset's high and low
WITH_VOLUME = "+volume"  # follows the fill where costs depend on the volume


def fields_for(fill: str) -> tuple[str, ...]:
    """Return the fields that a fill mode, or WHOLE_BARS, reads."""
    plain = fill.removesuffix(WITH_VOLUME)
    bar = {"observed": (), "next": ("open",)}.get(plain, ("open", "high", "low"))
    return (*_ALWAYS_READ, *bar, *["volume"] * (plain != fill))


def fields_to_check(fill: str) -> tuple[str, ...]:
    """Return the fields that a run reads, so that it can also look for impossible bars."""
    return (*fields_for(fill), BARS_IF_FEW)


def whole_rows(
    chunks: Iterable[Chunk],
    most_rows: int | None = None,
    label: str = "prices",
    *,
    also_wide: bool = False,
) -> Iterator[Chunk]:
    """Recut chunks to at most about `most_rows`, never parting ticks that share a time.

    With `also_wide`, the same goes for the rows of wide chunks.
    """
    held: list[Chunk] = []  # ticks that share a time, which the next chunk may go on with
    latest: Chunk | None = None  # or else a whole chunk, of which that is not yet known
    for given in uncrowded(chunks, label):
        step = most_rows or max(len(given), 1)
        for first in range(0, len(given), step):
            chunk = given if step >= len(given) else given.take(slice(first, first + step))
            if chunk.codes is None and not also_wide:
                yield chunk
                continue
            if latest is not None:
                is_parted = latest.times[-1] == chunk.times[0]
                tail = len(latest) - is_parted * run_length(latest.times[::-1], chunk.times[0])
                if tail:
                    yield latest.take(slice(tail))
                held = [latest.take(slice(tail, None))] if is_parted else []
            head = run_length(chunk.times, held[0].times[0]) if held else 0
            latest = None if head == len(chunk) else chunk.take(slice(head, None))
            held += [chunk.take(slice(head))] if head else []
            if held and latest is not None:
                yield join_chunks(held)
                held = []
    if latest is not None or held:
        yield latest or join_chunks(held)


class Prepared:
    """A chunk of whole rows, ready for the loop.

    Closes are checked by the loop as it reads them, which saves a pass.
    """

    def __init__(
        self, chunk: Chunk, symbols: tuple[str, ...], zone: tzinfo | None, fill: str, label: str
    ) -> None:
        self.symbols, self.zone, self.label, self._fill = symbols, zone, label, fill
        self._cuts: dict[int, tuple[Prepared, Prepared]] = {}
        self._seal: int | None = None
        self.odd_bars = 0  # whose open or close lies outside their low and high
        self._recorded: dict[int, np.ndarray] = {}
        self._unchecked = None if chunk.low is None or chunk.high is None else chunk
        chunk, fill = chunk.only(fields_for(fill)), fill.removesuffix(WITH_VOLUME)
        ends_row = np.empty(0, np.bool_)
        if len(symbols) == 1:
            chunk = widen(chunk, 1)
        elif chunk.codes is not None:
            chunk, ends_row = in_row_order(chunk, len(symbols))
        self.chunk = chunk
        self._order = "F" if np.isfortran(chunk.close) else "C"
        times = read_only(np.ascontiguousarray(chunk.times).view(np.int64))
        unit = nanoseconds_in(chunk.times.dtype)
        self.first_time, self.last_time = int(times[0]) * unit, int(times[-1]) * unit
        is_in_range = -_FURTHEST_TIME < self.first_time <= self.last_time < _FURTHEST_TIME
        if not is_in_range or (dates := dates_of(times, unit, zone)) is None:
            raise self.bad_time()
        low, high = chunk.low, chunk.high
        uses_bars = fill == WHOLE_BARS or (len(symbols) == 1 and fill in ("stop", "boundary"))
        is_sound = uses_bars and self._are_sound(chunk)
        widest_spread = self._check_other_prices({"open", "high", "low"} if is_sound else set())
        if is_sound:
            self._unchecked = None
        else:
            low, high = self._bar_extremes() if uses_bars else (None, None)
        strides = (1, len(chunk)) if self._order == "F" else (len(symbols), 1)
        codes = _NO_CODES
        if chunk.codes is not None:
            codes = read_only(np.ascontiguousarray(chunk.codes, np.int32))
        prices = (chunk.close, chunk.open, low, high, chunk.bid, chunk.ask)
        close, opens, lows, highs, bids, asks = map(self.flat, prices)
        self.feed = Feed(
            *(times, unit, *strides, codes, ends_row, close, opens, lows, highs, bids, asks),
            *(
                self.flat(chunk.volume),
                self._actions(),
                dates,
                zone not in (None, UTC),
                widest_spread,
            ),
        )

    def cut_at(self, time: int) -> tuple["Prepared | None", "Prepared | None"]:
        """Return the rows before `time` and the rest; None where there are none."""
        if not self.first_time < time <= self.last_time:
            return (None, self) if time <= self.first_time else (self, None)
        if time not in self._cuts:
            tick = int(self.feed.times.searchsorted(-(-time // self.feed.time_unit)))
            earlier, later = (
                Prepared(self.chunk.take(rows), self.symbols, self.zone, self._fill, self.label)
                for rows in (slice(tick), slice(tick, None))
            )
            self._cuts[time] = earlier, later
        return self._cuts[time]

    @contextmanager
    def sealing(self) -> Iterator[None]:
        """Meanwhile, on another core, take a checksum of closes that will be read again later."""
        worker = Thread(target=lambda: setattr(self, "_seal", self._checksum()))
        worker.start()
        try:
            yield
        finally:
            worker.join()

    @property
    def is_intact(self) -> bool:
        """Whether the closes are as they were when sealed, if they were."""
        return self._seal is None or self._seal == self._checksum()

    def _checksum(self) -> int:
        return int(self.feed.close.view(np.uint64).sum())

    def recorded(self, span: int) -> np.ndarray:
        """Return the ticks on which a wide chunk's recording intervals of that length end."""
        if span not in self._recorded:
            is_wide = len(self.feed.codes) == 0
            self._recorded[span] = recorded_ticks(self.feed, span) if is_wide else np.arange(0)
        return self._recorded[span]

    def last_dates(self, count: int) -> list[list[int]]:
        """Return, for the last dates that have prices, the day and its first and last time."""
        dates, times, unit = self.feed.dates, self.feed.times, self.feed.time_unit
        lasts = [-1, *dates["last_tick"][-count - 1 :].tolist()]
        days = dates["day"][-count - 1 :].tolist()
        spans = zip(days, pairwise(lasts), strict=True)
        listed = [
            [day, int(times[before + 1]) * unit, int(times[last]) * unit]
            for day, (before, last) in spans
        ]
        return listed[-count:]

    @cached_property
    def impossible_bars(self) -> list[Flaw]:
        """Those among the bars as they were given, whether or not the loop reads them."""
        bars = self._unchecked
        if bars is None or self._are_sound(bars):
            return []
        return list(impossible_bars(bars, self.symbols))

    @cached_property
    def weekdays(self) -> int:
        """The days of the week that have prices, as bits from Monday on."""
        return int(np.bitwise_or.reduce(1 << weekday(self.feed.dates["day"])))

    def flat(self, values: np.ndarray | None) -> np.ndarray:
        """Return a field in the feed's memory order, as a view where possible."""
        if values is None:
            return _NO_PRICES
        return read_only(np.asarray(values, np.float64).ravel(self._order))  # type: ignore[arg-type]

    def _are_sound(self, chunk: Chunk) -> bool:
        """Tell in one pass whether every bar is whole, and its low and high need no stretching."""
        if chunk.low is None or chunk.high is None:
            return False
        opens = chunk.close if chunk.open is None else chunk.open
        return _fit_their_bars(*map(self.flat, (opens, chunk.high, chunk.low, chunk.close)))

    def _check_other_prices(self, known_good: set[str]) -> float:
        """Refuse bad values outside the closes, and return the widest spread."""
        chunk, widest_spread = self.chunk, 0.0
        unchecked = chunk.fields().keys() - {"close"} - known_good
        if chunk.bid is not None:
            widest_spread = _widest_spread(*map(self.flat, (chunk.close, chunk.bid, chunk.ask)))
            unchecked -= {"bid", "ask"} if widest_spread >= 0 else set()
        for name in sorted(unchecked):
            flat = self.flat(getattr(chunk, name))
            least, most = np.fmin.reduce(flat), np.fmax.reduce(flat)
            zero_is_bad = name not in ("dividend", "split", "volume")
            if least < 0 or (least == 0 and zero_is_bad) or most == np.inf:
                bad = (flat < 0) | ((flat == 0) & zero_is_bad) | (flat == np.inf)
                raise self.bad_price(int(bad.argmax()), name)
        return widest_spread

    def _bar_extremes(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        """Return the lows and highs, stretched to hold the opens and closes."""
        chunk = self.chunk
        parts = [part for part in (chunk.open, chunk.low, chunk.high) if part is not None]
        if not parts:
            return None, None
        low = high = chunk.close
        for part in parts:
            low, high = np.fmin(low, part), np.fmax(high, part)
        if chunk.low is not None and chunk.high is not None:
            is_odd = (chunk.low > low * (1 + _ROUNDED_BY)) | (chunk.high < high * (1 - _ROUNDED_BY))
            self.odd_bars = int(np.count_nonzero(is_odd))
        # A missing close must stop the scan.
        return np.minimum(low, chunk.close), np.maximum(high, chunk.close)

    def _actions(self) -> np.ndarray:
        chunk = self.chunk
        if chunk.dividend is None and chunk.split is None:
            return np.empty(0, ACTION)
        nothing = np.zeros(chunk.close.shape)
        dividend = nothing if chunk.dividend is None else np.nan_to_num(chunk.dividend)
        split = nothing if chunk.split is None else np.nan_to_num(chunk.split)
        split = np.where(split == 0, 1.0, split)
        where = np.nonzero((dividend != 0) | (split != 1))
        actions = np.empty(len(where[0]), ACTION)
        actions["tick"] = where[0]
        actions["asset"] = where[1] if chunk.codes is None else chunk.codes[where]
        actions["dividend"], actions["split"] = dividend[where], split[where]
        return actions

    def bad_price(self, cell: int, field: str = "close") -> InputError:
        """Describe the unusable value at a position in the flattened field."""
        chunk = self.chunk
        place = np.unravel_index(cell, chunk.close.shape, order=self._order)  # type: ignore[call-overload]
        symbol = self.symbols[place[1] if chunk.codes is None else chunk.codes[place]]
        name = "price" if field == "close" else field
        value = getattr(chunk, field)[place]
        for_zeros = " In a file, missing=0 (--missing 0) reads zeros as gaps." * int(value == 0)
        for_returns = " Returns need read_prices(..., returns=True) (--returns)." * int(value < 0)
        return InputError(
            f"{self.label}: the {name} of {symbol!r} at {self._time(place[0])} is "
            f"{value}. It must be positive and finite; correct it, or "
            f"leave it empty if it is missing.{for_zeros}{for_returns}"
        )

    def bad_time(self, previous: int | None = None) -> InputError:
        """Describe the first time that is missing, out of order or out of range."""
        times = self.chunk.times
        if np.isnat(times).any():
            row = int(np.isnat(times).argmax())
            place = f"after {self._time(row - 1)}" if row else "at the start of a chunk"
            return InputError(f"{self.label}: a row {place} has no time; drop it or give it one.")
        if (times[1:] < times[:-1]).any():
            row = int((times[1:] < times[:-1]).argmax())
            earlier, later = self._time(row), self._time(row + 1)
        elif previous is not None:
            earlier, later = str(timestamp(previous, self.zone)), self._time(0)
        else:
            return InputError(
                f"{self.label}: times from {times[0]} to {times[-1]} go beyond the years 1683 to "
                "2256; check the unit of the timestamps."
            )
        return InputError(
            f"{self.label}: times are not sorted: {later} comes after {earlier}. Sort them oldest "
            "first, with sort_index() or read_prices."
        )

    def _time(self, tick: int) -> str:
        time = pd.Timestamp(self.chunk.times[tick])
        return str(time if self.zone is None else time.tz_localize(UTC).tz_convert(self.zone))


@kernel
def _fit_their_bars(
    opens: np.ndarray, highs: np.ndarray, lows: np.ndarray, closes: np.ndarray
) -> bool:
    sound = True
    for cell in range(len(closes)):
        low, high = lows[cell], highs[cell]
        sound &= (low > 0) & (high < np.inf) & (low <= opens[cell]) & (opens[cell] <= high)
        sound &= (low <= closes[cell]) & (closes[cell] <= high)
    return sound


@kernel
def _widest_spread(close: np.ndarray, bid: np.ndarray, ask: np.ndarray) -> float:
    """Return the furthest a side is from its mark, as a share of the mark; -1 for a bad quote."""
    widest, bad = 0.0, False
    for cell in range(len(close)):
        bad |= (bid[cell] <= 0) | (ask[cell] <= 0) | (bid[cell] == np.inf) | (ask[cell] == np.inf)
        gap = max(ask[cell] - close[cell], close[cell] - bid[cell])
        if gap > widest * close[cell] and close[cell] > 0:
            widest = gap / close[cell]
    return -1.0 if bad else widest
