"""Entries, exits, stops and limits, worked by hand."""

import numpy as np
import pandas as pd
import pytest
from markets import bars, daily, table

import crossings as cx

NAN = np.nan
FILLS = ("observed", "next", "stop")


def on(length, *rows):
    return np.isin(np.arange(length), rows)


def trades(result):
    """Each trade as its row, reason and price."""
    listed = result.trades[["row", "reason", "price"]].itertuples(index=False)
    return [(row, reason, pytest.approx(price)) for row, reason, price in listed]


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


def test_a_date_means_its_close_and_repeated_times_are_paired():
    hours = pd.to_datetime([f"2024-01-0{day} {hour}:00" for day in (2, 3) for hour in (10, 16)])
    prices = pd.Series([100.0, 101, 102, 103], hours)
    by_date = cx.Signals(pd.Series([True], pd.to_datetime(["2024-01-02"])))
    assert trades(cx.backtest(prices, by_date)) == [(1, "signal", 101)]
    ticks = prices.set_axis(hours[[0, 1, 1, 1]])
    assert trades(cx.backtest(ticks, cx.Signals(ticks == 102))) == [(2, "signal", 102)]


def test_arrays_line_up_with_the_prices_as_given_or_as_cut():
    prices, entries = daily(1, 2, 3, 4, 5), on(5, 0, 3)
    for options in ({"start": "2024-01-02"}, {"trade_from": "2024-01-02"}):
        assert cx.backtest(prices, cx.Signals(entries), **options).trades["price"].tolist() == [4]
    cut = cx.backtest(prices, cx.Signals(entries[1:]), start="2024-01-02")
    assert cut.trades["price"].tolist() == [4]
    for length in (4, 6):
        with pytest.raises(cx.InputError, match=f"have {length} rows, but prices gave this run 5"):
            cx.backtest(prices, cx.Signals(on(length, 0)))


def test_shifted_signals_and_different_indexes_are_lined_up():
    prices = daily(1, 2, 3, 4)
    exits = pd.Series(True, prices.index[[2]])
    result = cx.backtest(prices, cx.Signals((prices == 1).shift(), exits))
    assert result.trades["row"].tolist() == [1, 2]


@pytest.mark.parametrize("zone", [None, "America/New_York"])
def test_dates_keep_their_closes_beside_signals_with_times_of_day(zone):
    hours = [f"2024-01-0{day} {hour}:00" for day in (2, 3, 4) for hour in (10, 16)]
    prices = pd.Series(np.arange(100.0, 106), pd.DatetimeIndex(hours, tz=zone))
    dates = pd.Series([True, False], pd.DatetimeIndex(["2024-01-02", "2024-01-03"], tz=zone))
    assert cx.backtest(prices, cx.Signals(dates, prices == 104)).trades["row"].tolist() == [1, 4]
    assert cx.backtest(prices, cx.Signals(prices == 100, dates)).trades["row"].tolist() == [0, 1]


def test_a_number_on_other_labels_is_the_latest_that_is_known():
    days = pd.bdate_range("2024-01-01", periods=10)
    prices, sunday = pd.Series(100.0, days), pd.Series([True], pd.to_datetime(["2024-01-07"]))
    weights = pd.Series(np.arange(1, 11) / 10, days)
    assert cx.backtest(prices, cx.Signals(sunday, weight=weights)).positions.iloc[0] == 500
    noon = pd.Series([True], pd.to_datetime(["2024-01-03 12:00"]))
    assert cx.backtest(prices, cx.Signals(noon, weight=weights)).positions.iloc[0] == 200
    with pytest.raises(cx.InputError, match="weight is nan on 2024-01-07"):
        cx.Signals(sunday, weight=weights[:2])


def test_arrays_are_refused_where_the_reader_had_to_sort_the_rows():
    close = daily(1, 2, 3)
    frame = pd.DataFrame({"Open": close, "High": close, "Low": close, "Close": close})[::-1]
    for call in (cx.backtest, cx.sweep):
        with pytest.raises(cx.InputError, match="had to be sorted"):
            call(frame, cx.Signals(on(3, 0)))
    assert cx.backtest(cx.read_prices(frame), cx.Signals(on(3, 0))).final_value == 300_000


def test_notes_tell_of_inputs_that_do_not_fit_together():
    close = daily(*[100] * 100)
    entries = pd.Series(on(100, 0), close.index)
    strategy = cx.Signals(entries, stop_loss=cx.Distance(5))
    adjusted_close_alone = cx.Prices.from_frames(close, high=close * 1.3, low=close * 1.2)
    assert (
        "100 bar(s) open or close outside" in cx.backtest(adjusted_close_alone, strategy).summary()
    )
    assert "100 bar(s)" in cx.sweep(adjusted_close_alone, [strategy]).attrs["notes"][0]
    yahoo = pd.DataFrame({"Close": close, "Adj Close": close / 2})
    assert "so is what a Distance means" in cx.backtest(yahoo, strategy).summary()
    assert "The signals end on 2024-01-10" in cx.backtest(close, cx.Signals(entries[:10])).summary()
    elsewhere = cx.Signals(entries.tz_localize("America/New_York"))
    assert "give them that zone" in cx.backtest(close.tz_localize("UTC"), elsewhere).summary()
    assert cx.backtest(close, cx.Signals(entries[:1])).notes == ()


