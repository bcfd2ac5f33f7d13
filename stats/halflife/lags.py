"""Chooses the number of lagged differences."""

import numpy as np

_SIGNIFICANT = 1.645


def regression_columns(values: np.ndarray, terms: np.ndarray, lags: int) -> np.ndarray:
    """Return the terms, the lagged level, each lagged change and, last, the change itself."""
    changes = np.lib.stride_tricks.sliding_window_view(np.diff(values), lags + 1)[:, ::-1]
    return np.column_stack([terms, values[lags:-1] - values.mean(), changes[:, 1:], changes[:, 0]])


def choose_lags(values: np.ndarray, terms: np.ndarray, most: int, rule: str) -> int:
    """Compare 0 to `most` lags on the same rows, those that `terms` covers."""
    rows, level = terms.shape
    # The models are nested, so one triangular factor holds them all.
    factor = np.asarray(np.linalg.qr(regression_columns(values, terms, most), mode="r"))
    explained = factor[level:, -1] ** 2
    unexplained = np.maximum(np.cumsum(explained[::-1])[::-1][1:], np.finfo(float).tiny)
    lags = np.arange(most + 1)
    if rule == "general-to-specific":
        variances = unexplained / (rows - level - 1 - lags)
        return int(lags[explained[:-1] >= _SIGNIFICANT**2 * variances].max(initial=0))
    penalty = lags * (np.log(rows) if rule == "bic" else 2.0)
    if rule == "maic":
        slopes = np.linalg.pinv(factor[level:-1, level:-1])[0] * factor[level:-1, -1]
        penalty += 2 * (np.cumsum(slopes) * factor[level, level]) ** 2 * rows / unexplained
    return int(np.argmin(rows * np.log(unexplained) + penalty))
