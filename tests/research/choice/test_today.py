import math

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.data import sp500
from scipy import stats

import crossings as cx
from crossings.research.choice.garch import Filter, fit_filter, return_densities

INDEX = sp500.load()["Adj Close"]
CRISIS, CALM = INDEX[:"2008-10-28"], INDEX[:"2017-10-31"]
RETURNS = np.diff(np.log(CRISIS.to_numpy()))
NOISE = np.random.default_rng(0).normal(0, 0.01, 4000)


def prices_of(returns, times=None):
    times = pd.bdate_range("2000", periods=len(returns)) if times is None else times
    return pd.Series(np.exp(np.cumsum(returns)), times)


def risk(data, horizon="10 rows", volatility="today"):
    return cx.forecast(data, horizon, level=0.99, volatility=volatility).value_at_risk


def test_the_variances_are_those_of_arch():
    fitted = arch_model(100 * RETURNS, "Zero", o=1, dist="t").fit(disp="off")
    expected = np.r_[fitted.conditional_volatility**2, fitted.forecast().variance.iloc[-1]] / 1e4
    np.testing.assert_allclose(fit_filter(RETURNS).variances(RETURNS), expected, rtol=0.01)


@pytest.mark.parametrize("steps", [5, 60])
def test_the_recursion_matches_simulated_paths(steps):
    model = Filter(1e-4, 2e-6, 0.02, 0.12, 0.9).model(RETURNS)
    generator, variance = np.random.default_rng(0), model.today
    total = generator.normal(0, steps * math.sqrt(model.usual / len(RETURNS)), 100_000)
    for drawn in generator.integers(len(RETURNS), size=(steps, len(total))):
        total += np.sqrt(variance) * model.shocks[drawn]
        variance = model.floor + model.growth[drawn] * variance
    total *= np.sqrt(model.variance_ratios(np.array([steps])))
    levels = np.array([0.01, 0.05, 0.25, 0.75, 0.99])
    found = return_densities(model, [steps])[steps].quantile(levels)
    np.testing.assert_allclose(found, np.quantile(total, levels), rtol=0.03)


def test_a_forecast_is_that_recursion_plus_the_growth():
    centred = RETURNS - RETURNS.mean()
    density = return_densities(fit_filter(centred).model(centred), [10])[10]
    expected = -math.expm1(density.quantile(0.01) + 10 * RETURNS.mean())
    assert risk(CRISIS) == pytest.approx(expected, rel=1e-3)


def test_risk_follows_today_and_then_reverts():
    assert risk(CRISIS) > 2 * risk(CRISIS, volatility=None)
    assert risk(CALM) < 0.6 * risk(CALM, volatility=None)
    assert risk(CALM, "5y") == pytest.approx(risk(CALM, "5y", None), rel=0.25)
    assert risk(CALM) < risk(CALM, volatility=0.2) < risk(CALM, volatility=0.4)


@pytest.mark.parametrize("volatility", ["today", 0.4])
def test_constant_volatility_gives_the_normal_law(volatility):
    found = cx.forecast(prices_of(NOISE), "20 rows", level=0.99, volatility=volatility)
    daily = NOISE.std() if volatility == "today" else 0.4 / math.sqrt(261)
    expected = stats.norm.ppf(0.01, 20 * NOISE.mean(), daily * math.sqrt(20))
    assert found.value_at_risk == pytest.approx(-math.expm1(expected), rel=0.04)
    assert "no clustering" in repr(found)


@pytest.mark.parametrize("echo", [-0.5, 0.5])
def test_autocorrelation_is_allowed_for(echo):
    returns = NOISE[1:] + echo * NOISE[:-1]
    deviation = 0.01 * math.sqrt(20 * (1 + echo**2) + 38 * echo)
    expected = stats.norm.ppf(0.01, 20 * returns.mean(), deviation)
    assert risk(prices_of(returns), "20 rows") == pytest.approx(-math.expm1(expected), rel=0.12)


def test_weekends_and_nights_do_not_dilute_a_horizon():
    assert risk(CRISIS, "2 weeks") == pytest.approx(risk(CRISIS), rel=0.03)
    minutes = pd.date_range("2024", periods=1440 * 11, freq="min")
    bars = prices_of(NOISE / 10, minutes[minutes.indexer_between_time("9:30", "16:00")][:4000])
    # Counting nights would halve it; only the stretches that run into the close are shorter.
    assert risk(bars, "10 min") == pytest.approx(risk(bars), rel=0.05)


