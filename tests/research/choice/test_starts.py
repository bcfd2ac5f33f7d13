"""Runs that start late, from holdings or from nothing, and runs that withdrawals end."""

import pytest
from geometric import geometric_prices

import crossings as cx

PRICES = geometric_prices(20).rename("A")
LATER = PRICES["1908":]
MIX = cx.ConstantMix(0.8, cx.ValueBoundary(0.03))
LATE_STARTS = [{"trade_from": "1908"}, {"capital": 0, "flows": {LATER.index[0]: 100_000}}]


def figures(data):
    growth = cx.crossing_growth(data)
    risks = [cx.forecast(data, horizon).value_at_risk for horizon in ("1y", "20 rows")]
    return [growth.frequency, growth.realised, *risks, cx.break_test(data, "1915").pvalue]


@pytest.mark.parametrize("options", LATE_STARTS)
def test_time_before_the_start_is_no_history(options):
    expected = figures(cx.backtest(LATER, MIX))
    assert figures(cx.backtest(PRICES, MIX, **options)) == pytest.approx(expected)


def test_holdings_at_the_targets_have_the_history_of_capital():
    holdings = cx.Holdings({"A": 80_000 / LATER.iloc[0]}, cash=20_000)
    expected = figures(cx.backtest(LATER, MIX))
    assert figures(cx.backtest(LATER, MIX, holdings=holdings)) == pytest.approx(expected)


@pytest.mark.parametrize("options", [*LATE_STARTS, {"start": "1908"}])
def test_the_choice_begins_with_the_run(options):
    search = {"max_leverage": 1.5, "deviations": 7, "risk_aversion": 3}
    expected = cx.optimal_portfolio(LATER, **search)
    found = cx.optimal_portfolio(PRICES, **search, **options)
    assert (found.weights, found.notes[-1]) == (expected.weights, expected.notes[-1])
    for name in ("boundary", "log_growth", "certainty_equivalent"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name))


def test_what_has_no_meaning_is_refused():
    spending = {"flows": cx.Flows(-20_000, every="year")}
    depleted = cx.backtest(PRICES, MIX, **spending)
    for judge in (cx.crossing_growth, cx.forecast, lambda run: cx.break_test(run, "1903")):
        with pytest.raises(cx.InputError, match="emptied"):
            judge(depleted)
    for options, message in [
        (spending, "emptied"),
        ({"holdings": cx.Holdings({"A": 1})}, "value as capital"),
        ({"benchmark": "A"}, "not an option"),
    ]:
        with pytest.raises(cx.InputError, match=message):
            cx.optimal_portfolio(PRICES, weights=[0.5], **options)
