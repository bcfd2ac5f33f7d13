"""Prices and indices that are spaced unevenly, have holes, or are not what they seem."""

import numpy as np
import pandas as pd
import pytest
from plans import walks

import crossings as cx

DAYS = pd.bdate_range("1990", "2010").drop(
    pd.date_range("1990", "2010", freq="YS"), errors="ignore"
)
FLAT, HOLD = pd.Series(1.0, DAYS), cx.BuyAndHold(1.0)
PRICES = walks(DAYS, volatility=0.01)["A"]
SPLICED = pd.concat([PRICES[:"2001"].resample("BME").last(), PRICES["2002":]])


@pytest.mark.parametrize("every", ["year", "month"])
@pytest.mark.parametrize("prices", [FLAT, FLAT.resample("W-FRI").last()], ids=["days", "weeks"])
def test_every_path_makes_the_same_number_of_payments(prices, every):
    options = {"years": 5, "flows": cx.Flows(-1, every=every)}
    expected = {-60 if every == "month" else -5}
    assert set(cx.simulate(prices, HOLD, paths="history", **options).table["flows"]) == expected
    for end in ("2004-01-02", "2005-01-03", "2006-12-29", "2007-06-01"):
        assert (
            set(cx.simulate(prices, HOLD, paths=1, end=end, **options).table["flows"]) == expected
        )


def test_years_with_more_rows_get_no_more_starts():
    simulated = cx.simulate(SPLICED, HOLD, years=3, paths="history")
    assert set(simulated.table["start"].dt.year.value_counts().iloc[:16]) == {12}
    assert any("one start a month" in note for note in simulated.notes)


def test_yearly_rows_are_no_holes():
    prices = pd.concat([PRICES[:"1998"].resample("BYE").last(), PRICES["1999":]])
    notes = " ".join(cx.simulate(prices, HOLD, years=3, paths="history").notes)
    assert "one start a year" in notes and "hole" not in notes
    assert any("only from 1999" in note for note in cx.simulate(prices, HOLD, paths=2).notes)


def test_steps_are_drawn_from_evenly_spaced_years():
    assert any(
        "1990-01-31 to 2001-12-31" in note for note in cx.simulate(SPLICED, HOLD, paths=2).notes
    )
    holey = walks(DAYS, symbols="AB").mask(np.random.default_rng(1).random((len(DAYS), 2)) < 0.15)
    drawn = cx.simulate(holey, cx.BuyAndHold({"A": 0.5, "B": 0.5}), years=10, paths=2)
    assert drawn.independent_histories == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("prices", [PRICES, PRICES.resample("ME").last()], ids=["days", "months"])
def test_no_path_ends_in_a_hole(prices):
    simulated = cx.simulate(
        prices.drop(prices["1998":"2001"].index), HOLD, years=2, paths="history"
    )
    assert (simulated.table["end"] - simulated.table["start"]).dt.days.between(710, 735).all()
    assert simulated.independent_histories == pytest.approx(8, abs=0.1)
    assert any("1 hole(s)" in note for note in simulated.notes)


def test_a_yearly_index_keeps_its_rate_on_drawn_days():
    index = pd.Series(1.03 ** np.arange(31), pd.date_range("1980", "2010", freq="YS"))
    simulated = cx.simulate(PRICES["2000":"2009"], HOLD, paths=20, inflation=index)
    rise = simulated.table["final_value"] / simulated.table["real_final_value"]
    assert rise.tolist() == pytest.approx([1.03**30] * 20, rel=0.01)
    assert "3.0% a year on a typical path" in str(simulated)


def test_rates_of_inflation_are_not_taken_for_an_index():
    years = pd.date_range("1990", periods=20, freq="YS")
    percent = pd.Series(np.tile([5.4, 4.2, 1.6, 3.0, 2.8], 4), years)
    with pytest.raises(cx.InputError, match="falls by over half on 1992-01-01"):
        cx.Flows(-1, every="year", indexed=percent)
    with pytest.warns(cx.CrossingsWarning, match="stays near 1"):
        cx.Flows(-1, every="year", indexed=1 + percent / 100)
    with pytest.warns(cx.CrossingsWarning, match="falls far below its peak"):
        cx.Flows(-1, every="year", indexed=pd.Series(np.linspace(12, 2, 20), years))
    with pytest.raises(cx.InputError, match="is 0 on 2008-01-01"):
        cx.simulate(PRICES, HOLD, inflation=percent.cumsum().mask(years.year > 2007, 0))
    with pytest.raises(cx.InputError, match="nothing would be paid"):
        cx.Flows(-1, every="year", start="3 years", end="24 months")


def test_the_summary_says_when_the_payments_begin():
    plan = cx.simulate(
        PRICES, HOLD, years=8, paths=1, end="2005-03", flows=cx.Flows(-50, every="year")
    )
    assert "50.00 a year, 8 from 2006-01-01" in str(plan)


def test_fees_on_the_last_of_the_money_are_pointed_out():
    options = {
        "costs": cx.Costs(fixed_fee=5),
        "capital": 123,
        "flows": cx.Flows(-110, every="year"),
    }
    spent = cx.backtest(FLAT, HOLD, **options)
    assert spent.ruined and any("5.00, fell on the 3.00" in note for note in spent.notes)
    simulated = cx.simulate(FLAT, HOLD, years=5, paths=2, **options)
    assert any("less than the last fees" in note for note in simulated.notes)
    ample = cx.backtest(
        FLAT, HOLD, **options | {"capital": 100_000, "flows": cx.Flows(-30_000, every="year")}
    )
    assert ample.depleted and not any("last fees" in note for note in ample.notes)