def test_a_result_its_crossings_and_a_stored_run_all_show_the_crisis(tmp_path):
    run = cx.backtest(CRISIS, cx.ConstantMix(1.0, cx.ValueBoundary(0.02)))
    cx.Store(tmp_path).save(run, name="index")
    assert risk(cx.Store(tmp_path).load("index")) == risk(run) == pytest.approx(risk(CRISIS), 1e-3)
    coarse = cx.forecast(run.crossings, "5 rows", level=0.99, volatility="today")
    assert coarse.value_at_risk > 1.5 * risk(run.crossings, "5 rows", None)
    assert "Crossings alone" in repr(coarse)


def test_deposits_are_not_taken_for_volatility():
    saving = cx.backtest(CRISIS, cx.BuyAndHold(), flows=cx.Flows(20_000, every="month"))
    assert risk(saving) == pytest.approx(risk(CRISIS), rel=0.01)


def test_the_fan_passes_through_shorter_forecasts():
    fan = cx.forecast(CRISIS, "50 rows", volatility="today").fan([0.01, 0.9])
    shorter = cx.forecast(CRISIS, "10 rows", volatility="today")
    np.testing.assert_allclose(fan.loc[10], shorter.quantile([0.01, 0.9]), rtol=0.003)


def test_an_unusual_day_is_noted_while_it_matters():
    assert "unusually volatile" in repr(cx.forecast(CRISIS, "10 rows"))
    assert "unusually calm" in repr(cx.forecast(CALM, "10 rows"))
    assert "unusually" not in repr(cx.forecast(CALM, "5y"))
    assert "unusually" not in repr(cx.forecast(CRISIS, "10 rows", volatility="today"))
    burst = prices_of(np.r_[NOISE, 3 * NOISE[:25]])
    assert "volatility='today'" in repr(cx.forecast(burst, "10 rows"))
    assert risk(burst) > 1.25 * risk(burst, volatility=None)


def test_a_spell_that_the_model_discounts_is_given_as_a_number():
    returns = np.r_[NOISE[:1000], 0.016 * (-1) ** np.arange(14)]
    returns[-3] = 0.1
    prices = prices_of(returns)
    recent = pd.Series((returns - returns[1:].mean()) ** 2).ewm(alpha=0.06).mean().iloc[-1]
    number = round(math.sqrt(261 * recent), 2)
    assert "too narrow" in repr(cx.forecast(prices, "10 rows"))
    assert f"volatility={number}," in cx.forecast(prices, "10 rows", volatility="today").notes[-1]
    assert risk(prices, volatility=number) > 1.5 * risk(prices)
    assert "latest returns" not in repr(cx.forecast(prices, "10 rows", volatility=number))
    for agreeing in (CRISIS, CALM):
        assert "latest returns" not in repr(cx.forecast(agreeing, "10 rows", volatility="today"))


def test_heavy_tails_alone_are_seldom_noted():
    returns = 0.005 * np.random.default_rng(0).standard_t(3, (30, 1000))
    assert sum("unusually" in repr(cx.forecast(prices_of(r), "5 rows")) for r in returns) <= 1


def test_a_portfolio_often_in_cash_is_warned():
    invested = np.arange(len(NOISE)) // 100 % 2
    found = cx.forecast(prices_of(NOISE * invested), "10 rows", level=0.99, volatility="today")
    assert "stood still" in repr(found)
    assert found.value_at_risk > 2 * risk(prices_of(NOISE * invested)[:-120])


@pytest.mark.parametrize(
    ("data", "volatility", "message"),
    [
        *((CALM, given, "Give 'today'") for given in ("now", True, 0, 30, math.nan, [0.2])),
        (CALM[:200], "today", "needs 250 returns"),
        (prices_of(np.full(1000, 0.001)), "today", "constant rate"),
    ],
)
def test_an_unusable_volatility_is_explained(data, volatility, message):
    with pytest.raises(cx.InputError, match=message):
        risk(data, volatility=volatility)
