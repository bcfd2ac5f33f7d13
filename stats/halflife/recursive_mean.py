"""Recursive mean adjustment (So and Shin, 1999): an estimator and a unit-root test."""

from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np

from ...engine.jit import kernel
from ..resampling import Seed
from ..result import TestResult
from .autoregression import resampled_shocks, settled_process, simulate
from .bootstrap import bootstrapped
from .options import Options
from .result import Estimate
from .sample import Sample, prepare


def recursive_mean(sample: Sample, options: Options) -> Estimate:
    """Measure each value from the mean of those before it, which no later shock has moved."""
    return bootstrapped(sample, lambda paths: fit_recursive_mean(sample, paths)[0], options)


def recursive_mean_test(
    series: Any,
    *,
    lags: int | str = 0,
    max_lags: int | None = None,
    draws: int | None = None,
    seed: Seed = 0,
    threads: int | None = None,
) -> TestResult:
    """Test for a unit root with the t statistic of the recursive-mean estimator.

    Parameters
    ----------
    series : array or Series
        Levels, oldest first.
    lags, max_lags, draws, seed, threads
        As in `half_life`.

    Returns
    -------
    TestResult
        The p-value and the critical values in ``details`` come from Gaussian unit-root series
        with the sample's length and short-run dynamics.

    References
    ----------
    Kim, Stern and Stern (2008).
    """
    options = Options(lags=lags, max_lags=max_lags, draws=draws, seed=seed, threads=threads)
    sample = prepare(series, options)
    draws = options.draws_for(sample.rows)

    def statistics(paths: np.ndarray) -> np.ndarray:
        coefficients, error = fit_recursive_mean(sample, paths)
        return (coefficients[:, 0] - 1) / error

    null = settled_process(sample.least_squares.given(1.0)[0], sample.rows)
    drawn = simulate(
        lambda shocks: statistics(null.paths(shocks)),
        resampled_shocks(_normal_quantiles(), sample.rows, "residual"),
        sample.rows,
        draws,
        options.seed,
        threads,
    )
    observed = float(statistics(sample.values[:, None])[0])
    critical = {f"critical_{p}%": float(np.percentile(drawn, p)) for p in (1, 5, 10)}
    alpha = float(fit_recursive_mean(sample, sample.values[:, None])[0][0, 0])
    return TestResult(
        name="Recursive-mean unit-root test",
        statistic=observed,
        pvalue=float((1 + np.sum(drawn <= observed)) / (1 + draws)),
        null="The series has a unit root.",
        alternative="The series reverts to a constant mean.",
        settings={"lags": sample.lags, "draws": draws, "seed": options.seed},
        details={"alpha": alpha, "rows": sample.rows, **critical},
        notes=sample.notes,
    )


@cache
def _normal_quantiles() -> np.ndarray:
    """Drawing from these takes half the time of fresh normals, and the statistic cannot tell."""
    return np.array([NormalDist().inv_cdf((rank + 0.5) / 4096) for rank in range(4096)])


def fit_recursive_mean(sample: Sample, paths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's coefficients, with psi from least squares, and alpha's error."""
    paths = np.require(paths, np.float64, ["C", "W"])
    coefficients = sample.fit(paths).coefficients if sample.lags else np.empty((paths.shape[1], 1))
    psi = coefficients[:, 1:].T.copy()
    level_squares, products, change_squares = _adjusted_moments(paths, psi)
    pull = products / level_squares
    coefficients[:, 0] = 1 + pull
    variance = (change_squares - pull * products) / (sample.rows - 2 * sample.order)
    return coefficients, np.sqrt(variance / level_squares)


@kernel
def _adjusted_moments(paths: np.ndarray, psi: np.ndarray) -> np.ndarray:
    """Sum the products of the recursively demeaned level and the change net of its lags."""
    lags, draws = psi.shape
    moments, totals, changes = np.zeros((3, draws)), np.zeros(draws), np.empty(draws)
    for row in range(1, len(paths)):
        for draw in range(draws):
            totals[draw] += paths[row - 1, draw]
            changes[draw] = paths[row, draw] - paths[row - 1, draw]
        if row <= lags:
            continue
        for lag in range(lags):
            later, earlier = paths[row - 1 - lag], paths[row - 2 - lag]
            for draw in range(draws):
                changes[draw] -= psi[lag, draw] * (later[draw] - earlier[draw])
        share = 1 / row
        for draw in range(draws):
            level = paths[row - 1, draw] - totals[draw] * share
            moments[0, draw] += level * level
            moments[1, draw] += level * changes[draw]
            moments[2, draw] += changes[draw] * changes[draw]
    return moments
