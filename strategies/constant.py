"""Strategies whose weights never change. They run wholly inside the compiled loop."""

from dataclasses import dataclass

from ..engine.errors import InputError
from ..engine.rules.policy import Policy, Weights, checked_weights
from ..engine.rules.triggers import AnyOf, Trigger, as_trigger


@dataclass(frozen=True)
class _FixedWeights(Policy):
    weights: Weights

    def __post_init__(self) -> None:
        weights = checked_weights(self.weights)
        if weights == {}:
            raise InputError("weights is empty; name at least one symbol.")
        object.__setattr__(self, "weights", weights)
        self.trigger()

    def traded_symbols(self) -> tuple[str, ...] | None:
        """Return the symbols that have weights."""
        return tuple(self.weights) if isinstance(self.weights, dict) else None

    def fixed_weights(self, symbols: tuple[str, ...]) -> Weights:
        """Return the weights."""
        return self.weights


@dataclass(frozen=True)
class ConstantMix(_FixedWeights):
    """Hold fixed weights, restoring them whenever a rule fires.

    Parameters
    ----------
    weights : mapping or float
        Shares of the value by symbol, or one number for a single series. Negative is short; what
        they leave is cash, and what they exceed 1 by is borrowed.
    rebalance : WeightBand, ValueBoundary, Every, On, or several joined with ``|``
        None never rebalances.
    """

    rebalance: Trigger | None

    def trigger(self) -> Trigger:
        """Return the rule for when to rebalance."""
        return as_trigger(self.rebalance)


@dataclass(frozen=True)
class BuyAndHold(_FixedWeights):
    """Buy once and never rebalance.

    Parameters
    ----------
    weights : mapping or float
        The first purchase; by default, all of a single series.
    """

    weights: Weights = 1.0

    def trigger(self) -> Trigger:
        """Return a rule that never fires."""
        return AnyOf()
