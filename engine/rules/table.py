"""A strategy's table of weights or signals, as the loop takes it."""

from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from .labels import Labels
from .stops import NO_TERMS, Terms

NO_SIGNALS, NO_NUMBERS = np.empty(0, np.uint8), np.empty(0)


class Table(NamedTuple):
    """Rows of weights, or of signals with the numbers that vary from one entry to the next.

    Attributes
    ----------
    labels : Labels or None
        None stands for one row of the table to each row of the prices.
    columns : int
    signals : ndarray of uint8
        Flattened by row and column. Empty in a table of weights.
    numbers : ndarray
        Flattened by row, column and the numbers whose bits are set in `varying`.
    weights : tuple of float
        Of an entry, by column.
    max_gross : float
        The gross weight at which entries stop.
    largest_weight : float
        Where weights vary and raise `max_gross` as they come, the most it can reach; or else 0.
    positions : list of int or None
        Where each column's symbol is among those of the account, if not in the same place.
    """

    labels: Labels | None
    rows: int
    columns: int
    signals: np.ndarray = NO_SIGNALS
    numbers: np.ndarray = NO_NUMBERS
    varying: int = 0
    weights: tuple[float, ...] = ()
    terms: Terms = NO_TERMS
    max_gross: float = np.inf
    largest_weight: float = 0.0
    positions: list[int] | None = None

    def in_order_known(self, zone: tzinfo | None) -> "Table":
        """Return the table with its rows in the order in which their labels end."""
        if self.labels is None or (order := self.labels.on_clock(zone).order) is None:
            return self
        signals, numbers = (
            cells.reshape(self.rows, -1)[order].ravel() if len(cells) else cells
            for cells in (self.signals, self.numbers)
        )
        return self._replace(signals=signals, numbers=numbers)
