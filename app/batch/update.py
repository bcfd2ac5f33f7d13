"""Brings one portfolio up to date: decides what it needs, runs it, and writes its files."""

import json
from dataclasses import dataclass
from functools import cache
from typing import Any

import pandas as pd

from ..api import benchmark_values
from ..datastore.reading import ReadOptions
from ..datastore.store.errors import StoreError
from ..datastore.store.folder import Folder
from ..datastore.store.runs import StoredRun, load_run, load_state
from ..datastore.store.schema import as_json
from ..datastore.store.staging import Staged, stage
from ..engine.calendar import as_dates, on_clock, zone_name
from ..engine.describe import describe, differences
from ..engine.errors import InputError
from ..engine.feed import Prepared
from ..engine.kernel.layout import Log
from ..engine.result import Result, restore_result, result_parts
from ..engine.run import describe_run, finished, run, symbols_for
from ..engine.settings import Settings
from ..engine.simulation import Simulation
from ..strategies.constant import BuyAndHold
from .failures import FAILURES, explained
from .files import PriceFiles
from .portfolio import Portfolio
from .scan import BEGINNING, Scan, Seen, View
from .standing import Outcome, orders_due, standing
from .workspace import Workspace

NEW, RESUMED, RECOMPUTED, UNCHANGED, FAILED = "new", "resumed", "recomputed", "unchanged", "failed"
_SOURCE_VERSION = 1
_DATED_INPUTS = {"costs.rate": "past rates", "strategy.rate": "past rates"}


@dataclass(frozen=True)
class Job:
    """A portfolio, and its current run as the catalogue last showed it."""

    portfolio: Portfolio
    stored: StoredRun | None
    recompute_because: str | None = None


class UnreadableRun(StoreError):
    """A run's files are lost or damaged, or were merged after the catalogue was read."""


@dataclass(frozen=True)
class Done:
    """A job's outcome, and the files that await a commit."""

    outcome: Outcome
    staged: Staged | None = None
    try_again: bool = False
    is_unreadable: bool = False


