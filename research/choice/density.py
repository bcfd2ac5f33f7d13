"""The distribution of a change in log value."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Density:
    """Probabilities at increasing log returns, each spread evenly over a `cell` about it.

    A cell of zero width makes them atoms, as on the lattice of whole crossings.
    """

    returns: np.ndarray
    mass: np.ndarray
    cell: float = 0.0

    @property
    def mean(self) -> float:
        """The expected log return."""
        return float(self.mass @ self.returns)

    def below(self, log_return: float) -> float:
        """Return the probability of less than `log_return`."""
        if not self.cell:
            return float(self.mass[self.returns < log_return].sum())
        shares = np.clip((log_return - self.returns) / self.cell + 0.5, 0, 1)
        return min(float(self.mass @ shares), 1.0)

    def quantile(self, q: np.ndarray | float) -> np.ndarray:
        """Return the least log return whose cdf reaches `q`."""
        cdf = np.cumsum(self.mass)
        at = np.searchsorted(cdf, np.minimum(q, cdf[-1]))
        return self.returns[at] + self.cell * (0.5 - (cdf[at] - q) / self.mass[at])

    def value_at_risk(self, level: float) -> float:
        """Return the loss, as a share of the value, that is exceeded with chance ``1 - level``."""
        return -float(np.expm1(self.quantile(1 - level)))

    def expected_shortfall(self, level: float) -> float:
        """Return the mean loss over the worst ``1 - level`` of outcomes."""
        in_tail = np.diff(np.minimum(np.cumsum(self.mass), 1 - level), prepend=0)
        used = in_tail > 0
        centres = self.returns[used] - self.cell * (1 - in_tail[used] / self.mass[used]) / 2
        return -float(np.average(np.expm1(centres), weights=in_tail[used]))


def trimmed(returns: np.ndarray, mass: np.ndarray, cell: float = 0.0) -> Density:
    """Make a density from inverted transforms, whose far tails are only rounding."""
    mass = np.where(mass > 1e-10, mass, 0.0)
    first, last = np.flatnonzero(mass)[[0, -1]]
    kept = slice(first, last + 1)
    return Density(returns[kept], mass[kept] / mass.sum(), cell)
