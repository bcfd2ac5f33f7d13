import numpy as np
import pandas as pd
import pytest
from markets import assert_identical, daily, random_prices

import crossings as cx

PRICES = random_prices(0, rows=120)


def contexts_seen(prices, rebalance, fill="observed", **options):
    seen = []

    def remember(context):
        seen.append(context)
        return {"A": 0.5}

    cx.backtest(prices, cx.Strategy(remember, rebalance, **options), fill=fill)
    return seen


@pytest.mark.parametrize("fill", ["observed", "stop", "boundary"])
def test_a_constant_function_is_a_constant_mix(fill):
    weights, rule = {"A": 0.7, "B": -0.2}, cx.WeightBand(0.01) | cx.Every("month")
    asked, fixed = (
        cx.backtest(PRICES, strategy, costs=cx.Costs(fee=0.001), fill=fill)
        for strategy in (cx.Strategy(lambda context: weights, rule), cx.ConstantMix(weights, rule))
    )
    pd.testing.assert_frame_equal(asked.trades, fixed.trades)
    pd.testing.assert_frame_equal(asked.crossings, fixed.crossings)


def test_it_is_called_only_at_events_and_a_kept_context_never_shows_more():
    seen = contexts_seen(PRICES, cx.Every("month"))
    firsts = PRICES.groupby(PRICES.index.to_period("M")).head(1).index
    assert [context.time for context in seen] == list(firsts)
    assert [context.trigger for context in seen[:2]] == ["start", "calendar"]
    for context in seen:
        np.testing.assert_array_equal(context.history, PRICES.loc[: context.time])


def test_a_daily_history_has_closes_and_then_the_present():
    prices = random_prices(1, rows=300, spacing="3h")
    for context in contexts_seen(prices, cx.Every("hour", 17), daily=True, lookback=4):
        known = prices.loc[: context.time]
        closes = known.groupby(known.index.date).tail(1).tail(4)
        np.testing.assert_array_equal(context.history, closes)
        assert list(context.history.index) == list(closes.index)


def test_the_close_is_hidden_within_a_bar():
    seen = contexts_seen(daily(100, 100, 150), cx.WeightBand(0.05), fill="stop")
    assert seen[1].time == pd.Timestamp("2024-01-03")
    assert seen[1].history["A"].tolist() == [100, 100]


def test_history_is_restated_only_once_a_split_has_happened():
    prices = cx.Prices.from_frames(
        daily(100, 100, 50, 49), splits=daily(0, 0, 2, 0), dividends=daily(0, 0, 0, 1)
    )
    histories = [
        context.history["A"].tolist() for context in contexts_seen(prices, cx.Every("day"))
    ]
    assert histories == [[100], [100, 100], [50, 50, 50], [49, 49, 49, 49]]


@pytest.mark.parametrize("by_date", [False, True])
def test_the_first_call_comes_as_soon_as_the_warmup_is_over(by_date):
    prices = random_prices(2, rows=200, spacing="10h").tz_localize("Asia/Tokyo")
    [context] = contexts_seen(prices, None, warmup=20, daily=by_date)
    rows = prices.groupby(prices.index.date).head(1) if by_date else prices
    assert (context.time, len(context.history)) == (rows.index[19], 20)


def test_writing_to_the_history_changes_nothing_else():
    def rule(context):
        return {"A": float(context.history["A"].mean() / 200)}

    def careless(context):
        weights = rule(context)
        context.history.iloc[:, 0] = 1.0
        return weights

    runs = [cx.backtest(PRICES, cx.Strategy(f, cx.Every("week"))) for f in (rule, careless)]
    assert_identical(*runs)


def test_an_array_is_in_the_order_of_the_symbols():
    strategy = cx.Strategy(lambda context: np.array([1, 0]), None, symbols=["B", "A"])
    assert cx.backtest(PRICES, strategy).trades["symbol"].tolist() == ["B"]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: None, "returned None"),
        (lambda: {"A": np.nan}, "weight of 'A'"),
        (lambda: np.array([0.5, np.inf]), "weight of 'B'"),
        (lambda: np.ones(3), "symbol: weight"),
        (lambda: {"a": 1}, "Did you mean 'A'"),
        (lambda: 0.5, "single series"),
        (lambda: "A", "symbol: weight"),
    ],
)
def test_a_failure_is_reported_with_its_time(answer, message):
    strategy = cx.Strategy(lambda context: answer() if context.row == 3 else {}, cx.Every("minute"))
    with pytest.raises(cx.StrategyError, match=f"(?s){PRICES.index[3]}.*{message}"):
        cx.backtest(PRICES, strategy)


@pytest.mark.parametrize(
    "options",
    [
        {"weights": {"A": 1}},
        {"rebalance": "month"},
        {"symbols": []},
        {"symbols": ["A", "A"]},
        {"warmup": -1},
        {"lookback": 5, "warmup": 6},
        {"daily": "no"},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(cx.InputError, match=next(iter(options))):
        cx.Strategy(**{"weights": len, "rebalance": None, **options})
