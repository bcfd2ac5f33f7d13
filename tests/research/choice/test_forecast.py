import math
import pickle

import numpy as np
import pandas as pd
import pytest
from geometric import geometric_prices
from markets import random_prices
from scipy import stats

import crossings as cx
from crossings.research.choice import break_test, crossing_growth, forecast

PRICES = geometric_prices(40)
RULE = cx.ConstantMix(1.5, cx.ValueBoundary(0.05))
COSTS = cx.Costs(fee=0.001, rate=0.02, borrow_spread=0.01)


@pytest.fixture(scope="module")
def result():
    return cx.backtest(PRICES, RULE, costs=COSTS)


def coin_flips(ups, downs):
    """Values that move by exactly 10% each day."""
    ways = np.random.default_rng(0).permutation([1] * ups + [-1] * downs)
    return pd.Series(1.1 ** np.r_[0, ways.cumsum()], pd.date_range("2000", periods=len(ways) + 1))


def test_counted_growth_is_the_value_at_the_last_crossing_under_exact_fills():
    exact = cx.backtest(PRICES, RULE, costs=COSTS, fill="boundary")
    found, record = crossing_growth(exact), exact.crossings
    rise = math.log(record["level_after"].iloc[-1] / record["level_before"].iloc[0])
    assert found.log_growth == pytest.approx(rise / 40)
    assert found.frequency == pytest.approx(len(record) / 40)
    assert found.kelly_ratio == pytest.approx(record["direction"].mean())
    assert found.interval[0] < found.realised < found.interval[1]
    assert crossing_growth(record).realised == pytest.approx(found.realised)
    assert not forecast(exact).overshoot[["mean", "worst", "log_growth"]].to_numpy().any()


def test_coin_flips_give_the_binomial_on_the_lattice():
    found = forecast(coin_flips(600, 400), "20 rows", boundary=0.1).lattice
    ups = (found.distribution["log_return"] / math.log(1.1) + 20).round() / 2
    np.testing.assert_allclose(
        found.distribution["probability"], stats.binom.pmf(ups, 20, 0.6), atol=1e-9
    )
    assert found.chance_of_loss == pytest.approx(stats.binom.cdf(9, 20, 0.6))
    worst = 1.1 ** (2 * stats.binom.ppf(0.05, 20, 0.6) - 20)
    assert found.value_at_risk == pytest.approx(1 - worst)


def test_one_row_ahead_it_is_the_history_of_returns(result):
    found, returns = forecast(result, "1 row"), result.returns.iloc[1:]
    assert found.value_at_risk == pytest.approx(-returns.quantile(0.05), rel=0.005)
    tail = returns[returns < returns.quantile(0.05)]
    assert found.expected_shortfall == pytest.approx(-tail.mean(), rel=0.005)
    assert found.chance_of_loss == pytest.approx((returns < 0).mean(), abs=0.002)


def test_it_matches_drawing_whole_spells_at_random(result):
    moves = np.diff(np.log(result.equity.to_numpy()))
    spells = np.split(moves, result.crossings["row"])
    drawn = np.random.default_rng(0).integers(len(spells), size=200_000)
    path = np.concatenate([spells[each] for each in drawn]).cumsum()
    found = forecast(result, "30 rows")
    quantiles = np.log(found.quantile() / found.value)
    expected = np.quantile(path[30:] - path[:-30], quantiles.index)
    np.testing.assert_allclose(quantiles, expected, atol=0.002)


@pytest.mark.parametrize(("horizon", "years"), [("3 months", 0.25), ("1y", 1), ("20 years", 20)])
def test_brownian_values_are_lognormal_with_the_error_in_their_growth(horizon, years):
    variances = []
    for seed in range(8):  # one history gives the variance only to about 6%
        found = forecast(geometric_prices(40, seed=seed), horizon, boundary=0.01)
        law = found.distribution
        assert law["probability"] @ law["log_return"] == pytest.approx(0.06 * years, abs=1e-6)
        variances.append(law["probability"] @ (law["log_return"] - 0.06 * years) ** 2)
    assert np.mean(variances) == pytest.approx(0.04 * years * (1 + years / 40), rel=0.06)
    assert found.chance_below(found.quantile(0.1)) == pytest.approx(0.1)


def test_overshoots_explain_the_gap_between_counted_and_realised_growth():
    crashing = PRICES * 0.9 ** (np.arange(len(PRICES)) // 700)
    run = cx.backtest(crashing, RULE)
    overshoot, growth = forecast(run).overshoot, crossing_growth(run)
    assert overshoot.loc["down", "worst"] > 2 > overshoot.loc["up", "worst"]
    open_spell = math.log(run.final_value / run.crossings["level_after"].iloc[-1]) / 40
    assert growth.log_growth + overshoot["log_growth"].sum() + open_spell == pytest.approx(
        growth.realised
    )
    assert forecast(run).value_at_risk > forecast(run).lattice.value_at_risk


def test_the_fan_starts_now_and_passes_through_shorter_forecasts(result):
    found = forecast(result, "200 rows")
    fan = found.fan([0.05, 0.95])
    assert list(fan.iloc[0]) == [result.final_value] * 2
    assert (fan.index.name, fan.index[-1]) == ("rows", 200)
    np.testing.assert_allclose(
        fan.loc[100], forecast(result, "100 rows").quantile([0.05, 0.95]), 1e-3
    )
    assert found.by_horizon["value_at_risk"].iloc[-1] == found.value_at_risk
    assert (found.by_horizon["expected_shortfall"] > found.by_horizon["value_at_risk"]).all()
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)
    assert "<table" in found._repr_html_()


