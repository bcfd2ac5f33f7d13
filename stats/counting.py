"""The counter lives in the engine, beside the record that it shares with backtests."""

from ..engine.counter import count_crossings
from ..engine.results.record import open_spells

__all__ = ["count_crossings", "open_spells"]
