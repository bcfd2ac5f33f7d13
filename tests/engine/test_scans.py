"""The scans pass over nearly every quiet row, and never change a result by doing so."""

import numpy as np
import pandas as pd
import pytest
from markets import as_ticks, assert_identical, random_bars, random_prices

import crossings as cx

ROWS = 700
COSTS = cx.Costs(fee=0.0004, fixed_fee=2, slippage=0.0002, maintenance_margin=0.35)
RULES = {
    "boundary": cx.ValueBoundary(0.05, lower=0.04),
    "band": cx.WeightBand(0.04),
    "margin alone": None,
    "ends": cx.Every("hour", 4, at="end") | cx.Every("hour", 7),
}


def market(layout, seed, zone, unit):
    """Rows about 50 seconds apart across a midnight, and weights that are near their margin."""
    one_asset = layout in ("closes", "bars", "short")
    close = random_prices(seed, ROWS, 1 if one_asset else 3, 0.004, "50s")
    close.index = close.index.floor("s").as_unit(unit).tz_localize(zone)
    weights = {"A": 2.7} if one_asset else {"A": 1.7, "B": -0.6, "C": 0.4}
    if layout == "short":
        return close, {"A": -2.6}
    if layout == "bars":
        return cx.Prices.from_frames(**random_bars(close, seed, 0.001)), weights
    if layout == "ticks":
        is_quoted = np.random.default_rng(seed).random(close.shape) < 0.4
        is_quoted[0] = True
        close = close.where(is_quoted)
        return as_ticks(cx.Prices.from_frames(bid=close * 0.9998, ask=close * 1.0002)), weights
    return close, weights


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("layout", ["closes", "short", "bars", "wide", "ticks"])
@pytest.mark.parametrize(
    ("seed", "zone", "unit", "record"), [(0, None, "s", "minute"), (1, "Asia/Tokyo", "us", "hour")]
)
def test_scans_stop_where_they_must_and_seldom_elsewhere(seed, zone, unit, record, layout, rule):
    prices, weights = market(layout, seed, zone, unit)
    options = {"costs": COSTS, "record": record, "fill": "stop" if layout == "bars" else "observed"}
    strategy = cx.ConstantMix(weights, RULES[rule])
    scanned = cx.backtest(prices, strategy, **options)
    # The first row of a chunk is never scanned.
    assert_identical(scanned, cx.backtest(prices, strategy, chunk_rows=1, **options))
    # The bounds on costs, and on how far ticks have moved the exposure, err toward stopping.
    near_misses = ROWS // 4 if rule == "boundary" else ROWS // 20 if layout == "ticks" else 6
    assert scanned._books["rows_examined"] <= 4 * len(scanned.crossings) + near_misses


def test_a_scan_stops_for_each_thing_that_the_calendar_holds():
    days = pd.date_range("2024-01-01", periods=300)
    close = pd.DataFrame({"A": 100.0, "B": np.linspace(100, 110, 300)}, days)
    prices = cx.Prices.from_frames(close, dividends=close[["A"]].iloc[[50]] / 100)
    table = {days[0]: {"A": 0.5, "B": 0.5}, days[100]: {"A": 0.4, "B": 0.6}}
    strategy = cx.TargetWeights(table, cx.On(days[[150]]))
    result = cx.backtest(prices, strategy, flows={days[200]: 500})
    assert result.trades["row"].unique().tolist() == [0, 50, 100, 150, 200]
    assert result._books["rows_examined"] == 6  # and the last row, which may end a date
