"""Several calls on one axes, and figures of accounts with flows."""

import numpy as np
import pandas as pd
import pytest
from markets import daily, random_prices
from matplotlib import dates, pyplot

import crossings as cx
from crossings import reports

pytestmark = pytest.mark.filterwarnings("error")
PRICES = random_prices(0, rows=500, assets=1)["A"]
RISING = daily(*(100 * 1.004 ** np.arange(900)))
OF_RESULTS = ["equity", "drawdown", "corridor", "weights", "costs", "rolling_returns"]


def run(weight, prices=PRICES, **options):
    return cx.backtest(prices, cx.ConstantMix(weight, cx.ValueBoundary(0.05)), **options)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def overlaid(plot, results, labels=None):
    ax = None
    for at, result in enumerate(results):
        ax = plot(result, label=labels and labels[at], ax=ax)
    return ax


def test_each_name_belongs_to_its_own_line_and_a_shared_benchmark_is_drawn_once():
    results = [run(0.1 * tenths, benchmark="A") for tenths in range(1, 11)]
    ax = overlaid(reports.plot_equity, results)
    assert legend(ax) == ["Portfolio 1", "A", *(f"Portfolio {n}" for n in range(2, 11))]
    lines = {line.get_label(): line for line in ax.lines}
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == 11
    for number, result in enumerate(results, 1):
        assert lines[f"Portfolio {number}"].get_ydata()[-1] == result.final_value


@pytest.mark.parametrize("name", OF_RESULTS)
def test_labels_are_text_and_have_colours_of_their_own(name):
    labels = ["_first", r"$\oops{}$", "third"]
    results = [run(weight, costs=cx.Costs(fee=0.001)) for weight in (0.5, 0.8, 1.2)]
    ax = overlaid(getattr(reports, f"plot_{name}"), results, labels)
    ax.figure.draw_without_rendering()
    handles = dict(zip(legend(ax), ax.get_legend().legend_handles, strict=True))
    firsts = [next(one for text, one in handles.items() if text.startswith(of)) for of in labels]
    colours = {one.get_facecolor() if name == "costs" else one.get_color() for one in firsts}
    assert len(colours) == 3


def test_the_axes_hold_other_dates_zones_and_scales():
    later = daily(100, 20, 30, start="2030-01-01").tz_localize("Asia/Tokyo")
    results = [run(1, RISING, capital=1e7, benchmark="A"), run(2, later), run(1, benchmark="A")]
    ax = overlaid(reports.plot_equity, results, ["big", "ruined", "small"])
    (left, right), (low, high) = ax.get_xlim(), ax.get_ylim()
    assert ax.get_yscale() == "linear" and not ax.get_ylabel() and "UTC" in ax.get_xlabel()
    for result in results:
        assert left < dates.date2num(result.start) and dates.date2num(result.end) < right
        assert low <= result.equity.min() and result.equity.max() <= high
    assert {"big: A", "small: A"} <= {*legend(ax)}
    assert overlaid(reports.plot_drawdown, [run(1, RISING), run(1)]).get_ylim()[0] < -0.1


def test_a_cleared_axes_starts_again_and_the_users_lines_stay_in_the_legend():
    ax = reports.plot_equity(run(1), label="old")
    ax.clear()
    ax.axhline(1e5, label="mine")
    assert legend(reports.plot_equity(run(1), label="new", ax=ax)) == ["new", "mine"]


def test_an_emptied_account_is_never_drawn_above_its_value():
    result = run(1, RISING, flows=cx.Flows(-16_000, every="month"), benchmark="A")
    assert result.depleted and RISING.iloc[-1] / 100 * result.capital > 10 * result.equity.max()
    for plot in (reports.plot_equity, reports.plot_corridor):
        ax = plot(result)
        assert ax.dataLim.y1 < 1.2 * result.equity.max()
        assert ax.dataLim.x1 == pytest.approx(dates.date2num(result.stopped_at))
        assert ax.lines[0].get_ydata()[-1] == 0
    assert all("without flows" in ax.get_title("left") for ax in result.plot().axes[1:3])


@pytest.mark.parametrize(("capital", "amount"), [(0, 5000), (1e5, -3000)])
def test_the_corridor_moves_with_the_flows_and_so_holds_the_value(capital, amount):
    result = run(1, capital=capital, flows=cx.Flows(amount, every="month"))
    band = reports.plot_corridor(result).collections[0].get_paths()[0]
    held = result.equity[result.equity > 0].iloc[:-1]
    points = np.c_[dates.date2num(held.index + pd.Timedelta("1h")), held]
    assert band.contains_points(points).all()
    assert not band.contains_points(points * [1, 1.11]).any()


def test_a_forecast_says_that_it_leaves_out_flows():
    prices = random_prices(0, rows=1500, assets=1)["A"]
    paying, plain = run(1, prices, flows=cx.Flows(-10, every="month")), run(1, prices)
    ax = reports.plot_forecast(cx.forecast(plain, "1y"))
    assert "flows" not in ax.get_title("left")
    reports.plot_forecast(cx.forecast(paying, "30 days"), ax=ax)
    assert "without flows" in ax.get_title("left")
    assert ax.lines[2].get_xdata()[-1] == pytest.approx(30 / 365.25)


@pytest.mark.parametrize(
    "strategy",
    [
        cx.BuyAndHold(),
        cx.ConstantMix(0.5, cx.Every("month")),
        cx.Signals(PRICES.shift(9) < PRICES, PRICES.shift(9) > PRICES, stop_loss=0.02),
    ],
)
def test_only_a_boundary_or_band_gets_a_panel_of_crossings(strategy):
    result = cx.backtest(PRICES, strategy)
    titles = [ax.get_title("left").split()[0] for ax in result.plot().axes]
    assert titles == ["Value", "Drawdown", "Rolling", "Weights"]
    _, axes = pyplot.subplots(4)
    reports.overview(result, ax=axes)
    reports.overview(run(1), ax=axes)
    assert axes[2].get_title("left").startswith("Rolling") and len(legend(axes[2])) == 2
    marks = reports.plot_corridor(result).lines
    assert not {"^", "v"} & {line.get_marker() for line in marks}


def test_the_heat_map_writes_each_month_in_its_place():
    prices = pd.Series([100, 110, 99.0], pd.date_range("2020-11-30", periods=3, freq="ME"))
    ax = reports.plot_monthly_returns(cx.backtest(prices, cx.BuyAndHold()))
    cells = {text.get_position(): text.get_text() for text in ax.texts}
    assert cells == {(11, 2020): "10.0", (0, 2021): "-10.0"}
