"""The compiled loop against a plain Python ledger and closed forms, on random portfolios."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ledger import Ledger
from markets import as_ticks, random_bars, random_prices

import crossings as cx

seeds = st.integers(0, 10**6)
chunk_sizes = st.sampled_from([None, 7, 40, 1000])
weight = st.sampled_from([-1.2, -0.5, 0.1, 0.35, 0.6, 1.45, 2.5])
rules = st.fixed_dictionaries(
    {
        "boundary": st.sampled_from([None, 0.05, 0.2]),
        "band": st.sampled_from([None, 0.005, 0.08]),
        "monthly": st.booleans(),
    }
)
trading_costs = {"fee": st.sampled_from([0, 0.003]), "slippage": st.sampled_from([0, 0.001])}
all_costs = st.fixed_dictionaries(
    trading_costs,
    optional={
        "fixed_fee": st.just(0.02),
        "rate": st.sampled_from([-0.01, 0.05]),
        "borrow_spread": st.just(0.02),
        "deposit_spread": st.just(0.01),
        "short_fee": st.just(0.1),
        "maintenance_margin": st.just(0.12),
    },
)


def strategy_for(weights, boundary=None, band=None, monthly=False):
    rule = cx.On([])
    rule |= cx.ValueBoundary(boundary) if boundary else cx.On([])
    rule |= cx.WeightBand(band) if band else cx.On([])
    rule |= cx.Every("month") if monthly else cx.On([])
    return cx.ConstantMix(dict(zip("ABC", weights, strict=False)), rule)


def assert_agrees(result, ledger):
    found = result.crossings[["row", "trigger", "direction"]]
    assert list(found.itertuples(index=False, name=None)) == ledger.crossings
    np.testing.assert_allclose(result.equity, ledger.equity, rtol=1e-8, atol=1e-7)
    np.testing.assert_allclose(result.positions, ledger.units, rtol=1e-8, atol=1e-10)


@settings(max_examples=250)
@given(
    seeds,
    st.lists(weight, min_size=1, max_size=3),
    rules,
    all_costs,
    st.sampled_from(["1D", "1h", "5s"]),
    st.sampled_from([0.002, 0.04]),
    st.sampled_from(["wide", "ticks", "quotes", "next"]),
    chunk_sizes,
)
def test_observed_and_next_fills(seed, weights, rule, costs, spacing, volatility, form, chunk_rows):
    close = random_prices(seed, 150, len(weights), volatility, spacing)
    prices, opens, half_spread = close, None, 0.0
    if form == "ticks":
        prices = as_ticks(close)
    elif form == "quotes":
        half_spread = 0.001
        prices = cx.Prices.from_frames(bid=close * 0.999, ask=close * 1.001)
    elif form == "next":
        bars = random_bars(close, seed, volatility / 2)
        prices, opens = cx.Prices.from_frames(**bars), bars["open"].to_numpy().tolist()
    result = cx.backtest(
        prices,
        strategy_for(weights, **rule),
        costs=cx.Costs(**costs),
        capital=1000,
        fill="next" if form == "next" else "observed",
        record="row",
        chunk_rows=chunk_rows,
    )
    ledger = Ledger(weights, half_spread=half_spread, **rule, **costs)
    assert_agrees(result, ledger.run(list(close.index), close.to_numpy().tolist(), opens))


@settings(max_examples=40)
@given(seeds, weight, st.booleans(), st.fixed_dictionaries(trading_costs), chunk_sizes)
def test_stop_fills(seed, weight, by_value, costs, chunk_rows):
    bars = random_bars(random_prices(seed, 100, 1), seed)
    rule = {"boundary": 0.04} if by_value else {"band": 0.03}
    result = cx.backtest(
        cx.Prices.from_frames(**bars),
        strategy_for([weight], **rule),
        costs=cx.Costs(**costs),
        capital=1000,
        fill="stop",
        chunk_rows=chunk_rows,
    )
    rows = np.hstack([bars[name] for name in ("open", "high", "low", "close")]).tolist()
    assert_agrees(result, Ledger([weight], **rule, **costs).run_stops(rows))


@settings(max_examples=60)
@given(seeds, st.lists(weight, min_size=1, max_size=3), all_costs, st.booleans())
def test_boundary_fills_keep_the_value_on_the_lattice(seed, weights, costs, with_bars):
    close = random_prices(seed, 100, len(weights), 0.04)
    prices = cx.Prices.from_frames(**random_bars(close, seed)) if with_bars else close
    strategy = strategy_for(weights, boundary=0.05)
    result = cx.backtest(prices, strategy, costs=cx.Costs(**costs), fill="boundary")
    steps = result.crossings["direction"].cumsum()
    lattice = result.equity.iloc[0] * 1.05**steps
    np.testing.assert_allclose(result.crossings["level_after"], lattice, rtol=1e-9)


@settings(max_examples=60)
@given(seeds, st.lists(weight, min_size=1, max_size=3), rules, all_costs, st.booleans())
def test_the_change_in_value_is_accounted_for(seed, weights, rule, costs, whole_shares):
    close = random_prices(seed, 120, len(weights))
    dividends = close * 0.01 * (np.random.default_rng(seed).random(close.shape) < 0.03)
    result = cx.backtest(
        cx.Prices.from_frames(close, dividends=dividends),
        strategy_for(weights, **rule),
        costs=cx.Costs(**costs),
        flows=cx.Flows(1500, every="month"),
        lot_size=float(whole_shares),
    )
    bought = result.trades.pivot_table("units", "time", "symbol", "sum")
    held = bought.reindex(index=close.index, columns=close.columns).fillna(0).cumsum().shift()
    parts = result.attribution
    assert parts["trading"] == pytest.approx((held * close.diff()).sum().sum(), abs=1e-5)
    assert parts["dividends"] == pytest.approx((held * dividends).sum().sum(), abs=1e-5)
    assert result.costs["fees"] == pytest.approx(result.trades["fee"].sum())
    assert parts.sum() == pytest.approx(result.final_value - 100_000)
