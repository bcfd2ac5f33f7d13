"""Where a run's money comes from and goes to: holdings, and the kinds of flows."""

import numpy as np
import pandas as pd
import pytest
from markets import daily, table

import crossings as cx

NAN = np.nan
HALVES = {"A": 0.5, "B": 0.5}
DRIFTED = table(A=[100, 150], B=[100, 100], C=[100, 50])  # to 600, 400 and 100, of 1,100
HOLD = cx.BuyAndHold({"A": 0.4, "B": 0.4, "C": 0.2})


def worth(result, prices):
    return (result.positions * prices.iloc[-1]).tolist()


@pytest.mark.parametrize(
    ("amount", "held"),
    [(100, [600, 400 + 100 * 80 / 220, 100 + 100 * 140 / 220]), (900, [800, 800, 400]),
     (-50, [550, 400, 100]), (-200, [600 - 200 * 240 / 280, 400 - 200 * 40 / 280, 100])],
)  # fmt: skip
def test_flows_move_toward_the_targets(amount, held):
    flows = cx.Flows(amount, every="day", invest="underweight")
    result = cx.backtest(DRIFTED, HOLD, capital=1000, flows=flows)
    assert worth(result, DRIFTED) == pytest.approx(held)
    assert result.crossings.empty and result.metrics["turnover"] == 0


def test_a_withdrawal_from_the_overweight_pays_its_fee_there():
    flows = cx.Flows(-49.5, every="day", invest="underweight")
    result = cx.backtest(DRIFTED, HOLD, capital=1010, flows=flows, costs=cx.Costs(fee=0.01))
    assert worth(result, DRIFTED) == pytest.approx([550, 400, 100])


def test_dividends_go_to_the_underweight():
    prices = cx.Prices.from_frames(DRIFTED.assign(B=[100, 110]), dividends=table(A=[0, 5]))
    result = cx.backtest(prices, HOLD, capital=1000, dividends="underweight")
    assert worth(result, prices.close) == pytest.approx(
        [600, 440 + 20 * 24 / 156, 100 + 20 * 132 / 156]
    )


YEARS = pd.Series(100.0, pd.date_range("2020-01-01", "2023-06-30"))
CPI = pd.Series([200.0, 210, 231], pd.to_datetime(["2019-12-01", "2020-12-01", "2022-01-01"]))


@pytest.mark.parametrize("chunk_rows", [None, 100])
@pytest.mark.parametrize(
    ("flows", "paid"),
    [
        (cx.Flows(-100, every="year", indexed=0.1), [-110, -121, -133.1]),
        (cx.Flows(-100, every="year", indexed=CPI), [-105, -115.5, -115.5]),
        (cx.Flows(-100, every="year", indexed=CPI.to_frame(), start="2022"), [-115.5, -115.5]),
        (cx.Flows(share=-0.1, every="year"), [-100, -90, -81]),
        ([cx.Flows(share=-0.1, every="year"), cx.Flows(50, every="year")], [-50, -45, -40.5]),
    ],
)
def test_indexed_flows_and_shares_of_the_value(flows, paid, chunk_rows):
    result = cx.backtest(YEARS, cx.BuyAndHold(), capital=1000, flows=flows, chunk_rows=chunk_rows)
    assert result.flows.tolist() == pytest.approx(paid)


def test_an_index_that_ends_early_is_noted():
    flows = cx.Flows(-100, every="year", indexed=CPI)
    assert (
        "index of flows, of 2022-01-01"
        in cx.backtest(YEARS, cx.BuyAndHold(), flows=flows).summary()
    )


@pytest.mark.parametrize("strategy", [cx.BuyAndHold(), cx.TargetWeights({"2024-01-01": 1.0})])
@pytest.mark.parametrize("rows", [3, 4])
def test_without_capital_the_first_deposit_buys_the_targets(strategy, rows):
    prices = daily(50, 70, 100, 110)[:rows]
    result = cx.backtest(prices, strategy, capital=0, flows={"2024-01-03": 500})
    assert result.equity.tolist() == pytest.approx([0, 0, 500, 550][:rows])
    assert result.trades["reason"].tolist() == ["start"] and not result.ruined


HELD = cx.Holdings({"A": 3, "C": 2}, cash=100)
FLAT = table(A=[100] * 3, B=[50] * 3, C=[200] * 3)


