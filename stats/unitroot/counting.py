"""Counts the crossings of each path and sorts them into the paper's contingency tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from . import kernels
from .sample import Path, Sample
from .whitening import whitened

# With fewer, even a run of heads is not significant at 5%.
FEWEST_TRIALS = 5
NET_COUNTS = ("below start", "at start", "above start")


@dataclass(frozen=True)
class Crossings:
    """The crossings of one path."""

    name: str
    boundary: float
    directions: np.ndarray
    starts: np.ndarray  # calendar positions at which the spells begin
    ends: np.ndarray

    @property
    def sides(self) -> np.ndarray:
        """The sign of upper minus lower crossings before each spell."""
        return np.sign(self.directions.cumsum() - self.directions)


def paper_width(values: int, series: int | None) -> float:
    """Return the boundary in standard deviations: rule (1.36), or (2.6) for a panel."""
    share = 1.0 if series is None else min(1.0, series / 100)
    return 1 + share * max(values - 100, 0) / 225


def count_by_paper(sample: Sample, panel: bool) -> list[Crossings]:
    """Count each path, with the paper's boundary where it has none of its own."""
    series = len(sample.paths) if panel else None
    return [
        count(path, sample.counted, "constant", paper_width(len(path.dates), series))
        for path in sample.paths
    ]


def count(path: Path, counted: bool, trend: str, deviations: float = 1.0) -> Crossings:
    """Count one path after prewhitening, restarting at the observation."""
    boundary = path.boundary
    if counted:
        directions = np.sign(path.steps).astype(np.int64)
    else:
        steps = whitened(path, trend)[0]
        boundary = deviations * float(steps.std(ddof=1)) if np.isnan(boundary) else boundary
        directions = kernels.directions_of(steps, boundary)
    ends = path.dates[1:][directions != 0]
    starts = np.concatenate([path.dates[:1], ends])[:-1]
    return Crossings(path.name, boundary, directions[directions != 0], starts, ends)


def pooled(crossings: Sequence[Crossings], attribute: str) -> np.ndarray:
    """Join one attribute of every path's crossings."""
    return np.concatenate([getattr(own, attribute) for own in crossings])


def contingency_table(
    directions: np.ndarray, sides: np.ndarray, labels: Sequence[str] = NET_COUNTS
) -> pd.DataFrame:
    """Count lower and upper crossings by the side (-1, 0 or 1) on which their spell began."""
    cells = np.bincount(3 * (directions > 0) + sides + 1, minlength=6).reshape(2, 3)
    return pd.DataFrame(cells, ["down", "up"], list(labels))
