"""What the books record of trades, crossings and rows."""

from dataclasses import dataclass, field
from datetime import datetime

from .assets import Asset


@dataclass
class Trade:
    row: int
    symbol: str
    units: float
    price: float
    fee: float
    slippage: float  # with the spread
    position: float
    reason: str
    rate: float = 1.0


@dataclass
class Crossing:
    row: int
    trigger: str
    direction: int
    level_before: float
    level_after: float
    observed: float
    lower: float | None
    upper: float | None
    prices: dict[str, float]  # of the asset responsible, or of several that tie for it


@dataclass
class Rebalance:
    """A rule that has fired and is not yet in the record of crossings."""

    trigger: str
    direction: int
    observed: float  # the level when it fired
    assets: list[Asset] = field(default_factory=list)  # the furthest outside the band
    partial: bool = False  # only back to the band's `to`
    first_chance: int | None = None  # the row, once it has come

    @property
    def had_chance(self):
        return self.first_chance is not None


@dataclass
class Close:
    """The books at the end of a row."""

    time: datetime
    value: float
    cash: float
    growth: float
    positions: list[float]
