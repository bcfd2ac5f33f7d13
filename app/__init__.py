"""Boundary-crossing backtests, a store of crossings, and the statistics that go with them."""

from importlib import import_module
from typing import Any

_HOMES = {
    ".api": "backtest",
    ".engine": """Context Costs CrossingsWarning Every Flows InputError On Prices Result
        StrategyError ValueBoundary WeightBand open_spells orders""",
    ".strategies.constant": "BuyAndHold ConstantMix",
    ".strategies.function": "Strategy",
    ".datastore.reading": "read_prices open_prices read_series read_rates",
    ".datastore.store": "Store",
}


def __getattr__(name: str) -> Any:
    if name in ("stats", "reports"):
        return import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(home, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
