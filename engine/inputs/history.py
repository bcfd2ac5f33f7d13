"""The past prices that a strategy is shown. Later rows are never in the buffer it can reach."""

import copy
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ..jit import entry_point
from ..kernel.state import NEVER, Feed
from .calendar import local_days
from .feed import NO_FEED, Prepared
from .prices import time_index
from .ticks import read_only


@dataclass(eq=False)
class Snapshot:
    """The history at one event, as read-only arrays. Calling it gives a DataFrame."""

    times: np.ndarray
    marks: np.ndarray
    columns: pd.Index
    zone: tzinfo | None
    _frame: pd.DataFrame | None = field(default=None, repr=False)

    def __call__(self) -> pd.DataFrame:
        if self._frame is None:
            index = time_index(self.times, self.zone)
            self._frame = pd.DataFrame(self.marks, index, self.columns, copy=False)
        # While a second frame shares the rows, pandas copies them before any write.
        return self._frame.copy(deep=False)


class Past:
    """The history up to one event. Most calls never look, so it is read only when asked for."""

    __slots__ = ("__weakref__", "_reading", "_snapshot")

    def __init__(self, history: "History", end: int, actions_end: int) -> None:
        self._reading: Any = (history, end, actions_end)
        self._snapshot: Snapshot | None = None

    def snapshot(self) -> Snapshot:
        """Return the history, and let go of all that leads to later rows."""
        if self._snapshot is None:
            history, end, actions_end = self._reading
            history.read_to(end, actions_end)
            self._snapshot, self._reading = history.snapshot(), None
        return self._snapshot

    def of_columns(self, columns: list[int]) -> "Past":
        """Return the history of some of the assets."""
        whole, narrowed = self.snapshot(), copy.copy(self)
        marks = whole.marks[:, columns]
        narrowed._snapshot = Snapshot(whole.times, marks, whole.columns[columns], whole.zone)
        return narrowed

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        return None, {"_reading": None, "_snapshot": self.snapshot()}


class History:
    """Marks by row, or by date, filled forward and restated for splits and dividends."""

    def __init__(
        self, symbols: tuple[str, ...], zone: tzinfo | None, lookback: int | None, daily: bool
    ) -> None:
        self._columns, self._zone = pd.Index(symbols), zone
        self._lookback, self._daily = lookback, daily
        self._marks = np.full(len(symbols), np.nan)
        self._times, self._values = np.empty(0, np.int64), np.empty((0, len(symbols)))
        self._count = self._tick = self._action = 0
        self._feed = NO_FEED
        self._shown = False  # rows that a strategy may still hold must not change under it

    def start_chunk(self, prepared: Prepared) -> None:
        """Begin reading the next chunk."""
        feed = self._feed = prepared.feed
        self._tick = self._action = 0
        self._keeps_all = not len(feed.codes) and (
            not self._daily or len(feed.dates) == len(feed.times)
        )
        if self._daily:
            self._kept = feed.dates["last_tick"][:-1].copy()
            last = self._times[max(self._count - 1, 0) : self._count]
            self._last_day = local_days(last, self._zone)[0] if len(last) else -NEVER
        elif len(feed.codes):
            self._kept = np.flatnonzero(feed.ends_row)

    def read_to(self, end: int, actions_end: int) -> None:
        """Take in the ticks before `end`, and the splits and dividends before `actions_end`."""
        actions = self._feed.actions
        while self._action < len(actions) and actions["tick"][self._action] < actions_end:
            tick, asset, dividend, split = actions[self._action].item()
            while len(self._feed.codes) and tick and not self._feed.ends_row[tick - 1]:
                tick -= 1  # to the beginning of its row
            self._append(min(tick, end))
            mark = self._marks[asset]
            restated = mark / split - (dividend if mark / split > dividend else 0.0)
            self._make_room(0, rewrites=True)
            self._values[: self._count, asset] *= restated / mark
            self._marks[asset] = restated
            self._action += 1
        self._append(end)

    def _append(self, end: int) -> None:
        first = self._tick
        if end <= first:
            return
        kept = self._ticks_kept(first, end)
        if self._daily and (first == 0 or not self._keeps_all):
            days = self._feed.dates["day"]
            first_date, last_date = self._kept.searchsorted((first, end - 1))
            if self._last_day == days[first_date]:  # today's row so far gives way to a later one
                self._make_room(0, rewrites=True)
                self._count -= 1
            self._last_day = days[last_date]
        self._make_room(len(kept))
        _carry_marks(
            self._feed, first, end, kept, self._marks, self._times, self._values, self._count
        )
        self._count, self._tick = self._count + len(kept), end

    def _ticks_kept(self, first: int, end: int) -> np.ndarray:
        """Return the ticks that end a row, or a date so far, as far back as the lookback."""
        if self._keeps_all:
            return np.arange(max(first, end - (self._lookback or end)), end)
        lowest, beyond = self._kept.searchsorted((first, end - 1))
        kept = np.concatenate((self._kept[lowest:beyond], (end - 1,)))
        return kept[-self._lookback :] if self._lookback else kept

    def _make_room(self, rows: int, rewrites: bool = False) -> None:
        if self._count + rows <= len(self._times) and not (rewrites and self._shown):
            return
        times, values = self._window()
        self._count, self._shown = len(times), False
        capacity = 2 * (self._count + rows) + 16
        self._times, self._values = (
            np.zeros(capacity, np.int64),
            np.zeros((capacity, len(self._marks))),
        )
        self._times[: self._count], self._values[: self._count] = times, values

    def _window(self) -> tuple[np.ndarray, np.ndarray]:
        rows = slice(max(self._count - (self._lookback or self._count), 0), self._count)
        return self._times[rows], self._values[rows]

    def snapshot(self) -> Snapshot:
        """Return the history as it is now, which later rows will leave unchanged."""
        times, values = self._window()
        self._shown = True
        return Snapshot(read_only(times), read_only(values), self._columns, self._zone)

    def saved(self) -> dict[str, Any]:
        """Return the rows still needed, as plain data; None stands for NaN."""
        times, values = self._window()
        return {"times": times.tolist(), "marks": np.where(np.isnan(values), None, values).tolist()}  # type: ignore[call-overload]

    def restore(self, saved: dict[str, Any]) -> None:
        """Undo `saved`."""
        self._times = np.array(saved["times"], np.int64)
        self._values = np.array(saved["marks"], np.float64)
        self._count, self._marks = len(self._times), self._values[-1].copy()


@entry_point
def _carry_marks(
    feed: Feed,
    first: int,
    end: int,
    kept: np.ndarray,
    marks: np.ndarray,
    times: np.ndarray,
    rows: np.ndarray,
    first_row: int,
) -> None:
    """Update the marks tick by tick, adding them to `rows` after each kept tick."""
    is_long, written = len(feed.codes) > 0, 0
    for tick in range(first, end):
        for entry in range(1 if is_long else len(marks)):
            price = feed.close[
                tick if is_long else tick * feed.row_stride + entry * feed.asset_stride
            ]
            if not np.isnan(price):
                marks[feed.codes[tick] if is_long else entry] = price
        if written < len(kept) and kept[written] == tick:
            for asset in range(len(marks)):
                rows[first_row + written, asset] = marks[asset]
            times[first_row + written] = feed.times[tick] * feed.time_unit
            written += 1
