"""When each row of a dated table is known. A date or a period means its close."""

import re
from dataclasses import dataclass, field
from datetime import date, datetime, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ..inputs.calendar import as_dates, day_starts, local_days, on_clock
from ..kernel.state import DAY, LABEL
from .triggers import Trigger

_NAMES_A_PERIOD = re.compile(r"\d{4}(-\d\d?){0,2}|\d{8}")
_NO_LENGTH = 0


@dataclass(frozen=True, eq=False)
class Labels(Trigger):
    """Fires when the next row of a table is known.

    Attributes
    ----------
    starts : DatetimeIndex
    lengths : ndarray
        Of each label that was written as a date or a period, in nanoseconds; 0 for a timestamp.
    """

    starts: pd.DatetimeIndex
    lengths: np.ndarray
    _on_clocks: dict[tzinfo | None, tuple[np.ndarray, np.ndarray]] = field(
        default_factory=dict, init=False, repr=False
    )

    @classmethod
    def read(cls, argument: str, given: Any) -> "Labels":
        """Take an index, or a list of dates, periods and times in any order."""
        if isinstance(given, pd.DatetimeIndex):
            return cls(as_dates(argument, given), np.zeros(len(given), np.int64))
        if isinstance(given, pd.PeriodIndex):
            starts = as_dates(argument, given)
            return cls(starts, as_dates(argument, given + 1).asi8 - starts.asi8)
        starts = as_dates(argument, [getattr(label, "start_time", label) for label in given])
        return cls(starts, np.array([_length_of(label) for label in given], np.int64))

    @property
    def stamps(self) -> pd.DatetimeIndex:
        """The time that stands for each label in an index: for a period, its last date."""
        return self.starts + pd.to_timedelta(np.maximum(self.lengths - DAY, 0))

    def take(self, rows: np.ndarray) -> "Labels":
        """Return the labels at the given positions."""
        return Labels(self.starts[rows], self.lengths[rows])

    def needs_next_time(self) -> bool:
        """Say yes: only the next row's time shows that a date has closed."""
        return True

    def on_clock(self, zone: tzinfo | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the labels as the loop takes them, in the order they are known, and their rows."""
        if zone not in self._on_clocks:
            since, until = self._spans(zone)
            rows, labels = np.argsort(until, kind="stable"), np.empty(len(since), LABEL)
            labels["since"], labels["time"] = since[rows], until[rows]
            labels["next_date"] = day_starts(local_days(until[rows], zone) + 1, zone)
            self._on_clocks[zone] = labels, rows
        return self._on_clocks[zone]

    def _spans(self, zone: tzinfo | None) -> tuple[np.ndarray, np.ndarray]:
        """Return each label's first and last moment. Timestamps are dates if all are midnights."""
        starts, is_stamp = self.starts, self.lengths == _NO_LENGTH
        if starts.tz is not None and zone is not None and not starts[is_stamp].is_normalized:
            starts = starts.tz_convert(zone)
        lengths = np.where(is_stamp & starts[is_stamp].is_normalized, DAY, self.lengths)
        ends = pd.DatetimeIndex(starts.tz_localize(None) + pd.to_timedelta(lengths))
        since = on_clock(starts, zone)
        until = on_clock(ends, zone and (starts.tz or zone)) - 1
        return since, np.where(lengths == _NO_LENGTH, since, until)


def _length_of(label: object) -> int:
    if isinstance(label, str) and _NAMES_A_PERIOD.fullmatch(label.strip()):
        if len(label.strip()) > len("2024-01"):
            return DAY
        label = pd.Period(label)
    if isinstance(label, pd.Period):
        return ((label + 1).start_time - label.start_time).value
    return DAY if isinstance(label, date) and not isinstance(label, datetime) else _NO_LENGTH
