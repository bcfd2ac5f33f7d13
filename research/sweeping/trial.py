"""Takes the strategies of a sweep through the prices, keeping little of their runs."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...engine.account import Account
from ...engine.errors import InputError, StrategyError
from ...engine.fleet import Finished, Fleet, fleet_key
from ...engine.inputs.calendar import timestamp
from ...engine.inputs.feed import NO_FEED, Prepared
from ...engine.instructions import Instructions
from ...engine.kernel.logs import compacted, copied, joined
from ...engine.kernel.samples import sample_draft
from ...engine.kernel.tally import (
    DAILY_CLOSE,
    NEW_TALLY,
    NO_TICKS,
    Tallying,
    finish_tallies,
    new_blocks,
    tally_draft,
)
from ...engine.logbook import Page
from ...engine.results.taxes import doubts_on_tax
from ...engine.rules.policy import Circumstances, Policy
from ...engine.rules.settings import Settings
from ...engine.simulation import Simulation
from ...engine.start import Start

if TYPE_CHECKING:
    from ...engine.tax.book import TaxBook

Outcome = Finished | Exception
_MOST_IN_A_FLEET = 256
_MOST_BYTES_OF_TABLES = 1 << 23


class Noted(Finished):
    """A strategy that ran alone, with what the strategy and the tax book say."""

    notes: tuple[str, ...] = ()
    value_after_tax: float | None = None


class Job(NamedTuple):
    """A strategy under one set of conditions, and its place in the sweep."""

    position: int
    policy: Policy
    settings: Settings
    instructions: Instructions

    @property
    def runs_alone(self) -> bool:
        """Whether the loop must return to Python for it, as it does for a tax book."""
        return self.instructions.asks_python or self.settings.tax is not None


class Trial:
    """Runs some jobs a chunk at a time. Failures become their `outcomes`, and are not raised.

    It has one job that runs alone, or several that can form a fleet.
    """

    def __init__(self, jobs: Sequence[Job], keep_closes: bool, start: Start) -> None:
        self.jobs, self._keep_closes, self._start = jobs, keep_closes, start
        self.rewind()

    def rewind(self) -> None:
        """Go back to before the first row."""
        self.outcomes: Sequence[Outcome] | None = None
        self._runs: Fleet | TalliedSimulation | None = None

    def advance(self, chunks: Iterable[Prepared], ending: str | None = None) -> None:
        """Take the next chunks. With `ending`, the name of the data, they are its last."""
        if self.outcomes is not None:
            return
        try:
            for prepared in chunks:
                self._runs = self._runs or self._begun(prepared)
                self._runs.step(prepared)
            if ending is not None and self._runs is None:
                raise InputError(f"{ending} has no rows; give at least one price.")
            if ending is not None and self._runs is not None:
                self._end(self._runs.finish(ending))
        except Exception as error:
            self.fail(error)

    def fail(self, error: Exception) -> None:
        """End every job with an error, unless they have ended."""
        if self.outcomes is None:
            self._end([error] * len(self.jobs))

    def _end(self, outcomes: Sequence[Outcome]) -> None:
        """Let go of the runs: a strategy's history can be large."""
        self.outcomes = [
            detached(each) if isinstance(each, Exception) else each for each in outcomes
        ]
        self._runs = None

    def _begun(self, first: Prepared) -> "Fleet | TalliedSimulation":
        _, policy, settings, _ = self.jobs[0]
        place = (settings, first.symbols, first.zone)
        if self.jobs[0].runs_alone:
            simulation = Simulation(policy, *place, start=self._start, keep_weights=False)
            return TalliedSimulation(simulation, self._keep_closes)
        strategies = [job.instructions for job in self.jobs]
        return Fleet(strategies, *place, self._start, self._keep_closes)


