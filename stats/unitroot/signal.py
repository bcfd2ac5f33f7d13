"""Tests whether an outside signal, such as CAPE, foretells the direction of the next crossing."""

from typing import Any

import numpy as np
import pandas as pd

from ...engine.errors import InputError, require_choice, require_number
from ...engine.inputs.series import as_panel
from ..result import TestResult
from .convergence import binomial
from .counting import contingency_table, count_by_paper
from .hypotheses import ALTERNATIVES, Question, UndecidedError
from .records import read_sample
from .sample import Sample

_CLAIMS = {
    "stationary": "The series tends to rise when the signal is low and fall when it is high.",
    "explosive": "The series tends to fall when the signal is low and rise when it is high.",
    "two-sided": "The signal bears on the direction of the next crossing.",
}


def bcc_signal_test(
    data: Any,
    signal: Any,
    *,
    neutral: float | tuple[float, float] | None = None,
    boundary: float | None = None,
    alternative: str = "stationary",
) -> TestResult:
    """Test for reversion towards a value that only an outside signal reveals.

    Each spell is classed by the last value of the signal known when it *began*. It converges if
    it rises from a low signal or falls from a high one.

    Parameters
    ----------
    data : array, Series, crossing record or backtest result
        One series without drift under the null, such as cumulative excess log returns.
    signal : Series or array
        High when the series is dear. A Series is matched by its index, an array row by row.
    neutral : float or (float, float), optional
        The signal's range in which a spell says nothing; by default its median, which is known
        only with hindsight.
    boundary : float, optional
        The move that counts as a crossing; by default the paper's rule (1.36).
    alternative : {"stationary", "explosive", "two-sided"}

    Returns
    -------
    TestResult
        The statistic is the share of converging spells, and its p-value is binomial.

    References
    ----------
    Farkas (2016), section 1.5.
    """
    require_choice("alternative", alternative, ALTERNATIVES)
    null = "Either boundary is as likely to be next, whatever the signal."
    question = Question("BCC test by signal", null, _CLAIMS[alternative])
    sample = read_sample(data, boundary)
    sample.require_one("bcc_signal_test", "it on each in turn")
    sample.require_fair_coins("bcc_signal_test")
    values = _dated(signal, sample)
    low, high = _neutral_range(neutral, values)
    settings: dict[str, Any] = {"alternative": alternative, "neutral": (low, high)}
    try:
        sample.keep_testable()
        (crossings,) = count_by_paper(sample, panel=False)
        settings["boundary"] = crossings.boundary
        at_start = _last_known(values, sample.calendar[crossings.starts])
        known = ~np.isnan(at_start)
        if not known.all():
            sample.notes.append(
                f"Spells that began before the signal were left out: {sum(~known)}."
            )
        sides = (at_start[known] > high).astype(np.int64) - (at_start[known] < low)
        table = contingency_table(crossings.directions[known], sides, ("low", "neutral", "high"))
        finding = binomial(table, alternative)
    except UndecidedError as reason:
        return question.decline(reason, settings, sample.notes)
    return question.answer(
        finding.statistic,
        finding.pvalue,
        table=table,
        settings=settings,
        details={"crossings": int(known.sum()), **finding.details},
        notes=tuple(sample.notes),
    )


def _dated(signal: Any, sample: Sample) -> pd.Series:
    """Return the signal's values, labelled like the calendar of the data."""
    panel = as_panel(signal, "signal")
    if panel.shape[1] > 1:
        raise InputError(f"signal must be one series, not {panel.shape[1]}.")
    values = panel.iloc[:, 0]
    if not isinstance(signal, pd.Series | pd.DataFrame) and not sample.counted:
        if len(values) != len(sample.calendar):
            raise InputError(
                f"signal has {len(values)} rows and the data {len(sample.calendar)}; "
                "give one value per row, or a Series with the same kind of index."
            )
        values.index = sample.calendar
    if not sample.counted and values.index.equals(sample.calendar):
        sample.calendar = values.index = pd.RangeIndex(len(values))
    if values.isna().all():
        raise InputError("signal has no values.")
    if not values.index.is_monotonic_increasing:
        raise InputError("signal must be in order, oldest first; use sort_index().")
    return values.dropna()


def _last_known(values: pd.Series, times: pd.Index) -> np.ndarray:
    values = values[~values.index.duplicated(keep="last")]
    try:
        if len(times) and (values.index.dtype.kind == "M") != (times.dtype.kind == "M"):
            raise TypeError
        return values.reindex(times, method="ffill").to_numpy()
    except TypeError:
        raise InputError(
            f"signal is indexed by {values.index.dtype} and the data by {times.dtype}; "
            "give both the same kind of index and time zone."
        ) from None


def _neutral_range(neutral: Any, values: pd.Series) -> tuple[float, float]:
    neutral = values.median() if neutral is None else neutral
    ends = [require_number("neutral", end) for end in np.ravel(neutral).tolist()]
    if len(ends) not in (1, 2) or ends[0] > ends[-1]:
        raise InputError(f"neutral={neutral!r} must be a number, or a pair (low, high).")
    return ends[0], ends[-1]
