import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from crossings.engine.errors import InputError
from crossings.stats.distributions import (
    FirstExit,
    brownian_first_exit,
    count_distribution,
    counts_by_horizon,
    direct_count_distribution,
)

MOVES = {"all": (1, 1), "upper": (1, 0), "lower": (0, 1), "net": (1, -1)}


def geometric(hazard, upper):
    either = np.r_[0, stats.geom.pmf(np.arange(1, 40 / hazard), hazard)]
    return FirstExit(upper * either, (1 - upper) * either)


def by_first_spell(exits, horizon, count):
    """A row per horizon and a column per count from -horizon, conditioning on the first spell."""
    table = np.zeros((horizon + 1, 2 * horizon + 1))
    for now in range(horizon + 1):
        table[now, horizon] = exits.up[now + 1 :].sum() + exits.down[now + 1 :].sum()
        for length in range(1, min(now + 1, len(exits.up))):
            for mass, move in zip((exits.up, exits.down), MOVES[count], strict=True):
                table[now] += mass[length] * np.roll(table[now - length], move)
    return table


@pytest.mark.parametrize(("count", "share"), [("all", 1), ("upper", 0.7), ("lower", 0.3)])
def test_geometric_waits_give_binomial_counts(count, share):
    found = count_distribution(geometric(0.05, 0.7), 20_000, count=count)
    exact = stats.binom(20_000, 0.05 * share)
    counts = np.arange(1500)
    np.testing.assert_allclose(found.pmf(counts), exact.pmf(counts), atol=1e-10)
    np.testing.assert_allclose(found.cdf(counts), exact.cdf(counts), atol=1e-9)
    np.testing.assert_allclose(found.sf(counts), exact.sf(counts), atol=1e-9)
    assert list(found.quantile([0.001, 0.5, 0.99])) == list(exact.ppf([0.001, 0.5, 0.99]))
    assert (found.mean, found.std) == pytest.approx((exact.mean(), exact.std()))
    assert found.lost_mass < 1e-9


@settings(max_examples=40)
@given(st.integers(0, 999), st.integers(1, 25), st.sampled_from(list(MOVES)))
def test_any_law_matches_a_plain_recursion(seed, horizon, count):
    generator = np.random.default_rng(seed)
    masses = generator.random((2, generator.integers(2, 12))) ** 4
    masses[:, 0] = 0
    exits = FirstExit(*masses / masses.sum())
    expected = by_first_spell(exits, horizon, count)
    counts = np.arange(-horizon, horizon + 1)
    one = count_distribution(exits, horizon, count=count)
    every = counts_by_horizon(exits, horizon, count=count)
    np.testing.assert_allclose(one.pmf(counts), expected[-1], atol=2e-10)
    np.testing.assert_allclose(every.mean, expected[1:] @ counts, atol=1e-8)
    np.testing.assert_allclose(every.pmf(1), expected[1:, horizon + 1], atol=2e-10)
    np.testing.assert_allclose(every.cdf(0), expected[1:, : horizon + 1].sum(1), atol=1e-9)
    medians = counts[(expected[1:].cumsum(1) >= 0.5).argmax(1)]
    np.testing.assert_array_equal(every.quantile(0.5), medians)
    np.testing.assert_allclose(every.at(1).pmf(counts), expected[1], atol=2e-10)
    assert every.std.iloc[-1] == pytest.approx(one.std, abs=1e-4)


def test_the_independent_tree_mixes_binomials_over_the_number_of_crossings():
    exits = brownian_first_exit(3, lower=8, drift=0.02)
    total, net = count_distribution(exits, 400), np.arange(-60, 61)
    expected = sum(
        mass * stats.binom.pmf((crossings + net) / 2, crossings, exits.upper_probability)
        for crossings, mass in total.probabilities.items()
    )
    tree = count_distribution(exits, 400, count="net", joint=False)
    np.testing.assert_allclose(tree.pmf(net), expected, atol=1e-9)


def test_with_unequal_boundaries_only_the_joint_recursion_matches_simulation():
    paths = np.random.default_rng(0).standard_normal((301, 3000)).cumsum(0)
    seen = direct_count_distribution(paths, 2, lower=6, count="net")
    exits = brownian_first_exit(2, lower=6, sampled=True)
    joint, tree = (count_distribution(exits, 300, count="net", joint=j) for j in (True, False))
    counts = np.arange(-30, 60)
    assert np.abs(joint.cdf(counts) - seen.cdf(counts)).max() < 1.63 / np.sqrt(3000)
    assert joint.std == pytest.approx(seen.std, rel=0.04)
    assert tree.std != pytest.approx(seen.std, rel=0.04)


def test_spells_of_no_length_give_a_negative_binomial():
    found = count_distribution(FirstExit([0.4, 0.6], [0, 0]), 10)
    counts = np.arange(80)
    # The extra crossings are the failures before the eleventh spell that takes a step.
    np.testing.assert_allclose(
        found.pmf(counts), stats.nbinom.pmf(counts - 10, 11, 0.6), atol=1e-10
    )


def test_brownian_counts_obey_the_renewal_theorem_whatever_the_step():
    # Mean 36 and variance 864 give E N(t) = t / 36 + (864 / 36**2 - 1) / 2.
    for step in (0.25, 1, 4):
        found = count_distribution(brownian_first_exit(6, step=step), int(720 / step))
        assert found.mean == pytest.approx(20 - 1 / 6, abs=2e-3)


def test_truncation_is_reported():
    found = count_distribution(geometric(0.1, 0.5), 1000, tolerance=1e-3)
    kept = stats.binom.pmf(found.probabilities.index, 1000, 0.1).sum()
    assert 1e-5 < found.lost_mass < 2e-3
    assert found.lost_mass == pytest.approx(1 - kept)


def test_long_horizons_keep_only_a_band():
    every = counts_by_horizon(brownian_first_exit(6, drift=0.01), 4000, count="net")
    assert every.mass.nnz < 4000 * 150
    assert every.lost_mass.max() < 1e-9
    assert "Upper minus lower" in repr(every)
    assert "<table" in every._repr_html_()


@pytest.mark.parametrize(
    "bad", [{"horizon": 0}, {"horizon": 2.5}, {"count": "up"}, {"tolerance": 0}, {"exits": [1]}]
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        count_distribution(**{"exits": geometric(0.5, 0.5), "horizon": 5, **bad})


@pytest.mark.parametrize("masses", [([0, 0.5], [0, 0.4]), ([1], [0]), ([0, 2], [0, -1]), ([1], [])])
def test_a_law_must_be_one(masses):
    with pytest.raises(InputError):
        FirstExit(*masses)
