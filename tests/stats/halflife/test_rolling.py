import numpy as np
import pandas as pd
import pytest

from crossings.engine.errors import InputError
from crossings.stats.halflife import half_life, point_half_life, rolling_half_life
from crossings.stats.halflife.options import Options
from crossings.stats.halflife.tables import invert_by_size

CHOICES = [
    {},
    {"trend": "trend", "intervals": True},
    {"method": "ols", "lags": 2},
    {"method": "recursive-mean"},
    {"method": "roy-fuller", "lags": 1},
    {"method": "jackknife", "variant": "optimal"},
    {"method": "bootstrap", "intervals": True, "step": 20},
    {"lags": "bic", "step": 20},
]


@pytest.fixture
def series(ar):
    return pd.Series(ar(0.7, 120), pd.bdate_range("2020", periods=120))


@pytest.mark.parametrize("choices", CHOICES)
def test_a_window_gives_what_half_life_does(series, choices):
    last = rolling_half_life(series, 60, draws=300, **choices).iloc[-1]
    options = {name: value for name, value in choices.items() if name not in ("intervals", "step")}
    expected = half_life(series[-60:], draws=300, **options).to_dict()
    assert last.to_dict() == pytest.approx({name: expected[name] for name in last.index})


@pytest.mark.parametrize("window", [None, 50])
@pytest.mark.parametrize("choices", CHOICES)
def test_the_future_changes_nothing(series, window, choices):
    options = {"min_rows": 30, "draws": 300, **choices}
    whole = rolling_half_life(series, window, **options)
    pd.testing.assert_frame_equal(whole[:77], rolling_half_life(series[:77], window, **options))
    assert whole["alpha"].notna().tolist() == [False] * 29 + [True] * 91


@pytest.mark.parametrize("trend", ["constant", "trend"])
def test_interpolated_tables_agree_with_simulating_the_size(ar, trend):
    values = 1e4 + ar(0.8, 54)
    exact = half_life(values, trend=trend)
    last = rolling_half_life(values, trend=trend, min_rows=50, intervals=True).iloc[-1]
    found = last[["alpha", "alpha_lower", "alpha_upper"]].tolist()
    assert found == pytest.approx([exact.alpha, *exact.alpha_interval], abs=0.01)
    assert point_half_life(values, trend=trend) == pytest.approx(last["half_life"])


def test_tables_carry_over_to_a_million_rows():
    rows, observed = np.full(2, 10**6), np.array([0.5, 1 - 14.1e-6])
    lower, alpha, upper = invert_by_size(rows, observed, 1, Options(level=0.9, draws=2000))
    normal = 1.645 * np.sqrt(0.75 / 10**6)
    assert (lower[0], alpha[0], upper[0]) == pytest.approx(0.5 + normal * np.r_[-1, 0, 1], abs=2e-5)
    # The Dickey-Fuller 5% critical value of n (alpha - 1) is -14.1.
    assert 10**6 * (1 - upper[1]) < 1 < 10**6 * (1 - alpha[1])


@pytest.mark.parametrize("options", [{}, {"method": "ols", "lags": 1}, {"method": "hdr"}])
def test_a_constant_window_has_no_estimate(ar, options):
    values = np.r_[np.full(45, 3.0), ar(0.5, 45)]
    found = rolling_half_life(values, 40, min_rows=30, step=5, draws=100, **options)
    assert found[:45].isna().all(axis=None)
    assert found[60:].notna().all(axis=None)


def test_the_point_estimate_at_its_edges(ar):
    assert np.isnan(point_half_life(np.ones(50)))
    assert point_half_life(ar(1.05, 50)) == np.inf
    with pytest.raises(InputError, match="gap"):
        point_half_life(np.r_[ar(0.5, 20), np.nan, 1])
    with pytest.raises(InputError, match="needs 10 rows"):
        point_half_life([1, 2, 1])


def test_columns_with_their_own_lives(series):
    frame = pd.DataFrame({"z": series, "a": series[20:100]})
    found = rolling_half_life(frame, 60, draws=300)["half_life"]
    assert found.columns.tolist() == ["z", "a"]
    assert found["a"].dropna().equals(found["z"][79:100])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 5}, "window=5"),
        ({"window": 500}, "has 120 rows"),
        ({"window": 40, "min_rows": 50}, "must not exceed"),
        ({"step": 0}, "step=0"),
        ({"breaks": ["2020-03"]}, "no breaks"),
    ],
)
def test_bad_input(series, options, message):
    with pytest.raises(InputError, match=message):
        rolling_half_life(series, **options)
