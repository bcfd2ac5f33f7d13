"""The jackknife over consecutive sub-samples, after Chambers and Kyriacou (2010)."""

from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ...engine.errors import InputError
from .autoregression import fit_paths, polynomial_basis, polynomial_terms
from .bootstrap import Estimator, bootstrapped
from .options import Options
from .result import Estimate
from .sample import Sample

_GLS_PULL = {1: -7.0, 2: -13.5}  # Elliott, Rothenberg and Stock (1996)
_UNIT_ROOT_ONLY = (
    "The {!r} jackknife is derived for a unit root, and is biased for a series that reverts."
)


def jackknife(sample: Sample, options: Options) -> Estimate:
    """Cancel the 1/n bias by comparing the whole sample with its parts."""
    estimator, variant = jackknife_estimator(sample, options), options.variant
    if not np.isfinite(estimator(sample.values[:, None])).all():
        raise InputError(
            f"{sample.name!r} is constant through one of its {options.subsamples} sub-samples; "
            "use fewer, or another method."
        )
    notes = (_UNIT_ROOT_ONLY.format(variant),) if variant in ("optimal", "adjusted") else ()
    estimate = bootstrapped(sample, estimator, options, notes)
    return replace(estimate, settings={**estimate.settings, "gls": _uses_gls(options)})


def _uses_gls(options: Options) -> bool:
    return options.variant != "intercept" if options.gls is None else bool(options.gls)


def jackknife_estimator(sample: Sample, options: Options) -> Estimator:
    """Return the chosen jackknife, having checked that the sample is long enough for it."""
    variant, parts, gls = options.variant, options.subsamples, _uses_gls(options)
    if variant != "intercept" and not gls and sample.trend_terms > 1:
        raise InputError(f'variant={variant!r} can remove trend="trend" only with gls=True.')
    terms = 0 if variant != "intercept" else 1 if gls else sample.trend_terms
    shortest, needed = (sample.rows - sample.order) // parts, sample.order + terms + 1
    if shortest < needed:
        raise InputError(
            f"{sample.name!r} is too short for subsamples={parts}: each has {shortest} rows and "
            f"{sample.lags} lags need {needed}. Use fewer sub-samples or fewer lags."
        )

    def estimator(paths: np.ndarray) -> np.ndarray:
        paths = gls_detrend(paths, sample.trend_terms) if gls else paths
        return jackknife_coefficients(paths, sample.lags, terms, variant, parts)

    return estimator


def jackknife_coefficients(
    paths: np.ndarray, lags: int, terms: int, variant: str, parts: int
) -> np.ndarray:
    """Jackknife alpha in each column; psi is least squares given that alpha."""
    rows = len(paths) - lags - 1
    edges = np.arange(parts + 1) * rows // parts
    whole = fit_paths(paths, lags, polynomial_basis(rows, terms))
    pooled = np.zeros(paths.shape[1])
    for first, stop in pairwise(edges):
        part = np.array(paths[first : stop + lags + 1], order="C", copy=None)
        # The first part starts where the whole sample does, so it needs no adjusting.
        origin = part[lags].copy() if variant == "adjusted" and first else None
        fit = fit_paths(part, lags, polynomial_basis(stop - first, terms), origin)
        # A part's bias is inverse to its length, so this weight serves unequal lengths too.
        pooled += fit.alpha * (stop - first) / rows
    weight = optimal_weight(edges) if variant == "optimal" else parts / (parts - 1)
    return whole.given(weight * whole.alpha + (1 - weight) * pooled)


def optimal_weight(edges: np.ndarray) -> float:
    """Return the whole sample's weight that cancels the bias of a random walk cut at `edges`."""
    total = sum(subsample_bias(first / (stop - first)) for first, stop in pairwise(edges))
    return total / (total - subsample_bias(0.0))


@lru_cache(maxsize=4096)
def subsample_bias(lengths_before: float) -> float:
    """Return length times bias for a stretch of a random walk that starts this far in."""
    first, second = bias_integrals(lengths_before)
    return first - second


def bias_integrals(lengths_before: float) -> tuple[float, float]:
    """Return the two integrals of the paper's Theorem 3, divided by the number of parts."""
    from scipy.integrate import quad

    def spread(v: float) -> float:
        return np.cosh(v) + lengths_before * v * np.sinh(v)

    # Both integrands fall as exp(-v / 2), and are below rounding by 100.
    first = quad(lambda v: np.sinh(v) / spread(v) ** 1.5, 0, 100, points=[1, 10])[0]
    second = quad(lambda v: v / spread(v) ** 0.5, 0, 100, points=[1, 10])[0]
    return first / 2, second / 2


def gls_detrend(paths: np.ndarray, trend_terms: int) -> np.ndarray:
    """Remove the constant, or constant and trend, fitted to each column's quasi-differences."""
    terms, estimator = _gls_estimator(len(paths), trend_terms)
    return paths - terms @ (estimator @ paths)


@lru_cache(maxsize=8)
def _gls_estimator(rows: int, trend_terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the terms, and the matrix that takes a path to their GLS weights."""
    root = 1 + _GLS_PULL[trend_terms] / rows
    terms = polynomial_terms(rows, trend_terms)
    estimator = np.linalg.pinv(np.vstack([terms[:1], terms[1:] - root * terms[:-1]]))
    estimator[:, :-1] -= root * estimator[:, 1:]
    return terms, estimator
