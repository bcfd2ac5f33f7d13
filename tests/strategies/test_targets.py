import tomllib

import numpy as np
import pandas as pd
import pytest
from markets import assert_identical, daily, random_prices

import crossings as cx
from crossings.strategies.targets import TargetWeights

PRICES = random_prices(0, rows=60).set_axis(pd.bdate_range("2024-01-01", periods=60))
ROWS = {"2024-01-06": {"A": 1.0}, "2024-02-01": {"A": -0.2, "B": 0.7}, "2024-03-01": {}}


def test_each_row_is_held_from_the_first_price_at_or_after_its_date():
    result = cx.backtest(PRICES, TargetWeights(ROWS))
    days = ["2024-01-08", "2024-02-01", "2024-03-01"]
    assert result.trades["time"].unique().tolist() == list(pd.to_datetime(days))
    np.testing.assert_allclose(result.weights.loc[days], [[1, 0], [-0.2, 0.7], [0, 0]], atol=1e-12)
    first, second = PRICES.loc[days].pct_change().to_numpy()[1:]
    assert result.final_value == pytest.approx(1e5 * (1 + first[0]) * (1 + second @ [-0.2, 0.7]))


def test_the_latest_of_several_passed_dates_wins():
    table = pd.Series(
        [0.4, 0.1, 0.2, 0.3], ["2024-01-07", "2020-01-01", "2023-01-01", "2024-01-06"]
    )
    weights = cx.backtest(PRICES["A"], TargetWeights(table)).weights["A"]
    assert weights[["2024-01-01", "2024-01-08"]].tolist() == pytest.approx([0.2, 0.4])


@pytest.mark.parametrize("zone", ["Pacific/Auckland", "America/Los_Angeles"])
@pytest.mark.parametrize("table_has_zone", [False, True])
def test_dates_are_read_in_the_zone_of_the_prices(zone, table_has_zone):
    prices = pd.Series(100.0, pd.date_range("2024-01-01", periods=400, freq="h", tz=zone))
    table = pd.Series([0.3, 0.6], pd.to_datetime(["2024-01-03 00:00", "2024-01-12 09:00"]))
    local = table.tz_localize(zone)
    result = cx.backtest(
        prices, TargetWeights(local.tz_convert("UTC") if table_has_zone else table)
    )
    assert result.trades["time"].tolist() == local.index.tolist()


def test_a_band_restores_the_row_in_force():
    weights, band = {"A": 0.5, "B": 0.5}, cx.WeightBand(0.005)
    table = cx.backtest(PRICES, TargetWeights({"2024-01-01": weights}, band))
    pd.testing.assert_frame_equal(
        table.trades, cx.backtest(PRICES, cx.ConstantMix(weights, band)).trades
    )


def test_a_band_crossed_within_a_bar_does_not_bring_its_row_forward():
    strategy = TargetWeights({"2024-01-01": 0.5, "2024-01-02": 1.0}, cx.WeightBand(0.05))
    result = cx.backtest(daily(100, 130), strategy, fill="boundary", capital=1000)
    at_band = 100 * 0.55 / 0.45
    assert result.final_value == pytest.approx((500 + 5 * at_band) * (0.5 + 0.5 * 130 / at_band))
    assert result.weights["A"].iloc[-1] == pytest.approx(1)


def test_later_rows_may_be_added_on_resuming_but_past_ones_not_changed():
    earlier = cx.backtest(PRICES[:30], TargetWeights(dict(list(ROWS.items())[:2])))
    resumed = cx.backtest(PRICES[30:], TargetWeights(ROWS), resume=earlier)
    assert_identical(resumed, cx.backtest(PRICES, TargetWeights(ROWS)))
    with pytest.raises(cx.InputError, match=r"strategy\.weights"):
        cx.backtest(PRICES[30:], TargetWeights(ROWS | {"2024-01-06": {"A": 0.9}}), resume=earlier)


def test_toml_and_a_frame_give_the_same_table_and_the_frame_is_copied():
    rows = tomllib.loads("2024-01-01 = { A = 1 }\n2024-02-01 = { B = 0.5 }")
    frame = pd.DataFrame({"A": [1.0, 0], "B": [0, 0.5]}, pd.to_datetime(list(rows)))
    strategy = TargetWeights(frame)
    frame.iloc[0, 0] = 9
    pd.testing.assert_frame_equal(strategy.weights, TargetWeights(rows).weights)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "not empty"),
        ([0.5], "row per date"),
        ({"A": 0.5}, "needs dates"),
        (pd.DataFrame({"A": [0.5]}), "needs dates"),
        (pd.DataFrame({"A": [0.5, np.nan]}, PRICES.index[:2]), "'A' on 2024-01-02.*fillna"),
        (pd.DataFrame({"A": ["50%"]}, PRICES.index[:1]), "is 50%"),
        (pd.DataFrame({"A": [0.5, 0.6]}, PRICES.index[[0, 0]]), "2024-01-01.* twice"),
        (pd.DataFrame([[0.5, 0.5]], PRICES.index[:1], ["A", "A"]), "symbol A twice"),
        ({"2024-01-01": 0.5, "2024-01-02": {"A": 1}}, "mixes"),
    ],
)
def test_a_bad_table_is_refused(table, message):
    with pytest.raises(cx.InputError, match=message):
        TargetWeights(table)
