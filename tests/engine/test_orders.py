"""Orders that cannot be filled at once, and money that cannot be invested at once."""

import numpy as np
import pandas as pd
import pytest
from markets import bars, daily, table

import crossings as cx

NAN = np.nan
HALVES = {"A": 0.5, "B": 0.5}
FILLS = ["observed", "next", "stop", "boundary"]


def backtest(prices, strategy, **options):
    return cx.backtest(prices, strategy, **{"capital": 1000, **options})


def trades(result):
    columns = result.trades[["row", "symbol", "units", "reason"]]
    return [(row, name, round(units, 6), why) for row, name, units, why in columns.to_numpy()]


SWITCH = cx.TargetWeights({"2024-01-01": {"A": 1}, "2024-01-03": {"B": 1}})


def test_a_purchase_waits_for_the_sale_that_pays_for_it():
    result = backtest(table(A=[100, 100, NAN, 100, 100], B=[100, 100, 100, NAN, 100]), SWITCH)
    assert trades(result)[1:] == [(3, "A", -10, "catch-up"), (4, "B", 10, "catch-up")]
    assert result.cash.min() == 0 and result.crossings["row"].tolist() == [2]


def test_a_waiting_weight_is_of_the_value_when_it_is_filled():
    result = backtest(table(A=[100, 100, NAN, 150, 90], B=[100, 100, 100, NAN, 50]), SWITCH)
    assert result.positions.tolist() == pytest.approx([0, 30])


def test_orders_that_never_get_their_price_are_reported():
    result = backtest(table(A=[100, 100, NAN, NAN], B=[100] * 4), SWITCH)
    assert result.positions.tolist() == [10, 0]
    assert "still waiting, for a price or for a sale to pay for them: A, B" in result.summary()


def test_sales_are_booked_first():
    back = cx.TargetWeights({"2024-01-01": {"A": 0, "B": 1}, "2024-01-02": {"A": 1}})
    assert backtest(table(A=[1, 1], B=[1, 1]), back).trades["symbol"].tolist() == ["B", "B", "A"]


def test_an_order_is_not_filled_just_before_the_calendar_replaces_it():
    rows = {"2024-01-01": {"A": 0.5}, "2024-01-02": HALVES, "2024-01-03": {"A": 0.5}}
    result = backtest(table(A=[100] * 3, B=[100, NAN, 100]), cx.TargetWeights(rows))
    assert trades(result) == [(0, "A", 5, "start")]


@pytest.mark.parametrize(("amount", "units"), [(1, 5.002), (-1, 4.998)])
def test_a_flow_on_a_holiday_rebalances_nothing(amount, units):
    prices = table(A=[100, 400, NAN, 400], B=[100] * 4)
    result = backtest(prices, cx.BuyAndHold(HALVES), flows={"2024-01-03": amount})
    assert result.positions.tolist() == pytest.approx([units, units])
    assert result.cash.min() > -1e-9 and result.metrics["turnover"] == 0
    assert result.flows.to_dict() == {pd.Timestamp("2024-01-03"): amount}


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize(("capital", "shares"), [(6000, 109), (500, 100), (0, 99)])
def test_savings_add_up_to_whole_shares(capital, shares, fill):
    flat = pd.Series(600.0, pd.bdate_range("2015", "2024-12-31"))
    options = {"flows": cx.Flows(500, every="month"), "lot_size": 1, "fill": fill}
    assert backtest(flat, cx.BuyAndHold(), capital=capital, **options).positions.item() == shares


def test_deposits_and_dividends_add_up_to_the_minimum_trade():
    flat = daily(*[100] * 7)
    saved = backtest(flat, cx.BuyAndHold(), flows=cx.Flows(40, every="day"), minimum_trade=100)
    assert trades(saved)[1:] == [(3, "A", 1.2, "flow"), (6, "A", 1.2, "flow")]
    paying = cx.Prices.from_frames(flat, dividends=daily(0, 4, 4, 4, 0, 0, 0))
    assert trades(backtest(paying, cx.BuyAndHold(), lot_size=1))[1:] == [(3, "A", 1, "dividend")]


