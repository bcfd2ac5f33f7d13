"""What the loop asks of a strategy, and what it shows one."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from datetime import tzinfo
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..errors import InputError, require_number, suggest
from ..inputs.history import Snapshot
from ..kernel.state import NEVER
from .triggers import Trigger

Weights: TypeAlias = float | Mapping[str, float] | pd.Series


@dataclass(frozen=True, eq=False, repr=False)
class Context:
    """What a strategy's function sees at an event: the past and the present, nothing later.

    Attributes
    ----------
    time : Timestamp
    trigger : str
        Why it is called: "start", "boundary", "band", "calendar", "signal" or "timer".
    direction : int
        +1 or -1, as in the crossing record.
    row : int
        Rows since the first.
    value, cash : float
    symbols : tuple of str
    memory : dict
        The function's own notes, kept from call to call and in checkpoints. Keep to what JSON
        can hold.
    """

    time: pd.Timestamp
    trigger: str
    direction: int
    row: int
    value: float
    cash: float
    symbols: tuple[str, ...]
    memory: dict[str, Any]
    _assets: np.ndarray
    _fresh: np.ndarray
    _history: Snapshot
    _known_until: int
    _ended_until: int

    @cached_property
    def history(self) -> pd.DataFrame:
        """Marks up to now, a column per symbol, restated for the splits and dividends so far.

        A missing price repeats the last; before an asset's first price it is NaN.
        """
        return self._history()

    @property
    def prices(self) -> pd.Series:
        """The latest price of each asset; NaN before its first."""
        marks = self._assets["price"]
        return pd.Series(np.where(marks > 0, marks, np.nan), self.symbols)

    @property
    def weights(self) -> pd.Series:
        """The weights held now, after drift."""
        return pd.Series(self._assets["units"] * self._assets["price"] / self.value, self.symbols)

    @property
    def tradable(self) -> tuple[str, ...]:
        """The symbols that have a price from today."""
        return tuple(
            symbol for symbol, fresh in zip(self.symbols, self._fresh, strict=True) if fresh
        )

    def __repr__(self) -> str:
        return f"Context(time={self.time}, trigger={self.trigger!r}, value={self.value:,.2f})"


def past(context: Context) -> tuple[np.ndarray, np.ndarray]:
    """Return the times, in nanoseconds, and the marks of the history, without building a frame."""
    return context._history.times, context._history.marks


def known_until(context: Context) -> int:
    """Return the time up to which the rows of a dated table have taken effect."""
    return context._known_until


def calendar_time(context: Context) -> int:
    """Return the time, or on the last row of a period that a rule names, that period's end."""
    return max(context.time.value, context._ended_until)


def dates_unpriced(context: Context) -> np.ndarray:
    """Count the dates since each asset last had a price; 0 if it has one today."""
    priced = context._assets["priced_date"]
    return priced.max() - priced


def watched_prices(context: Context) -> tuple[np.ndarray, np.ndarray]:
    """Return the latest prices, and by what splits and dividends divided them during the watch."""
    return context._assets["price"], context._assets["watch_scale"]


@dataclass(frozen=True)
class Watch:
    """Calls the strategy when a weighted sum of prices, or of their logs, leaves a corridor."""

    weights: Weights | np.ndarray
    lower: float = -np.inf
    upper: float = np.inf
    _: KW_ONLY
    log: bool = False


@dataclass(frozen=True)
class Decision:
    """New weights, or None to hold, and when to be called next besides the rebalancing rule.

    Each decision replaces the watch and the timer of the one before. `wake_after` is a number of
    rows or a Timedelta. Weights are `foreknown` if they were settled before this row.
    """

    weights: Weights | np.ndarray | None
    _: KW_ONLY
    watch: Watch | None = None
    wake_after: int | pd.Timedelta | None = None
    foreknown: bool = False


class WarmUp(NamedTuple):
    """What a strategy waits for: so many rows of history, or dates, and a time."""

    rows: int = 0
    daily: bool = False
    needs_every_price: bool = False  # rows count only once every symbol has had a price
    time: int = -NEVER


class Policy:
    """Base of all strategies: what to hold, and a rule for when to trade.

    Subclasses are frozen dataclasses, so that `describe` can store them, and keep what they must
    remember in ``context.memory``. They override `fixed_weights` or `decide`.
    """

    def trigger(self) -> Trigger:
        """Return the rule for when to rebalance."""
        raise NotImplementedError

    def traded_symbols(self) -> tuple[str, ...] | None:
        """Return the symbols to read, or None for all in the data."""
        return None

    def fixed_weights(self, symbols: tuple[str, ...]) -> Weights | None:
        """Return weights that never change, which keeps the run compiled, or None to be asked."""
        return None

    def history_needed(self) -> tuple[int | None, bool]:
        """Return how many rows of history to keep (None for all), and whether one per date."""
        return None, False

    def warm_up(self, zone: tzinfo | None) -> WarmUp:
        """Return what must have passed before the first weights."""
        return WarmUp()

    def decide(self, context: Context) -> Weights | Decision:
        """Choose the weights at an event."""
        raise NotImplementedError


