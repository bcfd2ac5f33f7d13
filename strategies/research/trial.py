"""One strategy under one set of costs, and the little that a sweep keeps of its run."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ...engine.account import Account
from ...engine.errors import InputError, StrategyError
from ...engine.inputs.feed import Prepared
from ...engine.kernel.logs import EMPTY_LOG
from ...engine.kernel.state import Log
from ...engine.results.metrics import TALLY, new_tallies
from ...engine.rules.policy import Policy
from ...engine.rules.settings import Settings
from ...engine.simulation import Simulation
from .tally import CLOSE, finish, follow, new_course

_NEW_TALLY = new_tallies(1).tobytes()  # numpy copies records field by field, many times slower


class Finished(NamedTuple):
    """A finished run. `closes` holds each date's growth, or only the last date's."""

    account: Account
    course: np.ndarray
    tally: np.ndarray
    closes: np.ndarray


Outcome = Finished | Exception


class Trial:
    """Runs a strategy a chunk at a time. A failure becomes its `outcome`, and is not raised."""

    def __init__(self, policy: Policy, settings: Settings, keep_closes: bool, begins: int) -> None:
        self._begins = begins
        self.policy, self.settings, self._keep_closes = policy, settings, keep_closes
        self.rewind()

    def rewind(self) -> None:
        """Go back to before the first row."""
        self.outcome: Outcome | None = None
        self._simulation: Simulation | None = None
        self._course: Any = None  # begun on the first row, which tells what holdings are worth
        self._tally = np.frombuffer(bytearray(_NEW_TALLY), TALLY)
        self._closes: list[bytes] = []

    def advance(self, chunks: Iterable[Prepared], ending: str | None = None) -> None:
        """Take the next chunks. With `ending`, the name of the data, they are its last."""
        if self.outcome is not None:
            return
        try:
            for prepared in chunks:
                self._step(prepared)
            if ending is not None:
                self.end(self._finished(ending))
        except Exception as error:
            self.end(error)

    def end(self, outcome: Outcome) -> None:
        """Keep the first outcome, and let go of the rest: a strategy's history can be large."""
        if self.outcome is None:
            self.outcome = _detached(outcome) if isinstance(outcome, Exception) else outcome
        self._simulation, self._closes = None, []

    def _step(self, prepared: Prepared) -> None:
        if self._simulation is None:
            self._simulation = Simulation(
                self.policy,
                self.settings,
                prepared.symbols,
                prepared.zone,
                begins=self._begins,
                keep_weights=False,
            )
        log = self._simulation.step(prepared)
        self._days = (prepared.feed.first_day, prepared.feed.day_starts)
        if self._simulation.has_begun:
            self._tally_log(log, self._simulation)

    def _tally_log(self, log: Log, simulation: Simulation) -> None:
        books, closes = simulation.account.books, np.empty(len(log.equity) + 1, CLOSE)
        if self._course is None:
            self._course = new_course(books[0]["capital"])
        state = (self._course, self._tally, books)
        interest = (simulation.planner.rates, float(self.settings.costs.day_count))
        count = follow(*state, log.equity, log.flows, *self._days, closes, *interest)
        if self._keep_closes:
            self._closes.append(closes[:count].tobytes())

    def _finished(self, label: str) -> Finished:
        if self._simulation is None:
            raise InputError(f"{label} has no rows; give at least one price.")
        account, closes = self._simulation.account, np.empty(1, CLOSE)
        if (log := self._simulation.finish(label, resumable=False)) is not EMPTY_LOG:
            self._tally_log(log, self._simulation)
        finish(self._course, self._tally, account.books, closes)
        if self._keep_closes:
            closes = np.frombuffer(b"".join([*self._closes, closes.tobytes()]), CLOSE)
        return Finished(account, self._course, self._tally, closes)


def _detached(error: Exception) -> Exception:
    """Keep the message alone: a traceback holds the run's arrays, and may not cross a network."""
    if isinstance(error, InputError):
        return InputError(str(error))
    if isinstance(error, StrategyError):
        return StrategyError(str(error))
    return StrategyError(f"The strategy failed with {type(error).__name__}: {error}")
