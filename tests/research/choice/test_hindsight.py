"""Held-out growth, intervals for the weights, the shrunken choice and its forecasts."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from geometric import geometric_prices
from scipy.optimize import minimize
from scipy.stats import halfnorm, norm

import crossings as cx
from crossings.engine.rules.settings import Settings
from crossings.research.choice.model import long_only_optimum
from crossings.research.choice.sample import Sample
from crossings.research.choice.shrinkage import Outlook

INDEX = geometric_prices(10).rename("A")
PAIR = pd.concat([INDEX, geometric_prices(10, 0.05, 0.15, 1, "B")], axis=1)
WEEKLY = PAIR.iloc[::7]


def random_prices(seed, rows, assets, drift=0.0, freq="7D", deviation=0.03):
    shocks = np.random.default_rng(seed).standard_normal((rows, assets + 1))
    returns = drift + deviation * (0.6 * shocks[:, :1] + 0.8 * shocks[:, 1:])
    index = pd.date_range("2000", periods=rows, freq=freq)
    return pd.DataFrame(np.cumprod(1 + returns, axis=0), index).add_prefix("S")


def outlook_of(prices):
    return Outlook.of(Sample.of(cx.Prices.from_frames(prices), Settings()))


@pytest.mark.parametrize("seed", range(12))
def test_the_quick_optimum_is_a_general_solvers(seed):
    generator = np.random.default_rng(seed)
    risk = np.cov(0.3 * generator.standard_normal((4, 12)))
    mean = generator.normal(0.04, 0.05, 4)
    spread, most = generator.choice([0, 0.02, 0.08]), generator.choice([0.5, 2, 9])

    def loss(w):
        return w @ risk @ w / 2 - w @ mean + spread * max(w.sum() - 1, 0)

    room = {"type": "ineq", "fun": lambda w: most - w.sum()}
    general = minimize(loss, np.zeros(4), bounds=[(0, None)] * 4, constraints=room, tol=1e-12).x
    quick = long_only_optimum(mean, risk, spread, most)
    assert quick.min() >= 0
    assert quick.sum() <= most + 1e-12
    assert loss(quick) <= loss(general) + 1e-7


@pytest.mark.parametrize("drift", [-0.05, 0.08, 0.25])
def test_the_posterior_is_that_of_draws_from_the_prior(drift):
    outlook = outlook_of(geometric_prices(10, drift))
    generator, count = np.random.default_rng(0), 400_000
    scales = halfnorm.rvs(scale=0.5 / norm.ppf(0.75), size=count, random_state=generator)
    volatility = math.sqrt(outlook.covariance.item())
    means = volatility * scales * generator.standard_t(4, count)
    likelihood = norm.pdf(outlook.past_mean.item(), means, volatility / math.sqrt(10))
    mean = np.average(means, weights=likelihood)
    assert outlook.mean.item() == pytest.approx(mean, rel=0.03)
    doubt = np.average((means - mean) ** 2, weights=likelihood)
    assert outlook.doubt.item() == pytest.approx(doubt, rel=0.03)


def test_a_sure_gain_is_believed_and_vouches_for_nothing_else():
    alone = outlook_of(PAIR)
    beside = outlook_of(PAIR.assign(bills=np.exp(1e-4 * np.arange(len(PAIR)))))
    assert beside.mean[2] == pytest.approx(beside.past_mean[2], rel=1e-3)
    assert (beside.mean[:2] <= alone.mean).all()


def test_held_out_growth_is_that_of_a_plain_loop():
    weights, returns = np.array([-1, 0.5, 3]), WEEKLY["A"].pct_change().dropna().to_numpy()
    choice = cx.optimal_portfolio(WEEKLY["A"], weights=weights, boundaries=1e-9)
    later = []
    for block in np.array_split(np.arange(len(returns)), 10):
        growth = np.log1p(np.outer(weights, np.delete(returns, block))).sum(axis=1)
        later.extend(np.log1p(weights[growth.argmax()] * returns[block]))
    years = (WEEKLY.index[-1] - WEEKLY.index[0]).days / 365.25
    found = choice.held_out["log_growth"]
    assert found["best"] == pytest.approx(sum(later) / years)
    assert found["best"] < choice.log_growth
    assert found["equal weights"] == pytest.approx(np.log1p(returns).sum() / years)


def test_blocks_pay_for_their_trades_but_not_for_a_first_purchase():
    costs = cx.Costs(fee=0.01, rate=0.02, borrow_spread=0.03)
    choice = cx.optimal_portfolio(INDEX, weights=2, boundaries=0.04, costs=costs, fill="next")
    assert choice.held_out.loc["best", "log_growth"] == pytest.approx(choice.log_growth, abs=0.005)


def test_a_crash_is_not_foreseen_in_its_own_block():
    crashed = geometric_prices(10, 0.3) * np.where(INDEX.index > "1905-06", 0.65, 1)
    choice = cx.optimal_portfolio(crashed, weights=[1, 4], boundaries=0.05)
    assert choice.weights == 1
    assert choice.held_out.loc["best", "log_growth"] == -math.inf
    assert "ruined in 1 of 10 blocks" in repr(choice)
    assert choice.weight_intervals.iloc[0][["low", "high"]].tolist() == [1, 4]


def test_luck_is_seen_through_where_there_is_no_edge():
    stated, held_out, best, shrunk = [], [], [], []
    for seed in range(8):
        choice = cx.optimal_portfolio(random_prices(seed, 260, 4), deviations=4)
        stated.append(choice.log_growth)
        held_out.append(choice.held_out.loc["best", "log_growth"])
        for risks, each in ((best, choice), (shrunk, choice.shrunk)):
            weights = np.array(list(each.weights.values()))
            risks.append(0.36 * weights.sum() ** 2 + 0.64 * weights @ weights)
    assert np.mean(held_out) < 0 < np.mean(stated)
    assert np.mean(shrunk) < np.mean(best) / 3  # with no edge, growth is minus half the variance


def test_the_standard_error_of_one_weight_is_mertons():
    prices = geometric_prices(40, 0.12).iloc[::7]
    (found,) = cx.optimal_portfolio(prices, deviations=2).weight_intervals.itertuples()
    assert found.standard_error == pytest.approx(1 / (0.2 * math.sqrt(40)), rel=0.2)
    assert found.low < 3 < found.high
    assert found.share_held == 1


def test_the_model_allows_for_fees_as_the_closed_form_does():
    sizes = {"boundaries": [0.02, 0.05, 0.15, 0.4], "weights": np.arange(1, 4, 0.25)}
    prices = geometric_prices(40, 0.12)
    for fee in (0.0005, 0.03):
        hindsight = cx.optimal_portfolio(prices, costs=cx.Costs(fee=fee), **sizes)._hindsight
        moments = np.array([0.12]), np.array([[0.04]])
        (weight,), boundary = hindsight._model.choose(hindsight.sample, *moments)
        table = cx.brownian_portfolio(0.12, 0.2, fee=fee, **sizes).table
        growth = table.set_index(["leverage", "boundary"])["log_growth"]
        assert growth[weight, boundary] == pytest.approx(growth.max(), abs=0.001)


def test_the_shrunken_choice_is_mertons_for_the_shrunken_mean():
    choice = cx.optimal_portfolio(INDEX, risk_aversion=2, deviations=1, max_leverage=1.5)
    mean = outlook_of(INDEX).mean.item()
    assert choice.shrunk.weights == pytest.approx(mean / (2 * 0.04), rel=0.12)
    assert choice.shrunk.certainty_equivalent == pytest.approx(mean**2 / (4 * 0.04), rel=0.1)
    assert (
        cx.backtest(INDEX, choice.shrunk.strategy).final_value == choice.shrunk.result.final_value
    )


def test_the_shrunken_choice_keeps_to_the_users_terms():
    assert sum(cx.optimal_portfolio(WEEKLY, max_leverage=0.3).shrunk.weights.values()) <= 0.3 + 1e-9
    dear = cx.optimal_portfolio(WEEKLY, costs=cx.Costs(borrow_spread=0.2), deviations=2)
    assert sum(dear.shrunk.weights.values()) <= 1 + 1e-9
    listed = [{"A": 2.0, "B": 2.0}, {"A": 0.7, "B": 0.7}, {"A": -1.0, "B": 1.0}]
    choice = cx.optimal_portfolio(WEEKLY, weights=listed, boundaries=0.05)
    assert (choice.weights, choice.shrunk.weights) == (listed[0], listed[1])


@pytest.mark.parametrize("horizon", ["6 months", "20 rows"])
def test_the_shrunken_choice_meets_its_limit_in_its_own_forecast(horizon):
    terms = {"var_limit": 0.06, "horizon": horizon, "deviations": 4, "max_leverage": 1}
    shrunk = cx.optimal_portfolio(WEEKLY["A"], **terms).shrunk
    risk = shrunk.forecast(horizon).value_at_risk
    assert 0.05 < risk <= 0.06
    assert risk == pytest.approx(shrunk.curve.loc[shrunk.weights, "value_at_risk"], abs=1e-4)


def test_a_limit_that_only_luck_meets_leaves_no_shrunken_choice():
    choice = cx.optimal_portfolio(WEEKLY["A"], weights=[0.9, 1], deviations=4, var_limit=0.24)
    assert "There is no shrunken choice" in repr(choice)
    with pytest.raises(cx.InputError, match="Raise the limit"):
        _ = choice.shrunk


def test_the_forecast_is_the_posterior_predictive():
    choice = cx.optimal_portfolio(INDEX, weights=[1, 2], boundaries=0.05)
    outlook, found = outlook_of(INDEX), choice.forecast("2y")
    centre = 2 * (2 * outlook.mean.item() - 4 * 0.04 / 2)
    deviation = 2 * math.sqrt(2 * 0.04 + 4 * outlook.doubt.item())
    levels = [0.05, 0.5, 0.95]
    returns = np.log(found.quantile(levels) / found.value)
    np.testing.assert_allclose(returns, norm.ppf(levels, centre, deviation), atol=0.04)
    assert found.chance_of_loss > cx.forecast(choice.result, "2y").chance_of_loss


def test_weights_that_were_not_picked_are_not_shrunk():
    choice = cx.optimal_portfolio(WEEKLY["A"], weights=1, boundaries=0.05)
    assert choice.shrunk.log_growth == choice.log_growth
    table = choice.forecast().distribution
    assert table["probability"] @ table["log_return"] == pytest.approx(choice.log_growth, rel=1e-3)


@pytest.mark.parametrize("volatility", [None, "today"])
def test_a_late_listing_is_forecast_with_its_full_risk(volatility):
    late = PAIR.assign(B=PAIR["B"]["1907":])
    choice = cx.optimal_portfolio(late, weights={"A": 0.2, "B": [1, 1.01]}, boundaries=0.03)
    found = choice.forecast("30 rows", volatility=volatility)
    table = found.distribution
    deviation = math.sqrt(table["probability"] @ table["log_return"] ** 2)
    assert deviation == pytest.approx(math.sqrt((0.15**2 + 0.2**2 * 0.04) * 30 / 365.25), rel=0.15)
    assert "Late listings hide" in found.notes[-1]


def test_cash_has_a_sure_forecast():
    falling = geometric_prices(5, -0.2).iloc[::7]
    shrunk = cx.optimal_portfolio(falling, costs=cx.Costs(rate=0.03), deviations=4).shrunk
    assert shrunk.weights == 0
    assert shrunk.forecast("2y").value_at_risk == pytest.approx(-math.expm1(0.06), rel=0.01)


HOURLY = random_prices(1, 24 * 40, 2, 1e-4, "h", 0.002).tz_localize("UTC")
SAVING = {"capital": 0, "flows": cx.Flows(500, every="month"), "costs": cx.Costs(fixed_fee=1)}


@pytest.mark.parametrize(
    ("prices", "options"),
    [
        (random_prices(0, 30, 2, 0.01), {}),
        (HOURLY, {"market_zone": "America/New_York"}),
        (WEEKLY, SAVING),
        (WEEKLY.assign(B=WEEKLY["B"].iloc[-3:]), {}),
        (WEEKLY.assign(B=WEEKLY["B"].iloc[:200]), {}),
        (WEEKLY.assign(C=WEEKLY["A"], D=1.0), {}),
    ],
    ids=["short", "hourly", "flows", "just listed", "delisted", "copied and flat"],
)
def test_awkward_histories_get_every_figure(prices, options):
    choice = cx.optimal_portfolio(prices, max_leverage=1, deviations=4, **options)
    assert np.isfinite(choice.held_out.to_numpy()).all()
    table = choice.weight_intervals
    assert table["weight"].between(table["low"], table["high"]).all()
    assert table["low"].min() >= 0
    assert table["high"].max() <= 1 + 1e-9
    assert choice.shrunk.log_growth < choice.log_growth


def test_notes_say_where_the_allowance_for_luck_breaks():
    terms = {"deviations": 4, "max_leverage": 0.5}
    assert "one boom" in cx.optimal_portfolio(geometric_prices(5, 0.5), **terms).shrunk.notes[-1]
    crowded = cx.optimal_portfolio(random_prices(0, 40, 10, 0.005), **terms)
    assert any("safe by luck" in note for note in crowded.notes)
    assert cx.optimal_portfolio(WEEKLY, **terms).shrunk.notes == ()


def test_a_printed_choice_warns_where_the_shrunken_one_counts_on_a_boom():
    boom = cx.optimal_portfolio(geometric_prices(5, 0.5), deviations=4)
    assert "one boom" in boom.shrunk.notes[-1]
    assert f"not safe to act on as it is: at a leverage of {boom.shrunk.weights:g}" in repr(boom)
    assert "Act on .shrunk" not in repr(boom)
    assert cx.optimal_portfolio(WEEKLY, deviations=4).notes[-1].endswith("Act on .shrunk.")


def test_each_return_counts_for_the_time_that_it_covers():
    daily = random_prices(0, 7300, 2, 0.0005, "D", 0.01)
    daily.iloc[:5840, 1] = np.nan
    mixed = pd.concat([daily.iloc[:5840:20], daily.iloc[5840:]])
    whole, found = outlook_of(daily), outlook_of(mixed)
    np.testing.assert_allclose(found.covariance, whole.covariance, rtol=0.2)
    np.testing.assert_allclose(np.diag(found.doubt), np.diag(whole.doubt), rtol=0.3)
    sample = Sample.of(cx.Prices.from_frames(mixed), Settings())
    latest = sample.take(np.arange(-1000, 0))
    assert latest.years == pytest.approx(1000 / 365.25, rel=1e-3)
    assert latest.moments(latest.excess)[1][0, 0] == pytest.approx(365.25 * 0.01**2, rel=0.1)
    choice = cx.optimal_portfolio(mixed["S0"], deviations=4, max_leverage=1)
    assert "unevenly spaced, with 20 days" in repr(choice)
    assert "unevenly spaced" in repr(choice.shrunk)


def test_only_the_seed_changes_the_answer():
    terms = {"weights": {"A": np.arange(0, 4, 0.5), "B": [0, 2]}, "boundaries": 0.1}
    edited = WEEKLY.copy()
    one = cx.optimal_portfolio(edited, threads=1, **terms)
    edited.iloc[100:] = 1.0
    two = pickle.loads(pickle.dumps(cx.optimal_portfolio(WEEKLY, threads=2, **terms)))
    assert repr(one) == repr(two)
    other = cx.optimal_portfolio(WEEKLY, seed=1, **terms)
    assert not other.weight_intervals.equals(one.weight_intervals)


def test_known_parameters_have_no_hindsight():
    choice = cx.brownian_portfolio(0.06, 0.2, weights=[1, 2], deviations=7)
    assert not hasattr(choice, "shrunk")
    with pytest.raises(cx.InputError, match="known parameters"):
        _ = choice.held_out
    with pytest.raises(cx.InputError, match="constant"):
        choice.forecast(volatility="today")
