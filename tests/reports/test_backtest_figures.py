"""What is drawn is what the result holds."""

import io
import pickle
from datetime import date

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markets import daily, random_prices
from matplotlib import dates, pyplot

import crossings as cx
from crossings import reports
from crossings.reports.thinning import extreme_rows

pytestmark = pytest.mark.filterwarnings("error")
LEVERED = cx.ConstantMix(2, cx.ValueBoundary(0.1))


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def heights(ax, marker):
    (line,) = [line for line in ax.lines if line.get_marker() == marker]
    return line.get_ydata()


def covers(area, time, height):
    return area.get_paths()[0].contains_point((dates.date2num(pd.Timestamp(time)), height))


@given(st.integers(0, 10**6), st.integers(1, 400), st.integers(1, 12))
def test_thinning_keeps_both_extremes_of_every_slice(seed, rows, slices):
    random = np.random.default_rng(seed)
    ticks = random.choice([0, 1, 5, 1000], rows).cumsum()
    values = np.where(random.random(rows) < 0.1, np.nan, random.integers(-20, 20, rows))
    kept = extreme_rows(ticks.view("M8[ns]"), values, slices)
    assert len(kept) <= 4 * slices and kept[0] == 0 and kept[-1] == rows - 1
    edges = ticks[0] + np.linspace(0, np.ptp(ticks), slices, endpoint=False).astype(int)
    table = pd.DataFrame({"value": values, "slice": np.searchsorted(edges, ticks, "right")})
    whole, thin = (
        part.groupby("slice")["value"].agg(["min", "max"]) for part in (table, table.iloc[kept])
    )
    pd.testing.assert_frame_equal(whole, thin)


def test_a_long_run_is_thinned_but_its_one_row_crash_is_not_lost():
    prices = random_prices(0, rows=60_000, assets=1, volatility=0.0005, spacing="1min")["A"]
    prices.iloc[31_234] *= 0.7
    result = cx.backtest(prices, cx.ConstantMix(2, cx.ValueBoundary(0.001)), record="row")
    value, drawdown, corridor, _ = axes = result.plot().axes
    assert max(len(line.get_xdata()) for ax in axes for line in ax.lines) <= 6000
    assert value.lines[0].get_ydata().min() == result.equity.min()
    assert drawdown.lines[0].get_ydata().min() == result.metrics["max_drawdown"]
    assert heights(corridor, "v").min() == pytest.approx(-0.6, abs=0.005)
    assert f"{result.metrics['up']:,} up" in legend(corridor)


def test_the_corridor_follows_a_hand_calculation():
    # Twice a rise of 6% is 12%, past the boundary; then twice a fall of 10% from there.
    result = cx.backtest(daily(100, 102, 106, 95.4, 95.4), LEVERED, capital=100)
    ax = reports.plot_corridor(result)
    assert heights(ax, "^") == pytest.approx([112]) and heights(ax, "v") == pytest.approx([89.6])
    for time, base in (("2024-01-02", 100), ("2024-01-03 12:00", 112), ("2024-01-04 12:00", 89.6)):
        edges = (base / 1.101, base / 1.099, base * 1.099, base * 1.101)
        assert [covers(ax.collections[0], time, at) for at in edges] == [False, True, True, False]
    path = reports.plot_corridor(result, relative=True).lines[0].get_ydata()
    assert path == pytest.approx([0, 0.04, 0.12, 0, -0.2, 0, 0])


@pytest.mark.parametrize("end", ["2024-08", date(2024, 8, 31), pd.Timestamp("2024-08-31 23:59")])
def test_a_window_shows_only_its_own_crossings(end):
    prices = random_prices(1, rows=400, assets=1).tz_localize("Asia/Tokyo")["A"]
    result = cx.backtest(prices, LEVERED)
    inside = result.crossings.set_index("time").loc["2024-03":"2024-08"]
    ax = reports.plot_corridor(result, start="2024-03", end=end)
    for marker, direction in (("^", 1), ("v", -1)):
        expected = inside["observed"][inside["direction"] == direction].tolist()
        assert expected and heights(ax, marker).tolist() == expected


@pytest.mark.parametrize("start", ["2031", "soon", 2024])
def test_a_bad_window_is_refused_with_the_dates_of_the_run(start):
    with pytest.raises(cx.InputError, match="from 2024-01-01 to 2024-01-02"):
        reports.plot_corridor(cx.backtest(daily(1, 2), LEVERED), start=start)


