import math

import numpy as np
import pandas as pd
import pytest
from geometric import geometric_prices

import crossings as cx
from crossings.research.choice import optimal_portfolio

PRICES = geometric_prices(20)
PAIR = pd.concat([PRICES.rename("A"), geometric_prices(20, 0.03, 0.1, 1, "B")], axis=1)
COSTS = cx.Costs(fee=0.002, rate=0.01, borrow_spread=0.02)


def test_every_row_is_a_backtest_with_the_same_costs():
    grid = {"A": [0.5, 1.5], "B": [-0.5, 0.5]}
    choice = optimal_portfolio(PAIR, weights=grid, boundaries=[0.05, 0.2], costs=COSTS, fill="next")
    assert len(choice.table) == 8
    for row in choice.table.itertuples():
        rule = cx.ConstantMix(row.weights, cx.ValueBoundary(row.boundary))
        equity = cx.backtest(PAIR, rule, costs=COSTS, fill="next").equity
        assert row.log_growth == pytest.approx(math.log(equity.iloc[-1] / equity.iloc[0]) / 20)
    assert choice.log_growth == choice.table["log_growth"].max()
    again = cx.backtest(PAIR, choice.strategy, costs=COSTS, fill="next")
    assert again.final_value == choice.result.final_value
    assert list(choice.curve.index) == [1, 2]


@pytest.mark.parametrize(("aversion", "spread"), [(1, 0), (1, 0.02), (4, 0)])
def test_the_search_finds_mertons_weight(aversion, spread):
    costs = cx.Costs(borrow_spread=spread)
    choice = optimal_portfolio(
        PRICES, costs=costs, risk_aversion=aversion, deviations=1, max_leverage=2.5
    )
    weight = (0.08 - spread) / (aversion * 0.04)
    assert choice.weights == pytest.approx(weight, rel=0.08)
    expected = spread + (0.08 - spread) * weight / 2
    assert choice.certainty_equivalent == pytest.approx(expected, rel=0.06)


def test_the_search_finds_the_best_vector_of_several_assets():
    choice = optimal_portfolio(PAIR, risk_aversion=1, deviations=2, max_leverage=8)
    returns = PAIR.pct_change().dropna()
    merton = np.linalg.solve(returns.cov(), returns.mean())
    np.testing.assert_allclose(list(choice.weights.values()), merton, rtol=0.06)


def test_the_search_keeps_within_its_leverage():
    choice = optimal_portfolio(PAIR, deviations=2, max_leverage=1)
    assert choice.table["leverage"].max() == 1
    assert "highest tried" in repr(choice)


def test_a_limit_on_the_value_at_risk_binds_and_the_forecasts_agree():
    weights = [0, 0.4, 0.6, 0.8, 1.2, 2]
    choice = optimal_portfolio(PRICES, weights=weights, deviations=4, var_limit=0.16)
    assert choice.weights == 0.6  # lognormal values at risk: 14.7% here, and 19.4% at 0.8
    assert list(choice.curve["allowed"]) == [True] * 3 + [False] * 3
    plain = cx.forecast(choice.result).value_at_risk
    assert plain == pytest.approx(choice.curve.loc[0.6, "value_at_risk"], rel=0.02)
    assert choice.forecast().value_at_risk > 0.16
    assert f"their value at risk is {choice.forecast().value_at_risk:.1%}"[:-2] in repr(choice)
    assert choice.shrunk.weights == 0.4


def test_a_falling_market_is_left_for_cash():
    falling = geometric_prices(5, -0.1)
    choice = optimal_portfolio(
        falling, costs=cx.Costs(rate=0.03), max_leverage=0.5, risk_aversion=2
    )
    assert (choice.weights, choice.boundary) == (0, None)
    assert choice.log_growth == pytest.approx(0.03, rel=0.01)


def test_ruin_loses_to_anything():
    crashed = PRICES * np.where(PRICES.index > "1915", 0.6, 1)
    choice = optimal_portfolio(crashed, weights=[1, 3], boundaries=0.05, risk_aversion=2)
    assert (choice.weights, choice.curve.loc[3, "log_growth"]) == (1, -math.inf)
    with pytest.raises(cx.InputError, match="was ruined"):
        optimal_portfolio(crashed, weights=3, boundaries=0.05)


def test_the_usual_boundaries_leave_out_those_never_put_to_the_test():
    table = optimal_portfolio(PRICES, weights=[0.5, 4]).table
    assert table["boundary"].max() < 0.5
    assert (table["frequency"] * 20 > 9.99).all()
    assert "barely tested" in repr(optimal_portfolio(PRICES, weights=1, boundaries=2))


def test_a_boundary_that_fees_alone_would_cross_is_reported():
    choice = optimal_portfolio(PRICES, weights=2, boundaries=[0.001, 0.1], costs=COSTS)
    assert "fees alone cross it" in repr(choice)


def test_dates_threads_and_the_form_of_the_weights_change_nothing():
    rows = [{"A": 1.0, "B": 0.0}, {"A": 0.5, "B": 0.5}]
    part = optimal_portfolio(PAIR["1905":"1915"], weights=rows, risk_aversion=2, threads=1)
    whole = optimal_portfolio(
        cx.Prices.from_frames(PAIR.assign(C=1.0)),
        weights=pd.DataFrame(rows),
        risk_aversion=2,
        start="1905",
        end="1915",
        threads=2,
    )
    pd.testing.assert_frame_equal(part.table, whole.table)


@pytest.mark.parametrize(
    ("prices", "bad", "message"),
    [
        (PAIR, {"weights": [1]}, "bare weight"),
        (PAIR, {"weights": {"a": [1]}}, "Did you mean 'A'"),
        (PAIR, {"weights": {}}, "empty"),
        (PRICES, {"weights": "0.5"}, "weights"),
        (PRICES, {"weights": 1, "max_leverage": 2}, "leave it out"),
        (PRICES, {"boundaries": -1}, "boundaries"),
        (PRICES, {"seed": 0.5}, "seed"),
        (PRICES, {"start": "2020"}, "no rows"),
        (PRICES, {"start": "soon"}, "must be a date"),
        (PRICES[:10], {}, "longer history"),
        (-PRICES, {}, "must be positive"),
        ("prices.csv", {}, "No file matches"),
    ],
)
def test_unusable_input_is_explained(prices, bad, message):
    with pytest.raises(cx.InputError, match=message):
        optimal_portfolio(prices, **bad)