def test_later_edits_do_not_reach_the_strategy():
    entries = on(3, 1)
    strategy = cx.Signals(entries)
    entries[0] = True
    assert cx.backtest(daily(1, 2, 3), strategy).trades["row"].tolist() == [1]
    prices = daily(1, 2, 3).tz_localize("Asia/Tokyo")
    entries = (prices == 2).tz_convert("UTC")
    strategy = cx.Signals(entries)
    entries.iloc[0] = True
    assert cx.backtest(prices, strategy).trades["row"].tolist() == [1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"entries": None}, "needs entries"),
        ({"entries": [0, -1, 1]}, "holds -1 in row 1"),
        ({"entries": True}, "must be a pandas Series"),
        ({"exits": on(2, 0)}, "exits has 2 rows"),
        ({"stop_loss": 5}, "0.05 means 5%"),
        ({"stop_loss": -0.1}, "above 0"),
        ({"trailing_stop": np.array([2.5, 2.5, 2.5])}, r"in row 0 .* trailing_stop=Distance"),
        ({"take_profit": np.array([NAN, 0.1, 0.1])}, "nan in row 0, where there is an entry"),
        ({"stop_loss": cx.Distance("wide")}, "Distance of stop_loss"),
        ({"time_stop": 2.5}, "whole number of rows"),
        ({"time_stop": "5"}, "length of time"),
        ({"limit_expires": 3}, "needs a limit"),
        ({"weight": NAN}, "weight must be a finite"),
        ({"entries": table(A=[1, 0, 0]), "weight": {"B": 1}}, "weight names B"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(cx.InputError, match=message):
        cx.Signals(**{"entries": on(3, 0)} | arguments)


def test_signals_must_say_what_they_trade_and_fit_the_margin():
    with pytest.raises(cx.InputError, match=r"weight=\{'A': 1.0\}"):
        cx.backtest(table(A=[1, 2], B=[1, 2]), cx.Signals(on(2, 0)))
    with pytest.raises(cx.InputError, match="at once below a maintenance_margin"):
        cx.backtest(
            daily(1, 2), cx.Signals(on(2, 0), weight=5), costs=cx.Costs(maintenance_margin=0.25)
        )


@pytest.mark.parametrize("as_series", [False, True])
@pytest.mark.parametrize("options", [{"fill": "next"}, {"delisting": "cash"}])
def test_a_resumed_run_given_only_new_signals_keeps_those_of_its_last_row(options, as_series):
    prices, entries, exits = daily(100, 101, 102, 103, 104, 105), on(6, 2), on(6, 4)

    def part(rows):
        flags = (pd.Series(each, prices.index) if as_series else each for each in (entries, exits))
        return cx.Signals(*(each[rows] for each in flags))

    earlier = cx.backtest(prices[:3], part(slice(3)), **options)
    resumed = cx.backtest(prices[3:], part(slice(3, None)), resume=earlier, **options)
    whole = cx.backtest(prices, part(slice(None)), **options)
    assert len(whole.trades) == 2 and resumed.trades.equals(whole.trades)


def test_resuming_refuses_changed_signals_or_stops():
    prices = daily(1, 2, 3, 4)
    earlier = cx.backtest(prices[:2], cx.Signals(prices == 1, stop_loss=0.1))
    with pytest.raises(cx.InputError, match=r"strategy\.signals"):
        cx.backtest(prices[2:], cx.Signals(prices == 2, stop_loss=0.1), resume=earlier)
    with pytest.raises(cx.InputError, match=r"strategy\.stop_loss"):
        cx.backtest(prices[2:], cx.Signals(prices == 1, stop_loss=0.2), resume=earlier)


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


@pytest.mark.parametrize("fill", ["observed", "next"])
def test_a_walk_forward_keeps_the_stops_of_the_scored_run(fill):
    closes = [100 + day for day in range(31)] + [125, 122, 116, 110, 99]
    prices = daily(*closes)
    strategy = cx.Signals(prices == 100, trailing_stop=0.1)
    walked = cx.walk_forward(prices, [strategy], lookback=10, every="month", fill=fill)
    assert trades(walked.result)[-1][1:] == ("trailing-stop", 116)  # a tenth below 130


def test_a_switch_that_reverses_a_position_keeps_the_scored_stops():
    prices = daily(*[100] * 40, *[110] * 22, 104, 94, 90)
    short = cx.Signals(on(65, 0), weight=-0.5)
    long = cx.Signals(on(65, 35), stop_loss=0.05)
    options = {"lookback": 10, "every": "month", "fill": "next"}
    score = lambda returns: [returns.index[-1].month == 1, 0.5]  # noqa: E731
    walked = cx.walk_forward(prices, [short, long], score=score, **options)
    assert walked.selections["choice"].tolist() == [0, 1]
    assert trades(walked.result)[-1][1:] == ("stop-loss", 94)  # from 100, not 110


@pytest.mark.parametrize(
    ("short_at", "later", "stop", "last_trade"),
    [
        (110, (104, 99, 99), {"stop_loss": 0.05}, (1, "start", 110)),
        (96, (100, 102, 104), {"stop_loss": 0.05}, (3, "stop-loss", 102)),
        (96, (95, 94, 93), {"time_stop": 3}, (4, "time-stop", 93)),
    ],
)
def test_a_reversal_that_waits_at_a_switch_gets_its_own_stops(short_at, later, stop, last_trade):
    prices = daily(*[100] * 30, *[short_at] * 3, *later)
    strategy = cx.Signals(on(36, 28), short_entries=on(36, 31), **stop)
    walked = cx.walk_forward(prices, [strategy], lookback=10, every="month", fill="next")
    assert trades(walked.result)[-1] == last_trade  # its rows count from 1 February


@pytest.mark.parametrize("weight_before", [0.9, 1.0])
def test_an_entry_that_waits_at_a_switch_is_measured_from_its_open(weight_before):
    close = daily(*[100] * 61, 96, 94, 92)
    opens = close.shift(fill_value=100.0)
    bars = cx.Prices.from_frames(close, open=opens, high=opens, low=close)
    holder = cx.Signals(on(64, 0), weight=weight_before)
    entrant = cx.Signals(on(64, 60), stop_loss=0.05)
    score = lambda returns: [returns.index[-1].month == 1, 0.5]  # noqa: E731
    options = {"lookback": 10, "every": "month", "fill": "next", "score": score}
    walked = cx.walk_forward(bars, [holder, entrant], **options)
    assert trades(walked.result)[-1] == (31, "stop-loss", 95)


@pytest.mark.parametrize("of_dates", ["UTC", "Asia/Tokyo", "America/New_York"])
@pytest.mark.parametrize("of_hours", ["UTC", "America/New_York"])
def test_the_zone_in_which_signals_are_written_changes_nothing(of_dates, of_hours):
    days = pd.bdate_range("2024-01-02", periods=3, tz="America/New_York")
    times = days.repeat(2) + pd.to_timedelta([10, 16] * 3, "h")
    prices = pd.Series(np.arange(100.0, 106), times)

    def by_date(*values):
        return pd.Series(values, days.tz_convert(of_dates))

    hourly = prices.tz_convert(of_hours)
    second_day, distance = by_date(False, True, False), cx.Distance(by_date(2, 1, 1))
    for signals, rows, money in [
        (cx.Signals(second_day, hourly == 105), [3, 5], 100_000),
        (cx.Signals(second_day, pd.Series([False, False, True], days)), [3, 5], 100_000),
        (cx.Signals(pd.Series([True], days[:1]), second_day), [1, 3], 100_000),
        (cx.Signals(hourly == 100, second_day), [0, 3], 100_000),
        (cx.Signals(hourly == 102, weight=by_date(0.1, 0.2, 0.3)), [2], 10_000),
        (cx.Signals(second_day, weight=hourly / 1000), [3], 10_300),
        (cx.Signals(hourly == 102, weight=-1, stop_loss=distance), [2, 4], 100_000),
    ]:
        result = cx.backtest(prices, signals)
        assert result.trades["row"].tolist() == rows
        assert result.trades["value"].abs().iloc[0] == pytest.approx(money)
        assert cx.sweep(prices, [signals])["final_value"][0] == pytest.approx(result.final_value)


def test_dates_of_another_zone_are_noted_beside_times_of_day_too():
    prices = pd.Series(100.0, pd.date_range("2024-01-02 10:00", periods=50, freq="h", tz="UTC"))
    dates = pd.Series([True], pd.DatetimeIndex(["2024-01-03"], tz="Asia/Tokyo"))
    never = prices < 0
    for strategy in (cx.Signals(dates, never), cx.Signals(never, dates), cx.TargetWeights(dates)):
        assert any("midnight in Asia/Tokyo" in note for note in cx.backtest(prices, strategy).notes)
    as_advised = cx.Signals(dates.tz_localize(None).tz_localize("UTC"), never)
    assert cx.backtest(prices, as_advised).trades["time"][0] == pd.Timestamp("2024-01-03 23:00Z")


def test_bars_that_cannot_be_adjusted_are_noted():
    close = daily(100, 100, 100)
    frame = pd.DataFrame({"Open": close, "High": close, "Low": close * 0.8, "Adj Close": close})
    strategy = cx.Signals(on(3, 0), stop_loss=0.1)
    assert "rename 'Adj Close' to 'Close'" in cx.backtest(frame, strategy).summary()
    as_advised = cx.backtest(frame.rename(columns={"Adj Close": "Close"}), strategy)
    assert trades(as_advised)[-1] == (1, "stop-loss", 90)
