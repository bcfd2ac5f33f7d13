"""Month ends beside daily rows, holes, and other cases where a label could mislead."""

import pandas as pd
import pytest
from matplotlib import pyplot
from plans import CPI, MIX, walks, weekdays

import crossings as cx

DAILY = walks(pd.bdate_range("2014-12-31", "2019-12-31"), symbols="AB")
HOLD = cx.BuyAndHold(MIX)


def test_month_ends_on_weekends_are_compared_with_the_close_before():
    monthly = cx.backtest(DAILY.resample("ME").last(), HOLD)
    compared = cx.compare({"daily": cx.backtest(DAILY, HOLD), "monthly": monthly})
    for name in ("daily", "monthly"):
        months = compared.monthly_returns.loc[name].to_numpy()
        assert months == pytest.approx(monthly.monthly_returns.to_numpy())
    assert compared.verdicts["monthly"].startswith("The same returns")


def test_periods_beside_a_hole_are_marked_and_not_ranked(tmp_path):
    prices = DAILY["A"].drop(DAILY["2016-11-10":"2017-01"].index)
    prices["2017":] /= 1.4
    result = cx.backtest(prices, cx.BuyAndHold())
    assert result.monthly_returns.attrs["partial"] == [[2016, 11], [2017, 2]]
    assert result.yearly_returns.attrs["partial"] == [2016, 2017]
    page = cx.reports.write_report(result, tmp_path / "run.html").read_text()
    worst = result.monthly_returns.stack().drop([(2016, 11), (2017, 2)]).min()
    assert f"Worst month</td><td>{worst:+.1%}" in page
    assert f"Worst day</td><td>{result.returns.nsmallest(2).iloc[1]:+.1%}" in page


def test_a_benchmark_falls_from_where_it_was_bought():
    prices = pd.Series([100.0, 95, 90, 91, 92, 93], pd.date_range("2024", periods=6, freq="8h"))
    result = cx.backtest(prices.rename("A"), cx.BuyAndHold(), benchmark="A")
    assert cx.reports.plot_drawdown(result).get_legend().texts[1].get_text().endswith("-10.0%")


def test_a_comparison_shows_its_flows_and_their_real_terms(tmp_path):
    rules = [HOLD, cx.ConstantMix(MIX, cx.Every("month"))]
    compared = cx.compare(walks(weekdays()), rules, flows=cx.Flows(900, every="month", indexed=CPI))
    assert compared.table["flows"].tolist() == [
        each.flows.sum() for each in compared.results.values()
    ]
    page = cx.reports.write_report(compared, tmp_path / "both.html").read_text()
    assert "deposits less withdrawals" in page and "In real terms" in page


def test_a_label_that_the_user_has_set_stays():
    result = cx.backtest(DAILY, HOLD)
    ax = cx.reports.plot_equity(result)
    ax.lines[-1].set_label("mine")
    for _ in range(2):
        cx.reports.plot_equity(result, ax=ax)
    assert [text.get_text() for text in ax.get_legend().texts] == [
        "mine",
        "Portfolio 2",
        "Portfolio 3",
    ]
    assert result.plot(label="own").axes[0].get_legend().texts[0].get_text() == "own"
    pyplot.close("all")
