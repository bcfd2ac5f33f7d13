from .choice import (
    CrossingGrowth,
    Forecast,
    PortfolioChoice,
    break_test,
    brownian_portfolio,
    crossing_growth,
    forecast,
)
from .constant import BuyAndHold, ConstantMix
from .function import Strategy
from .kelly import RollingKelly
from .look_ahead import LookAhead, check_look_ahead
from .research import Overfitting, WalkForward, backtest_overfitting, deflated_sharpe, grid
from .reversion import MeanReversion
from .signals import Signals
from .targets import TargetWeights
from .volatility import InverseVolatility, VolatilityTarget

__all__ = [
    "BuyAndHold",
    "ConstantMix",
    "CrossingGrowth",
    "Forecast",
    "InverseVolatility",
    "LookAhead",
    "MeanReversion",
    "Overfitting",
    "PortfolioChoice",
    "RollingKelly",
    "Signals",
    "Strategy",
    "TargetWeights",
    "VolatilityTarget",
    "WalkForward",
    "backtest_overfitting",
    "break_test",
    "brownian_portfolio",
    "check_look_ahead",
    "crossing_growth",
    "deflated_sharpe",
    "forecast",
    "grid",
]
