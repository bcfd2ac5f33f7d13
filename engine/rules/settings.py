"""Everything about a run but its prices and its strategy."""

from dataclasses import dataclass, field
from datetime import tzinfo
from numbers import Integral
from typing import Any

from ..errors import InputError, require_choice, require_number
from ..inputs.calendar import SPANS, as_zone
from ..kernel.state import FILLS
from .costs import Costs, PerAsset, checked_per_asset
from .flows import as_flows

RECORD_SPANS = {"row": 0, **SPANS}


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings:
    """The checked options of a run. `crossings.backtest` describes them."""

    costs: Costs = field(default_factory=Costs)
    fill: str = "observed"
    capital: float = 100_000.0
    record: str = "minute"
    dividends: str = "reinvest"
    flows: Any = None
    lot_size: PerAsset = 0.0
    minimum_trade: float = 0.0
    write_off_after: int | None = None
    market_zone: str | tzinfo | None = None

    def __post_init__(self) -> None:
        if self.costs is not None and not isinstance(self.costs, Costs):
            raise InputError(f"costs={self.costs!r} must be a Costs, such as Costs(fee=0.001).")
        require_choice("fill", self.fill, FILLS)
        require_choice("record", self.record, RECORD_SPANS)
        require_choice("dividends", self.dividends, ("reinvest", "cash"))
        days = self.write_off_after
        if days is not None and (not isinstance(days, Integral) or days < 1):
            raise InputError(f"write_off_after={days!r} must be a whole number of days, 1 or more.")
        checked = {
            "costs": self.costs or Costs(),
            "capital": require_number("capital", self.capital, above=0),
            "flows": as_flows(self.flows),
            "lot_size": checked_per_asset("lot_size", self.lot_size),
            "minimum_trade": require_number("minimum_trade", self.minimum_trade, at_least=0),
            "market_zone": as_zone(self.market_zone),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def zone_for(self, data_zone: tzinfo | None) -> tzinfo | None:
        """Return the zone whose midnights end the days."""
        if self.market_zone is None:
            return data_zone
        if data_zone is None:
            raise InputError(
                "market_zone needs to know the zone that the prices are stamped in; read them "
                "with timezone=, or use tz_localize."
            )
        return as_zone(self.market_zone)
