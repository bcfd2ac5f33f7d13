"""Small portfolios whose books can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from markets import bars, daily

import crossings as cx


def backtest(prices, weights, rule=None, *, capital=1000, fill="observed", **costs):
    strategy = cx.ConstantMix(weights, rebalance=rule)
    return cx.backtest(prices, strategy, costs=cx.Costs(**costs), capital=capital, fill=fill)


def to_the_digit(value):
    return pytest.approx(value, abs=1e-6)


def test_the_first_purchase_pays_its_fee_without_borrowing():
    result = backtest(daily(100), 1, fee=0.001)
    assert result.trades["value"].item() == to_the_digit(999.000999)
    assert result.cash.item() == pytest.approx(0, abs=1e-10)
    assert result.crossings.empty


def test_long_and_short_weights_are_exact_after_fees():
    prices = pd.concat([daily(100), daily(40, name="B")], axis=1)
    result = backtest(prices, {"A": 1.5, "B": -0.5}, fee=0.001)
    assert result.final_value == to_the_digit(998.003992)
    np.testing.assert_allclose(result.weights.iloc[0], [1.5, -0.5], rtol=1e-14)


def test_leverage_is_not_cut():
    assert backtest(daily(100, 110), 2).final_value == to_the_digit(1200)


@pytest.mark.parametrize(("price", "crossed"), [(108.7, []), (92.1, []), (108.8, [1]), (92, [-1])])
def test_the_edges_of_a_band(price, crossed):
    result = backtest(daily(100, price), 0.6, cx.WeightBand(0.02))
    assert result.crossings["direction"].tolist() == crossed


@pytest.mark.parametrize("frequency", ["D", "h"])
def test_interest_follows_dates_not_rows(frequency):
    flat = pd.Series(100.0, pd.date_range("2024-01-01", "2024-01-31", freq=frequency))
    assert backtest(flat, 2, rate=0.05).final_value == to_the_digit(995.882238)


def test_interest_uses_the_rate_in_force_on_the_previous_row():
    rates = pd.Series({pd.Timestamp("2023-12-01"): 0.0365, pd.Timestamp("2024-01-02"): 0.365})
    equity = backtest(daily(100, 100, 100), 0, rate=rates).equity
    np.testing.assert_allclose(equity, [1000, 1000.1, 1000.1 * 1.001])


def test_day_count_and_the_floor_on_deposit_rates():
    flat = daily(100, 100)
    assert backtest(flat, 0, rate=0.036, day_count=360).final_value == to_the_digit(1000.1)
    assert backtest(flat, 0, rate=-0.0365).final_value == 1000
    assert backtest(flat, 0, rate=-0.0365, deposit_floor=False).final_value == to_the_digit(999.9)


def test_short_fees():
    result = backtest(daily(*[100] * 62), -1, capital=10_000, short_fee=0.1)
    assert result.final_value == to_the_digit(9832.876712)
    assert result.costs["short_fees"] == to_the_digit(10_000 - 9832.876712)


def test_ruin_is_final():
    result = backtest(daily(100, 250, 100), -1, rate=0.0, borrow_spread=0.1)
    assert result.equity.tolist() == [1000, -500, -500]
    assert result.ruined and result.crossings["trigger"].tolist() == ["ruin"]
    assert "Ruined on 2024-01-02" in result.summary()
    assert result.orders().empty and result.open_spell.empty


def test_a_margin_call_cuts_back_to_the_target_exposure():
    result = backtest(daily(100, 70, 65), 2, maintenance_margin=0.3)
    assert result.crossings["trigger"].tolist() == ["margin"]
    assert result.positions.item() == pytest.approx(2 * 400 / 70)
    assert "1 margin call" in result.summary()


def test_a_gap_is_one_observed_crossing_or_several_at_the_boundary():
    observed = backtest(daily(100, 80), 2, cx.ValueBoundary(0.1))
    assert observed.crossings["direction"].tolist() == [-1]
    assert observed.final_value == to_the_digit(600)
    exact = backtest(daily(100, 80), 2, cx.ValueBoundary(0.1), fill="boundary")
    assert exact.crossings["direction"].tolist() == [-1] * 4
    assert exact.trades["price"].iloc[-1] == to_the_digit(83.020712)
    assert exact.final_value == to_the_digit(633.310504)
    assert "gap risk" in exact.summary()


def test_unequal_boundaries():
    rule = cx.ValueBoundary(0.1, lower=0.25)
    assert backtest(daily(100, 81, 80, 87.9, 88), 1, rule).crossings["row"].tolist() == [2, 4]


def test_next_fills_at_the_following_open():
    prices = bars((80, 80, 80, 80), (90, 100, 90, 100), (103, 111, 102, 110))
    result = backtest(prices, 0.5, cx.WeightBand(0.02), fill="next")
    assert result.trades["price"].tolist() == [80, 103]
    on_closes = backtest(prices.close, 0.5, cx.WeightBand(0.02), fill="next")
    assert on_closes.trades["price"].tolist() == [80, 110]


@pytest.mark.parametrize(
    ("bar", "price"), [((101, 106, 100, 102), 105), ((108, 109, 101, 102), 108)]
)
def test_a_stop_fills_at_the_boundary_or_at_an_open_beyond_it(bar, price):
    result = backtest(bars((100, 100, 100, 100), bar), 2, cx.ValueBoundary(0.1), fill="stop")
    assert result.trades["price"].iloc[1:].tolist() == [pytest.approx(price)]


def test_boundary_fills_take_the_low_before_the_high():
    prices = bars((100, 100, 100, 100), (100, 101, 95, 100))
    result = backtest(prices, 2, cx.ValueBoundary(0.1), fill="boundary")
    assert result.crossings["direction"].tolist() == [-1, 1]


def test_quotes_buy_at_the_ask_sell_at_the_bid_and_mark_at_the_mid():
    prices = cx.Prices.from_frames(bid=daily(99, 119), ask=daily(101, 121))
    result = backtest(prices, 0.5, cx.WeightBand(0.02))
    assert result.trades["price"].tolist() == [101, 119]
    assert result.equity.iloc[0] == pytest.approx(1000 / 1.005)
    assert result.costs["spread"] == pytest.approx(result.trades["units"].abs().sum())


@pytest.mark.parametrize(
    ("rule", "dates"),
    [
        (cx.Every("month"), ["2024-02-01", "2024-03-01", "2024-04-01"]),
        (cx.Every("quarter"), ["2024-04-01"]),
        (cx.Every("month", 2), ["2024-03-01"]),
        (cx.On(["2024-01-06", "2024-02-14"]), ["2024-01-08", "2024-02-14"]),
    ],
)
def test_calendar_rules_fire_on_the_first_row_that_is_due(rule, dates):
    days = pd.bdate_range("2024-01-02", "2024-04-05")
    result = backtest(pd.Series(np.linspace(100, 120, len(days)), days), 0.5, rule)
    assert result.crossings["time"].tolist() == list(pd.to_datetime(dates))


def test_the_record_describes_each_spell_and_the_open_one():
    result = backtest(daily(100, 104, 111, 112, 113), 1, cx.ValueBoundary(0.1))
    (crossing,) = result.crossings.itertuples()
    assert (crossing.rows, crossing.elapsed) == (2, pd.Timedelta(days=2))
    assert (crossing.level_before, crossing.level_after) == pytest.approx((1000, 1110))
    assert result.open_spell[["direction", "rows"]].to_numpy().tolist() == [[0, 2]]
