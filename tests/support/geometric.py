"""Prices from geometric Brownian motion, on every calendar day."""

import numpy as np
import pandas as pd

DAY = 1 / 365.25


def geometric_prices(years, drift=0.08, volatility=0.2, seed=0, name="price"):
    """Return a path whose log growth is exactly the model's, so that tests need no luck."""
    shocks = np.random.default_rng(seed).standard_normal(round(years / DAY))
    shocks = (shocks - shocks.mean()) / shocks.std()
    moves = (drift - volatility**2 / 2) * DAY + volatility * np.sqrt(DAY) * shocks
    index = pd.date_range("1900", periods=len(moves) + 1)
    return pd.Series(100 * np.exp(np.r_[0, moves.cumsum()]), index, name=name)
