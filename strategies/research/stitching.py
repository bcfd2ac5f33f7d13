"""Runs one account through a succession of strategies, trading from each into the next."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from ...engine.inputs.chunk import Chunk
from ...engine.inputs.feed import Prepared
from ...engine.inputs.history import History
from ...engine.kernel.state import NEVER, RUNNING, Log
from ...engine.rules.policy import Among, Context, Decision, Weights
from ...engine.rules.settings import Settings
from ...engine.simulation import Simulation

Symbols = tuple[str, ...]


class Guest(Among):
    """A strategy that takes over an account. Its first call is a "start", as if from cash."""

    _started = False

    def decide(self, context: Context) -> Weights | Decision:
        """Ask the strategy. Holding at its start means holding nothing."""
        is_start, self._started = not self._started, True
        answer = super().decide(replace(context, trigger="start") if is_start else context)
        if is_start and isinstance(answer, Decision) and answer.weights is None:
            return replace(answer, weights={})
        return answer


class Relay:
    """One account, handed at given times to the next strategy. `step` takes it through a chunk.

    A handover is a calendar rebalance to the new strategy's weights, through the usual loop.
    """

    def __init__(
        self,
        turns: Sequence[tuple[int, Guest]],
        settings: Settings,
        symbols: Symbols,
        zone: tzinfo | None,
        label: str,
    ) -> None:
        self._turns, self._settings = list(turns), settings
        self._symbols, self._zone, self._label = symbols, zone, label
        self.simulation: Simulation | None = None
        self._paused_rules: np.ndarray | None = None
        # Kept from the first row, so that a strategy sees the prices from before its turn.
        asking = [guest for _, guest in turns if guest.fixed_weights(symbols) is None]
        needs = {guest.history_needed() for guest in asking}
        self._histories = {need: History(symbols, zone, *need) for need in needs}

    def step(self, chunk: Chunk) -> Iterator[tuple[Prepared, Log | None]]:
        """Yield each part of a chunk with its log, which is None before the first turn."""
        times = chunk.times.astype("M8[ns]", copy=False).view(np.int64)
        first = 0
        while first < len(times):
            while self._turns and self._turns[0][0] <= times[first]:
                self._hand_over(self._turns.pop(0)[1])
            until = self._turns[0][0] if self._turns else NEVER
            if self._paused_rules is not None:
                until = times[first] + 1
            end = first + max(int(np.searchsorted(times[first:], until)), 1)
            part = chunk.take(slice(first, end))
            prepared = Prepared(part, self._symbols, self._zone, self._settings.fill, self._label)
            yield prepared, self._step(prepared)
            first = end

    def _step(self, prepared: Prepared) -> Log | None:
        simulation, length = self.simulation, len(prepared.chunk)
        for history in self._histories.values():
            if simulation is None or history is not simulation.history:
                history.start_chunk(prepared)
                history.read_to(length, length)
        if simulation is None:
            return None
        log = simulation.step(prepared)
        if self._paused_rules is not None and not simulation.account.books[0]["due"]:
            simulation.account.rules[:], self._paused_rules = self._paused_rules, None
        return log

    def _hand_over(self, guest: Guest) -> None:
        before = self.simulation
        if before is not None and before.account.books[0]["status"] != RUNNING:
            return
        self.simulation = after = Simulation(guest, self._settings, self._symbols, self._zone)
        if after.history is not None:
            after.history = self._histories[guest.history_needed()]
        if before is None:
            return
        account = after.account
        asked = account.assets["asked"].copy()
        account.books[:], account.assets[:] = before.account.books, before.account.assets
        account.books[["watching", "wake_row", "wake_time", "due"]] = (0, NEVER, NEVER, 1)
        if after.history is None:
            account.ask_for(asked)
        # Until the trade, the new band or boundary would fire on the old strategy's holdings.
        self._paused_rules = account.rules.copy()
        account.rules["heeds"] = 0