class Update:
    """One portfolio's work. Its rows come from a scan that other portfolios may share.

    Attributes
    ----------
    seen : Seen or None
        What the stored run has read, as long as that run can be carried on.
    view : View or None
        None if the files are untouched, so that there is nothing to read.
    """

    def __init__(self, job: Job, workspace: Workspace) -> None:
        self._portfolio, self._stored, self._workspace = job.portfolio, job.stored, workspace
        self._settings = workspace.settings(job.portfolio)
        self._policy = workspace.policy(job.portfolio, self._settings)
        self._code = workspace.code_digests(job.portfolio)
        self.files = workspace.prices(job.portfolio.prices, job.portfolio.reading)
        is_backtest = job.stored is not None and job.stored.kind == "backtest"
        self._before = load_state(job.stored) if job.stored and is_backtest else None
        source = job.stored.source if job.stored else None
        is_ours = isinstance(source, dict) and source.get("batch") == _SOURCE_VERSION
        self._source: dict[str, Any] = source if source and is_ours else {}
        self.seen: Seen | None = None
        self.view: View | None = None
        self._reason: str | None = None
        self._simulation: Simulation | None = None
        self._logs: list[Log] = []
        self._new_rows = 0
        self._plan(job.recompute_because)

    def _plan(self, recompute_because: str | None) -> None:
        before = self._before
        if before is None:
            self._reason = self._stored and "the name held a series' crossings"
        elif recompute_because:
            self._reason = recompute_because
        elif changed := self._changed_settings(before):
            self._reason = f"{', '.join(changed)} changed"
        else:
            self.seen = Seen.restore(self._source, before.end.value, before.fingerprint)
            named = self._policy.traded_symbols()
            if self.seen.covers(self.files) and named in (None, before.symbols):
                return
        self.view = self._view()
        if before is not None and self.seen is not None:
            if self.view.symbols != before.symbols:
                self.start_over("the symbols or their order changed")
            elif zone_name(self.view.zone) != zone_name(before.zone):
                self.start_over("the time zone changed")

    def _changed_settings(self, before: Result) -> list[str]:
        now = describe_run(self._policy, self._settings, before.end)
        places = differences(before.settings, now)
        if "strategy.type" in places:
            places = ["the strategy", *(p for p in places if not p.startswith("strategy."))]
        elif self._source:
            # A function may alter the values that `describe` digests; ours are from its import.
            places = [place for place in places if place != "strategy.weights.code"]
            places += differences(self._source["code"], self._code)
        if self._source.get("start") != self._portfolio.start:
            places.append("start")
        if isinstance(self._settings.costs.rate, pd.Series):
            places = [_DATED_INPUTS.get(place, place) for place in places]
        return list(dict.fromkeys(places))

    def _view(self) -> View:
        source, start = self.files.source, self._portfolio.start
        zone = self._settings.zone_for(source.zone)
        after = BEGINNING if start is None else on_clock(as_dates("start", [start]), zone)[0] - 1
        return View(symbols_for(self._policy, source), zone, self._settings.fill, int(after))

    def start_over(self, reason: str) -> None:
        """Give up the stored run, which becomes history."""
        self.seen, self._reason = None, reason

    def step(self, prepared: Prepared) -> None:
        """Take the next new rows."""
        if self._simulation is None:
            checkpoint = self._before.checkpoint if self._before and self.seen else None
            self._simulation = Simulation(
                self._policy, self._settings, prepared.symbols, prepared.zone, checkpoint=checkpoint
            )
        self._logs.append(self._simulation.step(prepared))

    def count(self, prepared: Prepared) -> None:
        """Note the next new rows without running them."""
        self._new_rows += len(prepared.chunk)

    def planned(self) -> Done:
        """Say what would be done, after the new rows have been counted."""
        status, reason = self._status(self._new_rows > 0), self._reason
        if status == RESUMED:
            reason = f"{self._new_rows:,} new row{'s' * (self._new_rows > 1)}"
        elif status == UNCHANGED and self._source.get("extras") != self._extras_asked_for():
            status, reason = RESUMED, "the statistics or the benchmark changed"
        elif self.seen is None and not self._new_rows:
            raise self._no_rows()
        end = self._before and self._before.end
        return Done(Outcome(name=self._portfolio.name, status=status, reason=reason, end=end))

    def _status(self, has_new_rows: bool) -> str:
        if self.seen is not None:
            return RESUMED if has_new_rows else UNCHANGED
        return NEW if self._stored is None else RECOMPUTED

    def _no_rows(self) -> InputError:
        since = f" from start = {self._portfolio.start} on" if self._portfolio.start else ""
        return InputError(f"{self.files.source.label} has no rows for these symbols{since}.")

    def finish(self, folder: Folder, scan: Scan | None) -> Done:
        """Write the files of whatever is new."""
        stored = self._stored if self.seen else None
        if self._simulation is None and stored is None:
            raise self._no_rows()
        if stored and self._simulation is None and self._extras_are_current(stored):
            return self._unchanged(stored)
        earlier = _loaded(folder, stored) if stored else None
        seen = scan.seen() if scan else self.seen
        assert seen is not None
        result = self._result(earlier, scan, seen)
        if self._portfolio.benchmark is not None:
            result.benchmark = benchmark_values(*self._benchmark(), result)
        statistics, error = self._statistics(result)
        reason, orders = self._reason, orders_due(result, self._before)
        if stored and earlier and self._simulation is None:
            if statistics == stored.statistics and _same(result.benchmark, earlier.benchmark):
                return self._unchanged(stored, error)
            reason, orders = "the statistics or the benchmark changed", self._stored_orders()
        source = {"batch": _SOURCE_VERSION, "prices": self._portfolio.prices, **seen.saved()}
        source |= {"start": self._portfolio.start, "code": self._code, "orders": orders}
        source |= {"extras": self._extras_asked_for(), "benchmark": self._benchmark_stamps()}
        figures = standing(self._portfolio, result, self._before)
        staged = stage(
            folder,
            result,
            self._portfolio.name,
            earlier=self._stored,
            append=stored is not None,
            source=source,
            statistics=statistics,
            reason=reason,
        )
        facts = {"reason": reason, "run_id": staged.run_id, "orders": orders, "error": error}
        facts |= figures | {"statistics": statistics, "status": self._status(True)}
        return Done(Outcome(name=staged.name, **facts), staged)

    def _result(self, earlier: Result | None, scan: Scan | None, seen: Seen) -> Result:
        if self._simulation is None or scan is None:
            assert earlier is not None
            return restore_result(**result_parts(earlier) | {"benchmark": None})
        logs = [result_parts(earlier)["log"], *self._logs] if earlier else self._logs
        result = finished(self._simulation, logs, scan.source, lambda: seen.end.fingerprint)
        # What was noted about files that were not read again still holds.
        result._input_notes = tuple(dict.fromkeys(seen.notes + result._input_notes))
        self._logs = []
        return result

    def _unchanged(self, stored: StoredRun, error: str | None = None) -> Done:
        assert self._before is not None
        facts = standing(self._portfolio, self._before, self._before)
        facts |= {"orders": self._stored_orders(), "statistics": stored.statistics, "error": error}
        return Done(Outcome(name=stored.name, status=UNCHANGED, run_id=stored.run_id, **facts))

    def _stored_orders(self) -> list[dict[str, Any]]:
        """A batch that was killed never showed its orders, so they stand until the next row."""
        assert self._before is not None
        return self._source["orders"] if self._source else orders_due(self._before, None)

    def _extras_asked_for(self) -> Any:
        measures, benchmark = self._portfolio.measures, self._portfolio.benchmark
        return describe([benchmark, measures]) if measures or benchmark else None

    def _extras_are_current(self, stored: StoredRun) -> bool:
        asked = self._extras_asked_for()
        if asked is None:
            return self._source.get("extras") is None
        return (
            self.view is None
            and self._source.get("extras") == asked
            and self._source.get("benchmark") == self._benchmark_stamps()
            and len(stored.statistics) == len(self._portfolio.measures)
        )

    def _benchmark_files(self) -> PriceFiles | None:
        name = self._portfolio.benchmark
        if name is None or not self._workspace.path(name).exists():
            return None
        return self._workspace.prices((name,), ReadOptions())

    def _benchmark_stamps(self) -> list[str] | None:
        files = self._benchmark_files()
        return files and list(files.stamps.values())

    def _benchmark(self) -> tuple[Any, Any]:
        files, name = self._benchmark_files(), self._portfolio.benchmark
        if files is None or name in self.files.source.symbols:
            return name, self.files.whole()
        return files.whole(), self.files.source

    def _statistics(self, result: Result) -> tuple[dict[str, Any], str | None]:
        """A statistic that fails is reported, and does not cost the run."""

        @cache
        def growth_of(symbol: str) -> pd.Series:
            settings = Settings(record="day", market_zone=self._settings.market_zone)
            held = run(self.files.whole(), BuyAndHold({symbol: 1.0}), settings)
            bought = held.trades["time"].iloc[0].tz_localize(None).normalize()
            return (1 + held.returns).cumprod().loc[bought:]

        statistics, errors = {}, []
        for measure in self._portfolio.measures:
            try:
                statistics[measure.label] = measure.figures(result, growth_of)
            except FAILURES as error:
                errors.append(
                    f"The run is stored, but {measure.label!r} failed: {explained(error)}"
                )
        return json.loads(as_json(statistics)), " ".join(errors) or None


def failed(name: str, error: BaseException) -> Done:
    """Return the failure of one portfolio."""
    is_unreadable = isinstance(error, UnreadableRun)
    outcome = Outcome(name=name, status=FAILED, error=explained(error))
    return Done(outcome, try_again=is_unreadable, is_unreadable=is_unreadable)


def _loaded(folder: Folder, stored: StoredRun) -> Result:
    try:
        return load_run(folder, stored)
    except StoreError as error:
        raise UnreadableRun(str(error)) from None


def _same(left: pd.Series | None, right: pd.Series | None) -> bool:
    if left is None or right is None:
        return left is right
    return left.name == right.name and left.tolist() == right.tolist()
