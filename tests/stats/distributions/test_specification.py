import numpy as np
import pytest
from scipy import stats

from crossings.engine.counter import count_crossings
from crossings.engine.errors import InputError
from crossings.stats.distributions import (
    FirstExit,
    brownian_first_exit,
    count_distribution,
    specification_test,
)
from crossings.stats.result import TestResult

COIN = FirstExit([0, 0.5], [0, 0.5])
FLIPS = np.cumsum([0] + [1] * 38 + [-1] * 22)


def walk(generator, rows):
    return generator.standard_normal(rows).cumsum()


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_coin_flips_give_the_binomial_test(alternative):
    result = specification_test(FLIPS, COIN, 1, count="net", alternative=alternative)
    assert isinstance(result, TestResult)
    assert result.statistic == 16
    assert result.pvalue == pytest.approx(stats.binomtest(38, 60, alternative=alternative).pvalue)


def test_the_three_kinds_of_model_agree():
    series = 1.05 * walk(np.random.default_rng(3), 501)
    exits = brownian_first_exit(3, sampled=True)
    exact = specification_test(series, exits, 3).pvalue
    ready = count_distribution(exits, 500)
    assert specification_test(count_crossings(series, 3), ready).pvalue == exact
    assert specification_test(series, walk, 3, draws=1999).pvalue == pytest.approx(exact, abs=0.06)


def test_the_wrong_volatility_is_rejected_with_a_p_value_above_zero():
    series = 3 * walk(np.random.default_rng(0), 1000)
    assert 0 < specification_test(series, brownian_first_exit(4, sampled=True), 4).pvalue < 1e-9
    simulated = specification_test(series, walk, 4, alternative="greater", draws=99)
    assert simulated.pvalue == pytest.approx(0.01)


def test_a_continuous_model_of_sampled_data_is_pointed_out():
    series = walk(np.random.default_rng(0), 300)
    assert "sampled=True" in repr(specification_test(series, brownian_first_exit(4), 4))


@pytest.mark.parametrize(
    ("data", "model", "message"),
    [
        (np.ones((9, 2)), COIN, "one series"),
        ([1.0], COIN, "single value"),
        (FLIPS, "brownian", "model must be"),
        (FLIPS, brownian_first_exit(1, step=0.1), "horizon="),
        (FLIPS, count_distribution(COIN, 10), "over 10 steps"),
        (FLIPS, lambda generator, rows: [0, 1], "61 finite values"),
    ],
)
def test_unusable_input_is_explained(data, model, message):
    with pytest.raises(InputError, match=message):
        specification_test(data, model, 1)
