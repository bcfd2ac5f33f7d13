"""The closed-form, nearly median-unbiased correction of Roy and Fuller (2001)."""

from functools import partial

import numpy as np

from .autoregression import fit_paths, polynomial_basis
from .bootstrap import percentile_estimate, replicate
from .options import Options
from .result import Estimate
from .sample import Sample

# By number of deterministic terms: the median of tau under a unit root, and the slope above it.
_UNIT_ROOT = {1: (-1.57, 0.1111), 2: (-2.18, 0.29)}
_KNEE = 5.0


def roy_fuller(sample: Sample, options: Options) -> Estimate:
    """Correct least squares by a function of its unit-root statistic."""
    coefficients = sample.coefficients_given(_corrected_alpha(sample, sample.values[:, None])[0])
    estimator = partial(roy_fuller_coefficients, sample)
    drawn = replicate(sample, coefficients, estimator, options, options.seed)
    return percentile_estimate(coefficients, drawn, options)


def roy_fuller_coefficients(sample: Sample, paths: np.ndarray) -> np.ndarray:
    """Return the corrected coefficients of each column."""
    alpha = _corrected_alpha(sample, paths)
    return sample.fit(paths).given(alpha) if sample.lags else alpha[:, None]


def _corrected_alpha(sample: Sample, paths: np.ndarray) -> np.ndarray:
    rows, lags, terms = sample.rows, sample.lags, sample.trend_terms
    if terms == 1:
        origin = paths.mean(axis=0)
    else:
        polynomial = polynomial_basis(rows, terms)
        paths, origin = paths - polynomial.T @ (polynomial @ paths), None
    fit = fit_paths(paths, lags, polynomial_basis(rows - sample.order, 0), origin)
    # As in R's BootPR, the residual variance is not corrected for degrees of freedom.
    error = fit.error * np.sqrt((rows - 2 * sample.order) / (rows - sample.order))
    shift = correction((fit.alpha - 1) / error, rows, sample.order, terms)
    return np.minimum(fit.alpha + shift * error, 1)


def correction(tau: np.ndarray, rows: int, order: int, terms: int) -> np.ndarray:
    """Return how many standard errors to add to alpha."""
    median, slope = _UNIT_ROOT[terms]
    pull, half_order = terms + 1, (order + 1) // 2
    # This value makes the function continuous at the median.
    bend = (pull * rows / (median * (half_order + rows)) - median) / (_KNEE + median)
    below = np.minimum(tau, median)
    stationary = half_order * below / rows - pull / (below + bend * np.maximum(below + _KNEE, 0))
    negligible = tau <= -max(np.sqrt(pull * rows), _KNEE)
    return np.where(tau > median, slope * (tau - median) - median, stationary * ~negligible)
