"""Sweeps, walk-forward selection, and measures of how much of the best backtest is luck."""

from .deflation import deflated_sharpe
from .grids import grid
from .overfitting import Overfitting, backtest_overfitting
from .walking import WalkForward

__all__ = ["Overfitting", "WalkForward", "backtest_overfitting", "deflated_sharpe", "grid"]
