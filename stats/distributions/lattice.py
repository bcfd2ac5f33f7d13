"""What every distribution on consecutive integers can answer."""

from typing import Any

import numpy as np
import pandas as pd

from ...engine.results.display import ShownAsSummary
from .checks import probabilities

# A cumulative probability that equals q but for rounding has reached it.
ROUNDING = 1e-12


class OnIntegers(ShownAsSummary):
    """Mixin for a distribution whose `probabilities` are indexed by consecutive integers."""

    @property
    def probabilities(self) -> pd.Series:
        """The probability of each value."""
        raise NotImplementedError

    @property
    def lost_mass(self) -> float:
        """The probability that truncation has left out."""
        return max(1.0 - float(self.probabilities.sum()), 0.0)

    @property
    def mean(self) -> float:
        """The expected value."""
        mass = self.probabilities
        return float(np.average(mass.index, weights=mass))

    @property
    def std(self) -> float:
        """The standard deviation."""
        mass = self.probabilities
        return float(np.sqrt(np.average((mass.index - self.mean) ** 2, weights=mass)))

    def pmf(self, value: Any) -> Any:
        """Return the probability of exactly `value`, a number or an array of them."""
        found = self.probabilities.reindex(np.ravel(value), fill_value=0.0).to_numpy()
        return _shaped_like(value, found)

    def cdf(self, value: Any) -> Any:
        """Return the probability of `value` or less."""
        mass = self.probabilities
        below = np.minimum(np.r_[0.0, np.cumsum(mass.to_numpy())], 1.0)
        return _shaped_like(value, below[np.searchsorted(mass.index, value, side="right")])

    def sf(self, value: Any) -> Any:
        """Return the probability of more than `value`, without the rounding of ``1 - cdf``."""
        mass = self.probabilities
        above = np.minimum(np.r_[np.cumsum(mass.to_numpy()[::-1])[::-1], 0.0], 1.0)
        return _shaped_like(value, above[np.searchsorted(mass.index, value, side="right")])

    def quantile(self, q: Any) -> Any:
        """Return the smallest value whose cdf reaches `q`, or the largest kept if none does."""
        mass = self.probabilities
        mass = mass[mass > 0]
        at = np.searchsorted(np.cumsum(mass.to_numpy()), probabilities(q) - ROUNDING)
        return _shaped_like(q, mass.index.to_numpy()[np.minimum(at, len(mass) - 1)])

    def _spread_rows(self) -> list[tuple[str, str]]:
        return [
            ("Mean", f"{self.mean:.6g}"),
            ("Standard deviation", f"{self.std:.6g}"),
            ("5%, 50%, 95%", ", ".join(map(str, self.quantile([0.05, 0.5, 0.95])))),
            ("Mass lost to truncation", f"{self.lost_mass:.1e}"),
        ]


def _shaped_like(asked: Any, found: np.ndarray) -> Any:
    found = np.reshape(found, np.shape(asked))
    return found.item() if found.ndim == 0 else found
