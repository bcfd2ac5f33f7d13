"""Measures a run against its benchmark, on the dates that both have."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..kernel.state import DAY
from .life import Life
from .metrics import DAYS_PER_YEAR, LEAST_DEVIATION, yearly_growth

_FIGURES = ("benchmark_growth", "shared_growth", "beta", "tracking_error")


class AgainstBenchmark(NamedTuple):
    """The figures, and the dates that they cover.

    Attributes
    ----------
    figures : dict
    dates : tuple of Timestamp, or None
        The first and last shared dates; None if there are too few to measure anything.
    is_partial : bool
        Whether the figures leave out the beginning or the end of the run.
    from_start : bool
        Whether they are measured from the run's start, and not from the first shared close.
    """

    figures: dict[str, float]
    dates: tuple[pd.Timestamp, pd.Timestamp] | None
    is_partial: bool
    from_start: bool


def against_benchmark(life: Life, benchmark: pd.Series, starting_value: float) -> AgainstBenchmark:
    """Compare a run, while it was alive, with a benchmark's values by date."""
    life, benchmark = life.while_alive(), benchmark.dropna()
    their_days = benchmark.index.as_unit("ns").asi8 // DAY
    days, own_rows, their_rows = np.intersect1d(life.days, their_days, return_indices=True)
    if len(days) < 2 or starting_value == 0:
        return AgainstBenchmark(dict.fromkeys(_FIGURES, np.nan), None, len(life.days) > 1, False)
    own, theirs = life.growth[own_rows], benchmark.to_numpy(float)[their_rows] / starting_value
    # A benchmark that could not be bought before the first close has not moved by then.
    from_start = own_rows[0] == 0 and (life.start_time == life.times[0] or theirs[0] != 1)
    since, own_base, their_base = life.times[own_rows[0]], own[0], theirs[0]
    if from_start:
        since, own_base, their_base = life.start_time, 1.0, 1.0
    years = life.years_until(own_rows[-1], since, days[0])
    with np.errstate(all="ignore"):
        figures: tuple[Any, ...] = (
            yearly_growth(theirs[-1] / their_base, years),
            yearly_growth(own[-1] / own_base, years),
            *_beta_and_tracking_error(own, theirs, (days[-1] - days[0]) / DAYS_PER_YEAR),
        )
    return AgainstBenchmark(
        dict(zip(_FIGURES, map(float, figures), strict=True)),
        (pd.Timestamp(days[0] * DAY), pd.Timestamp(days[-1] * DAY)),
        not (from_start and days[-1] == life.days[-1]),
        bool(from_start),
    )


def _beta_and_tracking_error(
    own_closes: np.ndarray, their_closes: np.ndarray, years: float
) -> tuple[float, float]:
    if len(own_closes) < 3:
        return np.nan, np.nan
    own, theirs = (closes[1:] / closes[:-1] - 1 for closes in (own_closes, their_closes))
    covariance, variance = np.cov(own, theirs)[1]
    beta = covariance / variance if variance > LEAST_DEVIATION**2 else np.nan
    return beta, np.std(own - theirs, ddof=1) * np.sqrt(len(own) / years)
