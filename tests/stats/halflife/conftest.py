import numpy as np
import pytest
from scipy.signal import lfilter


@pytest.fixture(scope="session")
def ar():
    """Make a Gaussian autoregression with the given weights on its lagged levels."""

    def make(weights, rows, seed=0):
        shocks = np.random.default_rng(seed).standard_normal(rows + 100)
        return lfilter([1], np.r_[1, -np.atleast_1d(weights)], shocks)[100:]

    return make
