"""Runs one account through a succession of strategies, trading from each into the next."""

from collections import deque
from collections.abc import Iterable, Sequence
from datetime import tzinfo
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from ...engine.inputs.chunk import Chunk
from ...engine.inputs.feed import Prepared
from ...engine.inputs.fingerprint import Fingerprint
from ...engine.inputs.history import History
from ...engine.inputs.rhythm import Rhythm
from ...engine.inputs.ticks import in_row_order
from ...engine.kernel.state import NEVER, Log
from ...engine.rules.flows import payments_between
from ...engine.rules.policy import reading_for
from ...engine.rules.settings import Settings
from ...engine.simulation import Simulation
from ...engine.start import Start
from .guests import Guest, Switch, Symbols


class Turn(NamedTuple):
    """A strategy's time with the account, which lasts until the next turn's start."""

    start: int
    guest: Guest


class Handover(NamedTuple):
    """The row on which a turn's weights were ordered, and whether any order outlasted it."""

    start: int
    row: int
    left_orders: bool


class Relay:
    """One account, handed at given times to the next strategy.

    A `Switch` has the account for the row of a handover, and makes a calendar rebalance through
    the usual loop. The strategy itself has it from the next row on.
    """

    def __init__(
        self,
        turns: Sequence[Turn],
        settings: Settings,
        symbols: Symbols,
        zone: tzinfo | None,
        label: str,
    ) -> None:
        self._settings, self._symbols, self._zone, self._label = settings, symbols, zone, label
        self._turn, self._later = turns[0], deque(turns[1:])
        self.logs: list[Log] = []
        self.handovers: list[Handover] = []
        self.fingerprint, self._rhythm, self._time = Fingerprint(), Rhythm(), -NEVER
        # Kept from the first row, so that a strategy sees the prices from before its turn.
        needs = {guest.history_needed() for _, guest in turns if guest.reads_history}
        self._histories = {need: History(symbols, zone, *need) for need in needs}
        most_demanding = max((guest for _, guest in turns), key=Guest.has_stops)
        self.reading = reading_for(most_demanding, settings)
        start, guest = self._turn
        has_holdings = settings.holdings is not None
        first = guest if guest.buys_targets and not has_holdings else Switch(guest)
        self.simulation = Simulation(first, settings, symbols, zone, start=Start(start))
        if has_holdings:
            self.simulation.account.call_for_rebalance()

    def run(self, chunks: Iterable[Chunk]) -> None:
        """Take the account through all the rows. Its last may still need `Simulation.finish`."""
        with_rows = (chunk for chunk in chunks if len(chunk))
        for chunk, following in pairwise(chain(with_rows, [None])):
            assert chunk is not None
            after = None if following is None else int(_times(following.take(slice(1)))[0])
            self._take_chunk(chunk, after)
        self.simulation.rhythm = self._rhythm

    def _take_chunk(self, chunk: Chunk, time_after: int | None) -> None:
        """Cut the chunk at each turn's start, and around the row of each handover."""
        ends_row = np.ones(len(chunk), bool)
        if chunk.codes is not None and len(self._symbols) > 1:
            chunk, ends_row = in_row_order(chunk, len(self._symbols))
        times, first = _times(chunk), 0
        while first < len(times):
            while self._later and self._later[0].start <= times[first]:
                self._begin_turn(self._later.popleft(), int(times[first]))
            end = int(times.searchsorted(self._next_stop(times[first:])))
            end = max(end, first + int(ends_row[first:].argmax()) + 1)
            next_time = int(times[end]) if end < len(times) else time_after
            self._take_part(chunk.take(slice(first, end)), next_time)
            first = end

    def _next_stop(self, times: np.ndarray) -> int:
        """Return the time before which rows can be taken together."""
        next_turn = self._later[0].start if self._later else NEVER
        if not self._is_switching():
            return next_turn
        if not self.simulation.account.awaits_money:
            return self._turn.start
        flows, first, last = self._settings.flows, int(times[0]), int(times[-1])
        payments = payments_between(flows, self._time, last, self._zone, first)
        return int(payments["time"].min(initial=next_turn))

    def _is_switching(self) -> bool:
        return isinstance(self.simulation.policy, Switch) and not self.simulation.account.has_ended

    def _take_part(self, part: Chunk, next_time: int | None) -> None:
        prepared = Prepared(part, self._symbols, self._zone, self.reading, self._label)
        self.fingerprint, self._time = self.fingerprint.including(prepared), prepared.last_time
        self._rhythm.note(prepared)
        for history in self._histories.values():
            if history is not self.simulation.history:
                history.start_chunk(prepared)
                history.read_to(len(prepared.chunk), len(prepared.chunk))
        expected = [turn.guest for turn in self._later] + [self._turn.guest] * self._is_switching()
        for guest in dict.fromkeys(expected):
            guest.rehearse(part, self._label)
        if not self._is_switching() or self._time < self._turn.start:
            self.logs.append(self.simulation.step(prepared))
        elif next_time is None:
            self._switch(prepared, self._rhythm.next_time(self._zone, self._settings.calendar))
        else:
            self._switch(prepared, next_time)

    def _begin_turn(self, turn: Turn, time: int) -> None:
        before = self.simulation
        self.logs.append(before.finish_row(time))  # that row is still the old strategy's
        if before.account.has_ended:
            self._later.clear()
            return
        self._turn = turn
        self.simulation = Simulation(Switch(turn.guest), self._settings, self._symbols, self._zone)
        self.simulation.take_over(before, time)
        self.simulation.account.call_for_rebalance()

    def _switch(self, prepared: Prepared, next_time: int) -> None:
        """Try the handover on this row, and once it is ordered give the account to the guest."""
        before, (start, guest) = self.simulation, self._turn
        assert isinstance(before.policy, Switch)
        if (scored := guest.as_scored(self._time, next_time)) is not None:
            before.policy.weights = guest.opening_weights(scored)
        account, had_money = before.account, not before.account.awaits_money
        self.logs += [before.step(prepared), before.finish_row(next_time)]
        if account.awaits_rebalance or account.has_ended:
            return
        if had_money:
            left_orders = bool(account.assets["by_weight"].any())
            self.handovers.append(Handover(start, int(account.books[0]["row"]), left_orders))
        self.simulation = Simulation(
            guest, self._settings, self._symbols, self._zone, start=guest.start
        )
        self.simulation.take_over(before, next_time, scored)
        if guest.reads_history:
            self.simulation.history = self._histories[guest.history_needed()]
        if scored is not None:
            guest.arrive(self.simulation, scored)


def _times(chunk: Chunk) -> np.ndarray:
    return chunk.times.astype("M8[ns]", copy=False).view(np.int64)
