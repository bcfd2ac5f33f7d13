import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.duration.survfunc import CumIncidenceRight

from crossings.engine.counter import count_crossings
from crossings.engine.errors import InputError
from crossings.engine.results.record import open_spells
from crossings.stats.distributions import (
    brownian_first_exit,
    direct_count_distribution,
    first_exit,
    upper_probability,
)

# Up after 2 rows, down after 1, up after 4, then 3 rows without a crossing.
PATH = np.array([0, 0.5, 1, 0, 0.2, 0.4, 0.6, 1, 1, 1, 1])


def walks(rows, paths, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, paths)).cumsum(0)


def test_the_open_spell_passes_its_weight_to_longer_ones():
    exits = first_exit(PATH, 1)
    np.testing.assert_allclose(exits.up, [0, 0, 0.25, 0, 0.5])
    np.testing.assert_allclose(exits.down, [0, 0.25, 0, 0, 0])
    assert "only 3 crossings" in repr(exits)


def test_it_is_the_aalen_johansen_estimator():
    records = count_crossings(walks(60, 200), 3, lower=5)
    spells = pd.concat([records, open_spells(records)])
    peer = CumIncidenceRight(spells["rows"], spells["direction"].map({0: 0, 1: 1, -1: 2}))
    exits = first_exit(records)
    np.testing.assert_allclose(np.cumsum(exits.up)[peer.times], peer.cinc[0], atol=1e-12)
    np.testing.assert_allclose(np.cumsum(exits.down)[peer.times], peer.cinc[1], atol=1e-12)


def test_censoring_and_the_tail_remove_the_bias_of_short_samples():
    records = count_crossings(walks(60, 4000), 5)
    truth = brownian_first_exit(5, sampled=True).mean
    exits = first_exit(records)
    assert records["rows"].mean() < 0.75 * truth
    assert exits.mean == pytest.approx(truth, rel=0.03)
    assert "exponential tail" in repr(exits)


def test_highs_and_lows_reduce_the_sampling_bias():
    fine = walks(60_000 * 50, 1).reshape(-1, 50) / np.sqrt(50)
    closes = first_exit(fine[:, -1], 3)
    bars = first_exit(fine[:, -1], 3, high=fine.max(1), low=fine.min(1), restart="boundary")
    assert abs(bars.mean - 9) < abs(closes.mean - 9) / 4


def test_smoothing_keeps_the_mean_and_nears_the_truth():
    walk, steps = walks(8000, 1), np.arange(400)
    truth = brownian_first_exit(6, sampled=True).pmf(steps)
    raw, smooth = first_exit(walk, 6), first_exit(walk, 6, smooth=True)
    assert smooth.mean == pytest.approx(raw.mean, rel=1e-3)
    assert smooth.upper_probability == pytest.approx(raw.upper_probability)
    assert np.abs(smooth.pmf(steps) - truth).sum() < np.abs(raw.pmf(steps) - truth).sum() / 2


def test_a_step_can_be_several_rows_or_a_duration():
    series = pd.Series(walks(3000, 1)[:, 0], pd.date_range("2020", periods=3000, freq="6h"))
    in_rows = first_exit(series, 5).mean
    assert first_exit(series, 5, step=10).mean == pytest.approx(in_rows / 10)
    assert first_exit(series, 5, step="1D").mean == pytest.approx(in_rows / 4)


def test_spells_ended_by_the_calendar_are_censored():
    records = count_crossings(PATH, 1)
    records.loc[1, "trigger"] = "calendar"
    exits = first_exit(records)
    np.testing.assert_allclose(exits.up, [0, 0, 1 / 3, 0, 2 / 3])
    assert "cut short (calendar)" in repr(exits)


def test_a_record_without_its_open_spell_says_so():
    assert "not on record" in repr(first_exit(count_crossings(PATH, 1).iloc[:2]))


def test_the_upper_probability_has_the_exact_interval():
    found = upper_probability(np.cumsum([0] + [1] * 38 + [-1] * 22), 1, level=0.9)
    assert (found.up, found.down, found.probability) == (38, 22, 38 / 60)
    exact = stats.beta.ppf(0.05, 38, 23), stats.beta.ppf(0.95, 39, 22)
    assert found.interval == pytest.approx(exact)
    assert "too narrow" in repr(upper_probability([0, 3], 1, restart="boundary"))


def test_direct_estimation_counts_quiet_paths_and_reports_short_ones():
    short = np.r_[0, 5, np.full(9, np.nan)]
    paths = np.column_stack([PATH, -PATH, np.zeros(11), short])
    found = direct_count_distribution(paths, 1, horizon=7, count="net")
    assert found.probabilities.to_dict() == pytest.approx({-1: 1 / 3, 0: 1 / 3, 1: 1 / 3})
    assert "1 paths end before" in repr(found)
    from_records = direct_count_distribution(count_crossings(paths[:, :3], 1), horizon=6)
    assert list(from_records.pmf([0, 1, 2])) == pytest.approx([1 / 3, 0, 2 / 3])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: first_exit(np.ones(50), 1), "No boundary was crossed"),
        (lambda: first_exit(PATH), "boundary="),
        (lambda: first_exit(count_crossings(PATH, 1), 1), "already counted"),
        (lambda: first_exit(PATH, 1, step="1D"), "dated"),
        (lambda: first_exit(PATH, 1, step="soon"), "duration"),
        (lambda: first_exit(PATH, 1, smooth=-1), "smooth"),
        (lambda: upper_probability(PATH, 1, level=95), "level"),
        (lambda: direct_count_distribution(PATH, 1), "many paths"),
        (lambda: direct_count_distribution(walks(9, 3), 1, horizon=9), "longest has 8"),
    ],
)
def test_unusable_input_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()
