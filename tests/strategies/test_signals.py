"""Entries, exits, stops and limits, worked by hand."""

import numpy as np
import pandas as pd
import pytest
from markets import bars, daily, on, table, trades

import crossings as cx

NAN = np.nan
FILLS = ("observed", "next", "stop")


def flat(price):
    return (price,) * 4


def test_entries_and_exits_pay_their_fees_and_repeats_do_nothing():
    prices = daily(100, 110, 121, 100, 90, 99)
    strategy = cx.Signals(on(6, 0, 1, 4), on(6, 2, 3))
    result = cx.backtest(prices, strategy, costs=cx.Costs(fee=0.01), capital=101)
    assert trades(result) == [(0, "signal", 100), (2, "signal", 121), (4, "signal", 90)]
    assert result.final_value == pytest.approx(121 * 0.99 / 1.01 * 1.1)
    assert result.crossings[["row", "direction"]].to_numpy().tolist() == [[0, -1], [2, 1], [4, -1]]
    assert set(result.crossings["trigger"]) == {"signal"}


def test_an_entry_to_the_other_side_reverses_in_one_trade():
    strategy = cx.Signals(on(4, 0), short_entries=on(4, 1), short_exits=on(4, 2))
    result = cx.backtest(daily(100, 120, 90, 50), strategy, capital=100)
    assert result.trades["position"].tolist() == pytest.approx([1, -1, 0])
    assert result.final_value == pytest.approx(150)
    as_weight = cx.backtest(daily(120, 90), cx.Signals(on(2, 0), weight=-1), capital=120)
    assert as_weight.final_value == pytest.approx(150)


def test_signals_that_cancel_are_counted():
    result = cx.backtest(daily(1, 2, 3), cx.Signals(on(3, 0, 1), on(3, 0)))
    assert trades(result) == [(1, "signal", 2)]
    assert "1 of the entries share their row" in result.summary()


@pytest.mark.parametrize(
    ("closes", "options", "ending"),
    [
        ((100, 96, 94, 80), {"stop_loss": 0.05}, (2, "stop-loss", 94)),
        ((100, 96, 95, 80), {"stop_loss": 0.05}, (2, "stop-loss", 95)),
        ((100, 109, 110, 130), {"take_profit": 0.1}, (2, "take-profit", 110)),
        ((100, 120, 109, 107), {"trailing_stop": 0.1}, (3, "trailing-stop", 107)),
        ((100, 104, 94, 90), {"trailing_stop": 0.1, "stop_loss": 0.05}, (2, "stop-loss", 94)),
        ((100, 120, 117, 114), {"trailing_stop": cx.Distance(5)}, (3, "trailing-stop", 114)),
        ((100, 101, 102, 103), {"time_stop": 2}, (2, "time-stop", 102)),
        ((100, 101, 102, 103), {"time_stop": "36h"}, (2, "time-stop", 102)),
        ((100, 104, 106, 90), {"stop_loss": 0.05, "weight": -1}, (2, "stop-loss", 106)),
        ((100, 80, 87, 89), {"trailing_stop": 0.1, "weight": -1}, (3, "trailing-stop", 89)),
        ((100, 91, 89, 50), {"take_profit": 0.1, "weight": -1}, (2, "take-profit", 89)),
    ],
)
def test_on_closes_a_stop_fills_at_the_first_close_beyond_it(closes, options, ending):
    result = cx.backtest(daily(*closes), cx.Signals(on(4, 0), **options))
    assert trades(result) == [(0, "signal", 100), ending]
    assert result.crossings["trigger"].tolist() == ["signal", ending[1]]


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize(
    ("bar", "weight", "reason", "price"),
    [
        ((99, 101, 90, 100), 1, "stop-loss", 95),
        ((92, 101, 90, 100), 1, "stop-loss", 92),
        ((101, 115, 99, 100), 1, "take-profit", 110),
        ((112, 115, 90, 100), 1, "take-profit", 112),
        ((100, 115, 90, 114), 1, "stop-loss", 95),
        ((100, 115, 85, 86), -1, "stop-loss", 105),
        ((107, 115, 85, 86), -1, "stop-loss", 107),
        ((100, 104, 85, 100), -1, "take-profit", 90),
    ],
)
def test_on_bars_a_stop_fills_at_its_price_or_the_gap_and_the_worse_comes_first(
    bar, weight, reason, price, fill
):
    strategy = cx.Signals(on(4, 0), weight=weight, stop_loss=0.05, take_profit=0.1)
    result = cx.backtest(bars(flat(100), flat(100), bar, flat(60)), strategy, fill=fill)
    assert trades(result)[1:] == [(2, reason, price)]
    assert result.final_value == pytest.approx(1000 * (100 + weight * (price - 100)))


