"""What historical and drawn paths have in common, and the strategies that follow them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import tzinfo
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ...engine import limits
from ...engine.errors import InputError
from ...engine.inputs.calendar import day_starts, on_clock
from ...engine.inputs.chunk import PriceSource, join_chunks
from ...engine.inputs.feed import fields_to_check
from ...engine.inputs.prices import Prices
from ...engine.instructions import Instructions, instructions_for
from ...engine.kernel.state import DAY
from ...engine.rules.currency import pairs_used
from ...engine.rules.flows import Flows
from ...engine.rules.policy import Policy, in_account, reading_for
from ...engine.rules.settings import Settings
from ...engine.start import symbols_for
from ...engine.stretches import Arrivals
from .span import Span

Inflation: TypeAlias = float | pd.Series | None
Lane = Callable[[np.ndarray], Arrivals]  # takes the paths with these numbers to their ends


class Course(NamedTuple):
    """A strategy in its account: the symbols, the `reading` of their prices, and its rules."""

    policy: Policy
    symbols: tuple[str, ...]
    reading: str
    instructions: Instructions

    @classmethod
    def of(cls, policy: Policy, source: PriceSource, settings: Settings) -> "Course":
        """Read a strategy for the given prices and settings."""
        symbols, zone = symbols_for(policy, source, settings), settings.zone_for(source.zone)
        asked = in_account(policy, symbols, settings)
        instructions = instructions_for(asked, symbols, settings, zone)
        return cls(policy, symbols, reading_for(policy, settings), instructions)

    def stays_compiled(self, settings: Settings) -> bool:
        """Tell whether the loop can take it along a path without returning to Python."""
        return not (self.instructions.asks_python or settings.tax or settings.has_impact)


class PathSource:
    """Makes any of its paths when it is needed, always the same for the same number.

    Attributes
    ----------
    count : int
    rows : int
        Of a typical path.
    history_years : float
        The length of the history behind them all.
    notes : list of str
    """

    count: int
    rows: int
    history_years: float

    def __init__(self, span: Span, zone: tzinfo | None, inflation: Inflation) -> None:
        self.span, self.zone, self.inflation = span, zone, inflation
        self.notes: list[str] = []

    def name(self, number: int) -> str:
        """Name a path in a message."""
        raise NotImplementedError

    def facts(self) -> list[tuple[str, str]]:
        """Return the rows of a summary that say how the paths were made."""
        raise NotImplementedError

    def inputs(self, number: int, course: Course, settings: Settings) -> tuple[Prices, Settings]:
        """Return the prices and the settings whose backtest is the path."""
        raise NotImplementedError

    def lane(self, course: Course, settings: Settings) -> Lane | None:
        """Return a way to run many paths in one call of the loop, if there is one."""
        raise NotImplementedError

    def moments(self, numbers: np.ndarray) -> np.ndarray:
        """Return for each path the end of the date at each of the span's points."""
        raise NotImplementedError

    def price_levels(self, numbers: np.ndarray) -> np.ndarray:
        """Return for each path what the price index has grown by at those points."""
        raise NotImplementedError

    def _ends_of(self, days: np.ndarray) -> np.ndarray:
        return day_starts(days.ravel() + 1, self.zone).reshape(days.shape) - 1


def loaded(source: PriceSource, symbols: tuple[str, ...], readings: Sequence[str]) -> Prices:
    """Read all that the given `readings` need of some symbols."""
    fields = {field for reading in readings for field in fields_to_check(reading)}
    chunks, size = [], 0
    for chunk in source.chunks(symbols, fields):
        size += chunk.close.size
        limits.SIMULATED_PRICES.require(f"The number of prices in {source.label}", size)
        chunks += [chunk] * bool(len(chunk))
    if not chunks:
        raise InputError(f"{source.label} has no rows; give some prices.")
    if isinstance(source, Prices):
        return replace(source, chunk=join_chunks(chunks), symbols=symbols)
    return Prices(join_chunks(chunks), symbols, source.zone, source.label, source.notes)


def price_indices(settings: Settings, inflation: Inflation) -> Iterator[pd.Series]:
    """Yield the dated indices of the flows and of the real terms."""
    indices = [each.indexed for each in settings.flows if isinstance(each, Flows)]
    yield from (index for index in (*indices, inflation) if isinstance(index, pd.Series))


def first_moments(
    settings: Settings, inflation: Inflation, symbols: Sequence[str], zone: tzinfo | None
) -> Iterator[tuple[int, str]]:
    """Yield the time from which each dated input is known, and its name."""
    if isinstance(rate := settings.costs.rate, pd.Series):
        yield int(on_clock(rate.index[:1], zone)[0]), "the interest rate"
    for index in price_indices(settings, inflation):
        yield int(on_clock(index.index[:1], zone)[0]), "the price index"
    for quotes, _ in pairs_used(settings.currency, symbols) if settings.currency else ():
        if quotes.labels is not None:
            table = quotes.on_clock(zone)
            yield max(int(table.starts[0]), int(table.ends[0]) + 1 - DAY), quotes.name


def date_text(day: int) -> str:
    """Show a date that is counted from 1970."""
    return str(np.datetime64(int(day), "D"))
