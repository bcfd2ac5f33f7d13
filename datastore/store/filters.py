"""What a query asks for, and so which files and rows it needs."""

import re
import warnings
from dataclasses import dataclass
from datetime import date, datetime
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...engine.errors import CrossingsWarning, InputError, require_choice, suggest
from ...engine.inputs.calendar import as_zone
from ...engine.kernel.state import DAY
from ...engine.results.record import TRIGGERS
from .files import File
from .runs import Names, StoredRun, as_texts

_DIRECTIONS = {"up": 1, "down": -1, "1": 1, "+1": 1, "-1": -1}
_EARLIEST, _LATEST = pd.Timestamp.min, pd.Timestamp.max
_DAY_OR_MONTH_FIRST = re.compile(r"\s*\d\d?[-/.]\d\d?[-/.]\d")


@dataclass(frozen=True)
class Filter:
    """Conditions on stored rows. Both ends of the period are included."""

    start: Any = None
    end: Any = None
    symbols: list[str] | None = None
    direction: int | None = None
    triggers: list[str] | None = None

    @classmethod
    def of(
        cls,
        start: Any,
        end: Any,
        symbol: Names = None,
        direction: Any = None,
        trigger: Names = None,
    ) -> "Filter":
        """Check a user's arguments."""
        triggers = as_texts("trigger", trigger)
        for one in triggers or ():
            require_choice("trigger", one, [known for known in TRIGGERS if known != "open"])
        if direction is not None:
            require_choice("direction", str(direction), _DIRECTIONS)
            direction = _DIRECTIONS[str(direction)]
        return cls(start, end, as_texts("symbol", symbol), direction, triggers)

    def relevant(self, runs: list[StoredRun]) -> list[StoredRun]:
        """Return the runs that can meet the conditions. Some run must have each symbol."""
        if self.symbols is not None:
            known = {symbol for run in runs for symbol in run.symbols}
            if unknown := [symbol for symbol in self.symbols if symbol not in known]:
                hint = suggest(unknown[0], known) or " `runs` lists each run's symbols."
                raise InputError(f"None of these runs has the symbol {unknown[0]!r}.{hint}")
            runs = [run for run in runs if not {*self.symbols}.isdisjoint(run.symbols)]
        return runs if self.start is None and self.end is None else with_dates(runs)

    def period(self, run: StoredRun) -> tuple[Any, Any]:
        """Return the two ends as the run measures time; None where there is no limit."""
        read = _as_time if run.clock == "time" else _as_label
        first, last = (
            None if given is None else read(argument, given, run)
            for argument, given in (("start", self.start), ("end", self.end))
        )
        comparable = getattr(first, "tz", None) == getattr(last, "tz", None)
        if first is not None and last is not None and comparable and first > last:
            raise InputError(f"start={self.start!r} is after end={self.end!r}; swap them.")
        return first, last

    def files(self, run: StoredRun, table: str) -> list[File]:
        """Return the files that may hold rows of the period."""
        if run.clock != "time":
            return run.files_of(table)
        first, last = self.period(run)
        earliest = -np.inf if first is None else _wall_clock_limit(first, -1)
        latest = np.inf if last is None else _wall_clock_limit(last, 1)
        return [
            file
            for file in run.files_of(table)
            if file.max_time_ns >= earliest and file.min_time_ns <= latest  # type: ignore[operator]
        ]

    def apply(self, run: StoredRun, rows: pa.Table) -> pa.Table:
        """Return those of a run's rows that meet every condition."""
        tests = []
        for limit, compare in zip(self.period(run), (pc.greater_equal, pc.less_equal), strict=True):
            if isinstance(limit, pd.Timestamp):
                times = rows["time" if limit.tz is None else "utc_time"]
                tests.append(compare(times, pa.scalar(limit.value, times.type)))
            elif limit is not None:
                tests.append(compare(rows["label"], limit))
        for column, wanted in (("symbol", self.symbols), ("trigger", self.triggers)):
            if wanted is not None:
                tests.append(pc.is_in(rows[column], pa.array(wanted, pa.string())))
        if self.direction is not None:
            tests.append(pc.equal(rows["direction"], self.direction))
        return rows.filter(reduce(pc.and_, tests)) if tests else rows


def with_dates(runs: list[StoredRun]) -> list[StoredRun]:
    """Where only some runs have dates, keep those: "2008" is then a year, never a row."""
    dated = [run for run in runs if run.clock == "time"]
    if 0 < len(dated) < len(runs):
        names = ", ".join(repr(run.name) for run in runs if run.clock != "time")
        warnings.warn(f"Left out for having no dates: {names}.", CrossingsWarning, stacklevel=2)
    return dated or runs


def _wall_clock_limit(limit: pd.Timestamp, outward: int) -> int:
    """Files are catalogued by wall clock, which is always within a day of UTC."""
    return limit.value + (0 if limit.tz is None else outward * DAY)


def _as_time(argument: str, given: Any, run: StoredRun) -> pd.Timestamp:
    """Read a limit. As in pandas, "2008" is the whole year and "2008-10-15" the whole day."""
    if isinstance(given, str) and _DAY_OR_MONTH_FIRST.match(given):
        raise InputError(f"{argument}={given!r} must have the year first, as in '2008-10-15'.")
    is_year = isinstance(given, int | np.integer) and 1000 <= given <= 9999
    is_day = isinstance(given, date) and not isinstance(given, datetime)
    value = str(given) if is_year or is_day or isinstance(given, pd.Period) else given
    try:
        time = pd.NaT if isinstance(value, Real) else pd.Timestamp(value)
        if time is not pd.NaT and time.tz is None and argument == "end" and isinstance(value, str):
            time = (pd.Period(value) + 1).start_time if time < _LATEST else _LATEST
            time = min(max(time, _EARLIEST + pd.Timedelta(1)), _LATEST) - pd.Timedelta(1)
    except (ValueError, TypeError):
        time = pd.NaT
    if time is pd.NaT:
        raise InputError(f"{argument}={given!r} is not a date, such as '2008' or '2008-10-15'.")
    if time.tz is None:
        return min(max(time, _EARLIEST), _LATEST).as_unit("ns")
    if run.zone is None:
        raise InputError(
            f"{argument}={given!r} has a time zone, but {run.name!r} has none; drop it."
        )
    return time.tz_convert(as_zone(run.zone)).as_unit("ns")


def _as_label(argument: str, given: Any, run: StoredRun) -> float:
    try:
        return float(given)
    except (ValueError, TypeError):
        raise InputError(
            f"{run.name!r} has no dates, so {argument}={given!r} must be a number from its index."
        ) from None
