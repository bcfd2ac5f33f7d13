"""What real portfolios bring: corporate actions, flows, lots, gaps, zones and orders."""

import numpy as np
import pandas as pd
import pytest
from markets import daily, random_prices, table

import crossings as cx

NAN = np.nan


def mix(prices, weights, rule=None, **options):
    return cx.backtest(prices, cx.ConstantMix(weights, rule), **{"capital": 1000, **options})


@pytest.mark.parametrize("order", [["A", "B"], ["B", "A"]])
def test_switching_assets_in_either_column_order(order):
    switch = cx.Strategy(lambda context: {"B" if context.row else "A": 1}, cx.On(["2024-01-02"]))
    prices = table(A=[100, 110, 90], B=[50, 50, 60])[order]
    result = cx.backtest(prices, switch, costs=cx.Costs(fee=0.001), capital=1000)
    assert result.final_value == pytest.approx(1000 / 1.001 * 1.1 * 0.999 / 1.001 * 1.2)
    assert result.cash.abs().max() < 1e-9


def test_a_delisted_asset_is_stale_or_written_off():
    prices, weights = table(A=[100, NAN, NAN, NAN], B=[1, 1, 1, 1]), {"A": 0.5, "B": 0}
    kept = mix(prices, weights, cx.Every("day"))
    assert (kept.final_value, len(kept.trades)) == (1000, 1)
    assert kept.gaps.loc["A", "stale"] and "stale" in kept.summary()
    dropped = mix(prices, weights, cx.Every("day"), write_off_after=2)
    assert dropped.equity.tolist() == [1000, 1000, 500, 500]
    assert "Written off" in dropped.summary()


def test_a_missing_day_is_reported_and_the_rest_rebalance_around_it():
    prices = table(A=[100, 120, 120], B=[100, NAN, 90])
    result = mix(prices, {"A": 0.4, "B": 0.4}, cx.WeightBand(0.02))
    assert result.equity.tolist() == pytest.approx([1000, 1080, 1040])
    assert result.trades.query("row == 1")["symbol"].tolist() == ["A"]
    assert result.weights["A"].iloc[1] == pytest.approx(0.4)
    assert result.gaps["missed_dates"].to_dict() == {"B": 1}
    assert "B (1)" in result.summary()


def test_what_cannot_be_sold_is_not_financed_by_a_loan():
    result = mix(table(A=[100, 50], B=[100, NAN]), {"A": 0.5, "B": 0.5}, cx.Every("day"))
    assert result.cash.min() > -1e-9


def test_a_late_listing_is_bought_at_its_first_price():
    result = mix(table(A=[100, 100, 100], B=[NAN, 20, 30]), {"A": 0.5, "B": 0.5})
    assert result.cash.tolist() == pytest.approx([500, 0, 0])
    assert result.final_value == pytest.approx(1250)
    assert result.crossings.empty


@pytest.mark.parametrize("fill", ["observed", "next", "stop", "boundary"])
def test_a_split_changes_units_and_nothing_else(fill):
    prices = cx.Prices.from_frames(daily(100, 50, 50), splits=daily(0, 2, 0))
    result = mix(prices, 0.5, cx.ValueBoundary(0.01), fill=fill)
    assert (result.positions.item(), result.final_value) == (10, 1000)
    assert result.crossings.empty


@pytest.mark.parametrize(
    ("weight", "dividends", "units", "cash"),
    [(1, "reinvest", 10 + 20 / 98, 0), (1, "cash", 10, 20), (-1, "reinvest", -10, 1980)],
)
def test_dividends_are_reinvested_kept_or_owed(weight, dividends, units, cash):
    prices = cx.Prices.from_frames(daily(100, 98), dividends=daily(0, 2))
    result = mix(prices, weight, cx.ValueBoundary(0.01), dividends=dividends)
    assert (result.positions.item(), result.cash.iloc[-1]) == pytest.approx((units, cash))
    assert result.final_value == pytest.approx(1000) and result.crossings.empty


@pytest.mark.parametrize("rule", [cx.ValueBoundary(0.2), cx.WeightBand(0.1)])
@pytest.mark.parametrize("amount", [500, -500])
def test_a_flow_is_no_crossing_and_leaves_time_weighted_returns_alone(rule, amount):
    prices = daily(100, 104, 101, 107)
    plain, paid = mix(prices, 0.6, rule), mix(prices, 0.6, rule, flows={"2024-01-03": amount})
    assert paid.crossings.empty and paid.flows.tolist() == [amount]
    np.testing.assert_allclose(paid.returns, plain.returns, atol=1e-14)
    np.testing.assert_allclose(paid.drawdown, plain.drawdown, atol=1e-14)


def test_money_weighted_return():
    prices = pd.Series([100.0, 200, 100], pd.to_datetime(["2016", "2020", "2024"]))
    metrics = mix(prices, 1, flows={"2020-01-01": 2000}).metrics
    # 1000 x**2 + 2000 x = 2000, where x is four years' growth.
    assert metrics["money_weighted_return"] == pytest.approx((3**0.5 - 1) ** 0.25 - 1)
    assert metrics["growth"] == pytest.approx(0)


def test_withdrawals_can_use_up_the_portfolio():
    result = mix(daily(*[100] * 6), 1, flows=cx.Flows(-400, every="day"))
    assert result.flows.tolist() == pytest.approx([-400, -400, -200])
    assert result.final_value == 0 and not result.ruined
    assert "used up" in result.summary() and result.metrics["total_return"] == pytest.approx(0)


