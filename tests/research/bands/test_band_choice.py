"""The choice of a band, against closed forms and a plain loop."""

import numpy as np
import pandas as pd
import pytest
from brownian_bands import best_half_width, brownian_prices, cost_and_tracking_error, overshoot
from plans import MIX, OPTIONS, raw_bars, walks, weekdays

import crossings as cx

CLOSES = walks(weekdays(1500), symbols="AB")
FEE = cx.Costs(fee=0.001)
QUICK = {"years": 3, "paths": 6}


@pytest.mark.parametrize(("weight", "cost", "aversion"), [(0.6, 0.002, 3), (2.0, 0.0005, 1)])
def test_the_closed_forms(weight, cost, aversion):
    choice = cx.choose_band(
        brownian_prices(weight, 0.2),
        weight,
        costs=cx.Costs(fee=cost),
        risk_aversion=aversion,
        calendars=["quarter"],
        years=40,
        paths=10,
    )
    for kind in ("band to edge", "band to target"):
        best = choice.best.set_index("kind").loc[kind]
        width = best["band"] + overshoot(weight, 0.2)
        # The widths that are tried lie up to a third apart.
        assert width == pytest.approx(best_half_width(weight, cost, aversion, kind), rel=0.2)
        expected = cost_and_tracking_error(width, weight, 0.2, cost, kind)
        assert best[["cost", "tracking_error"]].tolist() == pytest.approx(expected, rel=0.12)
    assert choice.band_range[0] < choice.rule.band < choice.band_range[1]
    assert choice.best["kind"].iloc[0] in ("band to edge", "band half way")
    deviation, calendar = abs(weight * (1 - weight)) * 0.2 / 2, choice.table.loc["every quarter"]
    assert calendar["cost"] == pytest.approx(4 * cost * deviation * np.sqrt(2 / np.pi), rel=0.08)
    assert calendar["tracking_error"] == pytest.approx(0.2 * deviation / np.sqrt(2), rel=0.08)


def plain_band(closes, band, fee):
    """Return the yearly cost and tracking variance of 60/40, and its trades."""
    returns, target = closes.pct_change().to_numpy()[1:], np.array([0.6, 0.4])
    weights, values, cost, variance, trades = target, [1.0], 0.0, 0.0, 0
    for row in returns:
        variance += ((weights - target) @ row) ** 2
        values.append(values[-1] * (1 + weights @ row))
        weights = weights * (1 + row) / (1 + weights @ row)
        if abs(weights[0] - 0.6) > band:
            paid = fee * values[-1] * np.abs(weights - target).sum()
            cost, trades, weights, values[-1] = cost + paid, trades + 2, target, values[-1] - paid
    cost /= np.average(values[1:], weights=np.diff(closes.index).astype(float))
    return np.array([cost, variance, trades]) * 365.25 / (closes.index[-1] - closes.index[0]).days


def test_the_figures_are_those_of_a_plain_loop():
    choice = cx.choose_band(CLOSES, MIX, costs=FEE, risk_aversion=5, bands=[0.02], **QUICK)
    paths = cx.simulate(CLOSES, cx.BuyAndHold(MIX), **QUICK)
    plain = [plain_band(paths.prices(n).close, 0.02, 0.001) for n in range(6)]
    (cost, variance, trades), row = np.mean(plain, axis=0), choice.table.loc["2% to target"]
    assert row["cost"] == pytest.approx(cost, rel=1e-3)
    assert [row["tracking_error"] ** 2, row["trades"]] == pytest.approx([variance, trades])
    assert row["loss"] == pytest.approx(row["cost"] + 2.5 * variance)
    assert choice.table.at["never", "cost"] == pytest.approx(0, abs=1e-14)


def test_the_frontier_is_what_no_other_rule_beats():
    choice = cx.choose_band(CLOSES, MIX, costs=FEE, **QUICK)
    frontier, table = choice.frontier, choice.table
    assert frontier["cost"].is_monotonic_decreasing and choice.name in frontier.index
    for rule in table[~table["on_frontier"]].itertuples():
        assert (
            frontier["cost"][frontier["tracking_error"] <= rule.tracking_error] <= rule.cost
        ).any()
    again = cx.choose_band(CLOSES, MIX, costs=FEE, threads=1, **QUICK)
    pd.testing.assert_frame_equal(again.table, table, check_exact=True)
    assert choice.strategy == cx.ConstantMix(MIX, choice.rules[choice.name])
    assert choice.name in str(choice)
    assert len(choice.plot().axes[0].get_legend().texts) >= 7


