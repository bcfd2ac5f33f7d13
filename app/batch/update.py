"""Brings one portfolio up to date: decides what it needs, runs it, and writes its files."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa

from ..datastore.store.errors import StoreError
from ..datastore.store.folder import Folder
from ..datastore.store.runs import StoredRun, load_run, load_state
from ..datastore.store.staging import Staged, stage
from ..engine.describe import differences, without_definitions
from ..engine.errors import InputError
from ..engine.inputs.calendar import as_dates, on_clock, timestamp, zone_name
from ..engine.inputs.feed import Prepared
from ..engine.kernel.state import DAY, Log
from ..engine.results.result import Result, result_parts
from ..engine.results.summary import when
from ..engine.run import describe_run, finished
from ..engine.simulation import Simulation, settled_log
from ..engine.start import symbols_for
from .extras import Extras
from .failures import explained
from .orders import Order, orders_after_recomputing, orders_due
from .portfolio import Portfolio
from .scan import BEGINNING, CutShort, PastChanged, Scan, Seen, View
from .standing import Outcome, standing
from .workspace import Workspace

NEW, RESUMED, RECOMPUTED, UNCHANGED, FAILED = "new", "resumed", "recomputed", "unchanged", "failed"
_SOURCE_VERSION = 1
_EXTRAS_CHANGED = "the statistics or the benchmark changed"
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
        self._portfolio, self._stored = job.portfolio, job.stored
        self._settings = workspace.settings(job.portfolio)
        self._policy = workspace.policy(job.portfolio, self._settings)
        self._code = workspace.code_digests(job.portfolio)
        self.files = workspace.prices(job.portfolio.prices, job.portfolio.reading)
        self._extras = Extras(job.portfolio, self.files, workspace)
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
        self._only_prices_changed = False
        self._plan(job.recompute_because)

    def _plan(self, recompute_because: str | None) -> None:
        before = self._before
        if before is None:
            self._reason = "the name held a series' crossings" if self._stored else None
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
                gone = [symbol for symbol in before.symbols if symbol not in self.view.symbols]
                if gone and self._policy.traded_symbols() is None:
                    self._refuse_less(f"{gone[0]} is no longer among the prices")
                self._start_over("the symbols or their order changed")
            elif zone_name(self.view.zone) != zone_name(before.zone):
                self._start_over("the time zone changed")

    def _changed_settings(self, before: Result) -> list[str]:
        now = describe_run(self._policy, self._settings, before.end)
        # Definitions are for `resume=`; older runs lack them, and a batch digests whole modules.
        places = differences(without_definitions(before.settings), without_definitions(now))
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

    def past_changed(self, change: PastChanged) -> None:
        """Start again from the first row, unless the prices have lost their end."""
        if isinstance(change, CutShort) and self._before is not None:
            self._refuse_less(f"The prices no longer reach {when(self._before.end)}")
        self._only_prices_changed = True
        self._start_over(str(change))

    def _refuse_less(self, loss: str) -> None:
        """A failed download must not replace a good run, and order trades to match."""
        if self._source.get("prices") == [*self._portfolio.prices]:
            raise InputError(
                f"{loss}, as if a download had failed; the stored run stands. Restore "
                f"{self.files.source.label}, or accept it as it is with --recompute."
            )

    def _require_every_end(self, result: Result, before: Result) -> None:
        now, then = result._account.assets, before._account.assets
        for symbol, new, old in zip(before.symbols, now, then, strict=True):
            is_shorter = new["price"] == 0 or new["priced_day"] < old["priced_day"]
            if old["price"] > 0 and is_shorter:
                day = when(timestamp(old["priced_day"] * DAY, None))
                self._refuse_less(f"The prices of {symbol} no longer reach {day}")

    def _start_over(self, reason: str) -> None:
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
        elif status == UNCHANGED and self._source.get("extras") != self._extras.saved():
            status, reason = RESUMED, _EXTRAS_CHANGED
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
        if self._simulation is not None and scan is not None:
            seen = scan.seen()
            logs = (
                [settled_log(result_parts(_loaded(folder, stored))["log"], stored.checkpoint)]
                if stored
                else []
            )
            result = finished(
                self._simulation, logs + self._logs, scan.source, lambda: seen.end.fingerprint
            )
            # What was noted about files that were not read again still holds.
            result._input_notes = tuple(dict.fromkeys(seen.notes + result._input_notes))
            if self._only_prices_changed and self._before is not None:
                self._require_every_end(result, self._before)
            result.benchmark = self._extras.benchmark(result)
            orders = self._orders(folder, result)
            return self._stage(folder, result, seen, orders, *self._extras.statistics(result))
        if stored is None or self.seen is None:
            raise self._no_rows()
        return self._refresh_extras(folder, stored, scan.seen() if scan else self.seen)

    def _orders(self, folder: Folder, result: Result) -> list[Order]:
        if self.seen is not None or self._before is None or self._stored is None:
            return orders_due(result, self._before)
        return orders_after_recomputing(result, self._before, _trades_of(folder, self._stored))

    def _refresh_extras(self, folder: Folder, stored: StoredRun, seen: Seen) -> Done:
        """With no new rows, write only if the statistics or the benchmark come out differently."""
        state, statistics, error = load_state(stored), stored.statistics, None
        # A batch that was killed never showed its orders, so they stand until the next row.
        orders = self._source["orders"] if self._source else orders_due(state, None)
        if self._extras_may_differ(stored):
            result = _loaded(folder, stored)
            earlier_benchmark, result.benchmark = result.benchmark, self._extras.benchmark(result)
            statistics, error = self._extras.statistics(result)
            if statistics != stored.statistics or not _same(result.benchmark, earlier_benchmark):
                self._reason = _EXTRAS_CHANGED
                return self._stage(folder, result, seen, orders, statistics, error)
        facts = standing(self._portfolio, state, state)
        facts.update(statistics=statistics, error=error)
        return Done(
            Outcome(
                name=stored.name, status=UNCHANGED, run_id=stored.run_id, orders=orders, **facts
            )
        )

    def _extras_may_differ(self, stored: StoredRun) -> bool:
        extras = self._extras.saved()
        if extras != self._source.get("extras"):
            return True
        some_failed = len(stored.statistics) < len(self._portfolio.measures)
        return extras is not None and (self.view is not None or some_failed)

    def _stage(
        self,
        folder: Folder,
        result: Result,
        seen: Seen,
        orders: list[Order],
        statistics: dict[str, Any],
        error: str | None,
    ) -> Done:
        portfolio = self._portfolio
        source = {"batch": _SOURCE_VERSION, "prices": portfolio.prices, "start": portfolio.start}
        notes = {"code": self._code, "orders": orders, "extras": self._extras.saved()}
        facts = standing(portfolio, result, self._before)
        facts |= {
            "reason": self._reason,
            "orders": orders,
            "statistics": statistics,
            "error": error,
        }
        staged = stage(
            folder,
            result,
            portfolio.name,
            earlier=self._stored,
            append=self.seen is not None,
            source={**source, **notes, **seen.saved()},
            statistics=statistics,
            reason=self._reason,
        )
        status = self._status(has_new_rows=True)
        return Done(Outcome(name=staged.name, status=status, run_id=staged.run_id, **facts), staged)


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


def _trades_of(folder: Folder, stored: StoredRun) -> pa.Table | None:
    try:
        return stored.read(folder, "trades")
    except StoreError:  # that may be the very reason for recomputing
        return None


def _same(left: pd.Series | None, right: pd.Series | None) -> bool:
    if left is None or right is None:
        return left is right
    return left.name == right.name and left.tolist() == right.tolist()
