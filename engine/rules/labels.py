"""When each row of a dated table is known. A date or a period means its close."""

import re
from dataclasses import dataclass, field
from datetime import date, datetime, tzinfo
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
import pandas as pd

from ..inputs.calendar import as_dates, nanoseconds_in, on_clock
from ..inputs.prices import time_index
from ..inputs.ticks import read_only
from ..kernel.state import DAY, NEVER

_NAMES_A_PERIOD = re.compile(r"\d{4}(-\d\d?){0,2}|\d{8}")
_NO_LENGTH = 0
_MOST_COMPARED = 4
_in_use: "WeakValueDictionary[int, Labels]" = WeakValueDictionary()
_serial = count()


class LabelClock(NamedTuple):
    """Each label's first and last moment, in steps of `unit`, in the order they are known.

    `order` has their positions, unless those are in that order already.
    """

    starts: np.ndarray
    ends: np.ndarray
    unit: int
    repeats: bool
    order: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Labels:
    """The labels of a table's rows.

    Attributes
    ----------
    starts : DatetimeIndex
    lengths : ndarray or None
        Of each label that was written as a date or a period, in nanoseconds; 0 for a timestamp.
        None if all are timestamps.
    """

    starts: pd.DatetimeIndex
    lengths: np.ndarray | None = None
    _on_clocks: dict[tzinfo | None, LabelClock] = field(
        default_factory=dict, init=False, repr=False
    )

    @classmethod
    def read(cls, argument: str, given: Any) -> "Labels":
        """Take an index, or a list of dates, periods and times in any order."""
        if isinstance(given, pd.DatetimeIndex):
            return _of_timestamps(argument, given)
        if isinstance(given, pd.PeriodIndex):
            starts = as_dates(argument, given)
            return cls(starts, as_dates(argument, given + 1).asi8 - starts.asi8)
        starts = as_dates(argument, [getattr(label, "start_time", label) for label in given])
        return cls(starts, np.array([_length_of(label) for label in given], np.int64))

    @property
    def stamps(self) -> pd.DatetimeIndex:
        """The time that stands for each label in an index: for a period, its last date."""
        starts = self.starts.as_unit("ns")
        if self.lengths is None:
            return starts
        return starts + pd.to_timedelta(np.maximum(self.lengths - DAY, 0))

    @cached_property
    def is_rising(self) -> bool:
        """Whether each label starts after the one before."""
        times = self.starts.asi8
        return bool((times[1:] > times[:-1]).all())

    def take(self, rows: np.ndarray) -> "Labels":
        """Return the labels at the given positions."""
        return Labels(self.starts[rows], None if self.lengths is None else self.lengths[rows])

    def equals(self, other: "Labels") -> bool:
        """Tell whether two tables have the same labels in the same order."""
        return self is other or (
            self.starts.equals(other.starts) and np.array_equal(self._lengths, other._lengths)
        )

    def goes_with(self, other: "Labels") -> bool:
        """Tell whether both have a time zone, or neither."""
        return (self.starts.tz is None) == (other.starts.tz is None)

    def joined(self, other: "Labels") -> "Labels":
        """Return the labels of both, each once. A date stays a date beside times of day."""
        keys = self.keys.union(other.keys)
        zone = (self if self._lengths.any() else other).starts.tz  # in which the dates end
        starts = time_index(np.array(keys.get_level_values(0)), zone).rename(None)
        return Labels(starts, np.array(keys.get_level_values(1)))

    @property
    def keys(self) -> pd.MultiIndex:
        """Each label's start and length."""
        return pd.MultiIndex.from_arrays([self.starts.as_unit("ns").asi8, self._lengths])

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The starts of the labels that are dates or periods in their own zone."""
        return self.starts[self._lengths != _NO_LENGTH]

    def latest_known(self, other: "Labels") -> np.ndarray:
        """Return for each of the other's labels the last of these to have ended by then, or -1.

        The very last stands only as long as the longest gap between two of them.
        """
        own, theirs = self.on_clock(self.starts.tz), other.on_clock(other.starts.tz)
        ends, asked = own.ends * own.unit, theirs.ends * theirs.unit
        found = ends.searchsorted(asked, "right") - 1
        found[asked > ends[-1] + np.diff(ends).max(initial=0)] = -1
        if own.order is not None:
            found = np.where(found < 0, -1, own.order[found])
        return found if theirs.order is None else found[np.argsort(theirs.order)]

    @cached_property
    def _lengths(self) -> np.ndarray:
        """Each label's length, with timestamps as dates if all of those are midnights."""
        lengths = np.zeros(len(self.starts), np.int64) if self.lengths is None else self.lengths
        is_stamp = lengths == _NO_LENGTH
        return np.where(is_stamp & self.starts[is_stamp].is_normalized, DAY, lengths)

    def on_clock(self, zone: tzinfo | None) -> LabelClock:
        """Return the labels as the loop takes them."""
        if zone not in self._on_clocks:
            starts, ends, unit = self._spans(zone)
            order, repeats = None, False
            if not (self.is_rising if starts is ends else (ends[1:] > ends[:-1]).all()):
                if (ends[1:] < ends[:-1]).any():
                    order = np.argsort(ends, kind="stable")
                    starts, ends = starts[order], ends[order]
                repeats = bool((ends[1:] == ends[:-1]).any())
            starts, ends = (read_only(np.ascontiguousarray(times)) for times in (starts, ends))
            self._on_clocks[zone] = LabelClock(starts, ends, unit, repeats, order)
        return self._on_clocks[zone]

    def _spans(self, zone: tzinfo | None) -> tuple[np.ndarray, np.ndarray, int]:
        """Return each label's first and last moment. Timestamps are dates if all are midnights."""
        starts = self.starts
        is_stamp = slice(None) if self.lengths is None else self.lengths == _NO_LENGTH
        if starts.tz is not None and zone is not None and not starts[is_stamp].is_normalized:
            starts = starts.tz_convert(zone)
        are_dates = starts[is_stamp].is_normalized
        if self.lengths is None and not are_dates and (starts.tz is None) == (zone is None):
            times = starts.asi8
            return times, times, _step_of(starts)
        lengths = np.zeros(len(starts), np.int64) if self.lengths is None else self.lengths.copy()
        lengths[is_stamp] = DAY * are_dates
        starts = starts.as_unit("ns")
        ends = pd.DatetimeIndex((starts.tz_localize(None).asi8 + lengths).view("M8[ns]"))
        since = on_clock(starts, zone)
        until = on_clock(ends, zone and (starts.tz or zone)) - 1
        return since, np.where(lengths == _NO_LENGTH, since, until), 1


