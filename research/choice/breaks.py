"""Tests whether a portfolio grew differently in one epoch."""

from typing import Any

import numpy as np
import pandas as pd

from ...engine.errors import InputError, require_choice
from ...engine.results.summary import when
from ...stats.result import TestResult
from .density import Density
from .forecasting import FEWEST_CROSSINGS
from .horizon import Horizon
from .path import ValuePath, require_crossings, value_path
from .renewal import lattice_densities, spell_densities

_ALTERNATIVES = {
    "two-sided": "it grew faster or slower",
    "greater": "it grew faster",
    "less": "it grew slower",
}
_LEAST_TAIL = 1e-6


def break_test(
    data: Any,
    start: Any = None,
    end: Any = None,
    *,
    alternative: str = "two-sided",
    boundary: float | None = None,
) -> TestResult:
    """Test whether the growth in an epoch is likely, given the spells outside it.

    The epoch must be chosen without looking at its growth: the most striking of many is always
    unlikely.

    Parameters
    ----------
    data : Result, crossing record or Series
        A backtest, its crossings, or dated values, covering the epoch and more.
    start, end : date or str
        The epoch, with both ends included; "1971" means the whole year. Leave out one for an
        epoch that opens or closes the history.
    alternative : {"two-sided", "greater", "less"}
        Whether the epoch may have grown faster or slower.
    boundary : float, optional
        As in `forecast`.

    Returns
    -------
    TestResult
        The statistic is the epoch's yearly log growth, and ``details["distribution"]`` its law
        under the null. ``details["lattice_pvalue"]`` is the paper's test, which takes the growth
        outside the epoch as known and so rejects too often.

    References
    ----------
    Farkas (2016), section 3.3.2.
    """
    require_choice("alternative", alternative, _ALTERNATIVES)
    path = value_path(data, boundary)
    first, last = _epoch(path, start, end)
    outside = path.without(first, last)
    notes = (*path.notes, *require_crossings(outside, FEWEST_CROSSINGS, " outside the epoch"))
    years, rise = path.clock[last] - path.clock[first], path.levels[last] - path.levels[first]
    horizon = Horizon(years, "years", f"{years:.3g} years, the epoch's length,")
    (expected,) = spell_densities(outside, horizon).values()
    (lattice,) = lattice_densities(outside, horizon).values()
    counted = (path.directions.sum() - outside.directions.sum()) * path.width
    up, down = ([(each.directions == way).sum() for each in (path, outside)] for way in (1, -1))
    table = {
        "years": [years, outside.span],
        "up": [up[0] - up[1], up[1]],
        "down": [down[0] - down[1], down[1]],
        "log_growth": [rise / years, outside.log_growth],
    }
    growths = pd.Index(expected.returns / years, name="log_growth")
    return TestResult(
        name="Break test of an epoch's growth",
        statistic=float(rise / years),
        pvalue=_pvalue(expected, rise, 0.0, alternative),
        null="the epoch's spells are like those outside it",
        alternative=_ALTERNATIVES[alternative],
        table=pd.DataFrame(table, ["epoch", "outside"]).round(4),
        settings={
            "start": when(path.times[first]),
            "end": when(path.times[last]),
            "boundary": float(np.expm1(path.width)),
            "alternative": alternative,
        },
        details={
            "lattice_pvalue": _pvalue(lattice, counted, path.width / 2, alternative),
            "distribution": pd.Series(expected.mass, growths, name="probability"),
        },
        notes=notes,
    )


def _epoch(path: ValuePath, start: Any, end: Any) -> tuple[int, int]:
    """Return the last entry before the epoch, which its first return starts from, and its last."""
    try:
        rows = range(len(path.times))[path.times.slice_indexer(start, end)]
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"start={start!r} and end={end!r} must be dates, such as '1942' or '1971-08-15'."
        ) from None
    first, last = max(rows.start - 1, 0), rows.stop - 1
    if last <= first or not 0 < path.clock[last] - path.clock[first] < path.span:
        raise InputError(
            f"The epoch from start={start!r} to end={end!r} must hold some, but not all, of the "
            f"history from {when(path.times[0])} to {when(path.times[-1])}."
        )
    return first, last


def _pvalue(expected: Density, observed: float, tie: float, alternative: str) -> float:
    """Count outcomes within `tie` of the observed one in both tails."""
    less = max(expected.below(observed + tie), _LEAST_TAIL)
    greater = max(1 - expected.below(observed - tie), _LEAST_TAIL)
    by_alternative = {"less": less, "greater": greater, "two-sided": 2 * min(less, greater)}
    return min(by_alternative[alternative], 1.0)
