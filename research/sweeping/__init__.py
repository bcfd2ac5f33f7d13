"""Sweeps, walk-forward selection, and measures of how much of the best backtest is luck."""
