import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from cluster import cluster, die_once  # noqa: F401
from markets import as_ticks, daily, random_bars, random_prices
from scipy.stats import kurtosis, skew
from streams import Stream

import crossings as cx
from crossings import grid, sweep, sweep_returns, walk_forward

SHARED = "final_value total_return growth volatility sharpe sortino max_drawdown turnover"
RATES = pd.Series([0.01, 0.08, 0.03], pd.to_datetime(["2023-01-01", "2024-01-20", "2024-02-15"]))
COSTS = [cx.Costs(), cx.Costs(fee=0.002, rate=RATES, borrow_spread=0.02, maintenance_margin=0.02)]


def follow_the_leader(context, size=1.0):
    return {(context.history.iloc[-1] / context.history.iloc[0]).idxmax(): size}


def fail_in_february(context):
    return {"A": 1 / (2 - context.time.month % 12)}


STRATEGIES = [
    cx.ConstantMix({"A": 0.6, "B": 0.4}, cx.WeightBand(0.01)),
    cx.ConstantMix({"C": -0.5, "A": 1.5}, cx.ValueBoundary(0.03) | cx.Every("month")),
    cx.BuyAndHold({"B": 1.0}),
    cx.BuyAndHold({"A": 25.0}),
    cx.BuyAndHold({"A": -25.0}),
    cx.Strategy(follow_the_leader, cx.Every("week"), lookback=10),
]


def market(seed=0):
    prices = random_prices(seed, rows=300, assets=3, spacing="7h")
    return prices.mask(np.random.default_rng(seed).random(prices.shape) < 0.1)


def assert_rows_are_backtests(prices, source, strategies=STRATEGIES, scheduler=None, **options):
    shared = {"costs": COSTS, "scheduler": scheduler, **options}
    table = sweep(source, strategies, **shared)
    returns = sweep_returns(source, strategies, excess=False, **shared)
    pairs = [(strategy, costs) for strategy in strategies for costs in COSTS]
    for row, (strategy, costs) in zip(table.itertuples(), pairs, strict=True):
        result = cx.backtest(prices, strategy, costs=costs, **{"record": "day"} | options)
        assert row.final_value == result.final_value
        for name in SHARED.split():
            assert getattr(row, name) == pytest.approx(result.metrics[name], 1e-9, nan_ok=True)
        assert (row.crossings, row.ruined) == (len(result.crossings), result.ruined)
        assert row.depleted == result.depleted
        assert row.costs_paid == pytest.approx(result.costs.sum())
        expected = result.returns.reindex(returns.index, fill_value=0.0)
        np.testing.assert_allclose(returns[row.Index], expected, atol=1e-12)
    return table


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize(
    ("layout", "options"),
    [
        (lambda close: close, {}),
        (as_ticks, {"record": "row", "fill": "next"}),
        (lambda close: close.tz_localize("UTC"), {"market_zone": "America/New_York"}),
        (lambda close: cx.Prices.from_frames(**random_bars(close, 1)), {"fill": "stop"}),
        (lambda close: close, {"flows": cx.Flows(900, every="week"), "lot_size": 1}),
        (as_ticks, {"flows": cx.Flows(-20_000, every="week"), "record": "minute"}),
    ],
)
def test_each_row_is_that_strategys_backtest(layout, options, stream):
    prices = layout(market())
    table = assert_rows_are_backtests(prices, Stream(prices) if stream else prices, **options)
    assert table["ruined"].any()