def test_a_dividend_is_not_spent_twice():
    prices = cx.Prices.from_frames(daily(100, 100, 90), dividends=daily(0, 0, 10))
    result = backtest(prices, cx.ConstantMix(1, cx.On(["2024-01-02"])), fill="next")
    assert (result.positions.item(), result.cash.iloc[-1]) == pytest.approx((100 / 9, 0))


def test_a_dividend_pays_its_own_fee_at_the_next_price():
    prices = cx.Prices.from_frames(daily(100, NAN, 80), dividends=daily(0, 10, 0))
    result = backtest(prices, cx.BuyAndHold(0.5), capital=1005, costs=cx.Costs(fee=0.01))
    assert trades(result)[1:] == [(2, "A", round(50 / 1.01 / 80, 6), "dividend")]


@pytest.mark.parametrize("to", ["edge", 0.02])
def test_a_date_goes_all_the_way_though_the_band_would_not(to):
    band, prices = cx.WeightBand(0.05, to=to), daily(100, 150)
    by_date = cx.ConstantMix(0.5, band | cx.On(["2024-01-02"]))
    by_table = cx.TargetWeights({"2024-01-01": 0.5, "2024-01-02": 0.5}, band)
    for strategy in (by_date, by_table):
        assert backtest(prices, strategy).weights["A"].iloc[-1] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("band", "weight"),
    [
        (cx.WeightBand(0.05, to=0.02), 0.52),
        (cx.WeightBand(0.05, to=0), 0.5),
        (cx.WeightBand(0.1, relative=0.1, to=0.02), 0.51),
    ],
)
def test_trading_back_to_a_distance(band, weight):
    result = backtest(table(A=[100, 150], B=[1, 1]), cx.ConstantMix(HALVES, band))
    assert result.weights.iloc[-1].tolist() == pytest.approx([weight, 1 - weight])


def test_a_stop_does_not_hide_the_rest_of_the_bar():
    prices = bars((100, 100, 100, 100), (100, 100, 50, 100))
    strategy, costs = cx.ConstantMix(3, cx.ValueBoundary(0.03)), cx.Costs(maintenance_margin=0.25)
    result = backtest(prices, strategy, costs=costs, fill="stop")
    stop = 100 * (2 + 1 / 1.03) / 3
    # At three times leverage, a quarter is left after a fall of a ninth.
    calls = stop * (8 / 9) ** np.arange(1, 6)
    assert result.crossings["trigger"].tolist() == ["boundary", *["margin"] * 5]
    assert result.crossings["price"].tolist() == pytest.approx([stop, *calls])
    assert backtest(prices, strategy, fill="stop").ruined


@pytest.mark.parametrize("fill", ["observed", "next", "stop"])
@pytest.mark.parametrize(("deposit", "units"), [(10_000, 2 * 10_400 / 70), (100, 20)])
def test_a_deposit_meets_a_margin_call_before_it_buys(deposit, units, fill):
    options = {"costs": cx.Costs(maintenance_margin=0.3), "flows": {"2024-01-02": deposit}}
    result = backtest(daily(100, 70), cx.BuyAndHold(2), fill=fill, **options)
    assert result.metrics["margin_calls"] == 0 and result.positions.item() == pytest.approx(units)


@pytest.mark.parametrize("deposit", [0.01, 20, 25])
def test_a_deposit_too_small_for_its_fees_waits(deposit):
    prices = table(**dict.fromkeys("ABCDE", (100, 100)))
    options = {"costs": cx.Costs(minimum_fee=5), "flows": {"2024-01-02": deposit}}
    result = backtest(prices, cx.BuyAndHold(dict.fromkeys(prices, 0.2)), **options)
    assert len(result.trades) == 5 and result.cash.iloc[-1] == pytest.approx(deposit)


def test_a_small_withdrawal_sells_one_minimum_and_borrows_nothing():
    options = {"flows": cx.Flows(-30, every="day"), "minimum_trade": 100}
    prices = table(A=[100] * 4, B=[100] * 4)
    result = backtest(prices, cx.BuyAndHold({"A": 0.7, "B": 0.3}), **options)
    assert trades(result)[2:] == [(1, "A", -1, "flow")]
    assert result.cash.tolist() == pytest.approx([0, 70, 40, 10])


