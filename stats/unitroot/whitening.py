"""Removes autocorrelation from increments, as in equations (2.20) and (2.21) of Farkas (2016)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...engine.errors import InputError
from ...engine.record import is_record
from . import kernels
from .hypotheses import UndecidedError, require_count
from .sample import Path, Sample, lacks_information, read_series

_MOST_LAGS = 24
_STEPS_PER_LAG = 8


def prewhiten(data: Any, *, lags: int | None = None) -> pd.Series | pd.DataFrame:
    """Return a series or panel rebuilt from increments that are free of autocorrelation.

    Each increment is regressed on a constant, the level and `lags` earlier increments, and only
    the lags' part is taken out, so any pull towards a mean remains.

    Parameters
    ----------
    data : array, Series or DataFrame
        The series themselves, not their crossings. Missing values stay missing.
    lags : int, optional
        Lagged differences; by default, as many as `bcc_test` would choose.

    Returns
    -------
    Series or DataFrame
        Each series starts from zero, and its first `lags` increments are unchanged.

    References
    ----------
    Farkas (2016), section 2.5.3.
    """
    if is_record(data):
        raise InputError("prewhiten needs the series itself, not its crossings.")
    sample = read_series(data)
    for path in sample.paths:
        if fault := lacks_information(path):
            raise InputError(f"The series {path.name!r} {fault}, so it cannot be prewhitened.")
    try:
        set_lags(sample, lags)
    except UndecidedError as reason:
        raise InputError(f"{reason} Give fewer lags=.") from None
    if len(sample.paths) < (np.shape(data)[1] if np.ndim(data) == 2 else 1):
        raise InputError(f"{sample.notes[-1]} Give fewer lags=.")
    levels = np.full((len(sample.calendar), len(sample.paths)), np.nan)
    for column, path in enumerate(sample.paths):
        levels[path.dates, column] = np.r_[0.0, whitened(path, "c")[0].cumsum()]
    frame = pd.DataFrame(levels, sample.calendar, [path.name for path in sample.paths])
    return frame.iloc[:, 0] if np.ndim(data) == 1 else frame


def set_lags(sample: Sample, lags: int | None) -> None:
    """Give each path `lags`, or its own automatic choice."""
    if lags is not None and require_count("lags", lags):
        unit = "crossings" if sample.counted else "values"
        fault = f"has too few {unit} for lags={lags}"
        sample.leave_out(lambda path: fault if len(path.steps) < fewest_steps(lags) else None)
    sample.paths = [
        replace(path, lags=choose_lags(path.steps, sample) if lags is None else int(lags))
        for path in sample.paths
    ]


def fewest_steps(lags: int) -> int:
    """Return the steps that leave the regression five degrees of freedom."""
    return 2 * lags + 7


def choose_lags(steps: np.ndarray, sample: Sample) -> int:
    rows = len(steps)
    most = min(_MOST_LAGS, int(12 * (rows / 100) ** 0.25), rows // _STEPS_PER_LAG)
    if most <= 1:
        return int(rows >= fewest_steps(1))
    unexplained = kernels.fit_lags(steps.reshape(-1, 1), most)[1][:, 0]
    fit = (rows - most) * np.log(np.maximum(unexplained, 1e-12 * (steps @ steps) + 1e-300))
    return 1 + int(np.argmin(fit + np.log(rows) * np.arange(most)))


def whitened(path: Path, trend: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a path's filtered steps and the filter's coefficients."""
    steps = path.steps.reshape(-1, 1).copy()
    coefficients = kernels.whiten(steps, path.lags, trend == "ct")
    return steps.ravel(), coefficients.ravel()


def is_predictable(path: Path) -> str | None:
    """Say so if the regression explains every step, which leaves nothing random to test."""
    if not path.lags:
        return None
    unexplained = kernels.fit_lags(path.steps.reshape(-1, 1), path.lags)[1][-1, 0]
    exact = unexplained <= 1e-12 * (path.steps @ path.steps)
    return "follows from its own past without any noise" if exact else None
