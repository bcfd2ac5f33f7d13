"""What must never change a result: chunking, layout, column order, resuming and the future."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from invariants import changes
from ledger import keep_books
from markets import as_ticks, assert_identical, random_bars, random_prices
from signal_scenarios import signal_scenario

import crossings as cx

WEIGHTS = {"A": 0.9, "B": -0.4, "C": 0.7}
RULES = [
    cx.ValueBoundary(0.03),
    cx.WeightBand(0.02),
    cx.WeightBand(0.05, relative=0.05) | cx.Every("day"),
]
FRICTIONS = {"lot_size": st.just(10), "minimum_trade": st.just(900), "write_off_after": st.just(3)}
COSTS = cx.Costs(fee=0.001, rate=0.04, borrow_spread=0.01, short_fee=0.02, maintenance_margin=0.3)


@st.composite
def runs(draw):
    """Bars with holes, quotes and corporate actions, and a function that backtests them."""
    seed, assets = draw(st.integers(0, 10**6)), draw(st.integers(1, 3))
    spacing, volatility = draw(st.sampled_from([("1D", 0.02), ("3h", 0.01), ("2s", 0.002)]))
    close = random_prices(seed, 160, assets, volatility, spacing)
    if draw(st.booleans()):
        close = close.tz_localize("UTC").tz_convert("America/New_York")
    holes = np.random.default_rng(seed).random(close.shape) < draw(st.sampled_from([0, 0.3]))
    holes[:, 0] &= ~holes.all(axis=1)
    bars = {name: frame.mask(holes) for name, frame in random_bars(close, seed, volatility).items()}
    if draw(st.booleans()):
        bars |= {"bid": bars["close"] * 0.999, "ask": bars["close"] * 1.002}
    if draw(st.booleans()):
        dividends, splits = np.random.default_rng(seed).random((2, *close.shape)) < 0.02
        ratios = pd.DataFrame(1.0 + (splits & ~holes), close.index, close.columns)
        bars = {name: frame / ratios.cumprod() for name, frame in bars.items()}
        bars |= {"splits": ratios, "dividends": bars["close"] * 0.01 * dividends}
    strategy = cx.ConstantMix({name: WEIGHTS[name] for name in close}, draw(st.sampled_from(RULES)))
    options = {
        "fill": draw(st.sampled_from(["observed", "next", "stop", "boundary"])),
        "costs": draw(st.sampled_from([None, COSTS])),
        "flows": draw(st.sampled_from([None, cx.Flows(-900, every="week")])),
        "record": draw(st.sampled_from(["minute", "row", "day"])),
        **draw(st.fixed_dictionaries({}, optional=FRICTIONS)),
    }
    return bars, lambda prices, **more: cx.backtest(prices, strategy, **options, **more)


def rows_of(bars, rows):
    return cx.Prices.from_frames(**{name: frame.iloc[rows] for name, frame in bars.items()})


@settings(max_examples=80)
@given(runs(), st.sampled_from([1, 13, 64, 1000]))
def test_chunk_size(run, chunk_rows):
    bars, backtest = run
    prices = cx.Prices.from_frames(**bars)
    whole, chunked = backtest(prices), backtest(prices, chunk_rows=chunk_rows)
    assert_identical(whole, chunked)
    assert whole.fingerprint == chunked.fingerprint
    assert np.isfinite(whole.weights).all(axis=None) and np.isfinite(whole.equity).all()


@settings(max_examples=80)
@given(runs(), st.sampled_from([None, 1, 50]))
def test_one_stream_of_ticks_equals_a_wide_table(run, chunk_rows):
    bars, backtest = run
    wide = cx.Prices.from_frames(**bars)
    assert_identical(backtest(wide), backtest(as_ticks(wide), chunk_rows=chunk_rows))


@settings(max_examples=80)
@given(runs(), st.integers(20, 159))
def test_resuming_equals_running_from_the_start(run, cut):
    bars, backtest = run
    earlier = pickle.loads(pickle.dumps(backtest(rows_of(bars, slice(cut)))))
    assert json.loads(json.dumps(earlier.checkpoint, allow_nan=False)) == earlier.checkpoint
    resumed = backtest(rows_of(bars, slice(cut, None)), resume=earlier)
    whole = backtest(rows_of(bars, slice(None)))
    assert_identical(whole, resumed)
    assert whole.fingerprint == resumed.fingerprint


@settings(max_examples=50)
@given(runs(), st.integers(20, 150))
def test_the_future_leaves_the_past_unchanged(run, cut):
    bars, backtest = run
    shock = np.where(np.arange(160) > cut, 1.3, 1.0)[:, None]
    plain = backtest(cx.Prices.from_frames(**bars))
    shocked = backtest(cx.Prices.from_frames(**{name: bars[name] * shock for name in bars}))
    for table in ("trades", "crossings"):
        before, after = (getattr(r, table).query(f"row <= {cut}") for r in (plain, shocked))
        pd.testing.assert_frame_equal(before, after, check_exact=True)
    until = bars["close"].index[cut]
    pd.testing.assert_series_equal(plain.equity[:until], shocked.equity[:until], check_exact=True)


@pytest.mark.parametrize(("seed", "length"), [*((seed, 1) for seed in range(50)), (0, 10), (1, 10)])
def test_signals_and_stops_in_chunks_resumed_and_swept(seed, length):
    case = signal_scenario(seed, length)
    found = list(changes(case, keep_books(case.rows, case.plan, case.terms)))
    assert not found, "\n".join([str(case), *found])


@pytest.mark.parametrize("rule", RULES)
def test_column_and_memory_order(rule):
    close = random_prices(1, assets=3)
    row_major = pd.DataFrame(np.ascontiguousarray(close), close.index, close.columns, copy=False)
    plain = cx.backtest(close, cx.ConstantMix(WEIGHTS, rule), costs=COSTS)
    for prices in (row_major, close[["C", "A", "B"]]):
        assert_identical(plain, cx.backtest(prices, cx.ConstantMix(WEIGHTS, rule), costs=COSTS))
    backward = cx.ConstantMix(dict(reversed(WEIGHTS.items())), rule)
    np.testing.assert_allclose(cx.backtest(close, backward, costs=COSTS).equity, plain.equity)


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_unit_of_the_timestamps(unit):
    close = random_prices(2, 3000, 1, 0.001, "40s")
    close.index = close.index.floor("s")
    strategy = cx.ConstantMix(1.5, cx.ValueBoundary(0.02) | cx.Every("hour", 5))
    in_unit = close.set_axis(close.index.as_unit(unit))
    assert_identical(*(cx.backtest(prices, strategy, costs=COSTS) for prices in (close, in_unit)))


@pytest.mark.parametrize("record", ["second", "minute", "hour", "day"])
def test_equity_is_kept_at_the_end_of_each_period_and_at_events(record):
    close = random_prices(3, 20_000, 1, 0.0005, "700ms")["A"]
    strategy = cx.ConstantMix(2, cx.ValueBoundary(0.02))
    every_row, thinned = (cx.backtest(close, strategy, record=span) for span in ("row", record))
    period = close.index.floor({"second": "s", "minute": "min", "hour": "h", "day": "D"}[record])
    kept = ~period.duplicated(keep="last") | close.index.isin(every_row.trades["time"])
    pd.testing.assert_series_equal(thinned.equity, every_row.equity[kept], check_exact=True)


def test_a_result_does_not_follow_later_changes_to_the_prices():
    close = random_prices(4)
    strategy = cx.ConstantMix({"A": 0.5, "B": 0.5}, cx.WeightBand(0.02))
    untouched, result = cx.backtest(close.copy(), strategy), cx.backtest(close, strategy)
    close.iloc[5, 0] = 1.0
    assert result.fingerprint == untouched.fingerprint != cx.backtest(close, strategy).fingerprint
