"""Runs one account through a succession of strategies, trading from each into the next."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from ...engine.inputs.chunk import Chunk
from ...engine.inputs.feed import Prepared
from ...engine.inputs.history import History, Snapshot
from ...engine.kernel.state import NEVER, RUNNING, SETTLED, Log
from ...engine.rules.policy import Context, Decision, Policy, Weights, weight_vector
from ...engine.rules.settings import Settings
from ...engine.rules.triggers import Trigger, WeightBand
from ...engine.simulation import Simulation

Symbols = tuple[str, ...]
_PRICE_RULES = ["has_boundary", "has_band"]


class Guest(Policy):
    """A strategy that takes over an account, which may hold symbols that it does not know.

    It sees only its own symbols, and its first call is a "start", as if it began in cash.
    """

    def __init__(self, policy: Policy, own: Symbols, symbols: Symbols) -> None:
        self._policy, self._own, self._started = policy, own, False
        self._positions = [symbols.index(symbol) for symbol in own]

    def trigger(self) -> Trigger:
        """Return the strategy's rule."""
        return self._policy.trigger()

    def history_needed(self) -> tuple[int | None, bool]:
        """Return the strategy's needs."""
        return self._policy.history_needed()

    def fixed_weights(self, symbols: Symbols) -> Weights | None:
        """Return the strategy's weights by symbol, if they are fixed."""
        weights = self._policy.fixed_weights(self._own)
        return None if weights is None else self._by_symbol(weights)

    def decide(self, context: Context) -> Weights | Decision:
        """Ask the strategy. Holding at its start means holding nothing."""
        is_start, self._started = not self._started, True
        context = self._narrowed(context)
        answer = self._policy.decide(replace(context, trigger="start") if is_start else context)
        if answer is None:
            return answer
        decision = answer if isinstance(answer, Decision) else Decision(answer)
        weights, watch = decision.weights, decision.watch
        if weights is not None or is_start:
            weights = self._by_symbol({} if weights is None else weights)
        if watch is not None:
            watch = replace(watch, weights=self._by_symbol(watch.weights))
        return replace(decision, weights=weights, watch=watch)

    def _by_symbol(self, weights: object) -> dict[str, float]:
        return dict(zip(self._own, weight_vector(weights, self._own).tolist(), strict=True))

    def _narrowed(self, context: Context) -> Context:
        if context.symbols == self._own:
            return context
        past, own = context._history, self._positions
        return replace(
            context,
            symbols=self._own,
            _assets=context._assets[own],
            _fresh=context._fresh[own],
            _history=Snapshot(past.times, past.marks[:, own], past.columns[own], past.zone),
        )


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
        targets = account.assets["target"].copy()
        account.books[:], account.assets[:] = before.account.books, before.account.assets
        account.assets[["band", "owed"]] = (np.inf, SETTLED)
        if after.history is None:
            account.set_targets(targets, guest.trigger().find(WeightBand))
        dropped = ["pending", "watching", "wake_row", "wake_time"]
        account.books[[*dropped, "due"]] = (0, 0, NEVER, NEVER, 1)
        # Until the trade, the new band or boundary would fire on the old strategy's holdings.
        self._paused_rules = account.rules.copy()
        account.rules[_PRICE_RULES] = (0, 0)
