"""The tables of returns on a run's page, and the charts on a batch's."""

import re

import numpy as np
import pandas as pd
import pytest
from browser import *  # noqa: F403
from markets import daily, random_prices

import crossings as cx
from crossings import reports
from crossings.reports import tear_sheet, trading

PRICES = random_prices(0, 1100, 2, 0.01).set_axis(pd.date_range("2020", periods=1100))
MIX = cx.ConstantMix({"A": 0.6}, cx.WeightBand(0.02))
INDEX = pd.Series(1.01 ** np.arange(60), pd.date_range("2019", periods=60, freq="MS"))
PORTFOLIO = "[[portfolio]]\nname = '{}'\nprices = 'prices.csv'\nweights = {{ A = 1 }}\nband = 0.1\n"


def frame(result, name, inflation=None):
    table = tear_sheet.sections(result, inflation)[name].table
    return pd.DataFrame(table.rows, columns=table.headings).set_index(table.headings[0])


@pytest.mark.parametrize("start", [None, "2020-07-15"])
def test_the_benchmarks_column_is_that_of_holding_it_on_the_shared_dates(start):
    held, costs = PRICES["B"][start:], cx.Costs(rate=0.03)
    shown = frame(cx.backtest(PRICES, MIX, benchmark=held, costs=costs), "figures")
    alone = frame(cx.backtest(held, cx.BuyAndHold(), costs=costs), "figures")
    assert shown["Benchmark"].to_dict() == alone["Portfolio"].to_dict()
    assert ("Shared dates" in shown) == bool(start)
    worst = held.pct_change().quantile(0.05)
    assert shown.loc["Value at risk, 95%, per day", "Benchmark"] == f"{worst:.2%}"


def test_an_intraday_benchmark_is_measured_as_in_the_metrics():
    prices = random_prices(1, rows=900, spacing="1h").tz_localize("Asia/Tokyo")
    result = cx.backtest(prices, MIX, benchmark="B")
    growth = frame(result, "figures").loc["Growth a year", "Benchmark"]
    assert growth == f"{result.metrics['benchmark_growth']:,.2%}"
    assert frame(result, "years")["Benchmark"].ne("").all()


def test_drawdowns_and_months_follow_a_hand_calculation():
    result = cx.backtest(daily(100, 120, 90, 130, 117, start="2024-01-30"), cx.BuyAndHold())
    assert frame(result, "drawdowns").reset_index().to_numpy().tolist() == [
        ["-25.0%", "2024-01-31", "2024-02-01", "2024-02-02", "1 day", "1 day"],
        ["-10.0%", "2024-02-02", "2024-02-03", "not recovered", "1 day", ""],
    ]
    months = frame(result, "months").loc["2024", ["Jan", "Feb", "Mar", "Total"]]
    assert months.tolist() == ["20.0", "-2.5", "", "17.0"]


@pytest.mark.parametrize("indexed", [0.05, INDEX], ids=["rate", "index"])
def test_indexed_flows_bring_real_terms_even_from_a_store(indexed, tmp_path):
    result = cx.backtest(PRICES, MIX, flows=cx.Flows(100, every="year", indexed=indexed))
    store = cx.Store(tmp_path / "runs")
    store.save(result, "plan")
    assert frame(store.load("plan"), "real").equals(frame(result, "real", indexed))
    rise = 1.05 if isinstance(indexed, float) else 1.01**12
    real = (1 + result.yearly_returns[2021]) / rise - 1
    assert frame(result, "years").loc["2021", "Real"] == f"{real:+.1%}"


def test_flows_with_two_indices_are_not_guessed_at():
    flows = [cx.Flows(100, every="year", indexed=rate) for rate in (0.02, 0.05)]
    section = tear_sheet.sections(cx.backtest(PRICES, MIX, flows=flows), None)["real"]
    assert "--inflation" in section.aside and not section.table.rows


def test_the_command_takes_a_price_index(tmp_path, command_line):
    cx.Store(tmp_path / "runs").save(cx.backtest(PRICES[:40], MIX), "mix")
    INDEX.rename("cpi").rename_axis("date").to_csv(tmp_path / "cpi.csv")
    page = tmp_path / "run.html"
    words = ["report", "--store", tmp_path / "runs", "-o", page, "--inflation"]
    assert command_line(*words, tmp_path / "cpi.csv", "--name", "mix")[0] == 0
    assert "In real terms" in page.read_text("utf-8")
    assert "give --name" in command_line(*words, 0.02)[2]
    assert "0.03 means 3%" in command_line(*words, 3, "--name", "mix")[2]


def test_signals_have_round_trips_and_no_crossings(tmp_path):
    close = daily(100, 110, 100, 94, 95)
    entries, exits = close == 100, close == 110
    result = cx.backtest(close, cx.Signals(entries, exits, stop_loss=0.05), capital=1000)
    figures, latest = trading.round_trips(result)
    assert [figures[name] for name in ("Won", "Best", "Worst")] == ["50%", "+10.00%", "-6.00%"]
    assert [row[-1] for row in latest.table.rows] == ["stop-loss", "signal"]
    assert trading.profit_by_asset(result).table.rows[-1][:2] == ["All symbols", "+34.00"]
    page = reports.write_report(result, tmp_path / "run.html").read_text("utf-8")
    assert not re.search(r">Crossings<|>Up<|\d up\b", page)


def test_a_batch_charts_each_value_as_it_stood_and_clips_nothing(browser, tmp_path):
    prices = daily(*range(100, 200)).rename_axis("date")
    file, page = tmp_path / "night.toml", tmp_path / "batch.html"
    emptied = PORTFOLIO.format("emptied") + "deposit = -70000\ndeposit_every = 'month'\n"
    file.write_text("store = 'runs'\n" + PORTFOLIO.format("W" * 200) + emptied)
    for rows in (50, 100):
        prices[:rows].to_csv(tmp_path / "prices.csv")
        store = cx.run_batch(file).store
    growth = "+99.00%"  # in all, as the run is less than a year old
    first = reports.write_batch_report(store, page, batch_id=1).read_text("utf-8")
    assert "From 100,000.00 to 149,000.00" in first and growth not in first
    latest = reports.write_batch_report(store, page).read_text("utf-8")
    assert re.findall("From 100,000.00 to (.*?)<", latest) == ["199,000.00", "0.00"]
    assert growth in latest
    clipped = "[...document.querySelectorAll('html, div')].some(e => e.scrollWidth > e.clientWidth)"
    for width in (1280, 1000, 390):
        browser.open(page, width)
        assert browser.evaluate(clipped) is False
    for path in (tmp_path / "runs").rglob("*.parquet"):
        path.write_bytes(b"damaged")
    assert "charts are missing" in reports.write_batch_report(store, page).read_text("utf-8")