def test_one_whole_share_pays_a_withdrawal_and_the_rest_are_kept():
    options = {"flows": {"2024-01-02": -300}, "lot_size": 1}
    result = backtest(
        table(A=[800, 800], B=[20, 20]), cx.BuyAndHold({"A": 0.8, "B": 0.2}), **options
    )
    assert result.positions.tolist() == [0, 7]


def test_rounding_a_short_borrows_nothing():
    result = backtest(table(A=[100], B=[300]), cx.BuyAndHold({"A": 1.5, "B": -0.5}), lot_size=1)
    assert (result.positions.tolist(), result.cash.item()) == ([13, -1], 0)


@pytest.mark.parametrize(("weight", "cash"), [(1, 500), (-1, 2500)])
def test_a_split_pays_cash_for_part_of_a_share(weight, cash):
    prices = cx.Prices.from_frames(daily(100, 1000), splits=daily(0, 0.1))
    result = backtest(prices, cx.BuyAndHold(weight), capital=1500, lot_size=1)
    assert (result.positions.item(), result.cash.iloc[-1]) == pytest.approx((weight, cash))
    assert trades(result)[1] == (1, "A", -weight / 2, "split")


def test_a_market_that_closes_later_in_the_day_is_not_written_off():
    ends = pd.date_range("2024-01-31", periods=6, freq="ME")
    closes = {
        name: pd.Series(100.0, ends + pd.Timedelta(hours=h)) for name, h in (("A", 6), ("B", 21))
    }
    prices = pd.DataFrame(closes)
    assert backtest(prices, cx.BuyAndHold(HALVES), write_off_after=30).final_value == 1000
    suspended = table(A=[100] * 5, B=[100, NAN, NAN, 100, 100])
    result = backtest(suspended, cx.BuyAndHold(HALVES), write_off_after=2)
    assert result.final_value == 500 and "Written off for want of prices: B" in result.summary()


def test_writing_off_everything_is_ruin():
    costs = cx.Costs(minimum_fee=1.2468)
    assert backtest(daily(12.05, NAN), cx.BuyAndHold(), costs=costs, write_off_after=1).ruined


ENDED = table(A=[100] + [NAN] * 9, B=[100] * 10)


def test_withdrawals_borrow_nothing_against_an_asset_without_prices():
    result = backtest(ENDED, cx.BuyAndHold(HALVES), flows=cx.Flows(-120, every="day"))
    assert result.flows.tolist() == pytest.approx([-120] * 4 + [-20])
    assert result.positions.tolist() == [5, 0] and result.cash.min() > -1e-9
    assert "580.00 of the withdrawals is unpaid" in result.summary() and not result.depleted


def test_a_withdrawal_is_paid_when_there_is_a_price_again():
    result = backtest(daily(100, NAN, 125), cx.BuyAndHold(), flows={"2024-01-02": -250})
    assert result.flows.to_dict() == {pd.Timestamp("2024-01-03"): -250}
    assert result.positions.item() == pytest.approx(8)


@pytest.mark.parametrize("rule", [None, cx.Every("day"), cx.WeightBand(0.01)])
@pytest.mark.parametrize(("days", "row"), [(None, 6), (3, 3)])
def test_a_delisted_asset_is_sold_and_its_weight_shared(rule, days, row):
    mix = cx.ConstantMix({"A": 0.5, "B": 0.3, "C": 0.1}, rule)
    result = backtest(ENDED.assign(C=50.0), mix, delisting="cash", write_off_after=days)
    assert result.weights.iloc[-1].tolist() == pytest.approx([0, 0.675, 0.225])
    assert trades(result)[3] == (row, "A", -5, "delisting") and result.metrics["turnover"] == 0
    assert "Sold at the last price for want of prices: A" in result.summary()


def test_a_weight_returns_with_its_prices():
    prices = table(A=[100, NAN, NAN, 100, 100], B=[100] * 5)
    mix = cx.ConstantMix(HALVES, cx.WeightBand(0.1))
    result = backtest(prices, mix, delisting="cash", write_off_after=2)
    assert result.weights["A"].tolist() == pytest.approx([0.5, 0.5, 0, 0.5, 0.5])


