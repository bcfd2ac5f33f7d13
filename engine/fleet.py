"""Many runs that need no Python, taken through each chunk by one call of the compiled loop."""

from collections.abc import Hashable, Sequence
from datetime import tzinfo
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .account import Account
from .inputs.feed import NO_FEED, Prepared
from .inputs.ticks import read_only
from .instructions import Instructions
from .kernel.logs import copied, joined, new_draft
from .kernel.many import PATH, RUN, Paths, Runs, advance_all
from .kernel.plain import whole_loop_for
from .kernel.state import ACTION, CURSOR, DONE, HOLDINGS_NEVER, Draft, Record, Schedule
from .kernel.tally import DAILY_CLOSE, NEW_TALLY, NO_TICKS, Tallying, finish_tallies, new_blocks
from .opening import open_accounts
from .passage import Passage, failure
from .rules.settings import Settings
from .schedule import NOTHING_DUE
from .start import AT_THE_START, Start

_ROOM_FOR_EVENTS = 128  # so that the log stays in the cache
_ROOM_FOR_ROWS = 256
_NO_CLOSES = np.empty(0, DAILY_CLOSE)
_NO_PATHS = Paths(
    np.empty(0, PATH), np.empty((0, 0), np.int64), np.empty((0, 0)), np.empty(0, ACTION)
)


class Finished(NamedTuple):
    """What is kept of a tallied run, which shares its arrays with the rest of its fleet.

    `closes` has its growth at each date's close, if those were kept.
    """

    accounts: Account
    tallies: np.ndarray
    run: int
    closes: np.ndarray

    @property
    def account(self) -> Account:
        """The run's own account."""
        return self.accounts.one(self.run)

    @property
    def tally(self) -> Record:
        """The run's own sums."""
        return self.tallies[self.run]


def gathered(finished: Sequence[Finished]) -> tuple[np.ndarray, np.ndarray]:
    """Return the books and the tallies of many runs, a record for each."""
    fleets = {id(each.tallies): each for each in finished}
    lengths = [len(each.tallies) for each in fleets.values()]
    firsts = dict(zip(fleets, accumulate(lengths, initial=0), strict=False))
    places = [firsts[id(each.tallies)] + each.run for each in finished]
    books = joined([each.accounts.books for each in fleets.values()])
    return books.take(places), joined([each.tallies for each in fleets.values()]).take(places)


def working_log(asset_count: int) -> Draft:
    """Return room for a log that is tallied as it fills."""
    return new_draft(asset_count, _ROOM_FOR_ROWS, 0, _ROOM_FOR_EVENTS)


def fleet_key(instructions: Instructions) -> Hashable:
    """Return what the strategies of one fleet must have in common, beside symbols and settings."""
    calendar, table = tuple(instructions.trigger.calendar()), instructions.table
    if table is None:
        return calendar
    places = tuple(table.positions or ())
    return calendar, table.labels, table.rows, table.columns, len(table.signals), places


class Fleet(Passage):
    """Runs with fixed weights or tables, of which only running sums are kept.

    Parameters
    ----------
    strategies : sequence of Instructions
        With one `fleet_key`.
    settings, symbols, zone, start
        As for `Simulation`.
    keep_closes : bool
        Keep each run's growth at every date's close.
    """

    def __init__(
        self,
        strategies: Sequence[Instructions],
        settings: Settings,
        symbols: tuple[str, ...],
        zone: tzinfo | None,
        start: Start = AT_THE_START,
        keep_closes: bool = False,
    ) -> None:
        super().__init__(
            open_accounts(symbols, strategies, settings), strategies[0], settings, zone, start
        )
        self.account.rules["holdings"] = HOLDINGS_NEVER
        self._runs = np.zeros(len(strategies), RUN)
        self._runs["outcome"] = DONE
        self._signals, self._numbers = (self._pooled(strategies, n) for n in ("signals", "numbers"))
        self._tallies, self._keep_closes = copied(NEW_TALLY, len(strategies)), keep_closes
        self._closes: list[tuple[np.ndarray, np.ndarray]] = []
        self._blocks = new_blocks(len(strategies))
        self._errors: dict[int, Exception] = {}
        self._lead = 0

    def _pooled(self, strategies: Sequence[Instructions], name: str) -> np.ndarray:
        """Put one kind of the tables' cells end to end, and note where each run's lie."""
        if self._table is None:
            return getattr(NOTHING_DUE, name)
        cells = [getattr(each.table, name) for each in strategies]
        if all(each is cells[0] for each in cells):
            self._runs[f"{name}_end"] = len(cells[0])
            return read_only(cells[0])
        lengths = np.array([len(each) for each in cells])
        self._runs[f"{name}_end"] = ends = lengths.cumsum()
        self._runs[name] = ends - lengths
        return read_only(np.concatenate(cells))

    @property
    def _books(self) -> Record:
        return self.account.books[self._lead]

    def step(self, prepared: Prepared) -> None:
        """Take every run through the next chunk."""
        if len(self._errors) < len(self._runs):
            self._take(prepared)

    def finish(self, label: str) -> list[Finished | Exception]:
        """Finish the last row of the data called `label`, and return each run's outcome."""
        if len(self._errors) == len(self._runs):
            return [self._errors[run] for run in range(len(self._runs))]
        self._finish(label)
        account, last = self.account, np.empty((len(self._runs), 1), DAILY_CLOSE)
        finish_tallies(
            self._tallies,
            account.books,
            account.rules,
            Tallying(NO_TICKS, self.planner.rates, last[0], self._blocks[0]),
            last,
            self._blocks,
        )
        return [
            self._errors.get(run)
            or Finished(
                account,
                self._tallies,
                run,
                self._closes_of(run, last) if self._keep_closes else _NO_CLOSES,
            )
            for run in range(len(last))
        ]

    def _closes_of(self, run: int, last: np.ndarray) -> np.ndarray:
        return joined([*(closes[run, : counts[run]] for closes, counts in self._closes), last[run]])

    def _run(self, prepared: Prepared | None, schedule: Schedule) -> None:
        account, count, feed, recorded = self.account, len(self._runs), NO_FEED, NO_TICKS
        if prepared is not None:
            feed, recorded = prepared.feed, prepared.recorded(account.rules[0]["record_span"])
        closes = np.empty((count, (len(feed.dates) + 1) * self._keep_closes), DAILY_CLOSE)
        cursors = np.zeros(count, CURSOR)
        advance_all(
            Runs(
                self._runs,
                account.books,
                account.rules,
                account.assets,
                cursors,
                self._tallies,
                closes,
                self._blocks,
            ),
            feed,
            schedule._replace(signals=self._signals, numbers=self._numbers),
            working_log(len(self.symbols)),
            Tallying(recorded, self.planner.rates, closes[0], self._blocks[0]),
            _NO_PATHS,
            whole_loop_for(account.rules),
        )
        if self._keep_closes:
            self._closes.append((closes, self._tallies["closes"].copy()))
        outcomes = self._runs["outcome"]
        for run in set(np.flatnonzero(outcomes != DONE).tolist()) - self._errors.keys():
            self._errors[run] = failure(
                outcomes[run], account.one(run), prepared, cursors[run], self.zone
            )
        self._lead = int((outcomes == DONE).argmax())