@pytest.mark.parametrize(
    ("strategy", "rows"),
    [
        (cx.BuyAndHold(HALVES), []),
        (cx.ConstantMix(HALVES, cx.Every("month")), []),
        (cx.ConstantMix(HALVES, cx.WeightBand(0.6)), []),
        (cx.ConstantMix(HALVES, cx.WeightBand(0.1)), [0]),
        (cx.ConstantMix(HALVES, cx.On(["2024-01-01"])), [0]),
        (cx.TargetWeights({"2023-12-31": HALVES}), []),
        (cx.TargetWeights({"2024-01-02": HALVES}), [1]),
        (cx.Strategy(lambda context: np.ones(2) / 2, cx.Every("day"), symbols=["A", "B"]), [1]),
        (cx.Strategy(lambda context: HALVES, cx.WeightBand(0.1), warmup=2), [2]),
    ],
)
def test_holdings_trade_only_when_a_rule_fires(strategy, rows):
    result = cx.backtest(FLAT, strategy, holdings=HELD)
    assert result.capital == 800 and result.trades["row"].unique().tolist() == rows
    expected = {"A": 4, "B": 8, "C": 0} if rows else {"A": 3, "B": 0, "C": 2}
    assert result.positions.to_dict() == pytest.approx(expected)
    assert result.metrics["turnover"] == pytest.approx(900 / 800 / (2 / 365.25) * len(rows))


def test_holdings_begin_once_they_all_have_a_price_and_after_that_rows_split():
    prices = cx.Prices.from_frames(
        table(A=[1, 100, 110], C=[NAN, 200, 200]), splits=table(A=[0, 2, 0])
    )
    result = cx.backtest(prices, cx.BuyAndHold({"A": 1}), holdings=HELD)
    assert result.equity.tolist() == [800, 830] and result.start == pd.Timestamp("2024-01-02")


def test_holdings_on_a_holiday_are_worth_their_last_price():
    prices = table(A=[100] * 3, C=[200, NAN, 250])
    result = cx.backtest(prices, cx.BuyAndHold({"A": 1}), holdings=HELD, trade_from="2024-01-02")
    assert result.equity.tolist() == [800, 900] and result.metrics["total_return"] == 0.125


def test_a_small_withdrawal_does_not_call_in_a_loan_that_came_with_the_holdings():
    on_loan = cx.Holdings({"A": 20}, cash=-1000)
    result = cx.backtest(FLAT, cx.BuyAndHold({"A": 1}), holdings=on_loan, flows={"2024-01-02": -1})
    assert result.positions.item() == pytest.approx(19.98)


def hold(**options):
    return cx.backtest(FLAT, cx.BuyAndHold(HALVES), **options)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: hold(holdings={"A": 1}), "must be like Holdings"),
        (lambda: hold(holdings=HELD, capital=5), "place of capital"),
        (lambda: hold(holdings=cx.Holdings({"a": 1})), "Unknown symbol 'a'"),
        (lambda: hold(holdings=cx.Holdings({"A": 1}, cash=-100)), "worth 0.00"),
        (lambda: cx.Holdings([300]), "by symbol"),
        (lambda: cx.Holdings({"A": NAN}), "units of 'A'"),
        (lambda: cx.Holdings(pd.Series([1, 2], ["A", "A"])), "twice"),
        (lambda: hold(capital=0, flows={"2025-01-01": 5}), "no deposit"),
        (lambda: hold(capital=0, flows=cx.Flows(-5, every="day")), "no deposit"),
        (lambda: cx.Flows(every="year"), "share="),
        (lambda: cx.Flows(5, share=0.1, every="year"), "drop one"),
        (lambda: cx.Flows(share=-4, every="year"), "0.04 means 4%"),
        (lambda: cx.Flows(5, every="year", indexed=3), "0.03 means 3%"),
        (lambda: cx.Flows(5, every="year", indexed=CPI.pct_change()), "not rates"),
        (lambda: cx.Flows(5, every="year", indexed=pd.concat([CPI, CPI])), "two values"),
        (lambda: cx.Flows(5, every="year", invest="under"), "Did you mean 'underweight'"),
        (lambda: hold(flows=cx.Flows(5, every="day", indexed={"2024-01-02": 1})), "Extend it back"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(cx.InputError, match=message):
        attempt()


def test_the_first_spell_begins_with_the_first_deposit():
    mix = cx.ConstantMix(1, cx.ValueBoundary(0.1))
    result = cx.backtest(daily(9, 9, 100, 120), mix, capital=0, flows={"2024-01-03": 500})
    assert result.crossings[["rows", "elapsed"]].to_numpy().tolist() == [[1, pd.Timedelta(days=1)]]


def test_the_fee_on_a_withdrawal_never_sells_a_position_short():
    options = {"holdings": cx.Holdings({"C": 1}, cash=50), "costs": cx.Costs(fee=0.01)}
    flows = cx.Flows(-199, every="day", invest="underweight")
    result = cx.backtest(FLAT[:2], cx.BuyAndHold({"A": 0.0}), flows=flows, **options)
    assert (result.positions["C"], result.final_value) == pytest.approx((0, 49))


@pytest.mark.parametrize("amount", [0.5, 50])
def test_a_withdrawal_does_not_enlarge_a_loan_beyond_the_weights(amount):
    options = {"flows": {"2024-01-02": -amount}, "minimum_trade": 200, "capital": 1000}
    result = cx.backtest(daily(100, 100), cx.BuyAndHold(2), **options)
    assert result.cash.iloc[-1] == pytest.approx(-800 - amount)
