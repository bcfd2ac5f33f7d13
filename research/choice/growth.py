"""Growth as the product of how often a portfolio crosses, its Kelly ratio and the stake."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engine.results.display import ShownAsSummary, Summary
from ...stats.distributions import upper_probability
from .history import history_of
from .path import FEW_CROSSINGS, ValuePath, path_of, require_crossings


@dataclass(frozen=True, repr=False)
class CrossingGrowth(ShownAsSummary):
    """Yearly log growth, counted from crossings.

    Attributes
    ----------
    log_growth : float
        ``frequency * kelly_ratio * log(1 + boundary)``.
    interval : tuple of float
        For `log_growth`, from the exact interval of the upper probability at `level`. For a record
        of crossings that differ in size, such as stops, it is from the spread of their moves.
    frequency : float
        Crossings a year.
    upper_probability, kelly_ratio : float
        The share p of crossings that went up, and ``2p - 1``.
    boundary, level : float
    realised : float
        The yearly log growth of the value itself, with overshoots and the open spell.
    notes : tuple of str
    """

    log_growth: float
    interval: tuple[float, float]
    frequency: float
    upper_probability: float
    kelly_ratio: float
    boundary: float
    level: float
    realised: float
    notes: tuple[str, ...] = ()

    def summary(self) -> Summary:
        """Return the main figures as readable text."""
        rows = [
            ("Boundary", f"{self.boundary:.3%}"),
            ("Crossings", f"{self.frequency:,.2f} a year, {self.upper_probability:.1%} of them up"),
            ("Kelly ratio", f"{self.kelly_ratio:.4f}"),
            ("Counted growth", f"{self.log_growth:.2%} a year"),
            (f"{100 * self.level:g}% interval", "{:.2%} to {:.2%}".format(*self.interval)),
            ("Realised growth", f"{self.realised:.2%} a year"),
        ]
        return Summary("Log growth from crossings", rows, self.notes)


def crossing_growth(
    data: Any, *, boundary: float | None = None, level: float = 0.95
) -> CrossingGrowth:
    """Split a portfolio's growth into crossing frequency, Kelly ratio and boundary.

    Parameters
    ----------
    data : Result, crossing record or Series
        A backtest, its crossings, or dated values.
    boundary : float, optional
        Count crossings of this ratio on the values. By default, a `ValueBoundary` run's own.
    level : float
        The coverage of the interval.

    Returns
    -------
    CrossingGrowth

    References
    ----------
    Farkas (2016), equation (3.9).
    """
    history = history_of(data)
    # Between uneven crossings the value jumps, and an overshoot that is not counted is lost.
    restart = "boundary" if history.is_uneven else "observation"
    path = path_of(history, boundary, "years", 1, restart)
    notes = (*path.notes, *require_crossings(path, 1))
    upper = upper_probability(path.spells(1), level=level)
    frequency = len(path.directions) / path.span
    growth = frequency * (2 * upper.probability - 1) * path.width
    low, high = (frequency * (2 * share - 1) * path.width for share in upper.interval)
    if history.is_uneven:
        margin = _margin(path, level)
        low, high = growth - margin, growth + margin
        notes += (
            "The value is known only at the record's own crossings, which differ in size. Each "
            "move counts once for every boundary that it spans, and the interval is from the "
            "spread of those moves. The frequency misses what happened in between.",
        )
        if (spells := len(history.record)) < FEW_CROSSINGS:
            notes += (f"The record has only {spells} spells, so the interval is rough.",)
    return CrossingGrowth(
        log_growth=growth,
        interval=(low, high),
        frequency=frequency,
        upper_probability=upper.probability,
        kelly_ratio=2 * upper.probability - 1,
        boundary=float(np.expm1(path.width)),
        level=level,
        realised=path.log_growth,
        notes=notes,
    )


def _margin(path: ValuePath, level: float) -> float:
    """Return the half-width of Student's interval for growth, a ratio of sums over spells."""
    from scipy.special import stdtrit

    lengths = np.diff(path.clock)
    surprises, count = np.diff(path.levels) - path.log_growth * lengths, np.count_nonzero(lengths)
    if count < 2:
        return np.inf
    error = np.sqrt(surprises @ surprises * count / (count - 1)) / path.span
    return float(stdtrit(count - 1, (1 + level) / 2) * error)


def certainty_equivalent(path: ValuePath, risk_aversion: float) -> float:
    """Return the sure rate of log growth that is worth as much as the path's spells repeated.

    Expected CRRA utility grows at the rate c that gives a spell's move x and length t the
    expectation ``E exp((1 - risk_aversion) (x - c t)) = 1``.
    """
    from scipy.optimize import brentq
    from scipy.special import logsumexp

    cuts = np.unique(np.r_[0.0, path.crossed_at, path.span])
    moves, lengths = np.diff(np.r_[path.levels[0], path.level_at(cuts[1:])]), np.diff(cuts)
    rates, power = moves / lengths, 1 - risk_aversion
    if abs(power) * np.ptp(moves - path.log_growth * lengths) < 1e-9:
        return path.log_growth

    def excess(rate: float) -> float:
        return float(logsumexp(power * (moves - rate * lengths)) - np.log(len(moves)))

    return float(brentq(excess, rates.min(), rates.max()))