@pytest.mark.parametrize("amount", [5000, -30_000])
def test_the_benchmark_gets_the_same_flows_so_holding_it_looks_no_better(amount):
    prices = daily(*random_prices(2, assets=1)["A"])
    flows = cx.Flows(amount, every="month")
    result = cx.backtest(prices, cx.BuyAndHold(), flows=flows, benchmark="A")
    ours, theirs, paid_in = reports.plot_equity(result).lines[:3]
    np.testing.assert_allclose(theirs.get_ydata(), ours.get_ydata(), atol=1e-6)
    assert paid_in.get_ydata()[-1] == pytest.approx(result.capital + result.flows.sum())


def test_ruin_is_marked_and_never_put_on_a_log_scale():
    result = cx.backtest(daily(100, 500, 200, 210), LEVERED)
    ax = reports.plot_equity(result)
    assert legend(ax)[-1] == "Ruined 2024-01-03" and ax.get_yscale() == "linear"
    assert ax.get_ylim()[0] < result.final_value < 0
    assert reports.plot_equity(cx.backtest(daily(100, 500), LEVERED)).get_yscale() == "log"


def test_a_hundred_assets_stack_to_their_long_and_short_totals():
    names = [f"S{number}" for number in range(100)]
    prices = pd.DataFrame(10.0, daily(1, 1, 1).index, names)
    weights = dict.fromkeys(names[:60], 0.01) | dict.fromkeys(names[60:], -0.005) | {"S77": 0.3}
    ax = reports.plot_weights(cx.backtest(prices, cx.BuyAndHold(weights)))
    assert "S77" in legend(ax) and legend(ax)[7:] == ["93 others"]
    assert ax.dataLim.intervaly == pytest.approx([-39 * 0.005, 0.9])


def test_costs_are_drawn_by_kind():
    costs = cx.Costs(fee=0.001, slippage=0.002, rate=0.05)
    result = cx.backtest(daily(100, 110, 100), LEVERED, costs=costs)
    ax = reports.plot_costs(result)
    kinds = [label.get_text().replace(" ", "_") for label in ax.get_yticklabels()]
    assert dict(zip(kinds, ax.containers[0].datavalues, strict=True)) == result.costs.to_dict()
    assert "no costs" in reports.plot_costs(cx.backtest(daily(1, 2), LEVERED)).texts[0].get_text()


def test_symbols_are_text_and_the_users_settings_are_left_alone():
    symbols = ["_hidden", r"$\nonsense{$"]
    prices = random_prices(3, rows=20).set_axis(symbols, axis=1)
    before = dict(matplotlib.rcParams)
    result = cx.backtest(prices, cx.BuyAndHold(dict.fromkeys(symbols, 0.5)), benchmark=symbols[1])
    figure = result.plot()
    figure.savefig(io.BytesIO())
    assert legend(figure.axes[-1]) == symbols and dict(matplotlib.rcParams) == before


@pytest.mark.parametrize(
    "prices",
    [
        daily(100),
        daily(100, 100, 100),
        daily(100, 20, 30),
        pd.Series([100.0, 120.0, 90.0], pd.date_range("2024", periods=3, freq="ns", tz="UTC")),
        pd.Series([100.0, 120.0, 90.0], pd.to_datetime(["1700", "1900", "2200"])),
    ],
    ids=["one row", "flat", "ruin", "nanoseconds", "centuries"],
)
def test_odd_runs_are_drawn_in_view_without_a_warning(prices):
    result = cx.backtest(prices, LEVERED)
    figure = result.plot()
    figure.savefig(io.BytesIO(), dpi=30)
    first, last = figure.axes[0].get_xlim()
    assert (
        first
        < dates.date2num(result.start)
        <= dates.date2num(result.stopped_at or result.end)
        < last
    )


def test_given_axes_are_used_and_no_figure_is_made():
    result = cx.backtest(daily(100, 110, 100), LEVERED)
    figure, axes = pyplot.subplots(2, 2)
    assert reports.overview(result, ax=axes) is figure
    assert all(ax.lines for ax in axes.flat) and len(pyplot.get_fignums()) == 1
    with pytest.raises(cx.InputError, match="four Axes"):
        reports.overview(result, ax=axes[0, 0])
    with pytest.raises(cx.InputError, match="one matplotlib Axes"):
        reports.plot_equity(result, ax=axes)


def test_a_restored_result_draws_the_same():
    result = cx.backtest(random_prices(4, assets=1)["A"], LEVERED, benchmark="A")
    figures = result.plot(), pickle.loads(pickle.dumps(result)).plot()
    first, second = ([line.get_xydata() for ax in f.axes for line in ax.lines] for f in figures)
    np.testing.assert_equal(first, second)


@pytest.mark.parametrize("name", [name for name in reports.__all__ if "write" not in name])
def test_the_wrong_kind_of_thing_is_refused_before_a_figure_is_made(name):
    with pytest.raises(cx.InputError, match="must"):
        getattr(reports, name)(daily(1, 2), *["x", "y"] * (name == "plot_sweep"))
    assert not pyplot.get_fignums()
