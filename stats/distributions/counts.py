"""Distributions of the number of crossings, at one horizon or at each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...engine.errors import InputError
from ...engine.results.display import ShownAsSummary, Summary
from .checks import probabilities, whole
from .lattice import ROUNDING, OnIntegers

COUNTS = {
    "all": "All crossings",
    "upper": "Upper crossings",
    "lower": "Lower crossings",
    "net": "Upper minus lower crossings",
}


def contributions(directions: np.ndarray, count: str) -> np.ndarray:
    """Return what a spell that ends in each of `directions` adds to `count`."""
    upper, lower = {"all": (1, 1), "upper": (1, 0), "lower": (0, 1), "net": (1, -1)}[count]
    return upper * (directions > 0) + lower * (directions < 0)


@dataclass(frozen=True, repr=False, eq=False)
class CountDistribution(OnIntegers):
    """The distribution of a count of crossings by one horizon.

    Attributes
    ----------
    mass : ndarray
        The probability of each count from `lowest` up; `probabilities` has it as a Series.
    lowest : int
        The smallest count kept.
    count : {"all", "upper", "lower", "net"}
        What is counted.
    horizon : int
        In steps.
    source : str
        How the distribution was found.
    notes : tuple of str
        What to know before using it.
    paths : int or None
        The number of paths, if it is a histogram of them.
    """

    mass: np.ndarray
    lowest: int
    count: str
    horizon: int
    source: str
    notes: tuple[str, ...] = ()
    paths: int | None = None

    @property
    def probabilities(self) -> pd.Series:
        """The probability of each count."""
        counts = pd.RangeIndex(self.lowest, self.lowest + len(self.mass), name=self.count)
        return pd.Series(self.mass, counts, name="probability")

    def to_frame(self) -> pd.DataFrame:
        """Return the ``probability`` and ``cdf`` of each count."""
        return self.probabilities.to_frame().assign(cdf=np.cumsum(self.mass))

    def summary(self) -> Summary:
        """Return the main figures as readable text."""
        heading = f"{COUNTS[self.count]} in {self.horizon:,} steps"
        return Summary(heading, [("From", self.source), *self._spread_rows()], self.notes)


@dataclass(frozen=True, repr=False, eq=False)
class CountsByHorizon(ShownAsSummary):
    """The distribution of a count of crossings at every horizon from one step up.

    It answers as `CountDistribution` does, with a row for each horizon.

    Attributes
    ----------
    mass : scipy.sparse.csc_array
        A row for each horizon and a column for each count, without the negligible entries.
    lowest, count, source, notes
        As in `CountDistribution`.
    """

    mass: Any
    lowest: int
    count: str
    source: str
    notes: tuple[str, ...] = ()

    @property
    def horizon(self) -> int:
        """The longest horizon, in steps."""
        return int(self.mass.shape[0])

    @property
    def counts(self) -> np.ndarray:
        """The counts that have a column in `mass`."""
        return self.lowest + np.arange(self.mass.shape[1])

    @property
    def lost_mass(self) -> pd.Series:
        """The probability that truncation has left out."""
        return (1 - self.cdf(np.inf)).rename("lost_mass")

    @property
    def mean(self) -> pd.Series:
        """The expected count."""
        return self._total(self.counts, "mean") / self.cdf(np.inf).to_numpy()

    @property
    def std(self) -> pd.Series:
        """The standard deviation of the count."""
        square = self._total(self.counts**2, "std") / self.cdf(np.inf).to_numpy()
        return (square - self.mean.to_numpy() ** 2).clip(lower=0) ** 0.5

    def at(self, horizon: int) -> CountDistribution:
        """Return the distribution at one horizon."""
        steps = whole("horizon", horizon)
        if steps > self.horizon:
            raise InputError(f"horizon={horizon} is past the {self.horizon} steps computed.")
        mass = self.mass[[steps - 1]].toarray()[0]
        first, last = np.flatnonzero(mass)[[0, -1]]
        lowest = self.lowest + int(first)
        return CountDistribution(
            mass[first : last + 1], lowest, self.count, steps, self.source, self.notes
        )

    def pmf(self, value: float) -> pd.Series:
        """Return the probability of exactly `value`."""
        return self._total(self.counts == value, "probability")

    def cdf(self, value: float) -> pd.Series:
        """Return the probability of `value` or less."""
        return self._total(self.counts <= value, "cdf").clip(upper=1)

    def quantile(self, q: Any) -> Any:
        """Return the smallest count whose cdf reaches `q`: a Series, or a column for each `q`."""
        levels = np.atleast_1d(probabilities(q))
        found = np.zeros((self.horizon, len(levels)), np.int64)
        below = np.full(self.horizon, 0.0)
        for column, count in enumerate(self.counts):
            entries = slice(*self.mass.indptr[column : column + 2])
            rows = self.mass.indices[entries]
            short = below[rows, None] < np.maximum(levels - ROUNDING, np.finfo(float).tiny)
            found[rows] = np.where(short, count, found[rows])
            below[rows] += self.mass.data[entries]
        table = pd.DataFrame(found, self._horizons(), levels)
        return table if np.ndim(q) else table.iloc[:, 0]

    def summary(self) -> Summary:
        """Return the main figures as readable text."""
        table = self.quantile([0.05, 0.5, 0.95]).set_axis(["5%", "50%", "95%"], axis=1)
        table.insert(0, "mean", self.mean.round(3))
        shown = np.unique(np.ceil(self.horizon * np.array([0.1, 0.25, 0.5, 1])).astype(int))
        rows = [("From", self.source), ("Mass lost to truncation", f"{self.lost_mass.max():.1e}")]
        return Summary(f"{COUNTS[self.count]}, by horizon", rows, self.notes, [table.loc[shown]])

    def _total(self, by_count: np.ndarray, name: str) -> pd.Series:
        return pd.Series(self.mass @ by_count.astype(np.float64), self._horizons(), name=name)

    def _horizons(self) -> pd.RangeIndex:
        return pd.RangeIndex(1, self.horizon + 1, name="horizon")
