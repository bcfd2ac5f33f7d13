"""Round trips, worked by hand, and what a summary counts."""

import numpy as np
import pandas as pd
import pytest
from markets import bars, daily, random_prices, table

import crossings as cx


def weights(prices, *values):
    return cx.TargetWeights(pd.Series(values, prices.index[: len(values)], dtype=float))


def test_every_column_of_a_closed_trip_and_an_open_one():
    prices = daily(100, 120, 90, 110, 100, 104, 95)
    strategy = cx.Signals(prices.index == "2024-01-01", short_entries=prices.index == "2024-01-04")
    result = cx.backtest(prices, strategy, costs=cx.Costs(fixed_fee=2), capital=1002)
    short = 1098 / 110
    closing_fee = 2 * 10 / (10 + short)
    expected = pd.DataFrame(
        {
            "symbol": ["A", "A"],
            "side": ["long", "short"],
            "entry_time": prices.index[[0, 3]].as_unit("ns"),
            "exit_time": pd.DatetimeIndex([prices.index[3], None]).as_unit("ns"),
            "units": [10, -short],
            "entry_price": [100.0, 110],
            "exit_price": [110.0, 95],
            "reason": ["signal", "open"],
            "profit": [98 - closing_fee, 15 * short - (2 - closing_fee)],
            "return": [(98 - closing_fee) / 1000, (15 * short - 2 + closing_fee) / 1098],
            "duration": pd.to_timedelta(["3D", "3D"]).as_unit("ns"),
            "rows": [3, 3],
            "best_excursion": [0.2, 15 / 110],
            "worst_excursion": [-0.1, 0],
            "open": [False, True],
        }
    )
    pd.testing.assert_frame_equal(result.round_trips, expected)
    assert result.metrics["win_rate"] == 1 and result.metrics["profit_factor"] == np.inf


def test_resizing_stays_within_one_trip():
    prices = daily(100, 200, 100, 50, 50)
    result = cx.backtest(prices, weights(prices, 0.5, 1, 0, 1, 0), capital=100)
    assert result.round_trips[["profit", "return"]].to_numpy().tolist() == [[-25, -0.25], [0, 0]]
    assert (result.metrics["win_rate"], result.metrics["profit_factor"]) == (0, 0)


def test_excursions_on_bars_end_at_the_stop():
    prices = bars((100, 150, 50, 100), (100, 104, 97, 100), (103, 130, 80, 100))
    trip = cx.backtest(prices, cx.Signals([1, 0, 0], stop_loss=0.05)).round_trips.iloc[0]
    assert trip[["best_excursion", "worst_excursion"]].tolist() == pytest.approx([0.04, -0.05])


def test_profit_by_symbol_has_dividends_and_short_fees():
    close = table(A=[100, 98, 49.5], B=[100, 100, 90])
    prices = cx.Prices.from_frames(
        close, dividends=table(A=[0, 2], B=[0, 1]), splits=table(A=[1, 1, 2])
    )
    strategy, costs = cx.BuyAndHold({"A": 1.0, "B": -0.5}), cx.Costs(short_fee=0.365)
    result = cx.backtest(prices, strategy, costs=costs, capital=1000, dividends="cash")
    assert result.profit_by_symbol.to_dict() == pytest.approx({"A": 20 - 10, "B": 50 - 5 - 1})
    assert result.round_trips["best_excursion"][0] == pytest.approx(99 / 98 - 1)


@pytest.mark.parametrize("seed", range(5))
def test_profits_add_up_to_all_but_flows_and_interest(seed):
    prices = random_prices(seed, 2000, 4)
    rows = np.random.default_rng(seed).choice([-0.4, 0, 0.3, 0.6], (100, 4))
    strategy = cx.TargetWeights(pd.DataFrame(rows, prices.index[::20], prices.columns))
    costs = cx.Costs(fee=0.001, slippage=0.001, rate=0.03, short_fee=0.01)
    result = cx.backtest(prices, strategy, costs=costs, flows=cx.Flows(500, every="month"))
    interest = result.attribution["interest_earned"] - result.costs["interest"]
    change = result.final_value - result.capital - result.flows.sum() - interest
    assert result.profit_by_symbol.sum() == pytest.approx(change)
    assert result.metrics["trades"] == len(result.trades)


def test_a_summary_counts_trades_and_not_calendar_calls():
    prices = daily(*np.linspace(100, 130, 60))
    called_daily = cx.Strategy(lambda context: float(10 <= context.row < 40), cx.Every("day"))
    result = cx.backtest(prices, called_daily)
    rows = dict(result.summary().rows)
    assert len(result.crossings) > 25 and "Crossings" not in rows
    assert (rows["Trades"], rows["Round trips"]) == ("2", "1 closed, 100% won")
    mixed = cx.backtest(prices, cx.ConstantMix(0.5, cx.Every("month") | cx.WeightBand(0.02)))
    assert dict(mixed.summary().rows)["Crossings"] == "2 up, 0 down, apart from calendar dates"
