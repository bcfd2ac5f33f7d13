"""Plots and pages draw a benchmark only where it has prices."""

import numpy as np
import pandas as pd
import pytest
from markets import random_prices

import crossings as cx
from crossings import reports
from crossings.reports.tear_sheet import sections

PRICES = random_prices(0, 1400, 1, 0.005)["A"].set_axis(pd.date_range("2020", periods=1400))
PARTS = {
    "late": PRICES["2021-06-15":],
    "early": PRICES[:"2022-06-15"],
    "monthly": PRICES[PRICES.index.is_month_end],
}


@pytest.mark.parametrize("part", PARTS.values(), ids=PARTS)
@pytest.mark.parametrize("amount", [0, 5000, -40_000])
def test_holding_the_benchmark_draws_the_same_line(part, amount):
    flows = dict.fromkeys(PRICES.index[PRICES.index.is_quarter_end][::2], amount)
    result = cx.backtest(PRICES, cx.BuyAndHold(), flows=flows, benchmark=part)
    if (part := part[: result.stopped_at]).empty:  # the account ended before the benchmark began
        assert len(reports.plot_drawdown(result).lines) == 1
        return
    drawn = reports.plot_equity(result).lines[1].get_ydata()
    np.testing.assert_allclose(drawn, result.equity[part.index], atol=1e-6)
    falls = reports.plot_drawdown(result).lines[1].get_ydata()
    np.testing.assert_allclose(falls, part / part.cummax() - 1, atol=1e-12)


@pytest.mark.parametrize(
    ("part", "whole_years"),
    [
        ("late", ["2023", "2022"]),
        ("early", ["2021", "2020"]),
        ("monthly", ["2023", "2022", "2021"]),
    ],
)
def test_a_year_that_the_benchmark_covers_in_part_is_blank(part, whole_years):
    result = cx.backtest(PRICES, cx.BuyAndHold(), benchmark=PARTS[part])
    years = sections(result, None)["years"].table
    shown = {year: (own, other) for year, own, other, *_ in years.rows if other}
    assert list(shown) == whole_years
    assert all(own == other for own, other in shown.values())


def test_the_page_of_a_depleted_run_says_which_dates_are_compared(tmp_path):
    result = cx.backtest(
        PRICES, cx.BuyAndHold(), flows={"2022-03-01": -1e9}, benchmark=PARTS["late"]
    )
    page = reports.write_report(result, tmp_path / "run.html").read_text(encoding="utf-8")
    assert "from 2021-06-15 to 2022-03-01" in page