class Among(Policy):
    """A strategy in an account that has other symbols too. It sees only its own."""

    def __init__(self, policy: Policy, own: tuple[str, ...], symbols: tuple[str, ...]) -> None:
        self.policy, self.own = policy, own
        self._positions = [symbols.index(symbol) for symbol in own]

    def trigger(self) -> Trigger:
        """Return the strategy's rule."""
        return self.policy.trigger()

    def history_needed(self) -> tuple[int | None, bool]:
        """Return the strategy's needs."""
        return self.policy.history_needed()

    def fixed_weights(self, symbols: tuple[str, ...]) -> Weights | None:
        """Return the strategy's weights by symbol, if they are fixed."""
        weights = self.policy.fixed_weights(self.own)
        return None if weights is None else self._by_symbol(weights)

    def decide(self, context: Context) -> Weights | Decision:
        """Ask the strategy, and name the symbols in its answer."""
        answer = self.policy.decide(self._narrowed(context))
        if answer is None:
            return answer
        decision = answer if isinstance(answer, Decision) else Decision(answer)
        weights, watch = decision.weights, decision.watch
        if weights is not None:
            weights = self._by_symbol(weights)
        if watch is not None:
            watch = replace(watch, weights=self._by_symbol(watch.weights))
        return replace(decision, weights=weights, watch=watch)

    def _by_symbol(self, weights: object) -> dict[str, float]:
        return dict(zip(self.own, weight_vector(weights, self.own).tolist(), strict=True))

    def _narrowed(self, context: Context) -> Context:
        if context.symbols == self.own:
            return context
        history, own = context._history, self._positions
        return replace(
            context,
            symbols=self.own,
            _assets=context._assets[own],
            _fresh=context._fresh[own],
            _history=Snapshot(
                history.times, history.marks[:, own], history.columns[own], history.zone
            ),
        )


def checked_weights(weights: object) -> float | dict[str, float]:
    """Return a bare weight, or weights by symbol, as finite floats."""
    if isinstance(weights, Mapping | pd.Series):
        checked = {
            str(symbol): require_number(f"The weight of {symbol!r}", weight)
            for symbol, weight in weights.items()
        }
        if len(checked) < len(weights):
            raise InputError("The weights name a symbol twice; give each once.")
        return checked
    hint = " Give {symbol: weight}, {} for all cash, or one number for a single series."
    return require_number("weights", weights, hint=hint)


def weight_vector(weights: object, symbols: Sequence[str]) -> np.ndarray:
    """Return a weight for each symbol, zero for any left out. An array is in the symbols' order."""
    if isinstance(weights, np.ndarray) and weights.shape == (len(symbols),):
        if weights.dtype == np.float64 and np.isfinite(weights).all():
            return weights
        weights = dict(zip(symbols, weights.tolist(), strict=True))
    if isinstance(weights, pd.Series) and weights.dtype == np.float64:
        values = weights.to_numpy()
        if weights.index.tolist() == list(symbols) and np.isfinite(values).all():
            return values
    if isinstance(weights, dict) and set(map(type, weights.values())) <= {float, np.float64}:
        positions = _positions(tuple(symbols))
        if weights.keys() <= positions.keys():
            values = np.zeros(len(symbols))
            values[[positions[symbol] for symbol in weights]] = list(weights.values())
            if np.isfinite(values).all():
                return values
    return _checked_vector(weights, symbols)


@lru_cache(maxsize=8)
def _positions(symbols: tuple[str, ...]) -> dict[str, int]:
    return {symbol: position for position, symbol in enumerate(symbols)}


def _checked_vector(weights: object, symbols: Sequence[str]) -> np.ndarray:
    """Take the slow way, which accepts any numbers and says what is wrong."""
    checked = checked_weights(weights)
    if isinstance(checked, float):
        if len(symbols) != 1:
            raise InputError(
                f"A bare weight needs a single series, but the prices have {len(symbols)}; "
                f"give weights by symbol, such as {{{symbols[0]!r}: {checked}}}."
            )
        return np.array([checked])
    for unknown in checked.keys() - set(symbols):
        raise InputError(
            f"The weights name {unknown!r}, which has no prices.{suggest(unknown, symbols)}"
        )
    return np.array([checked.get(symbol, 0.0) for symbol in symbols])