LOOKING_AHEAD = [
    cx.ConstantMix({"A": 0.6, "B": 0.4}, cx.Every("week", at="end")),
    cx.ConstantMix({"A": 0.3, "C": 0.7}, cx.Every("day", at="end") & cx.WeightBand(0.01, to=0.005)),
    cx.TargetWeights({"2024-01-10": {"A": 1.0}, "2024-02": {"C": 1.0}, "2024-04-30": {"B": 1.0}}),
    cx.Strategy(follow_the_leader, cx.Every("month", at="end"), warmup=30),
]
STARTS_AND_ENDS = [
    {"start": "2024-01-05", "end": "2024-02", "calendar": "XNYS"},
    {"trade_from": "2024-01-20", "delisting": "cash", "max_price_age": "3D"},
    {"holdings": cx.Holdings({"B": 300}, cash=5000), "fill": "next"},
    {"capital": 0, "flows": cx.Flows(900, every="month", invest="underweight", indexed=0.02)},
    {"flows": [cx.Flows(share=-0.1, every="week"), {"2024-04-30": -1e6}], "write_off_after": 9},
]


def market_to_a_month_end():
    prices = market()[:120].set_axis(pd.date_range(end="2024-04-30", periods=120))
    prices.loc["2024-04-05":, "C"] = np.nan
    prices.loc["2024-04-30", ["A", "B"]] = 100.0
    return prices


@pytest.mark.parametrize("wrap", [lambda prices: prices, Stream, lambda p: Stream(as_ticks(p), 7)])
@pytest.mark.parametrize("options", STARTS_AND_ENDS)
def test_rows_are_backtests_however_they_start_and_end(options, wrap):
    source = wrap(market_to_a_month_end())
    assert_rows_are_backtests(source, source, LOOKING_AHEAD, **options)


@pytest.mark.parametrize("wrap", [lambda prices: prices, Stream])
def test_all_trade_once_the_last_is_ready_and_one_that_never_is_fails_alone(wrap):
    prices = market_to_a_month_end()
    never = [
        cx.BuyAndHold({"Z": 1.0}),
        cx.Strategy(follow_the_leader, None, warmup=500),
        cx.TargetWeights({"2030-01-01": {"A": 1.0}}),
    ]
    with pytest.warns(cx.CrossingsWarning, match="3 of 7"):
        table = sweep(wrap(prices), [never[0], *LOOKING_AHEAD, *never[1:]], trade_from="ready")
    assert "'Z'" in table["error"][0]
    assert table["error"][5:].str.contains("never ready").all()
    alone = [cx.backtest(prices, each, trade_from=prices.index[29]) for each in LOOKING_AHEAD]
    assert table["final_value"][1:5].tolist() == [each.final_value for each in alone]
    with pytest.raises(cx.InputError, match="never ready"):
        sweep(wrap(prices), never[1:], trade_from="ready")


def test_names_and_columns_tell_rules_apart():
    month, end, band = cx.Every("month"), cx.Every("month", at="end"), cx.WeightBand(0.02)
    rules = [month, end, month & band, end & band, month | band, month | end, band]
    rules += [cx.WeightBand(0.02, to=to) for to in (0.01, "edge")]
    boundary = cx.ValueBoundary(0.1)
    rules += [(month & band) | boundary, (month & boundary) | band, month & (band | boundary)]
    table = sweep(market(), [cx.ConstantMix({"A": 0.5}, rule) for rule in rules])
    assert table["strategy"].is_unique
    assert not table.loc[:, :"final_value"].iloc[:, 1:-1].duplicated().any()


def test_threads_chunks_and_record_leave_all_but_the_drawdown_unchanged():
    run = partial(sweep, market(1), STRATEGIES, costs=COSTS)
    pd.testing.assert_frame_equal(run(threads=1), run(threads=5, chunk_rows=11), check_exact=True)
    by_day, by_row = run(), run(record="row")
    assert (by_row.pop("max_drawdown") <= by_day.pop("max_drawdown")).all()
    pd.testing.assert_frame_equal(by_day, by_row, check_exact=True)


