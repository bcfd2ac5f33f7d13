"""Entries that differ in their start, their tax, their rate or their spacing."""

import numpy as np
import pandas as pd
import pytest
from plans import MIX, walks

import crossings as cx

DAILY = walks(pd.bdate_range("2009-12-31", "2019-12-31"), volatility=0.01, symbols="AB")
HOLD, YEARLY = cx.BuyAndHold(MIX), cx.ConstantMix(MIX, cx.Every("year"))


def test_a_first_purchase_counts_for_all_or_for_none():
    costs, one = cx.Costs(fee=0.01), cx.BuyAndHold({"A": 1.0})
    runs = [cx.backtest(DAILY[first:], one, costs=costs) for first in (0, 1, 1)]
    compared = cx.compare(runs[:2])
    assert compared.verdicts["run 2"].startswith("The same returns")
    assert compared.table["trades"].tolist() == [0, 0]
    assert cx.compare(runs[1:]).table["growth"].tolist() == [runs[1].metrics["growth"]] * 2


@pytest.mark.parametrize(
    ("dense", "sparse", "closes"),
    [
        (DAILY, DAILY.resample("W").last()[:-1], 522),
        (DAILY[:"2019-10-29"], DAILY.resample("ME").last(), 118),
        (DAILY[:"2019-11-29"], DAILY.resample("ME").last(), 120),
        (DAILY.resample("BME").last(), DAILY.resample("ME").last(), 121),
        (DAILY, DAILY["2010":].resample("MS").first(), sum(DAILY.index.day == 1)),
    ],
)
def test_only_the_same_closes_are_paired(dense, sparse, closes):
    compared = cx.compare(
        [cx.backtest(each, cx.BuyAndHold({"A": 1.0})) for each in (dense, sparse)]
    )
    one, other = (each.closes for each in compared.performances.values())
    assert one.to_numpy() == pytest.approx(other.to_numpy())
    assert len(one) == closes


def test_a_benchmark_by_periods_is_dated_at_their_ends():
    months = DAILY["A"].resample("ME").last().to_period("M")
    table = cx.compare(DAILY, {"own": cx.BuyAndHold({"A": 1.0})}, benchmark=months).table
    assert table["total_return"].iloc[0] == pytest.approx(table["total_return"].iloc[1])


def test_far_more_risk_is_told_apart_among_many_entries():
    regimes = np.repeat(np.random.default_rng(0).choice([-0.5, 0.5], 6), 450)[: len(DAILY)]
    steps = np.log(DAILY).diff().fillna(0)
    prices = np.exp(steps.assign(B=0.5 * steps["B"] + 0.5 * regimes * steps["A"]).cumsum())
    weights = (0.6, 0.2, 0.4, 0.5, 0.7, 1.0)
    mixes = {w: cx.ConstantMix({"A": w, "B": 1 - w}, cx.Every("year")) for w in weights}
    assert "igher volatility" in cx.compare(prices, mixes).verdicts["1.0"]


def test_no_interval_is_claimed_for_what_tax_or_a_hurdle_decides():
    plain = cx.backtest(DAILY, YEARLY)
    taxed = cx.compare([plain, cx.backtest(DAILY, YEARLY, tax=cx.Tax(0.35, 0.2))])
    assert taxed.differences["lower"].dropna().index.get_level_values(1).tolist() == ["volatility"]
    assert "taxed differently" in taxed.verdicts["run 2"]
    other = cx.compare([plain, cx.backtest(DAILY, YEARLY, costs=cx.Costs(rate=0.03))])
    assert not other.differences["distinct"].any()
    assert any("another rate on cash" in note for note in other.notes)


def test_a_yearly_fee_is_among_the_certain_costs():
    costs = (cx.Costs(fee=0.001), cx.Costs(yearly_fee=0.01))
    compared = cx.compare([cx.backtest(DAILY, YEARLY, costs=each) for each in costs])
    assert compared.table["holding_cost_rate"].tolist() == pytest.approx([0, 0.01], abs=1e-4)
    assert "yearly fees cost 1.00" in compared.verdicts["run 2"]


def test_a_verdict_says_when_it_leaves_out_the_tax_that_is_owed():
    runs = [
        cx.backtest(DAILY[:end], rule, tax=cx.Tax(0.3))
        for end, rule in ((-1, HOLD), (None, YEARLY))
    ]
    assert "before the tax that each still owes" in cx.compare(runs).verdicts["run 2"]


@pytest.mark.parametrize("amount", [-900, 500])
def test_growth_after_tax_ranks_as_the_money_that_is_left(amount):
    rising = DAILY.mul(np.exp(np.linspace(0, 0.5, len(DAILY))), axis=0)
    rules = [HOLD, YEARLY, cx.ConstantMix(MIX, cx.Every("month"))]
    compared = cx.compare(
        rising, rules, tax=cx.Tax(0.35, 0.15), flows=cx.Flows(amount, every="month")
    )
    table = compared.table
    assert table["growth_after_tax"].rank().equals(table["value_after_tax"].rank())
    for name, result in compared.results.items():
        paid = pd.concat([pd.Series([result.capital], [result.start]), result.flows])
        years = (result.end - paid.index).days.to_numpy() / 365.25
        grown = paid @ (1 + table.at[name, "growth_after_tax"]) ** years
        assert grown == pytest.approx(result.value_after_tax, abs=1e-3)