def test_whole_shares_and_lots_never_borrow():
    prices, lots = random_prices(5), {"A": 1, "B": 10}
    options = {"lot_size": lots, "capital": 50_000, "costs": cx.Costs(fee=0.001, minimum_fee=5)}
    result = mix(prices, {"A": 0.5, "B": 0.5}, cx.WeightBand(0.03), **options)
    assert (result.trades["position"] % result.trades["symbol"].map(lots) == 0).all()
    assert result.cash.min() >= 0 and len(result.crossings) > 3


def test_commissions():
    costs = cx.Costs(fee={"A": 0.01, "*": 0.0001}, fixed_fee=1, minimum_fee=2)
    result = mix(table(A=[100], B=[100]), {"A": 0.5, "B": 0.5}, costs=costs)
    value = (1000 - 1 - 2) / 1.005
    assert result.trades["fee"].tolist() == pytest.approx([1 + 0.005 * value, 2])
    assert result.final_value == pytest.approx(value)


def test_small_trades_are_skipped():
    result = mix(daily(100, 102, 130), 0.5, cx.Every("day"), minimum_trade=20)
    assert result.trades["row"].tolist() == [0, 2]


@pytest.mark.parametrize(("price", "fires"), [(127, False), (130, True)])
def test_the_five_twenty_five_rule(price, fires):
    rule = cx.WeightBand(0.05, relative=0.25)
    result = mix(table(A=[100, price], B=[1, 1]), {"A": 0.1, "B": 0.9}, rule)
    assert len(result.crossings) == fires


def test_trading_back_to_the_edge_of_the_band():
    result = mix(daily(100, 150, 150, 149), 0.5, cx.WeightBand(0.05, to="edge"))
    assert result.weights["A"].iloc[1] == pytest.approx(0.55)
    assert len(result.crossings) == 1


def test_sharpe_ratio_is_the_same_on_daily_and_intraday_bars():
    times = pd.date_range("2024-01-01", "2024-06-30", freq="15min")
    times = times[times.indexer_between_time("09:45", "16:00")]
    times = times[times.day_of_week < 5]
    bars = pd.Series(
        100 * np.exp(np.random.default_rng(0).normal(0, 0.002, len(times)).cumsum()), times
    )
    closes = bars.groupby(times.normalize()).last()
    by_bar, by_day = (cx.backtest(prices, cx.BuyAndHold()).metrics for prices in (bars, closes))
    assert by_bar["sharpe"] == pytest.approx(by_day["sharpe"], rel=1e-9)


def test_days_end_at_the_markets_midnight():
    times = pd.to_datetime(["2024-03-07 15:00", "2024-03-08 10:00", "2024-03-08 15:00"])
    in_asia = times.tz_localize("America/New_York").tz_convert("Etc/GMT-8")
    result = mix(pd.Series([100.0, 101, 110], in_asia), 1, market_zone="America/New_York")
    assert result.returns.index.day_name().tolist() == ["Thursday", "Friday"]
    assert result.returns.iloc[-1] == pytest.approx(0.1)


def test_benchmark_by_symbol_or_series():
    prices = random_prices(6)
    for benchmark in ("A", prices["A"]):
        result = mix(prices, {"A": 2}, cx.Every("minute"), benchmark=benchmark)
        assert result.metrics["beta"] == pytest.approx(2, abs=0.02)
        assert result.benchmark.iloc[-1] == pytest.approx(
            1000 * prices["A"].iloc[-1] / prices["A"].iloc[0]
        )


def test_orders_bring_real_holdings_to_target():
    prices = {"A": 100, "B": 50, "C": 10}
    found = cx.orders({"A": 8, "C": 10}, prices, {"A": 0.5, "B": 0.5}, cash=100)
    assert found["units"].to_dict() == pytest.approx({"A": -3, "C": -10, "B": 10})
    assert found.index[-1] == "B"


def test_a_results_orders_are_the_trades_of_a_rebalance_now():
    prices, costs = table(A=[100, 110], B=[100, 95]), cx.Costs(fee=0.002)
    held, traded = (
        mix(prices, {"A": 0.6, "B": 0.4}, r, costs=costs) for r in (None, cx.Every("day"))
    )
    expected = traded.trades.query("row == 1").set_index("symbol")["units"]
    assert held.orders()["units"].to_dict() == expected.to_dict()


@pytest.mark.parametrize("rule", [cx.ValueBoundary(0.05), cx.WeightBand(0.03)])
@pytest.mark.parametrize("side", ["lower", "upper"])
def test_the_next_crossing_fires_where_it_is_said_to(rule, side):
    prices, weights = table(A=[100, 102, 102], B=[50, 49, 49]), {"A": 1.2, "B": -0.4}
    costs = cx.Costs(fee=0.002)
    edge = mix(prices[:2], weights, rule, costs=costs).next_crossing().loc["B", side]
    for share, fires in ((0.9999, False), (1.0001, True)):
        prices.loc[prices.index[2], "B"] = 49 + share * (edge - 49)
        assert len(mix(prices, weights, rule, costs=costs).crossings) == fires


def test_an_intraday_benchmark_is_bought_when_the_portfolio_is():
    result = mix(random_prices(7, spacing="20min"), {"A": 1}, benchmark="A")
    assert result.benchmark.iloc[-1] == pytest.approx(result.final_value)


def test_dates_spent_in_cash_are_not_crossings():
    late = cx.Strategy(lambda context: float(context.row >= 3), cx.Every("day"))
    assert cx.backtest(daily(1, 2, 3, 4, 5), late).crossings["row"].tolist() == [3, 4]
