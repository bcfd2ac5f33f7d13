import numpy as np
import pandas as pd
import pytest
from markets import random_prices

import crossings as cx
from crossings.strategies.volatility import InverseVolatility, VolatilityTarget

MONTHLY = cx.Every("month")
DAYS = pd.bdate_range("2020-01-01", periods=200)
PRICES = (random_prices(0, assets=3, volatility=0.01) ** [1, 2, 0.5]).set_axis(DAYS)


def test_inverse_volatility_starts_with_the_first_full_window():
    result = cx.backtest(PRICES, InverseVolatility(MONTHLY, lookback=30))
    inverse = 1 / PRICES.pct_change().rolling(30).std()
    days = result.trades["time"].unique()
    assert days[0] == DAYS[30]
    expected = inverse.div(inverse.sum(axis=1), axis=0)
    np.testing.assert_allclose(result.weights.loc[days], expected.loc[days])


def test_unlisted_delisted_and_constant_assets_get_no_weight_but_a_holiday_does_not_matter():
    prices = PRICES.assign(flat=1.0)
    prices.loc[:"2020-03-15", "A"] = prices.loc["2020-08-10":, "B"] = np.nan
    prices.loc["2020-06-01", "C"] = np.nan
    result = cx.backtest(prices, InverseVolatility(MONTHLY, lookback=30), write_off_after=10)
    assert result.trades.query("symbol == 'A'")["time"].iloc[0] == pd.Timestamp("2020-05-01")
    assert (result.weights.loc["2020-03":, "C"] > 0.3).all()
    assert (result.weights["flat"] == 0).all()
    assert result.weights.loc["2020-09-01", ["A", "C"]].sum() == pytest.approx(1)


def test_it_waits_for_the_first_listing_without_a_calendar():
    prices = PRICES.copy()
    prices.iloc[:40, 0] = np.nan
    result = cx.backtest(prices, VolatilityTarget({"A": 1}, cx.WeightBand(0.05), lookback=30))
    assert result.trades["time"].iloc[0] == DAYS[70]


def test_the_target_is_met_on_the_window_or_the_leverage_is_at_its_limit():
    mix = pd.Series({"A": 2.0, "C": -1.0})
    strategy = VolatilityTarget(mix, MONTHLY, volatility=0.15, lookback=20, max_leverage=1.3)
    result, limited = cx.backtest(PRICES, strategy), []
    for day, weights in result.weights.loc[result.trades["time"].unique()].iterrows():
        window = PRICES.loc[:day, mix.index].tail(21)
        per_year = 20 / ((day - window.index[0]).days / 365.25)
        volatility = (window.pct_change() @ mix).std() * np.sqrt(per_year)
        np.testing.assert_allclose(weights, mix * min(0.15 / volatility, 1.3 / 3))
        limited.append(0.15 / volatility > 1.3 / 3)
    assert 0 < sum(limited) < len(limited)


@pytest.mark.parametrize("spacing", ["6h", "D", "B", "W", "MS"])
def test_yearly_volatility_does_not_depend_on_the_spacing_of_rows(spacing):
    times = pd.date_range("1800-01-01", periods=8000 if spacing == "6h" else 2000, freq=spacing)
    per_year = (len(times) - 1) / ((times[-1] - times[0]).days / 365.25)
    shocks = np.random.default_rng(0).normal(0, 0.2 / np.sqrt(per_year), len(times))
    prices = pd.Series(np.cumprod(1 + shocks), times)
    result = cx.backtest(prices, VolatilityTarget(1, None, volatility=0.1, lookback=1990))
    assert result.weights.loc[result.trades["time"]].squeeze() == pytest.approx(0.5, rel=0.05)


@pytest.mark.parametrize(
    "options",
    [
        {"weights": {"A": 0}},
        {"volatility": 10},
        {"lookback": 1},
        {"lookback": 2.5},
        {"max_leverage": 0},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(cx.InputError, match=next(iter(options))):
        VolatilityTarget(**{"weights": 1, "rebalance": MONTHLY, **options})
