"""Stops and waiting entries across the switches of a walk-forward."""

import pytest
from markets import daily, on, trades

import crossings as cx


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