def test_a_fixed_fee_calls_for_few_whole_trades_unless_the_account_is_large():
    costs = cx.Costs(fee=0.001, fixed_fee=10)
    small, large = (
        cx.choose_band(CLOSES, MIX, costs=costs, capital=c, **QUICK) for c in (2e4, 1e9)
    )
    assert "edge" not in small.name and small.table.at[small.name, "band"] > 2 * large.rule.band


def test_financing_is_no_cost_of_a_rule():
    financed = cx.Costs(fee=0.001, yearly_fee=0.01, rate=0.03, borrow_spread=0.02)
    tables = [
        cx.choose_band(CLOSES, {"A": 1.0, "B": 0.5}, costs=costs, bands=[0.05], **QUICK).table
        for costs in (FEE, financed)
    ]
    assert tables[1]["cost"]["every month"] == pytest.approx(
        tables[0]["cost"]["every month"], rel=0.05
    )


@pytest.mark.parametrize("options", ["costs", "retired", "saving, then retired", "euros", "impact"])
def test_every_kind_of_cost_counts(options):
    prices = raw_bars(walks(weekdays(), symbols="AB"))
    table = cx.choose_band(
        prices, MIX, bands=[0.01, 0.04], years=1, paths=3, **OPTIONS[options]
    ).table
    assert table.at["every week", "cost"] > table.at["never", "cost"] > -1e-12
    assert np.isfinite(table["loss"]).all()


def test_a_rule_that_is_ruined_is_ruled_out():
    choice = cx.choose_band(CLOSES, {"A": 5.0}, costs=FEE, years=5, paths=8)
    never = choice.table.loc["never"]
    assert never["ruined"] > 0 and never["loss"] == np.inf and not never["as_good"]
    assert any("ruined" in note for note in choice.notes)


def test_a_best_band_at_the_end_of_the_list_is_pointed_out():
    choice = cx.choose_band(
        CLOSES, MIX, costs=FEE, bands=[0.1, 0.12], calendars="2 years", risk_aversion=50, **QUICK
    )
    assert any("narrowest that was tried" in note for note in choice.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"costs": None}, "Trading costs nothing"),
        ({"weights": {"A": 1.0}}, "never drift"),
        ({"weights": {"A": 60.0, "B": 40.0}}, "leverage"),
        ({"tax": cx.Tax(short_term=0.3, long_term=0.1)}, "value after tax"),
        ({"risk_aversion": 0}, "above 0"),
        ({"bands": []}, "at least one"),
        ({"bands": np.linspace(0.01, 0.2, 999)}, "limit of 200"),
        ({"calendars": ["fortnight"]}, "not one of"),
        ({"paths": 1}, "2 or more"),
        ({"fill": "stop"}, "between the rows"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(cx.InputError, match=message):
        cx.choose_band(**{"prices": CLOSES, "weights": MIX, "costs": FEE} | QUICK | options)


def test_the_cost_of_a_small_saver_is_that_of_the_backtests():
    plan = {"costs": cx.Costs(fixed_fee=5), "capital": 0, "flows": cx.Flows(100, every="month")}
    table = cx.choose_band(CLOSES, MIX, bands=[0.01], **plan, **QUICK).table
    paths = cx.simulate(CLOSES, cx.ConstantMix(MIX, cx.WeightBand(0.01)), **plan, **QUICK)
    rates = []
    for result in map(paths.backtest, range(6)):
        values = result.equity[result.flows.index[0] :]
        years = (values.index[-1] - values.index[0]).days / 365.25
        rates.append((result.costs.sum() - 10) / values.mean() / years)
    assert table.at["1% to target", "cost"] == pytest.approx(np.mean(rates), rel=0.02)


def test_an_account_that_is_spent_ruins_no_rule():
    plan = {"costs": cx.Costs(fixed_fee=50), "flows": cx.Flows(-4000, every="month")}
    choice = cx.choose_band(CLOSES[:500], MIX, bands=[0.02, 0.05], years=5, paths=20, **plan)
    assert not choice.table["ruined"].any()
    assert any("only 2.0 years of history" in note for note in choice.notes)
