import math

import numpy as np
import pandas as pd
import pytest
from geometric import geometric_prices
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import crossings as cx
from crossings.research.choice import brownian_portfolio
from crossings.research.choice.corridor import boundary_after, price_for, value_after
from crossings.stats.distributions import brownian_first_exit, count_distribution

DRIFT, VOLATILITY = 0.0642, 0.1849
GRID = np.arange(0.15, 3.8, 0.1)
TABLE_3_1 = {3: 0.65, 3.5: 0.55, 4: 0.45, 4.5: 0.45, 5: 0.35}


@pytest.mark.parametrize("fee", [0, 0.01])
@pytest.mark.parametrize("aversion", TABLE_3_1)
def test_table_3_1(aversion, fee):
    choice = brownian_portfolio(
        DRIFT, VOLATILITY, fee=fee, risk_aversion=aversion, weights=GRID, deviations=7
    )
    assert choice.weights == pytest.approx(TABLE_3_1[aversion], abs=0.1001)


@pytest.mark.parametrize("drift", [0.06, -0.03, 0.02])
@pytest.mark.parametrize("aversion", [0.5, 1, 4])
def test_narrow_boundaries_without_fees_give_merton(drift, aversion):
    choice = brownian_portfolio(drift, 0.2, risk_aversion=aversion, boundaries=0.001)
    assert choice.weights == pytest.approx(drift / (aversion * 0.04))
    weights = choice.curve.index.to_numpy()
    merton = weights * drift - aversion * (weights * 0.2) ** 2 / 2
    np.testing.assert_allclose(choice.curve["certainty_equivalent"], merton, atol=2e-4)


@pytest.mark.parametrize("weight", [-1.0, 0.4, 1.0, 2.5])
def test_the_corridor_is_where_the_engine_trades(weight):
    prices = pd.Series([100, 130, 70.0], pd.date_range("2020", periods=3))
    rule = cx.ConstantMix(weight, cx.ValueBoundary(0.05))
    record = cx.backtest(prices, rule, costs=cx.Costs(fee=0.01), fill="boundary").crossings
    seen = record["price"] / record["price"].shift(fill_value=100)
    expected = [price_for(weight, 1.05**way, 0.01) for way in record["direction"]]
    assert set(record["direction"]) == {1, -1}
    np.testing.assert_allclose(seen, expected, rtol=1e-9)


@settings(max_examples=50)
@given(st.floats(0.05, 5), st.sampled_from([-1, 1]), st.floats(0.7, 1.4), st.floats(0, 0.02))
def test_the_fee_is_paid_on_the_size_of_the_trade(size, sign, price, fee):
    weight = sign * size
    value = value_after(weight, price, fee)
    assert value == pytest.approx(1 - weight + weight * price - fee * abs(weight * (value - price)))
    assert price_for(weight, value, fee) == pytest.approx(price)


def test_growth_and_utility_agree_with_the_counting_recursion():
    weight, fee, aversion = 1.8, 0.01, 3
    boundary = boundary_after(weight, 0.08, fee)
    above, below = (math.log(price_for(weight, (1 + boundary) ** way, fee)) for way in (1, -1))
    exits = brownian_first_exit(
        above, lower=-below, drift=DRIFT - VOLATILITY**2 / 2, volatility=VOLATILITY, step=1 / 252
    )
    logs, utilities = [], []
    for years in (2, 3):  # their difference is free of the effect of the start
        net = count_distribution(exits, 252 * years, count="net").probabilities
        logs.append(net @ net.index * math.log1p(boundary))
        utilities.append(math.log(net @ (1 + boundary) ** ((1 - aversion) * net.index.to_numpy())))
    choice = brownian_portfolio(
        DRIFT, VOLATILITY, fee=fee, risk_aversion=aversion, weights=weight, boundaries=boundary
    )
    assert choice.log_growth == pytest.approx(logs[1] - logs[0], abs=1e-6)
    expected = (utilities[1] - utilities[0]) / (1 - aversion)
    assert choice.certainty_equivalent == pytest.approx(expected, abs=1e-4)