@pytest.mark.parametrize(("age", "row"), [("15min", 2), ("14min", 3), (0, 3), ("1D", 2)])
def test_a_price_can_be_traded_until_it_is_too_old(age, row):
    times = pd.to_datetime([f"2024-01-02 10:{minute}" for minute in ("00", "05", "20", "30")])
    prices = pd.DataFrame({"A": [1, NAN, 1, NAN], "B": [NAN, 1, NAN, 1]}, times)
    strategy = cx.TargetWeights({times[2]: {"B": 1, "A": 0}})
    assert backtest(prices, strategy, max_price_age=age).trades["row"].tolist() == [row]


@pytest.mark.parametrize("amount", [995, 998.5, 1000])
def test_a_withdrawal_of_nearly_everything_bears_its_own_fee(amount):
    flat, costs = daily(*[100] * 366), cx.Costs(fee=0.001)
    result = backtest(flat, cx.BuyAndHold(), costs=costs, flows={"2024-06-01": -amount})
    assert result.metrics["total_return"] == pytest.approx(-0.002, abs=1e-5)
    assert (result.ruined, result.depleted) == (False, amount > 998.002)
    assert result.metrics["turnover"] == 0 and result.crossings.empty
    assert result.open_spell["row"].item() == (152 if result.depleted else 365)


@pytest.mark.parametrize(
    ("prices", "strategy", "fill"),
    [
        (daily(NAN, 100, 100), cx.BuyAndHold(), "observed"),
        (daily(100, 100, 100), cx.TargetWeights({"2024-01-02": 1}), "observed"),
        (daily(100, 100, 100), cx.Strategy(lambda context: 1, None), "next"),
        (table(A=[1, 1, 1], B=[NAN, NAN, 1]), cx.ConstantMix(HALVES, cx.Every("day")), "observed"),
    ],
)
def test_a_late_first_purchase_is_no_turnover(prices, strategy, fill):
    result = backtest(prices, strategy, fill=fill)
    assert result.cash.iloc[-1] == 0 and result.metrics["turnover"] == 0


def test_a_deposit_that_a_rebalance_takes_over_is_no_turnover():
    prices, mix = (
        table(A=[100] * 4, B=[100, NAN, NAN, 150]),
        cx.ConstantMix(HALVES, cx.On(["2024-01-03"])),
    )
    result = backtest(prices, mix, flows={"2024-01-02": 1000})
    # B has 750 and should have 1,125, of which the deposit brought 500.
    assert result.weights["B"].iloc[-1] == pytest.approx(0.5) and result.metrics["turnover"] == 0


@pytest.mark.parametrize("price", [3.3, 7.1, 19.75, 243.0])
def test_an_odd_lot_that_is_at_its_weight_stays(price):
    mix, holdings = cx.ConstantMix(1, cx.Every("day")), cx.Holdings({"A": 61})
    assert cx.backtest(daily(price, price), mix, holdings=holdings, lot_size=5).trades.empty


def test_a_plan_runs_to_its_end_though_fees_come_to_exceed_its_boundary():
    strategy = cx.Strategy(lambda context: 1.0, cx.ValueBoundary(0.05) | cx.Every("day"))
    options = {"costs": cx.Costs(minimum_fee=5), "flows": cx.Flows(-310, every="day")}
    assert backtest(daily(*[100] * 6), strategy, **options).depleted


def test_late_listings_share_the_cash_that_was_kept_for_them():
    prices = table(A=[100, 400, 400, 400], B=[NAN, NAN, 100, 100], C=[NAN, NAN, NAN, 100])
    strategy = cx.BuyAndHold({"A": 0.5, "B": 0.25, "C": 0.25})
    for flows in (None, {"2024-01-03": 1e-6}):
        result = backtest(prices, strategy, flows=flows)
        assert result.positions.tolist() == pytest.approx([5, 2.5, 2.5])


@pytest.mark.parametrize("amount", [0.01, -0.01])
def test_a_flow_does_not_fill_the_orders_that_the_calendar_is_about_to_replace(amount):
    rows = {"2024-01-01": {"B": 1}, "2024-01-02": {"A": 1}, "2024-01-03": {"B": 1}}
    prices, options = table(A=[100] * 3, B=[100, NAN, 100]), {"costs": cx.Costs(fee=0.01)}
    result = backtest(prices, cx.TargetWeights(rows), flows={"2024-01-03": amount}, **options)
    assert result.final_value == pytest.approx(1000 / 1.01 + amount, abs=1e-3)