def test_the_continuous_model_ignores_a_gap():
    strategy = cx.Signals(on(2, 0), stop_loss=0.05)
    for prices in (daily(100, 80), bars(flat(100), (85, 86, 79, 80))):
        assert trades(cx.backtest(prices, strategy, fill="boundary"))[1] == (1, "stop-loss", 95)


def test_a_trailing_stop_follows_the_highs_from_the_next_bar_on():
    prices = bars(flat(100), (100, 130, 99, 120), (120, 121, 110, 112))
    result = cx.backtest(prices, cx.Signals(on(3, 0), trailing_stop=0.1))
    assert trades(result)[1] == (2, "trailing-stop", 117)


def test_under_next_an_entry_can_be_stopped_within_its_first_bar_and_signalled_again():
    prices = bars(flat(90), (100, 101, 94, 99), (98, 99, 97, 98))
    result = cx.backtest(prices, cx.Signals(on(3, 0, 1), stop_loss=0.05), fill="next")
    assert trades(result) == [(1, "signal", 100), (1, "stop-loss", 95), (2, "signal", 98)]


def test_a_stop_uses_up_the_signals_of_its_row():
    result = cx.backtest(daily(100, 90, 80), cx.Signals(on(3, 0, 1, 2), stop_loss=0.05))
    assert trades(result) == [(0, "signal", 100), (1, "stop-loss", 90), (2, "signal", 80)]


def test_each_asset_is_stopped_on_its_own_bar():
    close = table(A=[100, 100], B=[50, 50])
    low, high = table(A=[100, 90], B=[50, 49]), table(A=[100, 101], B=[50, 60])
    prices = cx.Prices.from_frames(close, open=close, high=high, low=low)
    strategy = cx.Signals(close > 0, weight=0.5, stop_loss=0.05, take_profit=0.1)
    result = cx.backtest(prices, strategy, capital=100)
    assert trades(result)[2:] == [(1, "stop-loss", 95), (1, "take-profit", 55)]
    assert result.final_value == pytest.approx(47.5 + 55)


def test_distances_are_read_on_the_row_of_the_entry():
    prices = daily(100, 100, 97, 95, 100, 97)
    reach = pd.Series([NAN, 4, 1, 1, 2, NAN], prices.index)
    for stop in (cx.Distance(reach), reach / 100, (reach / 100).to_numpy()):
        entries = pd.Series(on(6, 1, 4), prices.index)
        result = cx.backtest(prices, cx.Signals(entries, stop_loss=stop))
        assert result.trades["row"].tolist() == [1, 3, 4, 5]


def test_splits_and_dividends_move_the_stops_with_the_price():
    close = daily(100, 50, 45, 43, 42)
    prices = cx.Prices.from_frames(close, splits=daily(1, 2), dividends=daily(0, 0, 5))
    result = cx.backtest(prices, cx.Signals(on(5, 0), stop_loss=0.05), dividends="cash")
    assert trades(result)[1] == (4, "stop-loss", 42)  # 95 / 2 * 0.9 = 42.75


def test_whole_days_do_not_change_with_daylight_saving():
    for start in ("2024-03-07", "2024-03-10", "2024-10-31", "2024-11-03"):
        prices = daily(*[100] * 8, start=start).tz_localize("America/New_York")
        assert trades(cx.backtest(prices, cx.Signals(on(8, 0), time_stop="5D")))[1][0] == 5


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize(
    ("bar", "expected"),
    [
        ((99, 100, 97, 99), [(2, "limit", 98)]),
        ((96, 100, 95, 99), [(2, "limit", 96)]),
        ((99, 100, 90, 99), [(2, "limit", 98), (2, "stop-loss", 93.1)]),
        ((99, 120, 97, 99), [(2, "limit", 98)]),  # the high may have come first
        ((99, 120, 97, 110), [(2, "limit", 98), (2, "take-profit", 107.8)]),
        ((99, 100, 98.5, 99), []),
    ],
)
def test_a_limit_fills_at_its_price_or_better_until_it_expires(bar, expected, fill):
    prices = bars(flat(100), flat(99), bar, (97.5, 98, 97, 97.5))
    strategy = cx.Signals(on(4, 0), limit=0.02, limit_expires=2, stop_loss=0.05, take_profit=0.1)
    assert trades(cx.backtest(prices, strategy, fill=fill)) == expected