def test_growth_with_fees_agrees_with_a_backtest():
    rule = cx.ConstantMix(3.0, cx.ValueBoundary(0.3))
    prices = geometric_prices(250, 0.05, 0.1)
    result = cx.backtest(prices, rule, costs=cx.Costs(fee=0.01), fill="boundary")
    choice = brownian_portfolio(0.05, 0.1, fee=0.01, weights=3, boundaries=0.3)
    assert math.log(result.final_value / 1e5) / 250 == pytest.approx(choice.log_growth, abs=0.005)


def test_higher_fees_widen_the_best_boundary():
    fees = (0, 0.0005, 0.01)
    best = [brownian_portfolio(DRIFT, VOLATILITY, fee=fee, weights=2).boundary for fee in fees]
    assert best[0] < best[1] < best[2]


@pytest.mark.parametrize(("horizon", "years"), [("1 day", 1 / 365.25), ("1y", 1), ("30y", 30)])
@pytest.mark.parametrize("boundary", [0.02, 0.5])
def test_a_fully_invested_forecast_is_lognormal(horizon, years, boundary):
    choice = brownian_portfolio(0.08, 0.2, weights=1, boundaries=boundary, fee=0.01)
    found, spread = choice.forecast(horizon), 0.2 * math.sqrt(years)
    exact = stats.norm(0.06 * years, spread)
    quantiles = found.quantile()
    np.testing.assert_allclose(np.log(quantiles), exact.ppf(quantiles.index), atol=0.003 * spread)
    assert found.chance_of_loss == pytest.approx(exact.cdf(0), abs=1e-3)
    tail = math.exp(0.08 * years) * stats.norm.cdf(stats.norm.ppf(0.05) - spread) / 0.05
    assert found.expected_shortfall == pytest.approx(1 - tail, abs=0.003 * spread)


def test_a_short_forecast_is_the_mirror_image():
    found = brownian_portfolio(0.05, 0.2, weights=-1, boundaries=0.01).forecast("2y")
    exact = stats.norm(2 * (-0.05 - 0.02), 0.2 * math.sqrt(2))
    assert math.log(found.quantile(0.05)) == pytest.approx(exact.ppf(0.05), abs=2e-3)


def test_a_limit_on_the_value_at_risk_binds():
    weights = np.arange(0, 2, 0.05)
    choice = brownian_portfolio(0.08, 0.2, weights=weights, boundaries=0.01, var_limit=0.2)
    loss = -np.expm1(0.08 * weights - 0.02 * weights**2 + stats.norm.ppf(0.05) * 0.2 * weights)
    assert choice.weights == pytest.approx(weights[loss <= 0.2].max())
    assert choice.forecast().value_at_risk <= 0.2
    assert "limit 20.00%" in repr(choice)


def test_without_drift_it_holds_cash():
    choice = brownian_portfolio(0, 0.2)
    assert (choice.weights, choice.boundary, choice.log_growth) == (0, None, 0)
    assert choice.forecast().quantile(0.05) == 1
    assert "all cash" in repr(choice)


def test_unreachable_boundaries_are_reported():
    choice = brownian_portfolio(0.08, 0.2, weights=[0.1, 1], boundaries=0.2)
    assert "1 candidates were left out" in repr(choice)
    assert "highest tried" in repr(brownian_portfolio(0.08, 0.2, weights=[0.5, 1]))


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"volatility": 0}, "volatility"),
        ({"risk_aversion": 0}, "risk_aversion"),
        ({"weights": []}, "empty"),
        ({"weights": ["a"]}, "weights"),
        ({"weights": 0.1, "boundaries": 0.5}, "narrow it"),
        ({"boundaries": 0.1, "deviations": 7}, "not both"),
        ({"var_limit": 20}, "var_limit"),
        ({"var_limit": 0.01, "weights": 2}, "least value at risk"),
        ({"var_limit": 0.1, "horizon": "10 rows"}, "no rows"),
    ],
)
def test_bad_arguments_are_explained(bad, message):
    with pytest.raises(cx.InputError, match=message):
        brownian_portfolio(**{"drift": 0.08, "volatility": 0.2, **bad})