def test_a_stream_is_read_once_and_its_notes_are_kept():
    stream = Stream(market())
    notes = sweep(stream, STRATEGIES, costs=COSTS).attrs["notes"]
    assert stream.passes == 1
    assert notes[0] == "It was streamed."
    assert notes[1].startswith("Gaps")


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("is_long", [False, True])
def test_files_give_the_rows_of_their_backtests(tmp_path, suffix, is_long):
    frame = market().rename_axis("time").reset_index()
    if is_long:
        frame = frame.melt("time", var_name="symbol", value_name="price")
        frame = frame.dropna().sort_values("time")
    path = tmp_path / f"prices.{suffix}"
    getattr(frame, f"to_{suffix}")(path, index=False)
    expected = [cx.backtest(path, strategy).final_value for strategy in STRATEGIES]
    assert sweep(path, STRATEGIES)["final_value"].tolist() == expected


@pytest.mark.parametrize("wrap", [lambda prices: prices, Stream])
def test_a_failed_strategy_is_a_row_with_its_error(wrap):
    prices = market()
    prices.loc[prices.index[200], "C"] = -1.0
    bad = [
        cx.Strategy(fail_in_february, cx.Every("month"), symbols="A"),
        cx.BuyAndHold({"Z": 1.0}),
        cx.BuyAndHold({"C": 1.0}),
    ]
    with pytest.warns(cx.CrossingsWarning, match="3 of 4 strategies failed.*row 1"):
        table = sweep(wrap(prices), [STRATEGIES[0], *bad])
    assert table["final_value"][0] == cx.backtest(prices, STRATEGIES[0]).final_value
    assert table["final_value"].isna().tolist() == table["error"].notna().tolist()
    for error, cause in zip(table["error"][1:], ["ZeroDivision", "'Z'", "-1.0"], strict=True):
        assert cause in error


@pytest.mark.parametrize(
    ("strategies", "options", "message"),
    [
        ([], {}, "strategies is empty"),
        ([0.6], {}, r"strategies\[0\] is 0.6"),
        (STRATEGIES, {"costs": [0.001]}, r"costs\[0\]"),
        (STRATEGIES, {"capitol": 1}, "Did you mean 'capital'"),
        (STRATEGIES, {"fee": 0.001}, r"Costs\(fee="),
        (STRATEGIES, {"threads": 0}, "threads=0"),
        (STRATEGIES, {"threads": 2, "scheduler": "unused"}, "threads or scheduler"),
        ([cx.BuyAndHold({"Z": 1.0})] * 2, {}, "Unknown symbol 'Z'"),
    ],
)
def test_bad_arguments_are_named(strategies, options, message):
    with pytest.raises(cx.InputError, match=message):
        sweep(market(), strategies, **options)


def test_one_row_has_a_value_but_no_yearly_figures_and_none_is_an_error():
    row = sweep(daily(100), cx.BuyAndHold(), capital=50).iloc[0]
    assert row["final_value"] == 50
    assert row[["growth", "sharpe", "sharpe_error"]].isna().all()
    with pytest.raises(cx.InputError, match="no rows"):
        sweep(daily(), cx.BuyAndHold())


def test_varied_parameters_are_plain_columns(tmp_path):
    table = sweep(market(), STRATEGIES[:2], costs=grid(cx.Costs, fee=[0, 0.001], rate=0.02))
    assert table["weight_A"].tolist() == [0.6, 0.6, 1.5, 1.5]
    assert table["fee"].tolist() == [0, 0.001, 0, 0.001]
    assert table["strategy"][0] == "ConstantMix(weight_A=0.6, weight_B=0.4, band=0.01)"
    assert table["every"][2] == "month"
    assert "rate" not in table
    table = sweep(market(), STRATEGIES, costs=COSTS)
    table.to_parquet(tmp_path / "table.parquet")
    assert pd.read_parquet(tmp_path / "table.parquet").shape == table.shape


def test_names_and_a_grids_parameters_become_columns():
    def leader(growth):
        return cx.Strategy(partial(follow_the_leader, size=growth), cx.Every("month"))

    table = sweep(market(), grid(leader, growth=[0.5, 1]), costs={"free": COSTS[0]})
    assert table.iloc[1, :3].to_dict() == {
        "strategy": "growth=1",
        "growth_parameter": 1,
        "costs": "free",
    }
    table = sweep(market(), {"half": leader(0.5), "all": leader(1.0)})
    assert table.iloc[0, :2].to_dict() == {"strategy": "half", "size": 0.5}


