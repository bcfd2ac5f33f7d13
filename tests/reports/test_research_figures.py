"""Figures of distributions, forecasts, sweeps and half-lives."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from markets import random_prices

import crossings as cx
from crossings import reports

pytestmark = pytest.mark.filterwarnings("error")
COIN = cx.stats.FirstExit([0, 0.5], [0, 0.5])


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def texts(artists):
    return [artist.get_text() for artist in artists]


def test_exits_are_mirrored_by_direction():
    ax = reports.plot_first_exit(cx.stats.FirstExit([0, 0.1, 0.5], [0, 0.3, 0.1]))
    up, down = (patch.get_data() for patch in ax.patches)
    assert up.values == pytest.approx([0.1, 0.5]) and down.values == pytest.approx([-0.3, -0.1])
    assert up.edges.tolist() == [0.5, 1.5, 2.5]
    assert legend(ax) == ["Up, 60.0%", "Down, 40.0%", "Mean 1.6"]


def test_long_exits_share_bars_without_losing_probability():
    ax = reports.plot_first_exit(cx.stats.brownian_first_exit(30))
    up, down = (patch.get_data().values for patch in ax.patches)
    assert len(up) <= 80 and 0.99 <= up.sum() - down.sum() < 0.992


def test_counts_of_a_coin_are_binomial():
    ax = reports.plot_counts(cx.stats.count_distribution(COIN, 10, count="upper"))
    bars = {
        round(bar.get_center()[0]): bar.get_height()
        for bar in ax.patches
        if bar.get_height() > 1e-12
    }
    assert bars == pytest.approx({heads: math.comb(10, heads) / 1024 for heads in range(11)})
    assert legend(ax) == ["5% to 95%: 2 to 8", "Mean 5.0"]
    wide = reports.plot_counts(cx.stats.count_distribution(COIN, 1000, count="upper"))
    assert sum(patch.get_data().values.sum() for patch in wide.patches) == pytest.approx(
        1, abs=1e-3
    )
    fan = reports.plot_counts(cx.stats.counts_by_horizon(COIN, 10, count="upper"))
    assert fan.lines[0].get_xydata()[-1].tolist() == [10, 5]


@pytest.mark.parametrize(
    ("horizon", "length", "label"), [("1y", 1, "Years ahead"), ("30 days", 30, "Days ahead")]
)
def test_the_fan_ends_at_the_forecasts_quantiles(horizon, length, label):
    prices = random_prices(0, rows=1500, assets=1)["A"]
    forecast = cx.forecast(cx.backtest(prices, cx.ConstantMix(1, cx.ValueBoundary(0.08))), horizon)
    ax = reports.plot_forecast(forecast)
    assert ax.get_xlabel() == label and legend(ax)[1:4] == ["50%", "90%", "98%"]
    assert ax.lines[0].get_xydata()[-1] == pytest.approx([length, forecast.quantile(0.5)])
    for band, tail in zip(ax.collections, (0.01, 0.05, 0.25), strict=True):
        corners = band.get_paths()[0].vertices
        ends = corners[corners[:, 0] == corners[:, 0].max(), 1]
        assert [ends.min(), ends.max()] == pytest.approx(
            forecast.quantile([tail, 1 - tail]).tolist()
        )


def test_leverage_marks_the_choice_the_limit_and_ruin():
    prices = random_prices(0, rows=1500, assets=1)["A"]
    options = {"boundaries": 0.03, "var_limit": 0.4, "risk_aversion": 2}
    choice = cx.optimal_portfolio(prices, weights=[0.25, 0.5, 3, 40], **options)
    ax = reports.plot_leverage(choice)
    refused, ruined, best = (set(line.get_xdata()) for line in ax.lines[-3:])
    assert (refused, ruined, best) == ({3}, {40}, {choice.weights})
    assert legend(ax)[:4] == ["Growth", "Certainty equivalent", "Over the risk limit", "Ruined"]


def test_each_cell_of_a_heat_map_is_its_own_backtest():
    prices = random_prices(5, assets=1)["A"]

    def levered(weight, boundary):
        return cx.ConstantMix(weight, cx.ValueBoundary(boundary))

    table = cx.sweep(prices, cx.grid(levered, weight=[2, 0.5, 60], boundary=[0.1, 0.05]))
    ax = reports.plot_sweep(table, "weight", "boundary", value="growth")
    assert texts(ax.get_xticklabels()) == ["0.5", "2", "60"]
    assert texts(ax.get_yticklabels()) == ["0.05", "0.1"]
    cells = ax.images[0].get_array()
    assert cells[0, 1] == pytest.approx(cx.backtest(prices, levered(2, 0.05)).metrics["growth"])
    assert cells.mask[:, 2].all() and texts(ax.texts).count("ruined") == 2


def test_a_heat_map_neither_averages_nor_drops_rows():
    table = pd.DataFrame(
        {"$a^$": ["$x^$", "_y", "_y"], "band": [0.1, None, None], "fee": [0, 0, 1]}
    )
    table = table.assign(final_value=1.0, sharpe=[0.5, -0.25, 0], error=[None, None, "broke"])
    with pytest.raises(cx.InputError, match="one value of 'fee'"):
        reports.plot_sweep(table, "$a^$", "band")
    with pytest.raises(cx.InputError, match="Did you mean 'sharpe'"):
        reports.plot_sweep(table, "fee", "band", value="sharp")
    ax = reports.plot_sweep(table[:2], "$a^$", "band")
    ax.figure.savefig(io.BytesIO(), dpi=30)
    assert texts(ax.get_yticklabels()) == ["0.1", "none"] and ax.images[0].norm(0) == 0.5
    assert texts(reports.plot_sweep(table, "fee", "band").texts) == ["0.50", "-0.25", "failed"]


def test_the_shaded_region_holds_the_stated_probability():
    shocks = pd.Series(np.random.default_rng(0).normal(size=300))
    estimate = cx.stats.half_life(shocks.ewm(alpha=0.2).mean(), "hdr", level=0.8)
    shaded = 0.0
    for area in reports.plot_half_life_density(estimate).collections:
        x, y = area.get_paths()[0].vertices.T
        shaded += abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2
    assert shaded == pytest.approx(0.8, abs=0.03)


def test_a_missing_density_is_explained():
    explosive = 1.05 ** np.arange(100) + np.random.default_rng(0).normal(size=100)
    ax = reports.plot_half_life_density(cx.stats.half_life(explosive, "hdr"))
    assert "does not revert" in ax.texts[0].get_text()
    with pytest.raises(cx.InputError, match="use half_life"):
        reports.plot_half_life_density(cx.stats.half_life(explosive, "ols"))


@pytest.mark.parametrize("longest", [9, 9000])
def test_infinite_half_lives_are_drawn_past_every_finite_one(longest):
    rows = {"$a^$": (4, 2, longest), "b": (5, 3, np.inf), "c": [np.inf] * 3, "d": [np.nan] * 3}
    table = pd.DataFrame(rows, ["half_life", "lower", "upper"]).T
    ax = reports.plot_half_life_intervals(table)
    ax.figure.savefig(io.BytesIO(), dpi=30)
    infinity = ax.get_xticks()[-1]
    assert texts(ax.get_xticklabels())[-1] == "∞" and longest < infinity < ax.get_xlim()[1]
    assert ax.lines[-1].get_xdata()[:3].tolist() == [4, 5, infinity]
    assert texts(ax.texts)[1:] == ["5 (3 to ∞)", "∞ (∞ to ∞)", "no estimate"]
    assert texts(reports.plot_half_life_intervals(table[2:]).get_xticklabels()) == ["∞"]
