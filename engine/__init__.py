"""Price chunks, the crossing record and counter, triggers, costs, the loop and its result."""

from .costs import Costs
from .counter import count_crossings
from .errors import CrossingsWarning, InputError, StrategyError
from .flows import Flows
from .outlook import orders
from .policy import Context
from .prices import Prices
from .record import open_spells
from .result import Result
from .triggers import Every, On, ValueBoundary, WeightBand

__all__ = [
    "Context",
    "Costs",
    "CrossingsWarning",
    "Every",
    "Flows",
    "InputError",
    "On",
    "Prices",
    "Result",
    "StrategyError",
    "ValueBoundary",
    "WeightBand",
    "count_crossings",
    "open_spells",
    "orders",
]
