"""Bootstrap intervals for any estimator, and Kilian's bias correction."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...engine.jit import kernel
from ..resampling import Seed
from .autoregression import (
    Process,
    from_level_weights,
    half_lives_of,
    level_weights,
    resampled_shocks,
    simulate,
    stationary,
    without_explosion,
)
from .density import highest_density
from .kernels import is_stationary
from .options import Options
from .result import Estimate
from .sample import Sample

Estimator = Callable[[np.ndarray], np.ndarray]  # from columns of paths to rows of coefficients

_POWER = 0.1  # the transformation of Kim, Silvapulle and Hyndman
_ALWAYS_FINITE = (
    "The stationarity correction makes every draw finite, even for a random walk, so a finite "
    "interval here is no evidence of mean reversion."
)
_UNCORRECTED = (
    "Least squares is not stationary, so no bias correction was made; this is the 'ols' result."
)


def replicate(
    sample: Sample, coefficients: np.ndarray, estimator: Estimator, options: Options, seed: Seed
) -> np.ndarray:
    """Re-estimate on series rebuilt from `coefficients`, the first values and the residuals."""
    if coefficients[0] > 1:
        coefficients = sample.least_squares.given(1.0)[0]
    weights = without_explosion(level_weights(coefficients))
    forcing, residuals = sample.residuals(weights)
    if coefficients[0] == 1 and not sample.breaks:
        # Under a unit root the constant would become a trend, and the trend a parabola.
        forcing = np.full_like(forcing, forcing.mean() if sample.trend_terms > 1 else 0)
    process = Process(weights, forcing, sample.values[: sample.order])
    drawn = simulate(
        lambda shocks: estimator(process.paths(shocks)),
        resampled_shocks(residuals, sample.rows, options.resampling),
        sample.rows,
        options.draws_for(sample.rows),
        seed,
        options.threads,
    )
    return drawn[np.isfinite(drawn).all(axis=1)]


def percentile_estimate(coefficients: np.ndarray, drawn: np.ndarray, options: Options) -> Estimate:
    """Take the interval from the draws' percentiles, stretched if need be to hold the estimate."""

    def interval(point: float, draws: np.ndarray) -> tuple[float, float]:
        # Order statistics, since interpolating toward an infinite draw is undefined.
        lower, upper = np.quantile(draws, options.tails, method="inverted_cdf")
        return min(lower, point), max(upper, point)

    half_life = half_lives_of(coefficients[None])[0]
    return Estimate(
        coefficients=coefficients,
        half_life=half_life,
        interval=interval(half_life, half_lives_of(drawn)),
        alpha_interval=interval(coefficients[0], drawn[:, 0]),
        settings={"draws": len(drawn)},
    )


def bootstrapped(
    sample: Sample, estimator: Estimator, options: Options, notes: tuple[str, ...] = ()
) -> Estimate:
    """Apply `estimator` to the sample, and bootstrap it for an interval."""
    coefficients = estimator(sample.values[:, None])[0]
    drawn = replicate(sample, coefficients, estimator, options, options.seed)
    return replace(percentile_estimate(coefficients, drawn, options), notes=notes)


def ols(sample: Sample, options: Options) -> Estimate:
    """Least squares, uncorrected."""
    note = "Least squares understates the half-life, and its interval lies lower still."
    return bootstrapped(sample, lambda paths: sample.fit(paths).coefficients, options, (note,))


def bias_corrected(sample: Sample, options: Options) -> Estimate:
    """Kilian's (1998) bootstrap after bootstrap."""
    if not stationary(level_weights(sample.least_squares.coefficients[0])):
        return replace(ols(sample, options), notes=(_UNCORRECTED,))
    estimate = percentile_estimate(*_corrected_draws(sample, options), options)
    return replace(estimate, notes=(_ALWAYS_FINITE,))


def hdr(sample: Sample, options: Options) -> Estimate:
    """The mode of the bias-corrected draws, and the piece of their densest region around it."""
    if not stationary(level_weights(sample.least_squares.coefficients[0])):
        return replace(ols(sample, options), notes=(_UNCORRECTED,))
    coefficients, drawn = _corrected_draws(sample, options)
    found = highest_density(half_lives_of(drawn), options.level, _POWER)
    around_mode = found.regions[found.regions["has_mode"]].iloc[0]
    interval = around_mode["lower"], around_mode["upper"]
    estimate = percentile_estimate(coefficients, drawn, options)
    if not sample.lags and estimate.alpha_interval[0] > 0:
        alpha, lower, upper = 0.5 ** (1 / np.array([found.mode, *interval]))
        estimate = replace(estimate, coefficients=np.array([alpha]), alpha_interval=(lower, upper))
    return replace(
        estimate,
        half_life=found.mode,
        interval=interval,
        density=found.density.rename_axis("half_life"),
        regions=found.regions,
        settings={**estimate.settings, "bandwidth": float(f"{found.bandwidth:.4g}")},
        notes=(_ALWAYS_FINITE,),
    )


def _corrected_draws(sample: Sample, options: Options) -> tuple[np.ndarray, np.ndarray]:
    def least_squares(paths: np.ndarray) -> np.ndarray:
        return sample.fit(paths).coefficients

    def correct(coefficients: np.ndarray) -> np.ndarray:
        return from_level_weights(remove_bias(level_weights(coefficients), level_weights(bias)))

    seed, fitted = options.seed, sample.least_squares.coefficients
    root = seed if isinstance(seed, np.random.SeedSequence) else np.random.SeedSequence(seed)
    first, second = (
        np.random.SeedSequence(root.entropy, spawn_key=(*root.spawn_key, stage)) for stage in (0, 1)
    )
    bias = replicate(sample, fitted[0], least_squares, options, first).mean(axis=0) - fitted[0]
    corrected = correct(fitted)[0]
    return corrected, correct(replicate(sample, corrected, least_squares, options, second))


@kernel
def remove_bias(weights: np.ndarray, bias: np.ndarray) -> np.ndarray:
    """Subtract from each row of weights as much of `bias` as leaves it stationary.

    The share falls by 1%, then 2%, and so on. A row that is explosive without any correction has
    its roots shrunk in the same steps.
    """
    corrected, scratch = np.empty(weights.shape), np.empty(len(bias))
    for model in range(len(weights)):
        share = 1.0
        for step in range(202):
            shrinking_roots = step > 100
            share = 1.0 if step == 101 else share * (1 - 0.01 * (step % 101))
            for lag in range(len(bias)):
                if shrinking_roots:
                    corrected[model, lag] = weights[model, lag] * share ** (lag + 1)
                else:
                    corrected[model, lag] = weights[model, lag] - share * bias[lag]
            if is_stationary(corrected[model], scratch):
                break
    return corrected
