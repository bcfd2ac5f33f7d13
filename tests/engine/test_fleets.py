"""Many runs in one call, equity that is worked out late, and what stays out of Python."""

import sys

import numpy as np
import pandas as pd
import pytest
from markets import as_ticks, assert_identical, random_bars, random_prices

import crossings as cx

COSTS = cx.Costs(fee=0.001)


def strategies(prices, seed):
    random = np.random.default_rng(seed)
    entries, exits = (prices.mul(0).add(random.random(prices.shape)) < 0.03 for _ in range(2))
    table = prices.iloc[::17].mul(0).add(random.uniform(0, 0.4, prices.iloc[::17].shape))
    return [
        cx.Signals(entries, exits, weight=0.5, trailing_stop=0.03),
        cx.Signals(entries, exits, weight=-0.5, limit=0.005, time_stop=9),
        cx.Signals(exits, entries),
        cx.TargetWeights(table, cx.WeightBand(0.02)),
        cx.ConstantMix(dict.fromkeys(prices, 0.4), cx.WeightBand(0.01)),
        cx.Strategy(lambda context: {"A": context.row % 3 / 2}, cx.Every("week")),
    ]


@pytest.mark.parametrize(("step", "record"), [("B", "day"), ("37min", "minute"), ("37min", "day")])
@pytest.mark.parametrize("layout", ["lone", "wide", "by row", "bars", "ticks"])
def test_a_sweep_gives_each_backtests_figures_in_any_chunks(layout, step, record):
    close = random_prices(1, 1500, 1 if layout == "lone" else 2, 0.01)
    close.index = pd.date_range("2020", periods=len(close), freq=step)
    listed = strategies(close, 2)
    prices = {
        "by row": lambda: pd.DataFrame(
            np.ascontiguousarray(close), close.index, close.columns, copy=False
        ),
        "bars": lambda: cx.Prices.from_frames(**random_bars(close, 3)),
        "ticks": lambda: as_ticks(close),
    }.get(layout, lambda: close)()
    options = {"costs": COSTS, "record": record, "flows": cx.Flows(100, every="month")}
    table = cx.sweep(prices, listed, **options)
    for position, strategy in enumerate(listed):
        metrics = cx.backtest(prices, strategy, **options).metrics
        shared = {name: metrics[name] for name in table if name in metrics}
        assert table.loc[position, list(shared)].to_dict() == pytest.approx(shared, nan_ok=True)
    in_chunks = cx.sweep(prices, listed, chunk_rows=211, threads=1, **options)
    pd.testing.assert_frame_equal(in_chunks, table, check_exact=True)


def test_one_failure_leaves_the_rest_of_a_fleet_running():
    prices = random_prices(0, 50, 1)["A"]
    tables = [
        cx.TargetWeights(prices * 0 + np.r_[[0.5] * 5, [weight] * 45]) for weight in [9, 1] * 8
    ]
    options = {"costs": cx.Costs(maintenance_margin=0.25), "chunk_rows": 10, "threads": 1}
    with pytest.warns(cx.CrossingsWarning, match="8 of 16 .* at once below a maintenance_margin"):
        table = cx.sweep(prices, [tables[0]] * 8 + [tables[1]] * 8, **options)
    alone = cx.backtest(prices, tables[1], costs=options["costs"])
    assert table["final_value"][8:].tolist() == [alone.final_value] * 8


def long_walk(assets):
    steps = np.random.default_rng(0).normal(0, 0.001, (450_000 // assets, assets))
    times = pd.date_range("2020", periods=len(steps), freq="40s")
    return pd.DataFrame(100 * np.exp(steps.cumsum(0)), times).rename(columns=str)


@pytest.mark.parametrize("assets", [1, 3, 25])
def test_equity_worked_out_late_is_that_of_a_run_in_chunks(assets):
    prices = long_walk(assets)
    strategy = cx.ConstantMix(dict.fromkeys(prices, 0.7 / assets), cx.WeightBand(0.001))
    in_chunks = cx.backtest(prices, strategy, costs=COSTS, chunk_rows=5000)
    late = cx.backtest(prices, strategy, costs=COSTS)
    prices.iloc[:, :] = 1.0  # pandas must not let this through
    assert_identical(late, in_chunks)


def test_prices_overwritten_behind_pandas_back_are_noticed():
    frame = long_walk(1)
    values = frame["0"].to_numpy().copy()
    result = cx.backtest(pd.Series(values, frame.index, copy=False), cx.BuyAndHold())
    values[1000] *= 2
    with pytest.raises(cx.InputError, match="changed in place"):
        result.summary()


def python_calls(prices, strategy, package):
    """Count the calls that a backtest makes into a package."""
    calls = []

    def note(frame, event, _):
        calls.extend([1] * (event == "call" and package in frame.f_globals.get("__name__", "")))

    cx.backtest(prices, strategy)
    sys.setprofile(note)
    try:
        cx.backtest(prices, strategy)
    finally:
        sys.setprofile(None)
    return len(calls)


def test_tables_never_return_to_python_and_rolling_strategies_never_call_pandas():
    prices = random_prices(0, 400).set_axis(pd.bdate_range("2020", periods=400, tz="Asia/Tokyo"))
    daily, rate = cx.Every("day"), pd.Series(0.01, pd.to_datetime(["2019-01-01"]))
    for package, strategy in (
        ("crossings", cx.TargetWeights(prices / 400)),
        ("crossings", cx.Signals(prices > prices.shift(), prices < prices.shift(), stop_loss=0.1)),
        ("pandas", cx.InverseVolatility(daily, lookback=20)),
        ("pandas", cx.VolatilityTarget({"A": 1, "B": 1}, daily, lookback=20)),
        ("pandas", cx.RollingKelly(daily, lookback=20, rate=rate)),
    ):
        short, long = (python_calls(prices[:rows], strategy, package) for rows in (100, 400))
        assert 0 < long < short + 100


def test_a_context_that_is_kept_still_shows_its_own_past():
    prices, kept = random_prices(0, 30), []
    cx.backtest(
        prices,
        cx.Strategy(lambda context: kept.append(context) or {}, cx.Every("week"), lookback=3),
    )
    for context in kept:
        expected = prices[: context.row + 1].tail(3)
        assert context.history.to_numpy().tolist() == expected.to_numpy().tolist()
        assert context.prices.tolist() == expected.iloc[-1].tolist()
