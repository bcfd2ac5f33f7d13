"""Puts results on the dates that they share."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...engine.errors import InputError
from ...engine.inputs.prices import time_index
from ...engine.kernel.state import DAY
from ...engine.results.performance import Performance
from ...engine.results.periods import closing_rows
from ...engine.results.result import Result
from ...engine.results.summary import listed, when
from ...engine.rules.pairs import major_unit


@dataclass(frozen=True, eq=False)
class Entry:
    """A result, and its `performance` on the shared dates."""

    result: Result
    performance: Performance
    is_whole: bool
    from_start: bool  # of the run, and not from the first shared close

    @property
    def to_end(self) -> bool:
        """Whether the run did nothing after the shared dates."""
        return bool(self._date(-1) >= self.result.performance.closes.index[-1])

    @property
    def has_stopped(self) -> bool:
        """Whether ruin or depletion came within the shared dates."""
        return self.to_end and self.result.stopped_at is not None

    def _date(self, position: int) -> pd.Timestamp:
        return self.performance.closes.index[position]

    def within(self, times: pd.Series | pd.Index) -> np.ndarray:
        """Mark the times of the run that its performance covers."""
        dates = pd.DatetimeIndex(times).tz_localize(None).normalize()
        return ((dates > self._date(0)) | self.from_start) & (dates <= self._date(-1))


def on_shared_dates(results: Mapping[str, Result]) -> tuple[dict[str, Entry], list[str]]:
    """Return the entries, and notes on what was cut and on what else sets the runs apart."""
    # These go on after ruin or depletion, so an early end does not cut the others short.
    calendars = {name: result.returns.index for name, result in results.items()}
    dates = _shared(calendars)
    if len(dates) < 2:
        spans = [f"{name} has {when(own[0])} to {when(own[-1])}" for name, own in calendars.items()]
        raise InputError(
            f"The entries share fewer than two dates: {listed(spans)}. Run them on the same dates."
        )
    mixes_rows = len({result.performance.is_intraday for result in results.values()}) > 1
    # A first purchase must count for all or for none.
    from_start = not mixes_rows and all(own[1] > dates[0] for own in calendars.values())
    entries = {}
    for name, result in results.items():
        own = result.performance
        is_whole = from_start and calendars[name].equals(dates)
        if not is_whole and own.closes.index[-1] <= dates[0]:
            raise InputError(
                f"{name!r} had ended by {when(dates[0])}, the first date that the entries share. "
                "Leave it out, or run them all from the same date."
            )
        kept, last = dates, own.closes.index[-1:]
        if result.stopped_at is not None and last[0] <= dates[-1]:
            kept = dates[dates < last[0]].union(last)
        cut = own if is_whole else own.on_dates(kept, from_close=not from_start)
        entries[name] = Entry(
            result, cut, is_whole, is_whole or (from_start and not own.is_intraday)
        )
    return entries, [*_notes_on_dates(entries, dates), *_notes_on_accounts(results)]


def have_same_money(results: Iterable[Result]) -> bool:
    """Tell whether all were given the same capital and the same flows."""
    money = [(result.capital, result.settings["flows"]) for result in results]
    return all(each == money[0] for each in money)


def _shared(calendars: Mapping[str, pd.DatetimeIndex]) -> pd.DatetimeIndex:
    """Return the dates for which all have a close, by the calendar that keeps the most."""
    listed_days = [own.as_unit("ns").asi8 // DAY for own in calendars.values()]
    distinct = list({days.tobytes(): days for days in listed_days}.values())
    kept = [
        wanted[np.all([closing_rows(days, wanted) >= 0 for days in distinct], axis=0)]
        for wanted in distinct
    ]
    return time_index(max(kept, key=len) * DAY, None).rename("date")


def _notes_on_dates(entries: Mapping[str, Entry], dates: pd.DatetimeIndex) -> Iterator[str]:
    cut = [
        f"{name} ({len(own):,} from {when(own[0])} to {when(own[-1])})"
        for name, entry in entries.items()
        for own in [entry.result.returns.index]
        if len(own) > len(dates) or (not entry.is_whole and entry.result.performance.is_intraday)
    ]
    if cut:
        yield (
            f"The figures are of the {len(dates):,} closes that all entries share, from "
            f"{when(dates[0])} to {when(dates[-1])}. That cuts {listed(cut)}. A first purchase "
            "counts for none if any began earlier. Money follows from "
            "each entry's start_value. Tax, interest and yearly fees are not recorded by date, so "
            "figures that need them are left blank; for those, run all on the same dates."
        )
    for name, entry in entries.items():
        if entry.has_stopped:
            fate = "was ruined" if entry.result.ruined else "ran out of money"
            yield (
                f"{name} {fate} on {when(entry.performance.end)}. Its figures end there, and "
                "cannot be ranked beside those of the entries that went on."
            )


def _notes_on_accounts(results: Mapping[str, Result]) -> Iterator[str]:
    named = [(result.settings.get("currency") or {}).get("base") for result in results.values()]
    if len(currencies := sorted({major_unit(base)[0] for base in named if base})) > 1:
        raise InputError(
            f"The entries are accounts in {' and '.join(currencies)}, whose returns cannot be "
            f"compared. Run them all with Currency({currencies[0]!r}, ...)."
        )
    if currencies and None in named:
        yield f"The entries that name no currency were taken to be in {currencies[0]}."
    if len({str(result.zone) for result in results.values() if result.zone is not None}) > 1:
        yield (
            "The entries are in different time zones, and each is read at its own close of a date. "
            "Closes at different hours widen the intervals."
        )
    if not have_same_money(results.values()):
        yield (
            "The entries differ in capital or flows, so their amounts of money cannot be compared. "
            "Growth, risk and cost_rate can."
        )