def test_an_exit_cancels_a_limit_and_a_new_entry_replaces_it():
    prices = daily(100, 110, 107, 90)
    assert trades(cx.backtest(prices, cx.Signals(on(4, 0), on(4, 2), limit=0.02))) == []
    assert trades(cx.backtest(prices, cx.Signals(on(4, 0, 1), limit=0.02))) == [(2, "limit", 107)]
    waiting = cx.backtest(prices[:3], cx.Signals(on(3, 0), limit=0.02))
    assert "waiting for their limits: A at 98" in waiting.summary()
    assert waiting.next_crossing().loc["A", ["lower", "lower_trigger"]].tolist() == [98, "limit"]


def test_assets_share_the_money_and_open_positions_are_left_alone():
    prices = table(A=[100, 200, 200, 200], B=[10, 10, 10, 10], C=[1, 1, 1, 1])
    entries = pd.DataFrame({"A": on(4, 0), "B": on(4, 1), "C": on(4, 1)}, prices.index)
    result = cx.backtest(prices, cx.Signals(entries, weight=0.5), capital=100)
    assert result.positions.tolist() == pytest.approx([0.5, 2.5, 25])
    assert result.cash.min() > -1e-9 and "2 of the entries got less" in result.summary()
    levered = cx.backtest(prices, cx.Signals(entries, weight=0.5, max_leverage=2), capital=100)
    assert levered.positions.tolist() == pytest.approx([0.5, 7.5, 75])
    first_takes_all = cx.backtest(prices, cx.Signals(entries), capital=100)
    assert first_takes_all.positions.tolist() == [1, 0, 0]
    assert "2 of the entries were not made" in first_takes_all.summary()
    assert first_takes_all.orders().empty


def test_a_later_weight_does_not_make_room_for_an_earlier_entry():
    prices = table(A=[100, 100, 100], B=[100, 100, 100])
    entries = pd.DataFrame({"A": on(3, 0, 2), "B": on(3, 0)}, prices.index)
    strategy = cx.Signals(entries, on(3, 1), weight=daily(0.9, 0, 1.5))
    result = cx.backtest(prices, strategy, capital=100)
    assert result.trades["position"].tolist() == pytest.approx([0.5, 0.5, 0, 0, 1.5])
    assert dict(result.summary().rows)["Crossings"] == "5 signal"


def test_shorts_take_up_room_and_are_bought_back_even_on_a_loan():
    prices = table(A=[100, 100, 400], B=[100, 100, 400])
    entries = pd.DataFrame({"A": on(3, 0), "B": on(3, 1)}, prices.index)
    strategy = cx.Signals(entries, weight={"A": -0.4, "B": 0.9}, stop_loss=0.5)
    result = cx.backtest(prices, strategy, capital=100)
    assert result.trades["position"].tolist() == pytest.approx([-0.4, 0.6, 0])
    assert result.cash.iloc[-1] == pytest.approx(-80)


def test_one_column_trades_every_symbol_that_has_a_weight():
    prices = table(A=[100, 110], B=[50, 45], C=[1, 1])
    result = cx.backtest(prices, cx.Signals(on(2, 0), weight={"A": 1.0, "B": -1.0}), capital=100)
    assert result.positions.to_dict() == pytest.approx({"A": 1, "B": -2})


def test_a_function_leaves_its_stops_to_the_loop():
    calls = []

    def hold(context):
        calls.append(context.row)
        return {"A": cx.Position(0.5, stop_loss=0.1), "B": 0.5}

    prices = table(A=[100, 95, 95, 89, 50, 50, 44], B=[100] * 7)
    strategy = cx.Strategy(hold, cx.On(prices.index[[2, 5]]), stops=True)
    result = cx.backtest(prices, strategy)
    assert calls == [0, 2, 5]
    stopped = result.trades.query("reason == 'stop-loss'")
    assert stopped[["row", "price"]].to_numpy().tolist() == [[3, 89], [6, 44]]  # from 100, not 95


def test_a_function_can_enter_at_a_limit():
    strategy = cx.Strategy(lambda _: cx.Position(1, limit=0.05, take_profit=0.1), None, stops=True)
    prices = bars(flat(100), (99, 99, 94, 96), (97, 108, 97, 100))
    assert trades(cx.backtest(prices, strategy)) == [(1, "limit", 95), (2, "take-profit", 104.5)]


def test_a_position_needs_its_strategy_to_declare_stops():
    with pytest.raises(cx.StrategyError, match=r"stops=True"):
        cx.backtest(daily(1, 2), cx.Strategy(lambda _: {"A": cx.Position(1, stop_loss=0.1)}, None))