def test_the_sharpe_ratios_error_follows_from_the_daily_returns():
    prices, mix = random_prices(3, 400, 1), cx.ConstantMix(2.0, cx.WeightBand(0.1))
    returns = cx.backtest(prices, mix).returns
    years, returns = (returns.index[-1] - returns.index[0]).days / 365.25, returns.iloc[1:]
    ratio, count = returns.mean() / returns.std(), len(returns)
    variance = 1 - skew(returns) * ratio + (kurtosis(returns) + 2) / 4 * ratio**2
    expected = np.sqrt(variance / (count - 1) * count / years)
    assert sweep(prices, mix)["sharpe_error"][0] == pytest.approx(expected, rel=1e-9)


def test_cash_has_no_excess_return():
    returns = partial(sweep_returns, market(), cx.BuyAndHold({"A": 0.0}), costs=COSTS[1])
    assert returns(excess=False)[0].sum() > 0.005
    assert returns()[0].abs().max() < 1e-15


@pytest.mark.parametrize("wrap", [lambda prices: prices, partial(Stream, rows=5000)])
def test_memory_does_not_grow_as_rows_times_strategies(wrap):
    prices = wrap(random_prices(0, 20_000, 1, volatility=0.005))

    def peak(count):
        tracemalloc.start()
        sweep(prices, [cx.ConstantMix(0.5, cx.WeightBand(0.01))] * count, threads=1)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    peak(1)
    assert (peak(101) - peak(1)) / 100 < 10_000  # a byte a row would be 20,000


def test_a_cluster_gives_the_same_results(cluster, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    market().rename_axis("time").to_csv("prices.csv")
    strategies = [*STRATEGIES[:5], cx.Strategy(lambda context: {"B": 0.5}, cx.Every("week"))]
    address = cluster.scheduler_address
    for run, prices in [(sweep, market()), (sweep, "prices.csv"), (sweep_returns, market())]:
        here, there = (run(prices, strategies, costs=COSTS, scheduler=s) for s in (None, address))
        pd.testing.assert_frame_equal(here, there, check_exact=True)
        assert here.attrs == there.attrs
    walk = partial(walk_forward, market(), strategies, lookback=10, every="week")
    assert walk(scheduler=address).final_value == walk().final_value
    opened = cx.open_prices("prices.csv")  # a relative path, and the workers' folder is another
    here, there = (sweep(opened, strategies, scheduler=s) for s in (None, address))
    pd.testing.assert_frame_equal(here, there, check_exact=True)


def test_a_cluster_starts_and_ends_as_a_backtest_does(cluster, tmp_path):  # noqa: F811
    path = tmp_path / "prices.parquet"
    market_to_a_month_end().to_parquet(path)
    options = STARTS_AND_ENDS[0] | STARTS_AND_ENDS[1] | STARTS_AND_ENDS[3]
    for source in (path, market_to_a_month_end()):
        assert_rows_are_backtests(source, source, LOOKING_AHEAD[:3], cluster, **options)


def test_a_sweep_outlives_a_killed_worker(cluster, tmp_path):  # noqa: F811
    def deadly(context):
        die_once(tmp_path / "died")
        return {"A": 1.0}

    def broken(context):
        raise KeyError("typo")

    strategies = [*STRATEGIES[:3], cx.Strategy(deadly, None), cx.Strategy(broken, None)]
    with pytest.warns(cx.CrossingsWarning, match="1 of 5.*typo"):
        table = sweep(market(), strategies, scheduler=cluster.scheduler_address)
    expected = sweep(market(), [*STRATEGIES[:3], cx.BuyAndHold({"A": 1.0})])
    assert (tmp_path / "died").exists()
    assert table["final_value"][:4].tolist() == expected["final_value"].tolist()
