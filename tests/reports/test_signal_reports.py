"""Figures and pages of signals, and of runs whose crossings are dates on the calendar."""

import re

from markets import daily, random_prices

import crossings as cx
from crossings import reports

PRICES = random_prices(0)["A"]


def page_of(result, folder):
    return reports.write_report(result, folder / "run.html").read_text(encoding="utf-8")


def legend_of(result):
    return [text.get_text() for text in reports.plot_corridor(result).get_legend().get_texts()]


def test_a_page_names_the_stops_that_fired_and_those_that_rest(tmp_path):
    close = daily(100, 94, 95, 96)
    result = cx.backtest(close, cx.Signals(close > 94, stop_loss=0.05, take_profit=0.2))
    holdings, trips = page_of(result, tmp_path).split("<h2>Round trips")
    assert re.search("(?s)90.25.*stop-loss.*114.*take-profit", holdings.split("Holdings at")[1])
    assert "stop-loss" in trips


def test_calendar_dates_are_not_counted_as_crossings(tmp_path):
    monthly = cx.backtest(PRICES, cx.ConstantMix(0.5, cx.Every("month")))
    assert legend_of(monthly) == ["Calendar dates"]
    assert not re.search("<h2>Crossings|up and down|>Up<", page_of(monthly, tmp_path))

    both = cx.backtest(PRICES, cx.ConstantMix(0.5, cx.Every("month") | cx.WeightBand(0.01)))
    ups, downs, _ = dict(both.summary().rows)["Crossings"].split(", ")
    assert legend_of(both) == [ups, downs, "Calendar dates"]
    listed = page_of(both, tmp_path).split("<h2>Crossings")[1].split("<h2>Trades")[0]
    assert ">band<" in listed and ">calendar<" not in listed
