from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from markets import random_prices
from scipy.stats import rankdata

import crossings as cx
from crossings import backtest_overfitting, deflated_sharpe, sweep, sweep_returns
from crossings.research.sweeping.deflation import expected_maximum
from crossings.research.sweeping.figures import sharpe_error


def noise(seed, rows=400, columns=20):
    return np.random.default_rng(seed).normal(0, 0.01, (rows, columns))


@pytest.mark.parametrize(
    ("trials", "skew", "kurtosis", "printed"),
    [(100, -3, 10, 0.9004), (46, -3, 10, 0.9505), (88, 0, 3, 0.9505)],
)
def test_the_example_of_bailey_and_lopez_de_prado(trials, skew, kurtosis, printed):
    """A Sharpe ratio of 2.5 over 1,250 days, among trials whose ratios have variance 1/2."""
    error = sharpe_error(2.5 / 250**0.5, skew, kurtosis, 1250) * 250**0.5
    table = pd.DataFrame({"sharpe": [1.5, 2.5], "sharpe_error": error})
    result = deflated_sharpe(table, trials=trials)
    assert result.statistic == pytest.approx(printed, abs=5e-5)
    assert result.details["best"] == 1


@pytest.mark.parametrize("trials", [1, 2, 10, 1000])
def test_the_expected_maximum_is_near_a_simulated_one(trials):
    largest = np.random.default_rng(0).normal(size=(4000, trials)).max(axis=1)
    assert expected_maximum(trials) == pytest.approx(largest.mean(), abs=0.08)


def test_deflation_passes_skill_and_not_luck():
    assert not any(deflated_sharpe(noise(seed)).rejects(0.01) for seed in range(40))
    returns = noise(0, rows=2000)
    returns[:, 7] += 0.003
    result = deflated_sharpe(returns)
    assert result.rejects()
    assert result.details["best"] == 7
    assert deflated_sharpe(returns, trials=1e9).statistic < result.statistic


def test_a_sweeps_table_and_its_returns_deflate_alike():
    prices, costs = random_prices(0, 600, 4), cx.Costs(rate=0.05)
    strategies = [cx.BuyAndHold({symbol: 0.5}) for symbol in prices]
    from_table = deflated_sharpe(sweep(prices, strategies, costs=costs))
    from_returns = deflated_sharpe(sweep_returns(prices, strategies, costs=costs).iloc[1:])
    assert from_table.statistic == pytest.approx(from_returns.statistic, abs=1e-3)
    assert from_table.details["sharpe"] == pytest.approx(from_returns.details["sharpe"], rel=0.01)
    assert from_table.settings == from_returns.settings == {"trials": 4}


def test_overfitting_agrees_with_a_plain_loop_over_the_splits():
    returns = noise(1, rows=103, columns=7)
    returns[:60, 2] = 0.0
    blocks, ranks = np.array_split(returns, 8), []

    def sharpe(chosen):
        joined = np.concatenate([blocks[n] for n in chosen])
        return joined.mean(axis=0) / np.maximum(joined.std(axis=0, ddof=1), 1e-9)

    for half in combinations(range(8), 4):
        ranks.append(rankdata(sharpe(set(range(8)) - set(half)))[sharpe(half).argmax()])
    result = backtest_overfitting(returns, blocks=8)
    np.testing.assert_allclose(result.splits["rank"] * 8, ranks)
    assert result.probability == pytest.approx(np.mean((1 - np.sign(np.array(ranks) - 4)) / 2))


def test_overfitting_is_a_half_on_noise_and_nil_with_skill():
    chances = [backtest_overfitting(noise(s, 80, 5), blocks=6).probability for s in range(150)]
    assert np.mean(chances) == pytest.approx(0.5, abs=3 * np.std(chances) / 150**0.5)
    returns = noise(0)
    returns[:, 3] += 0.005
    result = backtest_overfitting(returns)
    assert (result.probability, result.chance_of_loss, len(result.splits)) == (0, 0, 12_870)


def test_copies_of_one_strategy_are_tied():
    assert backtest_overfitting(noise(0, columns=1) * [1, 2, 3, 7], blocks=4).probability == 0.5


def test_failed_strategies_are_left_out_with_a_note():
    returns = noise(0)
    returns[:, 0] = np.nan
    for measure in (deflated_sharpe, backtest_overfitting):
        assert "1 strategies" in measure(returns).notes[0]
    assert 0 not in backtest_overfitting(returns, blocks=4).splits["best"].to_numpy()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: backtest_overfitting(noise(0), blocks=7), "even number"),
        (lambda: backtest_overfitting(noise(0, rows=20)), "at least 32"),
        (lambda: backtest_overfitting(noise(0, columns=1)), "2 or more"),
        (lambda: backtest_overfitting(pd.DataFrame({"final_value": [1]})), "sweep_returns"),
        (lambda: deflated_sharpe(np.r_[[[0.0, np.nan]], noise(0, 9, 2)]), "of 1 at 0 is nan"),
        (lambda: deflated_sharpe(np.zeros((9, 2))), "No strategy has a Sharpe ratio"),
        (lambda: deflated_sharpe(noise(0), trials=0), "trials must be"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(cx.InputError, match=message):
        call()
