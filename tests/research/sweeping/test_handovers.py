"""What a strategy brings to its turn in a walk-forward, and what the switch to it costs."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from markets import TABLES, as_ticks, assert_identical, random_bars, random_prices
from scipy.signal import lfilter
from streams import Stream

import crossings as cx

DAYS = pd.date_range("2024", "2024-10-31")
FEE = cx.Costs(fee=0.002)
MONTH_END = cx.Every("month", at="end")


def in_turn(returns):
    return returns.columns == returns.index[-1].month % returns.shape[1]


walk = partial(cx.walk_forward, lookback=20, every="month", score=in_turn)


def market(seed=0):
    prices = random_prices(seed, len(DAYS), 3).set_axis(DAYS)
    noise = np.random.default_rng(seed).normal(0, 0.02, len(DAYS))
    return prices.assign(C=100 * np.exp(lfilter([1], [1, -0.8], noise)))


def counting(context):
    calls = context.memory["calls"] = context.memory.get("calls", 0) + 1
    return {"A": calls % 5 / 5, "B": 0.3 + context.row % 2 / 10}


def latch(context):
    first = context.memory.setdefault("first", float(context.prices["A"]))
    return {"A" if context.prices["A"] > first else "B": 0.8}


def leader(context):
    return {(context.history.iloc[-1] / context.history.iloc[0]).idxmax(): 0.7}


REVERTING = partial(cx.MeanReversion, "C", lookback=30, gate=1, entry=0.8, time_stop=2)
REMEMBERING = [
    cx.Strategy(counting, cx.Every("week")),
    cx.Strategy(counting, cx.Every("month")),
    cx.Strategy(counting, cx.Every("day", 3, at="end")),
    cx.Strategy(counting, cx.WeightBand(0.01)),
    cx.Strategy(counting, cx.Every("week") & cx.WeightBand(0.3)),
    cx.Strategy(counting, cx.ValueBoundary(0.03)),
    cx.Strategy(latch, MONTH_END),
    cx.Strategy(leader, cx.Every("quarter"), lookback=10, warmup=10),
    REVERTING(leverage=0.7),
    REVERTING(daily=False),
]


@pytest.mark.parametrize("strategy", REMEMBERING)
@pytest.mark.parametrize("fill", ["observed", "boundary"])
def test_without_costs_each_turn_earns_what_its_strategy_earned_alone(strategy, fill):
    prices, strategies = market(), [cx.Strategy(latch, cx.Every("week")), strategy]
    walked = walk(prices, strategies, fill=fill)
    alone = [cx.backtest(prices, each, fill=fill) for each in strategies]
    returns = walked.result.returns
    for start, choice in walked.selections[["start", "choice"]].to_numpy():
        turn = returns[f"{start:%Y-%m}" : f"{start:%Y-%m}"].index[1:]  # bought at the first close
        np.testing.assert_allclose(returns[turn], alone[choice].returns[turn], atol=1e-9)
    assert choice == 1
    assert repr(walked.result.memory.get("counts")) == repr(alone[1].memory.get("counts"))
    assert walked.result.memory.get("calls") == alone[1].memory.get("calls")


def test_a_handover_on_the_last_row_leaves_the_strategy_in_charge():
    prices, strategy = market()[:"2024-10-01"], REMEMBERING[3]
    result = walk(prices, [cx.BuyAndHold({"C": 1.0}), strategy]).result
    alone = cx.backtest(prices, strategy)
    assert result.memory == alone.memory
    np.testing.assert_allclose(result.weights.iloc[-1][["A", "B", "C"]], alone.weights.iloc[-1])
    pd.testing.assert_frame_equal(result.next_crossing().sort_index(), alone.next_crossing())


def test_a_date_stays_due_if_the_strategys_market_opens_after_the_handover():
    early, late = (market()[[name]].shift(hours, "h") for name, hours in (("C", 6), ("A", 21)))
    prices = as_ticks(pd.concat([early, late], axis=1, sort=True))

    def count(context):
        context.memory["calls"] = context.memory.get("calls", 0) + 1
        return context.memory["calls"] / 10

    strategies = [cx.BuyAndHold({"C": 1.0}), cx.Strategy(count, cx.Every("month"), symbols="A")]
    result = walk(prices, strategies).result
    assert result.memory == {"calls": 10}
    assert result.weights.loc["2024-08-01 21:00", "A"] == pytest.approx(0.8)


TABLE = cx.TargetWeights({"2024-01-15": {"A": 1.0}, "2024-03": {"B": 0.5}, "2024-10": {"C": 1.0}})
FORGETFUL = [
    cx.ConstantMix({"A": 0.5, "C": 0.5}, MONTH_END & cx.WeightBand(0.01, to=0.005)),
    cx.ConstantMix({"A": 0.5, "B": 0.3}, cx.Every("day", at="end")),
    TABLE,
    cx.Strategy(leader, cx.Every("month") | cx.Every("week", at="end"), lookback=10),
]


@pytest.mark.parametrize("strategy", FORGETFUL)
@pytest.mark.parametrize(
    "options",
    [
        {"fill": "next", "delisting": "cash"},
        {"fill": "stop", "lot_size": 1, "trade_from": "2024-04"},
        {"capital": 0, "flows": {"2024-03-01": 500, "2024-06-12": 900}, "end": "2024-09"},
    ],
)
def test_one_strategy_walks_as_its_backtest_traded_from_the_first_choice(strategy, options):
    close = market()
    close.loc["2024-08-10":, "C"] = np.nan
    bars = cx.Prices.from_frames(**random_bars(close, 0))
    walked = walk(bars, [strategy], costs=FEE, **options).result
    alone = cx.backtest(bars, strategy, costs=FEE, **{"trade_from": "2024-02"} | options)
    for table in TABLES:
        ours, theirs = (pd.DataFrame(getattr(each, table)) for each in (walked, alone))
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True, obj=table)


@pytest.mark.parametrize("layout", [lambda prices: prices, as_ticks])
@pytest.mark.parametrize(
    "options",
    [
        {"fill": "next", "delisting": "cash", "holdings": cx.Holdings({"B": 100})},
        {"capital": 0, "flows": cx.Flows(500, every="quarter"), "trade_from": "ready"},
    ],
)
def test_chunks_change_nothing(layout, options):
    prices = random_prices(1, 500, 3, spacing="13h")
    prices.index = prices.index.floor("6h")  # some rows share their time
    prices = prices.mask(np.random.default_rng(0).random(prices.shape) < 0.3)
    prices.loc["2024-07-29":, "C"] = np.nan
    prices, strategies = layout(prices), [*FORGETFUL, REMEMBERING[2]]
    whole = walk(prices, strategies, costs=FEE, **options)
    for rows in (2, 41):
        cut = walk(Stream(prices, rows), strategies, costs=FEE, **options)
        assert_identical(whole.result, cut.result)
        pd.testing.assert_frame_equal(whole.selections, cut.selections)


def test_the_old_strategy_ends_its_period_and_pays_for_that_itself():
    mixes = [cx.ConstantMix({"A": 0.5, "B": 0.4}, MONTH_END), cx.BuyAndHold({"C": 1.0})]
    for fill, delay in (("observed", 0), ("next", 1)):
        walked = walk(market()[:"2024-04-10"], mixes, costs=FEE, fill=fill)
        paid = walked.result.trades.groupby("time")["fee"].sum()[1:]
        dates = pd.to_datetime(["2024-03-01", "2024-03-31", "2024-04-01"])
        assert paid.index.tolist() == (dates + pd.Timedelta(days=delay)).tolist()
        np.testing.assert_allclose(walked.selections["switch_cost"], [0, *paid.iloc[[0, 2]]])


@pytest.mark.parametrize("fill", ["observed", "next"])
@pytest.mark.parametrize("closed", [["A"], ["B"], ["A", "B"]])
def test_a_switch_costs_all_its_catch_ups(closed, fill):
    prices = market()
    prices.loc[prices.index.day <= 3, closed] = np.nan
    walked = walk(prices, [cx.BuyAndHold({s: 1.0}) for s in "AB"], costs=FEE, fill=fill)
    trades = walked.result.trades
    paid = trades.groupby(trades["time"].dt.month)["fee"].sum()
    np.testing.assert_allclose(walked.selections["switch_cost"][1:], paid[1:])
    assert (paid[1:] > 1.5 * paid.iloc[0] * walked.result.equity.min() / 1e5).all()


def test_a_switch_from_cash_to_cash_is_not_charged_for_a_later_trade():
    late = cx.TargetWeights({"2024-03-10": {"A": 1.0}})
    walked = walk(market()[:"2024-03"], [late, cx.BuyAndHold({"A": 0.0})], costs=FEE)
    assert walked.selections["switched"].tolist() == [False, True]
    assert walked.selections["switch_cost"].sum() == 0 < walked.result.costs.sum()


def test_holdings_are_switched_into_the_first_choice():
    prices, holdings = market(), cx.Holdings({"C": 100}, cash=500)
    walked = walk(prices, [cx.BuyAndHold({"A": 1.0})], holdings=holdings, costs=FEE)
    assert walked.result.capital == pytest.approx(500 + 100 * prices.loc["2024-02-01", "C"])
    assert walked.result.weights.iloc[0].tolist() == pytest.approx([1, 0])
    assert walked.selections["switch_cost"][0] == pytest.approx(walked.result.costs.sum())
    prices.loc[:"2024-02-10", "C"] = np.nan
    with pytest.raises(cx.InputError, match="holdings lack a price until 2024-02-11"):
        walk(prices, [cx.BuyAndHold({"A": 1.0})], holdings=holdings)


def test_trade_from_is_the_first_choice_and_ready_is_the_start_of_scoring():
    strategies = [cx.BuyAndHold({"A": 1.0}), cx.Strategy(leader, None, warmup=50)]
    starts = walk(market(), strategies, trade_from="2024-03-15").selections["start"]
    assert starts[:2].tolist() == pd.to_datetime(["2024-03-15", "2024-04-01"]).tolist()
    assert walk(market(), strategies, trade_from="ready").result.start == pd.Timestamp("2024-04")
