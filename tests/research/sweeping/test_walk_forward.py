import pickle

import numpy as np
import pandas as pd
import pytest
from markets import as_ticks, assert_identical, random_bars, random_prices
from streams import Stream

import crossings as cx
from crossings import walk_forward
from crossings.strategies.volatility import InverseVolatility

COSTS = cx.Costs(fee=0.002)
MONTHLY = {"lookback": 20, "every": "month", "costs": COSTS}
MIXES = [([0.9, 0.1, 0.0], 0.01), ([0.0, 0.5, 0.5], 0.02), ([-0.3, 0.0, 1.0], 0.05)]
CONSTANT = [
    cx.ConstantMix({s: w for s, w in zip("ABC", weights, strict=True) if w}, cx.WeightBand(band))
    for weights, band in MIXES
]
MIXED = [
    *CONSTANT,
    cx.ConstantMix({"A": 0.5}, cx.ValueBoundary(0.02) | cx.Every("week")),
    InverseVolatility(cx.Every("week"), symbols=["C", "A"], lookback=10),
]


def market(seed=0, rows=400):
    return random_prices(seed, rows, 3).set_axis(pd.date_range("2024", periods=rows))


def in_turn(returns):
    """Choose each strategy in turn, by the month."""
    return returns.columns == returns.index[-1].month % returns.shape[1]


def test_each_choice_had_the_best_sharpe_ratio_before_its_period():
    prices = market()
    returns = pd.DataFrame([cx.backtest(prices, s, costs=COSTS).returns for s in CONSTANT]).T
    for expanding in (False, True):
        chosen = walk_forward(prices, CONSTANT, expanding=expanding, **MONTHLY).selections
        assert chosen["start"].tolist() == pd.date_range("2024-02", "2025-02", freq="MS").tolist()
        for period in chosen.itertuples():
            past = returns[returns.index < period.start].iloc[0 if expanding else -20 :]
            ratios = past.mean() / past.std() * 365.25**0.5
            assert (period.choice, period.score) == (ratios.argmax(), pytest.approx(ratios.max()))


@pytest.mark.parametrize("score", ["sharpe", "sortino", "growth", in_turn])
def test_the_stitched_account_matches_a_ledger_that_pays_for_each_switch(score):
    prices = market(1)
    walked = walk_forward(prices, CONSTANT, score=score, capital=1000, **MONTHLY)
    choices = walked.selections.set_index("start")["choice"]
    units, cash, held, equity, paid = np.zeros(3), 1000.0, None, [], []
    for date, row in prices[choices.index[0] :].iterrows():
        choice, positions = choices.asof(date), units * row.to_numpy()
        weights, band = np.array(MIXES[choice][0]), MIXES[choice][1]
        value = after = cash + positions.sum()
        if choice != held or np.abs(positions / value - weights).max() > band:
            for _ in range(10):
                after = value - COSTS.fee * np.abs(weights * after - positions).sum()
            units, cash = weights * after / row.to_numpy(), (1 - weights.sum()) * after
        if date in choices:
            paid.append(value - after if held not in (None, choice) else 0.0)
        held = choice
        equity.append(after)
    np.testing.assert_allclose(walked.result.equity, equity, rtol=1e-10)
    np.testing.assert_allclose(walked.selections["switch_cost"], paid, atol=1e-8)
    assert walked.selections["switched"].sum() == np.count_nonzero(paid) > 3
    assert (1 + walked.selections["period_return"]).prod() == pytest.approx(equity[-1] / 1000)


@pytest.mark.parametrize("fill", ["observed", "next", "stop", "boundary"])
def test_one_strategy_walks_as_its_backtest_from_the_first_choice(fill):
    bars = cx.Prices.from_frames(**random_bars(market(), 0))
    walked = walk_forward(bars, CONSTANT[:1], fill=fill, **MONTHLY)
    alone = cx.backtest(bars.between("2024-02"), CONSTANT[0], fill=fill, costs=COSTS)
    assert_identical(walked.result, alone)


@pytest.mark.parametrize("fill", ["observed", "next", "stop", "boundary"])
def test_a_switch_is_one_calendar_rebalance_to_the_new_targets(fill):
    to = "edge" if fill in ("observed", "next") else "target"
    mixes = [cx.ConstantMix({"A": w}, cx.WeightBand(0.15, to=to)) for w in (0.1, 0.9)]
    result = walk_forward(market(), mixes, score=in_turn, fill=fill, **MONTHLY).result
    dates = pd.date_range("2024-03", "2025-02", freq="MS") + pd.Timedelta(days=int(fill == "next"))
    assert result.crossings["time"].tolist() == dates.tolist()
    assert set(result.crossings["trigger"]) == {"calendar"}
    np.testing.assert_allclose(result.weights["A"][dates], [0.1, 0.9] * 6)


