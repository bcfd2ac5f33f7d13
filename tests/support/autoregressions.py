"""Seeded series for the unit-root tests."""

import numpy as np
from scipy.signal import lfilter


def autoregression(shape, alpha=1.0, seed=0, bounce=0.0):
    """An AR(1) down each column, whose shocks give back `bounce` of the one before."""
    shocks = np.random.default_rng(seed).standard_normal(shape)
    return lfilter([1, -bounce], [1, -alpha], shocks, axis=0)
