"""A path's returns at even steps, and whether their volatility is unusual today."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...engine.errors import InputError
from ...engine.results.metrics import DAYS_PER_YEAR
from ...engine.results.summary import when
from .horizon import YEAR, Horizon
from .path import ValuePath
from .spacing import days_between, holes, last_change, mostly_even

FEWEST_RETURNS = 250
_MOST_RETURNS, _MOST_STEPS = 30_000, 4096
# The score is standard normal under constant volatility, so notes are rare there.
_SIGNIFICANT = 3.0
_DECAY, _FADES_IN, _NOTE_WINDOW = 0.94, 60, 5000
_FEWEST_AFTER_HOLE = 20


@dataclass(frozen=True)
class Stretch:
    """The latest evenly spaced part of a history that is not evenly spaced throughout.

    Attributes
    ----------
    fault : str
        What is uneven, as the start of a sentence.
    share : float
        Of the history's time.
    log_growth, variance : float
        Those of the whole history: per unit of this part's clock, and per year.
    longest_gap : float
        Of the whole history, in years.
    """

    fault: str
    share: float
    log_growth: float
    variance: float
    longest_gap: float

    @classmethod
    def cut_from(cls, path: ValuePath, unit: str) -> "tuple[ValuePath, Stretch | None]":
        """Return the path since its spacing last changed, with any holes closed."""
        days, gaps, moves = days_between(path.times), np.diff(path.clock), np.diff(path.levels)
        first = last_change(days)
        # A record of closes shows a change of bars only in its rows. Counts of ticks never repeat.
        if unit == "rows" and len(np.unique(gaps[-20:])) <= 10:
            first = max(first, last_change(gaps))
        skipped = first + np.flatnonzero(holes(days[first:]))
        if len(skipped):
            ends = (when(path.times[skipped[-1] + side]) for side in (0, 1))
            fault = "The history has no rows between {} and {}".format(*ends)
            if len(days) - skipped[-1] <= _FEWEST_AFTER_HOLE:  # too few to tell today's volatility
                first, skipped = min(skipped[-1] + 1, len(days) - 1), skipped[:0]
            elif first:
                fault += f", and the spacing of its rows changes on {when(path.times[first])}"
        elif first:
            fault = f"The spacing of the rows changes on {when(path.times[first])}"
        else:
            return path, None
        kept = np.setdiff1d(np.arange(first, len(days)), skipped, assume_unique=True)
        clock, levels, elapsed = (np.r_[0, each[kept].cumsum()] for each in (gaps, moves, days))
        times = path.times[first] + pd.to_timedelta(elapsed, "D")
        years, share = days / DAYS_PER_YEAR, elapsed[-1] / days.sum()
        variance = np.sum((moves - moves.sum() * years / years.sum()) ** 2) / years.sum()
        stretch = cls(fault, share, moves.sum() * share / clock[-1], variance, years.max())
        return replace(path, clock=clock, levels=levels, times=times), stretch


@dataclass(frozen=True, eq=False)
class Returns:
    """The latest log returns of a path, less its growth, and how many make up the horizon."""

    values: np.ndarray
    steps: float
    per_year: float
    from_crossings: bool
    stretch: Stretch | None

    @classmethod
    def of(cls, path: ValuePath, horizon: Horizon) -> "Returns":
        """Take bars as they come, so that a weekend is no calm spell, and the rest by the clock."""
        gaps = np.diff(path.clock)
        from_crossings = len(path.crossed_at) >= len(gaps) - 1 and np.ptp(gaps) > 0
        path, stretch = (path, None) if from_crossings else Stretch.cut_from(path, horizon.unit)
        last = len(path.clock) - 1
        are_bars = not from_crossings and mostly_even(np.diff(path.clock))
        steps = horizon.length * last / path.span
        if are_bars and horizon.length < path.span / 10:
            steps = _bars_within(path.clock, horizon.length)
        stride = max(np.ceil(steps / _MOST_STEPS), min(last // _MOST_RETURNS, steps // 10), 1)
        if not are_bars:
            stride = steps / max(round(steps / stride), 1)
        back = stride * np.arange(min(last // stride, _MOST_RETURNS), -1, -1)
        if are_bars:
            levels = path.levels[last - back.astype(np.intp)]
        else:
            levels = path.level_at(path.span * (1 - (back - 1e-6) / last).clip(0))
        values = np.diff(levels)
        values -= values.sum() / max(len(values), 1)
        per_year = last / stride * (YEAR / (path.times[-1] - path.times[0]))
        return cls(values, steps / stride, per_year, bool(from_crossings), stretch)

    def require_enough(self) -> None:
        """Refuse returns that are too few, or too coarse, to forecast from today's volatility."""
        count = len(self.values)
        if self.stretch is None:
            if count < FEWEST_RETURNS:
                raise InputError(
                    f"volatility= needs {FEWEST_RETURNS} returns, and this history has {count}. "
                    "Give a longer or finer one; in place of crossings, give the backtest's result."
                )
        elif count < max(FEWEST_RETURNS, self.steps):
            raise InputError(
                f"{self.stretch.fault}, which leaves {count:,} evenly spaced returns. volatility= "
                f"needs {FEWEST_RETURNS}, over at least the length of the horizon. Resample the "
                "whole history to its widest spacing, or leave out volatility=."
            )
        elif self.steps < 0.9:
            raise InputError(
                f"{self.stretch.fault}, and the horizon is shorter than the time between the "
                "latest rows. Look further ahead, or give finer prices."
            )

    def remarks_on_default(self, horizon: Horizon) -> Iterator[str]:
        """Say what misleads a forecast that takes all of the history alike."""
        stretch = self.stretch
        if stretch and horizon.unit == "rows":
            yield (
                f"{stretch.fault}, so this forecast mixes rows of different lengths. Give a "
                "horizon in calendar time, or only the evenly spaced part of the history."
            )
            if stretch.share < 0.9:  # that decides its width, more than today's volatility
                return
        elif stretch and horizon.length < 0.9 * stretch.longest_gap:
            yield (
                f"{stretch.fault}, and this forecast takes a move between rows that are further "
                "apart than the horizon for one jump. Give only the evenly spaced part."
            )
        if unusual := self.unusual_today():
            today, usual = unusual
            yield (
                f"Today is unusually {'calm' if today < usual else 'volatile'}: {today:.1%} a "
                f"year, against {usual:.1%} in the history, so this forecast is too "
                f"{'wide' if today < usual else 'narrow'}. Give forecast() volatility='today', or "
                "the command --volatility today, to start from it."
            )

    def unusual_today(self) -> tuple[float, float] | None:
        """Return the recent and usual yearly volatility, if they differ enough for the horizon."""
        sizes = np.abs(self.values[-_NOTE_WINDOW:])
        if len(sizes) < FEWEST_RETURNS or not np.ptp(sizes) > 1e-9:
            return None
        weights = (1 - _DECAY) * _DECAY ** np.arange(100)
        today, usual = weights @ sizes[:-101:-1] ** 2, np.mean(self.values**2)
        if self.stretch:
            usual = self.stretch.variance / self.per_year
        lasting = -np.expm1(-self.steps / _FADES_IN) * _FADES_IN / self.steps
        if 0.75**2 < 1 + (today / usual - 1) * lasting < 1.25**2:
            return None
        # Capped sizes keep one jump, or heavy tails, from passing for a change of volatility.
        capped = np.minimum(sizes, np.quantile(sizes, 0.9))
        if not capped.std() > 1e-9:
            return None
        scores = (capped - capped.mean()) / capped.std()
        recent = np.convolve(scores, weights / np.linalg.norm(weights))[: len(scores)]
        clustering = scores[1:] @ recent[:-1] / np.linalg.norm(recent)
        if max(clustering, abs(recent[-1])) < _SIGNIFICANT:
            return None
        return math.sqrt(self.per_year * today), math.sqrt(self.per_year * usual)


def _bars_within(clock: np.ndarray, length: float) -> float:
    """Count the bars within `length` of a bar, on average; the mean rate would count nights."""
    starts = np.linspace(0, np.searchsorted(clock, 0.9 * clock[-1]) - 1, 997).astype(np.intp)
    ends = clock[starts] + length
    reached = np.searchsorted(clock, ends)
    early = (clock[reached] - ends) / (clock[reached] - clock[reached - 1])
    return float(np.mean(reached - early - starts))
