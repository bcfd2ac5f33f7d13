"""The paper's tests, which ask how often a crossing leads back towards the start."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from . import kernels
from .counting import FEWEST_TRIALS, Crossings, contingency_table, pooled
from .hypotheses import UndecidedError, binomial_pvalue, normal_pvalue
from .sample import Sample
from .whitening import whitened


@dataclass(frozen=True)
class Finding:
    """What one method makes of the crossings."""

    statistic: float
    pvalue: float
    table: pd.DataFrame
    details: dict[str, Any] = field(default_factory=dict)


def binomial(table: pd.DataFrame, alternative: str) -> Finding:
    """Treat each informative crossing as a toss of a fair coin: (1.34) and (1.35)."""
    converging, diverging = _outcomes(table)
    trials = converging + diverging
    details = {"convergences": converging, "divergences": diverging}
    pvalue = binomial_pvalue(converging, trials, alternative)
    return Finding(converging / trials, pvalue, table, details)


def covariance(crossings: Sequence[Crossings], alternative: str) -> Finding:
    """Allow for series that cross on the same date: section 2.2.2."""
    directions, sides = pooled(crossings, "directions"), pooled(crossings, "sides")
    independent = binomial(contingency_table(directions, sides), alternative)
    score = score_by_date(-directions * sides, pooled(crossings, "ends"))
    details = {**independent.details, "score": score}
    pvalue = normal_pvalue(score, alternative)
    return Finding(independent.statistic, pvalue, independent.table, details)


def conditional(crossings: Sequence[Crossings], alternative: str) -> Finding:
    """Count only the part of each direction that the one before does not predict: Table 2.9."""
    previous = np.concatenate([own.directions[:-1] for own in crossings])
    directions, sides, ends = (
        np.concatenate([getattr(own, part)[1:] for own in crossings])
        for part in ("directions", "sides", "ends")
    )
    _outcomes(contingency_table(directions, sides))
    persistence = float(np.mean(directions * previous))
    score = score_by_date(-sides * (directions - persistence * previous), ends)
    tables = {
        label: contingency_table(directions[previous == last], sides[previous == last])
        for label, last in (("after down", -1), ("after up", 1))
    }
    details = {"share_repeating": (1 + persistence) / 2}
    return Finding(score, normal_pvalue(score, alternative), pd.concat(tables), details)


def rotating(sample: Sample, crossings: Sequence[Crossings], alternative: str) -> Finding:
    """Watch one series at a time, so that no two spells share a date: section 2.5.4."""
    steps = [whitened(path, "constant")[0] for path in sample.paths]
    nets = [np.concatenate([[0], own.directions.cumsum()]) for own in crossings]
    openings = np.unique([path.dates[0] for path in sample.paths])
    directions, sides = [], []
    now, turn, passed = openings[0], -1, 0
    while passed < len(steps) or now < openings[-1]:
        if passed == len(steps):
            now, passed = openings[np.searchsorted(openings, now, "right")], 0
        turn, passed = (turn + 1) % len(steps), passed + 1
        dates, own = sample.paths[turn].dates, crossings[turn]
        first = int(np.searchsorted(dates, now))
        last, direction = kernels.next_crossing(steps[turn], first, own.boundary)
        if direction and dates[0] <= now:
            directions.append(direction)
            sides.append(np.sign(nets[turn][np.searchsorted(own.ends, now, "right")]))
            now, passed = dates[last + 1], 0
    table = contingency_table(np.array(directions, np.int64), np.array(sides, np.int64))
    return binomial(table, alternative)


def score_by_date(outcomes: np.ndarray, dates: np.ndarray) -> float:
    """Standardise a sum of outcomes that have mean zero and are dependent only within a date."""
    totals = np.bincount(dates, outcomes)
    if (informative := int(np.count_nonzero(np.abs(totals) > 1e-9))) < FEWEST_TRIALS:
        raise UndecidedError(_too_few("dates with informative crossings", informative))
    return float(totals.sum() / np.sqrt(totals @ totals))


def require_trials(trials: int) -> None:
    """Raise `UndecidedError` if so few tosses of a coin could never be significant."""
    if trials < FEWEST_TRIALS:
        raise UndecidedError(_too_few("informative crossings", trials))


def _outcomes(table: pd.DataFrame) -> tuple[int, int]:
    (down_low, _, down_high), (up_low, _, up_high) = table.to_numpy().tolist()
    require_trials(down_low + down_high + up_low + up_high)
    return up_low + down_high, down_low + up_high


def _too_few(what: str, found: int) -> str:
    return (
        f"Too few {what}: {found}, where at least {FEWEST_TRIALS} are needed. "
        "Use a narrower boundary or more data."
    )