def _of_timestamps(argument: str, index: pd.DatetimeIndex) -> Labels:
    """Give equal indexes the same labels, so that the strategies of a sweep can run together."""
    for slot in range(_MOST_COMPARED):
        if (labels := _in_use.get(slot)) is None:
            continue
        known = labels.starts
        if known.is_(index) or (
            len(known) == len(index)
            and known.dtype == index.dtype
            and np.array_equal(known.asi8, index.asi8)
        ):
            return labels
    labels, times = Labels(index), index.asi8
    if len(times):
        least, most = times[[0, -1]] if labels.is_rising else (times.min(), times.max())
        if max(-int(least), int(most)) * _step_of(index) >= NEVER:
            as_dates(argument, index)  # says which is missing or out of range
    _in_use[next(_serial) % _MOST_COMPARED] = labels
    return labels


def _step_of(index: pd.DatetimeIndex) -> int:
    return nanoseconds_in(np.dtype(f"M8[{index.unit}]"))


def _length_of(label: object) -> int:
    if isinstance(label, str) and _NAMES_A_PERIOD.fullmatch(label.strip()):
        if len(label.strip()) > len("2024-01"):
            return DAY
        label = pd.Period(label)
    if isinstance(label, pd.Period):
        return ((label + 1).start_time - label.start_time).value
    return DAY if isinstance(label, date) and not isinstance(label, datetime) else _NO_LENGTH