@pytest.mark.parametrize("fill", ["observed", "next", "stop"])
def test_future_prices_leave_past_choices_and_values_unchanged(fill):
    prices, cut = market(2), pd.Timestamp("2024-08-01")
    changed = prices.where(prices.index.to_series() < cut, market(3), axis=0)
    one, other = (walk_forward(p, MIXED, fill=fill, **MONTHLY) for p in (prices, changed))
    chosen = one.selections.loc[one.selections["start"] <= cut, ["choice", "score"]]
    pd.testing.assert_frame_equal(chosen, other.selections[["choice", "score"]][: len(chosen)])
    pd.testing.assert_series_equal(*(w.result.equity[:"2024-07-31"] for w in (one, other)))
    assert one.final_value != other.final_value


@pytest.mark.parametrize("layout", [lambda prices: prices, as_ticks])
def test_streaming_changes_nothing(layout):
    prices = random_prices(4, 900, 3, spacing="7h").tz_localize("Asia/Tokyo")
    prices = layout(prices.mask(np.random.default_rng(0).random(prices.shape) < 0.3))
    options = MONTHLY | {"score": in_turn, "flows": cx.Flows(500, every="month"), "fill": "next"}
    stream = Stream(prices)
    whole, streamed = (walk_forward(source, MIXED, **options) for source in (prices, stream))
    assert_identical(whole.result, streamed.result)
    assert whole.selections["choice"].nunique() == len(MIXED)
    assert stream.passes == 2
    assert pickle.loads(pickle.dumps(whole)).result.settings == whole.result.settings
    assert "Switches" in str(whole)


def test_a_function_sees_its_own_symbols_and_all_earlier_prices():
    prices = market()

    def watchful(context):
        np.testing.assert_array_equal(context.history, prices.loc[: context.time, ["C"]])
        return 0.7

    strategies = [CONSTANT[0], cx.Strategy(watchful, cx.Every("month"), symbols="C")]
    walked = walk_forward(prices, strategies, score=in_turn, **MONTHLY)
    for time in walked.selections.query("choice == 1")["start"]:
        assert walked.result.weights.loc[time].tolist() == pytest.approx([0, 0, 0.7])


def test_a_strategy_that_is_still_warming_up_sells_what_it_inherits():
    waiting = cx.Strategy(lambda context: {"B": 1.0}, None, warmup=100)
    weights = walk_forward(
        market(), [waiting, CONSTANT[0]], score=in_turn, **MONTHLY
    ).result.weights
    assert weights.loc["2024-02-01", "A"] == pytest.approx(0.9)
    assert (weights.loc["2024-03"] == 0).all(axis=None)


def test_the_ruined_are_never_chosen_and_no_winner_means_cash():
    prices = pd.Series(100.0, pd.date_range("2024", periods=200))
    prices["2024-01-15":] = 40.0
    walked = walk_forward(prices, [cx.BuyAndHold(2.0)], score=lambda r: [1], **MONTHLY)
    assert set(walked.selections["strategy"]) == {"cash"}
    assert walked.final_value == 100_000


def test_a_ruined_account_makes_no_more_switches():
    prices = pd.Series(100.0, pd.date_range("2024", periods=200))
    prices["2024-02-15":] = 40.0
    holds = [cx.BuyAndHold(0.5), cx.BuyAndHold(2.0)]
    walked = walk_forward(prices, holds, score=lambda r: [0, 1], **MONTHLY)
    assert walked.result.ruined
    assert walked.result.trades["reason"].tolist() == ["start", "ruin"]
    assert not walked.selections["switched"].any()


@pytest.mark.parametrize("score", ["sharpe", "sortino"])
def test_cash_has_no_ratio_to_win_with_at_a_negative_rate(score):
    days = pd.bdate_range("2015", "2020-12-31")
    stocks = pd.Series(np.exp(np.random.default_rng(0).normal(0, 0.01, len(days)).cumsum()), days)
    strategies, costs = [cx.BuyAndHold(0.0), cx.BuyAndHold(1.0)], cx.Costs(rate=-0.005)
    walked = walk_forward(stocks, strategies, lookback=252, score=score, costs=costs)
    assert walked.selections["choice"].tolist() == [1] * 5
    assert walked.final_value == pytest.approx(1e5 * stocks.iloc[-1] / stocks["2016-01-01"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lookback": 500}, "Shorten lookback"),
        ({"lookback": "1y"}, "number of dates"),
        ({"every": "monthly"}, "Did you mean 'month'"),
        ({"score": "sharp"}, "Did you mean 'sharpe'"),
        ({"score": lambda returns: 1.0}, "a number for each"),
        ({"trade_from": "2024-01-10"}, "9 dates before trade_from"),
        ({"trade_from": "2030"}, "end before trade_from"),
        ({"benchmark": "A"}, "Add it to the strategies"),
        ({"costs": [COSTS]}, "takes one value of costs"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(cx.InputError, match=message):
        walk_forward(market(), CONSTANT, **MONTHLY | options)


def test_a_failed_strategy_is_not_dropped_with_hindsight():
    failing = cx.Strategy(lambda context: {"A": 1 / (9 - context.time.month)}, cx.Every("month"))
    with pytest.raises(cx.StrategyError, match=r"2024-09-01.*hindsight"):
        walk_forward(market(), [*CONSTANT, failing], **MONTHLY)
