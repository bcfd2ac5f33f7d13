import typing

from .constant import BuyAndHold, ConstantMix
from .function import Strategy
from .kelly import RollingKelly
from .look_ahead import LookAhead, check_look_ahead
from .reversion import MeanReversion
from .signals import Signals
from .targets import TargetWeights
from .volatility import InverseVolatility, VolatilityTarget

__all__ = [
    "BuyAndHold",
    "ConstantMix",
    "InverseVolatility",
    "LookAhead",
    "MeanReversion",
    "RollingKelly",
    "Signals",
    "Strategy",
    "TargetWeights",
    "VolatilityTarget",
    "check_look_ahead",
]

def __getattr__(name: str) -> typing.Any: ...  # the released names that live in research