def test_a_record_alone_gives_the_same_long_forecast(result):
    from_record, from_result = forecast(result.crossings, "10y"), forecast(result, "10y")
    np.testing.assert_allclose(from_record.quantile(), from_result.quantile(), rtol=0.1)
    np.testing.assert_allclose(from_record.lattice.quantile(), from_result.lattice.quantile())


def test_deposits_are_not_taken_for_growth():
    plain = forecast(cx.backtest(PRICES, RULE))
    saving = forecast(cx.backtest(PRICES, RULE, flows=cx.Flows(5000, every="month")))
    assert saving.value > 2 * plain.value
    assert saving.value_at_risk == pytest.approx(plain.value_at_risk, rel=1e-6)
    assert "Future deposits" in repr(saving)


@pytest.mark.parametrize(
    "rule", [None, cx.Every("month"), cx.WeightBand(0.02), cx.ValueBoundary(0.05, lower=0.1)]
)
def test_other_rules_are_counted_on_their_values(rule):
    found = forecast(cx.backtest(PRICES, cx.ConstantMix(1.0, rule)))
    assert "counted on the recorded values" in repr(found)
    assert found.value_at_risk == pytest.approx(1 - math.exp(0.06 - 1.645 * 0.2), rel=0.1)


def test_a_late_listing_is_pointed_out():
    prices = pd.DataFrame({"old": PRICES, "new": PRICES["1910":]})
    mix = cx.ConstantMix({"old": 0.5, "new": 0.5}, cx.Every("year"))
    assert "Cash stood in for new until 1910-01-01" in repr(forecast(cx.backtest(prices, mix)))
    assert "stood in" not in repr(forecast(cx.backtest(prices["1910":], mix)))


def test_ticks_in_a_zone_can_be_forecast_minutes_ahead():
    times = pd.date_range("2024-03-01", periods=len(PRICES), freq="s", tz="Asia/Tokyo")
    run = cx.backtest(PRICES.set_axis(times), RULE)
    by_time, by_rows = forecast(run, pd.Timedelta(minutes=5)), forecast(run, "300 rows")
    assert by_time.value_at_risk == pytest.approx(by_rows.value_at_risk, rel=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda run: forecast(run, 252), "with its unit"),
        (lambda run: forecast(run, "6m"), "with its unit"),
        (lambda run: forecast(run, "0y"), "positive"),
        (lambda run: forecast(run, "1 hour"), "shorter than"),
        (lambda run: forecast(run, "500y"), "longer history"),
        (lambda run: forecast(run, level=0.05), "confidence"),
        (lambda run: forecast(run, boundary=50), "crossed its boundary 0 times"),
        (lambda run: forecast(run).quantile(5), "between 0 and 1"),
        (lambda run: forecast(PRICES * 0 + 1), "crossed its boundary 0 times"),
        (lambda run: forecast(PRICES[:1]), "No time passes"),
        (lambda run: forecast(PRICES.to_numpy()), "dated Series"),
        (lambda run: forecast(run.crossings.query("direction > 0")), "consecutive"),
        (lambda run: forecast(run.crossings.drop(columns="time")), "lack time"),
        (lambda run: forecast(cx.backtest(PRICES, cx.BuyAndHold(-1.0))), "ruined"),
        (lambda run: break_test(run), "but not all"),
        (lambda run: break_test(run, "2001", "2002"), "from 1900-01-01"),
        (lambda run: break_test(run, "1920", "1910"), "must hold some"),
        (lambda run: break_test(run, "the war"), "must be dates"),
        (lambda run: break_test(run, "1900-01-20"), "outside the epoch"),
        (lambda run: break_test(run, "1920", alternative="faster"), "alternative"),
    ],
)
def test_unusable_input_is_explained(result, call, message):
    with pytest.raises(cx.InputError, match=message):
        call(result)


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_the_papers_break_test_on_coin_flips_is_binomial(alternative):
    values = coin_flips(500, 500)
    found = break_test(values, "2001-01-01", "2001-04-10", alternative=alternative, boundary=0.1)
    (ups, other_ups), downs = found.table["up"], found.table.loc["epoch", "down"]
    assert ups + downs == 100
    law = stats.binom(100, other_ups / 900)
    tails = {"greater": law.sf(ups - 1), "less": law.cdf(ups)}
    expected = tails.get(alternative, min(2 * min(tails.values()), 1))
    assert found.details["lattice_pvalue"] == pytest.approx(expected, abs=1e-6)


def test_the_break_test_is_near_a_two_sample_test_under_brownian_motion():
    found = break_test(PRICES, "1910", "1919", alternative="greater", boundary=0.01)
    inside = math.log(PRICES["1919-12-31"] / PRICES["1909-12-31"]) / 10
    outside = (0.06 * 40 - inside * 10) / 30
    assert found.statistic == pytest.approx(inside, abs=1e-4)
    score = (inside - outside) / (0.2 * math.sqrt(1 / 10 + 1 / 30))
    assert found.pvalue == pytest.approx(stats.norm.sf(score), abs=0.02)
    assert found.details["distribution"].sum() == pytest.approx(1)


def test_a_boom_is_found_in_its_own_direction():
    booming = PRICES * np.exp(0.4 / 365 * (PRICES.index >= "1930").cumsum())
    run = cx.backtest(booming.tz_localize("UTC"), RULE)
    assert break_test(run, "1930", alternative="greater").pvalue < 0.001
    assert break_test(run, "1930", alternative="less").pvalue > 0.99
    assert break_test(run, end="1929").rejects()


def test_a_forecast_can_start_from_another_value():
    values = random_prices(0, 2000, 1)["A"]
    own, rescaled = forecast(values), forecast(values, value=10 * values.iloc[-1])
    assert rescaled.quantile(0.05) == pytest.approx(10 * own.quantile(0.05))
    assert rescaled.value_at_risk == own.value_at_risk
