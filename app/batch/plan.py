"""Decides whether a portfolio's stored run can be carried on, and says why if it cannot."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ..datastore.store.runs import StoredRun, load_state
from ..engine.checkpoint import ACCOUNTING_RULES, changes_since
from ..engine.describe import describe, differences, without_definitions
from ..engine.errors import InputError, StrategyError
from ..engine.inputs.calendar import timestamp, zone_name
from ..engine.kernel.state import DAY
from ..engine.results.result import Result
from ..engine.results.summary import when
from ..engine.results.view import AccountView
from ..engine.rules.policy import reading_for
from ..engine.run import describe_run
from ..engine.start import symbols_for
from .portfolio import Portfolio
from .scan import CutShort, Landmark, PastChanged, Seen, View
from .signal_function import SignalFunction
from .workspace import Workspace

_SOURCE_VERSION = 1
_DATED_INPUTS = {"costs.rate": "past rates", "strategy.rate": "past rates"}


@dataclass(frozen=True)
class Job:
    """A portfolio, and its current run as the catalogue last showed it."""

    portfolio: Portfolio
    stored: StoredRun | None
    recompute_because: str | None = None


class Plan:
    """One portfolio's inputs, set against its stored run.

    Attributes
    ----------
    before : Result or None
        Where the stored run ended.
    noted : dict
        What the batch that stored it noted of its inputs; empty if no batch did.
    seen : Seen or None
        What the stored run has read, as long as that run can be carried on.
    view : View or None
        None if the files are untouched, so that there is nothing to read.
    reason : str or None
        Why the stored run is given up.
    must_keep_end : bool
        Whether a run from the first row has to reach as far as the stored one.
    """

    def __init__(self, job: Job, workspace: Workspace) -> None:
        self.portfolio, self.stored = job.portfolio, job.stored
        self.settings = workspace.settings(job.portfolio)
        self.policy = workspace.policy(job.portfolio, self.settings)
        self._workspace = workspace
        self._function = workspace.signal_function(job.portfolio, self.settings)
        self._code = workspace.code_digests(job.portfolio)
        self.files = workspace.prices(job.portfolio.prices, job.portfolio.reading)
        is_backtest = job.stored is not None and job.stored.kind == "backtest"
        self.before = load_state(job.stored) if job.stored and is_backtest else None
        source = job.stored.source if job.stored else None
        is_ours = isinstance(source, dict) and source.get("batch") == _SOURCE_VERSION
        self.noted: dict[str, Any] = source if source and is_ours else {}
        self.seen: Seen | None = None
        self.view: View | None = None
        self.reason: str | None = None
        self.must_keep_end = False
        self._changed = self._changed_settings(self.before) if self.before else []
        self._decide(job.recompute_because)

    def inputs(self) -> dict[str, Any]:
        """Return what the next batch must know of tonight's inputs, as plain data."""
        named = {"prices": self.portfolio.prices, **vars(self.portfolio.span)}
        return {"batch": _SOURCE_VERSION, **named, "code": self._code}

    @property
    def restates_holdings(self) -> bool:
        """Whether the holdings, or the date on which they were held, are new."""
        keys = {place.partition(".")[0] for place in self._changed}
        return bool(keys & {"holdings", "trade_from", "start"})

    def _decide(self, recompute_because: str | None) -> None:
        before = self.before
        changed = [f"{', '.join(self._changed)} changed"] if self._changed else []
        if before is None:
            self.reason = "the name held a series' crossings" if self.stored else None
        elif recompute_because:
            self.reason = recompute_because
        elif (rules := before.accounting_rules) < ACCOUNTING_RULES:
            older = f"the accounting rules changed from {rules} to {ACCOUNTING_RULES}"
            self.reason = "; ".join([f"{older} ({changes_since(rules)})", *changed])
            self.must_keep_end = "end" not in self._changed
        elif changed and self.portfolio.strategy.signals is not None:
            self.reason = self._why_signals_differ(before) or changed[0]
        elif changed:
            self.reason = changed[0]
        else:
            self.seen = self._seen(before)
            if self.seen.covers(self.files) and self._names_symbols_of(before):
                return
        self.view = self._view()
        if before is None or not (self.seen or self.must_keep_end):
            return
        gone = [symbol for symbol in before.symbols if symbol not in self.view.symbols]
        if gone and self.policy.traded_symbols() is None and not self._changed:
            self._refuse_less(f"{gone[0]} is no longer among the prices")
        if self.seen and self.view.symbols != before.symbols:
            self.start_over("the symbols or their order changed")
        elif self.seen and zone_name(self.view.zone) != zone_name(before.zone):
            self.start_over("the time zone changed")

    def _why_signals_differ(self, before: Result) -> str | None:
        """Signals come from the prices, so a change in them may be a failed download's doing."""
        if not all(place.startswith("strategy.") for place in self._changed):
            return None
        self.must_keep_end = True
        function = self._function
        if function is not None and self.noted:
            for symbol in sorted({*before.symbols} - {*self.files.source.symbols})[:1]:
                self._refuse_less(f"{symbol} is no longer among the prices")
            if self._gives_stored_signals(function, before):
                return function.looks_ahead(before.end)
        if self._changed != ["strategy.signals"]:
            return None
        if function is None:
            return "past signals changed"
        if not function.is_repeatable():
            return "the function gives different signals for the same prices; seed or reset it"
        return "past signals changed, with the prices or a file that they come from"

    def _gives_stored_signals(self, function: SignalFunction, before: Result) -> bool:
        """Tell whether the prices without their new rows still give the stored run's strategy."""
        try:
            earlier = self._workspace.signals(self.portfolio, function.until(before.end))
        except (InputError, StrategyError):
            return False
        return not differences(before.settings["strategy"], describe(earlier, before.end))

    def _seen(self, before: Result) -> Seen:
        seen = Seen.restore(self.noted, before.end.value, before.fingerprint)
        if self.noted.get("end") == self.portfolio.span.end:
            return seen
        # Files that were read may hold rows beyond the earlier `end`.
        return replace(seen, end=Landmark(seen.end.time, seen.end.fingerprint), settled=None)

    def _names_symbols_of(self, before: Result) -> bool:
        if self.policy.traded_symbols() is None:
            return True
        return symbols_for(self.policy, self.files.source, self.settings) == before.symbols

    def _changed_settings(self, before: Result) -> list[str]:
        now = describe_run(self.policy, self.settings, before.end)
        # Definitions are for `resume=`; older runs lack them, and a batch digests whole modules.
        places = differences(without_definitions(before.settings), without_definitions(now))
        # A calendar bears only on the last row, which is taken again in any case.
        places = [place for place in places if place != "calendar"]
        if "strategy.type" in places:
            places = ["the strategy", *(p for p in places if not p.startswith("strategy."))]
        elif self.noted:
            # A function may alter the values that `describe` digests; ours are from its import.
            places = [place for place in places if place != "strategy.weights.code"]
            places += differences(self.noted["code"], self._code)
        if self.noted.get("start") != self.portfolio.span.start:
            places.append("start")
        if self.portfolio.span.moments(before.zone)[1] < before.end.value:
            places.append("end")
        if isinstance(self.settings.costs.rate, pd.Series):
            places = [_DATED_INPUTS.get(place, place) for place in places]
        return list(dict.fromkeys(places))

    def _view(self) -> View:
        source = self.files.source
        zone = self.settings.zone_for(source.zone)
        first, last = self.portfolio.span.moments(zone)
        symbols = symbols_for(self.policy, source, self.settings)
        return View(symbols, zone, reading_for(self.policy, self.settings.fill), first - 1, last)

    def past_changed(self, change: PastChanged) -> None:
        """Start again from the first row, unless the prices have lost their end."""
        if isinstance(change, CutShort):
            self._refuse_earlier_end()
        self.must_keep_end = True
        self.start_over(str(change))

    def require_end(self, last_time: int) -> None:
        """Refuse prices that end before the stored run does."""
        if self.must_keep_end and self.before is not None and last_time < self.before.end.value:
            self._refuse_earlier_end()

    def require_every_end(self, result: Result) -> None:
        """Refuse prices that end earlier than before for any symbol."""
        if not self.must_keep_end or self.before is None:
            return
        now = dict(zip(result.symbols, AccountView(result).assets, strict=True))
        for symbol, old in zip(self.before.symbols, AccountView(self.before).assets, strict=True):
            new = now.get(symbol, old)
            if old["price"] > 0 and (new["price"] == 0 or new["priced_day"] < old["priced_day"]):
                day = when(timestamp(old["priced_day"] * DAY, None))
                self._refuse_less(f"The prices of {symbol} no longer reach {day}")

    def _refuse_earlier_end(self) -> None:
        assert self.before is not None
        self._refuse_less(f"The prices no longer reach {when(self.before.end)}")

    def _refuse_less(self, loss: str) -> None:
        """A failed download must not replace a good run, and order trades to match."""
        if self.noted.get("prices") == [*self.portfolio.prices]:
            raise InputError(
                f"{loss}, as if a download had failed; the stored run stands. Restore "
                f"{self.files.source.label}, or accept it as it is with --recompute."
            )

    def start_over(self, reason: str) -> None:
        """Give up the stored run, which becomes history."""
        self.seen, self.reason = None, reason
