"""A strategy in an account that it shares with others, and the state in which it arrives there."""

from dataclasses import replace
from datetime import tzinfo

from ...engine.inputs.chunk import Chunk
from ...engine.inputs.feed import Prepared
from ...engine.rules.policy import (
    Among,
    Context,
    Decision,
    Policy,
    Weights,
    own_symbols,
    reading_for,
)
from ...engine.rules.settings import Settings
from ...engine.rules.triggers import AnyOf, Trigger
from ...engine.simulation import Simulation
from ...engine.start import Start
from ...strategies.targets import TargetWeights

Symbols = tuple[str, ...]


class Guest(Among):
    """A strategy that takes turns with an account.

    One that is asked for its weights also repeats its scored run beside the account, since only
    that run knows what it would remember and hold when its turn comes. That run has
    `read` its own symbols and their substitutes.
    """

    def __init__(
        self,
        policy: Policy,
        read: Symbols,
        symbols: Symbols,
        scoring: Settings,
        zone: tzinfo | None,
        start: Start,
    ) -> None:
        own = own_symbols(policy, read, scoring)
        super().__init__(policy, own, symbols)
        self._read = [symbols.index(symbol) for symbol in read]
        self._symbols, self._rows_ahead = symbols, 0
        self.is_asked = policy.fixed_weights(own) is None
        # Weights that were written down beforehand owe nothing to the run so far.
        self.buys_targets = not self.is_asked or isinstance(policy, TargetWeights)
        self._scored = Simulation(policy, scoring, read, zone, start=start, keep_weights=False)
        self.start, self.reads_history = start, self._scored.history is not None

    def rehearse(self, chunk: Chunk, label: str) -> None:
        """Take the scored run through its own part of the account's next rows."""
        if self.is_asked and len(own := chunk.select(self._read, len(self._symbols))):
            scored = self._scored
            reading = reading_for(self.policy, scored.settings)
            scored.draft_step(Prepared(own, scored.symbols, scored.zone, reading, label))

    def as_scored(self, now: int, next_time: int) -> Simulation | None:
        """Return a copy of the scored run after the row at `now`; None for fixed weights."""
        return self._scored.foreseen(now, next_time) if self.is_asked else None

    def opening_weights(self, scored: Simulation) -> dict[str, float]:
        """Return what the account must hold to go on as `scored` does."""
        account = scored.account
        weights = account.assets["asked"] if self.buys_targets else account.weights_held()
        return self._by_symbol(weights[[scored.symbols.index(symbol) for symbol in self.own]])

    def arrive(self, simulation: Simulation, scored: Simulation) -> None:
        """Line up the rows and the boundaries of `simulation` with those of the scored run."""
        self._rows_ahead = int(scored.account.books[0]["row"] - simulation.account.books[0]["row"])
        if not self.buys_targets:
            simulation.account.take_place_in_corridor(scored.account)

    def decide(self, context: Context) -> Weights | Decision:
        """Ask the strategy, numbering the rows as its memory does."""
        return super().decide(replace(context, row=context.row + self._rows_ahead))


class Switch(Policy):
    """Stands in for a guest until its weights are ordered, so that it gets no extra call."""

    def __init__(self, guest: Guest) -> None:
        self.guest = guest
        self.weights: dict[str, float] = {}

    def trigger(self) -> Trigger:
        """Have no rule: the guest's would fire on the holdings of the strategy before it."""
        return AnyOf()

    def fixed_weights(self, symbols: Symbols) -> Weights | None:
        """Return the guest's weights, if they are fixed."""
        return self.guest.fixed_weights(symbols)

    def history_needed(self) -> tuple[int | None, bool]:
        """Ask for as little as can be."""
        return 1, False

    def decide(self, context: Context) -> Weights:
        """Return the weights that were set for this row."""
        return self.weights
