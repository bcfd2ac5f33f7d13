import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from crossings.engine.errors import InputError
from crossings.stats.distributions import (
    brownian_first_exit,
    diffusion_exit,
    first_exit,
    ornstein_uhlenbeck_exit,
)


@settings(max_examples=25)
@given(st.floats(1, 12), st.floats(1, 12), st.floats(0.01, 1), st.sampled_from([-1, 1]))
def test_mass_mean_and_upper_probability_match_closed_forms(above, below, speed, sign):
    drift, volatility = sign * speed, 1.3
    rate = -2 * drift / volatility**2
    upper = (1 - math.exp(-rate * below)) / (math.exp(rate * above) - math.exp(-rate * below))
    mean = (upper * above - (1 - upper) * below) / drift
    model = {"lower": below, "drift": drift, "volatility": volatility}
    exits, general = brownian_first_exit(above, **model), diffusion_exit(above, **model)
    assert exits.lost_mass < 1e-12
    assert (exits.upper_probability, exits.mean) == pytest.approx((upper, mean), rel=1e-6)
    assert (general.upper_probability, general.mean_time) == pytest.approx((upper, mean), rel=1e-7)


def test_the_laplace_transform_of_each_side_matches():
    above, below, drift, discount = 4.0, 7.0, 0.15, 0.05
    exits = brownian_first_exit(above, lower=below, drift=drift, step=0.05)
    root = math.sqrt(drift**2 + 2 * discount)
    weights = np.exp(-discount * 0.05 * np.arange(len(exits.up))) * math.sinh(root * 11)
    assert weights @ exits.up == pytest.approx(math.exp(0.6) * math.sinh(root * below), rel=1e-5)
    assert weights @ exits.down == pytest.approx(
        math.exp(-1.05) * math.sinh(root * above), rel=1e-5
    )


def test_strong_drift_gives_the_inverse_gaussian_without_overflow():
    exits = brownian_first_exit(2000, drift=2)
    steps = np.arange(900, 1100)
    exact = stats.invgauss(1000 / 2000**2, scale=2000**2)
    np.testing.assert_allclose(exits.cdf(steps), exact.cdf(steps + 0.5), atol=1e-4)
    assert diffusion_exit(2000, drift=2).mean_time == pytest.approx(1000, rel=1e-4)


def test_a_sampled_path_matches_a_random_walk():
    walk = np.random.default_rng(1).normal(0.1, 2, 400_000).cumsum()
    seen = first_exit(walk, 3, lower=5)
    exits = brownian_first_exit(3, lower=5, drift=0.1, volatility=2, sampled=True)
    np.testing.assert_allclose(exits.to_frame()[:20], seen.to_frame()[:20], atol=0.006)


def test_wide_sampled_boundaries_join_the_exact_solution():
    exact, shifted = (brownian_first_exit(b, drift=0.05, sampled=True) for b in (30, 30 + 1e-6))
    assert shifted.mean == pytest.approx(exact.mean, rel=1e-3)
    assert shifted.upper_probability == pytest.approx(exact.upper_probability, abs=1e-4)


def test_ornstein_uhlenbeck_matches_its_integrals():
    speed = math.log(2) / 5
    found = ornstein_uhlenbeck_exit(1, lower=3, half_life=5, mean=10, start=12)
    lower, start, upper = special.erfi(math.sqrt(speed) * np.array([-1, 2, 3]))
    assert found.upper_probability == pytest.approx((start - lower) / (upper - lower))

    def slope(level):
        return math.exp(speed * level**2) * math.erf(math.sqrt(speed) * level)

    for boundary in (4, 25):
        mean = math.sqrt(math.pi / speed) * integrate.quad(slope, 0, boundary)[0]
        assert ornstein_uhlenbeck_exit(boundary, half_life=5).mean_time == pytest.approx(mean)


def test_geometric_brownian_motion_agrees_with_its_logarithm():
    prices = diffusion_exit(
        20, lower=30, start=100, drift=lambda p: 0.08 * p, volatility=lambda p: 0.2 * math.fabs(p)
    )
    logs = brownian_first_exit(
        math.log(1.2), lower=-math.log(0.7), drift=0.06, volatility=0.2, step=1 / 252
    )
    assert prices.upper_probability == pytest.approx(logs.upper_probability)
    assert prices.mean_time == pytest.approx(logs.mean / 252)


@pytest.mark.parametrize("function", [brownian_first_exit, diffusion_exit])
@pytest.mark.parametrize("bad", [{"lower": -1}, {"volatility": 0}, {"drift": np.nan}])
def test_bad_parameters_are_named(function, bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        function(1, **bad)


def test_steps_far_too_short_or_long_are_not_passed_over():
    with pytest.raises(InputError, match="longer step"):
        brownian_first_exit(1e5)
    assert "shorter step" in repr(brownian_first_exit(1))
