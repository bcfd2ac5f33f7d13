from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from crossings.engine.errors import CrossingsWarning, InputError
from crossings.stats.halflife import find_breaks, half_life


@pytest.mark.parametrize("break_in", ["level", "intercept"])
def test_breaks_leave_the_estimate_median_unbiased(ar, break_in):
    since = np.maximum(np.arange(80) - 39, 0)
    shift = 3.0 * (since > 0) if break_in == "level" else 5 * (1 - 0.8**since)
    found = [
        half_life(ar(0.8, 80, seed) + shift, breaks=39, break_in=break_in, draws=200, seed=seed)
        for seed in range(120)
    ]
    assert np.median([one.alpha for one in found]) == pytest.approx(0.8, abs=0.03)
    assert np.median([one.ols_alpha for one in found]) < 0.77
    assert "treated as known" in found[0].notes[-1]


def test_dates_mean_what_positions_do(ar):
    series = pd.Series(ar(0.6, 96), pd.date_range("2000", periods=96, freq="ME", tz="UTC"))
    expected = half_life(series.to_numpy(), "ols", breaks=[47], draws=100).alpha
    for date in (2003, "2003", "2003-12", "2004-01-15", series.index[47]):
        assert half_life(series, "ols", breaks=date, draws=100).alpha == expected


@pytest.mark.parametrize("offsetting", [False, True])
def test_the_search_is_exhaustive_for_two_breaks(ar, offsetting):
    values = ar(0.5, 41)

    def fit(dates):
        steps = (np.arange(1, 41)[:, None] > dates).astype(float)
        dummies = steps[:, :1] - steps[:, 1:] if offsetting else steps
        return np.linalg.lstsq(np.c_[values[:-1], np.ones(40), dummies], values[1:])

    allowed = [[a, b] for a, b in combinations(range(4, 37), 2) if b - a >= 4]
    best = min(allowed, key=lambda dates: fit(dates)[1][0])
    with pytest.warns(CrossingsWarning, match="treat them as known"):
        assert find_breaks(values, 2, offsetting=offsetting) == best
    found = half_life(values, breaks=best, offsetting=offsetting, draws=200)
    assert found.ols_alpha == pytest.approx(fit(best)[0][0])


def test_the_search_finds_three_breaks_in_a_long_series(ar):
    values = ar(0.3, 3000) + np.repeat([0, 6, -2, 5], [701, 800, 900, 599])
    series = pd.Series(values, pd.date_range("2000", periods=3000))
    with pytest.warns(CrossingsWarning):
        assert find_breaks(series, 3) == series.index[[700, 1500, 2400]].tolist()


@pytest.mark.filterwarnings("ignore:These break dates")
@pytest.mark.parametrize("rows", [41, 1001, 1005])
def test_as_many_breaks_as_fit(ar, rows):
    assert len(find_breaks(ar(0.5, rows), 3, trim=0.25)) == 3
    with pytest.raises(InputError, match="do not fit"):
        find_breaks(ar(0.5, rows), 4, trim=0.25)
