"""Portfolio choice and density forecasts from crossings (Farkas 2016, chapter 3)."""

from .breaks import break_test
from .brownian import brownian_portfolio
from .forecasting import Forecast, forecast
from .growth import CrossingGrowth, crossing_growth
from .historical import optimal_portfolio
from .selection import PortfolioChoice

__all__ = [
    "CrossingGrowth",
    "Forecast",
    "PortfolioChoice",
    "break_test",
    "brownian_portfolio",
    "crossing_growth",
    "forecast",
    "optimal_portfolio",
]
