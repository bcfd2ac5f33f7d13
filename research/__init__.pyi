from .bands.choosing import choose_band
from .bands.outcome import BandChoice
from .choice import (
    CrossingGrowth,
    Forecast,
    PortfolioChoice,
    break_test,
    brownian_portfolio,
    crossing_growth,
    forecast,
    optimal_portfolio,
)
from .comparing.comparison import Comparison, compare
from .simulating.outcomes import SimulatedPaths, SimulatedStrategies
from .simulating.plans import simulate
from .sweeping.deflation import deflated_sharpe
from .sweeping.grids import grid
from .sweeping.overfitting import Overfitting, backtest_overfitting
from .sweeping.sweeps import sweep, sweep_returns
from .sweeping.walking import WalkForward, walk_forward

__all__ = [
    "BandChoice",
    "Comparison",
    "CrossingGrowth",
    "Forecast",
    "Overfitting",
    "PortfolioChoice",
    "SimulatedPaths",
    "SimulatedStrategies",
    "WalkForward",
    "backtest_overfitting",
    "break_test",
    "brownian_portfolio",
    "choose_band",
    "compare",
    "crossing_growth",
    "deflated_sharpe",
    "forecast",
    "grid",
    "optimal_portfolio",
    "simulate",
    "sweep",
    "sweep_returns",
    "walk_forward",
]