def trials_for(jobs: Sequence[Job], shares: int, keep_closes: bool, start: Start) -> list[Trial]:
    """Gather jobs on the same prices into trials, at least `shares` if there are enough jobs."""
    alike: dict[Hashable, list[Job]] = {}
    for job in jobs:
        key = job.position if job.runs_alone else (job.settings, fleet_key(job.instructions))
        alike.setdefault(key, []).append(job)
    trials = []
    for group in alike.values():
        table, most = group[0].instructions.table, min(_MOST_IN_A_FLEET, -(-len(jobs) // shares))
        if table is not None:
            most = min(
                most, 1 + _MOST_BYTES_OF_TABLES // (table.signals.nbytes + table.numbers.nbytes)
            )
        trials += [Trial(hand, keep_closes, start) for hand in dealt(group, -(-len(group) // most))]
    return trials


def dealt(items: Sequence[Any], hands: int) -> Iterator[Any]:
    """Deal items like cards, since neighbours in a grid tend to be equally slow."""
    return (items[first::hands] for first in range(min(hands, len(items))))


class TalliedSimulation:
    """A strategy that runs alone, of whose log only a fleet's running sums are kept.

    With `moments`, its `values` at those times are kept as well.
    """

    def __init__(
        self, simulation: Simulation, keep_closes: bool, moments: np.ndarray = NO_TICKS
    ) -> None:
        self._simulation, self._keep_closes = simulation, keep_closes
        self._moments, self.values = moments, np.zeros(len(moments))
        self._tally, self._closes = copied(NEW_TALLY), []  # type: ignore[var-annotated]
        self._blocks = new_blocks(1)

    def step(self, prepared: Prepared) -> None:
        self._take(self._simulation.draft_step(prepared))

    def finish(self, label: str) -> list[Noted]:
        simulation, last = self._simulation, np.empty((1, 1), DAILY_CLOSE)
        self._take(simulation.draft_finish(label, resumable=False))
        account, needs = (
            simulation.account,
            Tallying(NO_TICKS, simulation.planner.rates, last[0], self._blocks[0]),
        )
        finish_tallies(self._tally, account.books, account.rules, needs, last, self._blocks)
        as_fleet = replace(account, assets=account.assets[None])
        finished = Noted(as_fleet, self._tally, 0, joined([*self._closes, last[0]]))
        books, zone = account.books[0], simulation.zone
        self.values[self._moments >= books["time"]] = books["value"]
        start, end = timestamp(books["first_time"], zone), timestamp(books["time"], zone)
        finished.notes = simulation.policy.notes(Circumstances(start, end, (), simulation.memory))
        if (book := simulation.tax_book) is not None:
            finished.value_after_tax = _after_tax(account, book)
            finished.notes = (*finished.notes, *doubts_on_tax(book, account, ()))
        return [finished]

    def _take(self, pages: list[Page]) -> None:
        account, rates = self._simulation.account, self._simulation.planner.rates
        for page in pages:
            feed, recorded = NO_FEED, NO_TICKS
            if page.prepared is not None:
                feed, recorded = (
                    page.prepared.feed,
                    page.prepared.recorded(page.rules["record_span"]),
                )
            closes = np.empty((len(feed.dates) + 1) * self._keep_closes, DAILY_CLOSE)
            needs, is_last = Tallying(recorded, rates, closes, self._blocks[0]), page is pages[-1]
            tally_draft(self._tally, account.books, account.rules, feed, page.draft, needs, is_last)
            if len(self._moments):
                sample_draft(feed, page.draft, self._moments, self.values)
            if count := self._tally[0]["closes"]:
                self._closes.append(compacted(closes[:count]))


def value_after_tax(run: Finished) -> float:
    """Return what selling everything would leave, in a run with tax or without."""
    known = run.value_after_tax if isinstance(run, Noted) else None
    return _after_tax(run.account, None) if known is None else known


def _after_tax(account: Account, book: "TaxBook | None") -> float:
    from ...engine.tax import book as tax

    return tax.value_after_tax(account, book)


def detached(error: Exception) -> Exception:
    """Keep the message alone: a traceback holds the run's arrays, and may not cross a network."""
    if isinstance(error, InputError):
        return InputError(str(error))
    if isinstance(error, StrategyError):
        return StrategyError(str(error))
    return StrategyError(f"The strategy failed with {type(error).__name__}: {error}")
