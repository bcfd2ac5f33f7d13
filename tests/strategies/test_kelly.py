import numpy as np
import pandas as pd
import pytest
from markets import random_prices
from scipy.optimize import minimize

import crossings as cx
from crossings.strategies.kelly import RollingKelly

DAYS = pd.bdate_range("2020-01-01", periods=301)
FULL = {"lookback": 300, "fraction": 1, "max_leverage": 1000}


def market(seed):
    prices = random_prices(seed, rows=301, assets=4, volatility=0.01).set_axis(DAYS)
    return prices.mul(prices["A"] ** 0.5, axis=0)


def last_weights(prices, **options):
    return cx.backtest(prices, RollingKelly(None, **FULL | options)).weights.iloc[-1].to_numpy()


@pytest.mark.parametrize("long_only", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_weights_maximise_growth_on_the_window(seed, long_only):
    returns = market(seed).pct_change().to_numpy()[1:]
    cash = 0.04 * np.diff(DAYS.day_of_year + 366 * (DAYS.year - 2020)) / 365.25

    def lost_growth(weights):
        return -np.log1p(cash + (returns - cash[:, None]) @ weights).sum()

    bounds = [(0 if long_only else -12, 12)] * 4
    best = minimize(lost_growth, np.zeros(4), bounds=bounds)
    weights = last_weights(market(seed), rate=0.04, long_only=long_only)
    assert not long_only or weights.min() >= 0
    assert lost_growth(weights) == pytest.approx(best.fun, rel=0.01)


def test_the_fraction_and_the_limit_scale_all_weights_alike():
    full = last_weights(market(0), long_only=False)
    np.testing.assert_allclose(last_weights(market(0), long_only=False, fraction=0.25), full / 4)
    limited = last_weights(market(0), long_only=False, max_leverage=1.5)
    np.testing.assert_allclose(limited, 1.5 * full / np.abs(full).sum())


def test_a_dated_rate_counts_for_the_time_it_was_in_force():
    rate = pd.Series([0.01, 0.09, 0.5], [DAYS[0], DAYS[100], DAYS[-1]])
    mean = 0.01 + 0.08 * (DAYS[-1] - DAYS[100]) / (DAYS[-1] - DAYS[0])
    dated, fixed = (last_weights(market(0), rate=r, long_only=False) for r in (rate, mean))
    np.testing.assert_allclose(dated, fixed)
    with pytest.raises(cx.StrategyError, match="Extend it back"):
        last_weights(market(0), rate=rate[1:])


def test_it_comes_back_from_cash_although_cash_crosses_no_boundary():
    trend = np.r_[np.full(100, -0.01), np.full(201, 0.01)] + 0.001 * (-1) ** np.arange(301)
    prices = pd.Series(np.exp(trend.cumsum()), DAYS)
    result = cx.backtest(prices, RollingKelly(cx.ValueBoundary(0.1), lookback=20))
    assert result.trades["time"].iloc[0] == DAYS[109]


def test_a_copied_asset_is_refused_and_a_constant_one_left_out():
    with pytest.raises(cx.StrategyError, match="singular"):
        last_weights(market(0).assign(copy=2 * market(0)["A"]))
    np.testing.assert_allclose(
        last_weights(market(0).assign(flat=1.0)), [*last_weights(market(0)), 0]
    )


@pytest.mark.parametrize(
    "options",
    [
        {"rate": 3},
        {"rate": pd.Series(3.0, DAYS)},
        {"fraction": 0},
        {"long_only": "no"},
        {"symbols": 3},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(cx.InputError, match=next(iter(options))):
        RollingKelly(None, **options)
