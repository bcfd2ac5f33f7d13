"""Cuts prices short, and chooses the cuts that are likeliest to show a look ahead."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from ..engine.errors import InputError
from ..engine.inputs.chunk import Chunk
from ..engine.inputs.prices import Prices
from .answers import Answer, Part


class Cutter:
    """Prices in the form they were given. A cut is the number of rows that it keeps.

    Attributes
    ----------
    rows : DatetimeIndex
    times : ndarray
        The same in nanoseconds.
    possible : ndarray
        Every cut that leaves out a row, and does not part two rows of one time.
    """

    def __init__(self, prices: Any) -> None:
        table = prices.close if isinstance(prices, Prices) else prices
        index = table.index if isinstance(table, pd.Series | pd.DataFrame) else None
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        if not isinstance(index, pd.DatetimeIndex):
            raise InputError(
                "prices must be a Series or a frame with a time index, or Prices. Pass a file or "
                "any other table through read_prices first."
            )
        if not index.is_monotonic_increasing:
            raise InputError(
                "The prices must be in order of time, with none missing: sort_index()."
            )
        self._prices, self._table, self.rows = prices, table, index
        self.times = index.as_unit("ns").asi8
        self.possible = np.flatnonzero(np.diff(self.times)) + 1

    @property
    def cells(self) -> int:
        """The number of prices."""
        return int(self._table.size)

    def first(self, cut: int) -> Any:
        """Return a copy of the first rows, which a function is free to change."""
        prices = self._prices
        if not isinstance(prices, Prices):
            return prices.iloc[:cut].copy()
        if prices.chunk.codes is not None:
            last = self.rows[cut - 1].to_datetime64()
            cut = int(prices.chunk.times.searchsorted(last, "right"))
        parts = vars(prices.chunk.take(slice(cut)))
        chunk = Chunk(**{name: each.copy() for name, each in parts.items() if each is not None})
        return Prices(chunk, prices.symbols, prices.zone, prices.label, prices.notes)

    def chosen(self, answer: Answer, count: int, before: int, tried: Iterable[int]) -> list[int]:
        """Return up to `count` further cuts that end earlier than the time `before`.

        A leak of one row shows only when the prices end on that very row. So half of the cuts are
        at the answer's changes, and a quarter at the gaps and largest moves of the prices.
        """
        left = np.setdiff1d(self.possible[self.times[self.possible - 1] < before], [*tried])
        if len(left) <= count:
            return left.tolist()
        random, is_left = np.random.default_rng(0), np.zeros(len(self.times) + 1, bool)
        is_left[left] = True

        def at(moments: np.ndarray, scores: np.ndarray) -> list[int]:
            """Return the cuts at the moments with a score: the first, then the highest."""
            cuts = self.times.searchsorted(moments[scores > 0], "right")
            cuts, scores = cuts[is_left[cuts]], scores[scores > 0][is_left[cuts]]
            order = random.permutation(len(cuts))
            if len(order) > count:
                order = order[np.argpartition(-scores[order], count)[:count]]
            return [*cuts[:1].tolist(), *cuts[order[np.argsort(-scores[order])]].tolist()]

        parts = [part for part in answer.values() if not part.is_constant]
        by_column = [
            at(part.ends, scores) for part in parts for scores in _surprises(part, len(self.times))
        ]
        by_column.sort(key=len)
        signals = _in_turn(by_column)
        market = _in_turn([at(self.times, scores) for scores in self._events()])
        spread = chain(left[[-1, 0]].tolist(), random.choice(left, count, replace=False).tolist())
        offered = _in_turn([signals, spread, signals, market])
        return sorted(islice(dict.fromkeys(offered), count))

    def _events(self) -> Iterator[np.ndarray]:
        """Score the rows on which a price goes missing, and those before a large move."""
        values = pd.DataFrame(self._table).select_dtypes("number").to_numpy(float, na_value=np.nan)
        is_missing = np.isnan(values)
        yield np.r_[(is_missing[:-1] & ~is_missing[1:]).any(axis=1), False].astype(float)
        with np.errstate(all="ignore"):
            moves = np.nan_to_num(np.abs(np.diff(np.log(values), axis=0)), posinf=0.0)
            usual = np.maximum(moves.mean(axis=0), np.finfo(float).tiny)
        yield np.r_[(moves / usual).max(axis=1, initial=0.0), 0.0]


def _surprises(part: Part, rows: int) -> Iterator[np.ndarray]:
    """Score the rows of each column: most where a value begins, less on the row before."""
    for column in part.values.T if len(part.ends) else ():
        values = (pd.factorize(column)[0] if column.dtype == object else column).astype(float)
        is_missing = np.isnan(values)
        values = np.nan_to_num(values, posinf=0.0, neginf=0.0)
        jumps = np.abs(np.diff(values, prepend=0.0))
        jumps /= jumps.max() or 1.0
        jumps[np.diff(is_missing, prepend=True)] = 1.0
        scores = np.maximum(jumps * np.where(values != 0, 1.0, 0.5), np.r_[jumps[1:], 0.0] / 4)
        yield scores + (2 * len(values) < rows)  # a table of a few dates is all events


def _in_turn(groups: Iterable[Iterable[int]]) -> Iterator[int]:
    """Take from each group in turn, so that a rare signal is not crowded out by a common one."""
    return (cut for cuts in zip_longest(*groups) for cut in cuts if cut is not None)
