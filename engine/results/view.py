"""A read-only view of a result's account, for the store, batches, benchmarks and reports."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..kernel.state import REALISED, Log, Record
from ..tax.records import OPEN_LOT
from . import tables
from .benchmark import AgainstBenchmark
from .life import Life
from .notes import has_gaps
from .proposals import orders_waiting, prices_that_fire
from .result import Result


class AccountView:
    """What other packages may know of a result beyond its public tables.

    Its arrays are the engine's own records, as `kernel.state` lays them out, and cannot be written.

    Parameters
    ----------
    result : Result
    """

    def __init__(self, result: Result) -> None:
        self._result, self._account = result, result._account
        self.symbols = result.symbols

    @property
    def books(self) -> Record:
        """The clock, the cash and the totals at the end."""
        return _locked(self._account.books)[0]

    @property
    def rules(self) -> Record:
        """The settings as the loop took them."""
        return _locked(self._account.rules)[0]

    @property
    def assets(self) -> np.ndarray:
        """Each symbol's units, last price and order."""
        return _locked(self._account.assets)

    @property
    def log(self) -> Log:
        """The entries that the loop wrote."""
        return Log(*map(_locked, self._result._log))

    @property
    def equity(self) -> np.ndarray:
        """The log's entries of equity, closed with the last row."""
        return _locked(self._result._equity)

    @property
    def growth(self) -> np.ndarray:
        """What one unit had grown to at each of those entries, leaving out flows."""
        return _locked(self._result._growth)

    @property
    def life(self) -> Life:
        """The daily closes from the first row that had money."""
        return self._result._life

    @property
    def against_benchmark(self) -> AgainstBenchmark | None:
        """The run beside its benchmark, if it has one."""
        return self._result._against_benchmark

    @property
    def has_gaps(self) -> bool:
        """Whether some asset lacked a price on some date."""
        return has_gaps(self._account)

    def open_spell(self) -> np.ndarray:
        """Return the unfinished spell as an entry of the log's crossings."""
        return tables.open_spell(self._result._log, self._account)

    def open_lots(self) -> np.ndarray:
        """Return the tax lots as `OPEN_LOT` records; none without tax."""
        book = self._result._tax_book
        return np.empty(0, OPEN_LOT) if book is None else book.open_lots(self._account)

    def unsettled(self) -> np.ndarray:
        """Return the realised gains that follow the log's, which a wash sale may still change."""
        book = self._result._tax_book
        return np.empty(0, REALISED) if book is None else book.unsettled()

    def orders_waiting(self) -> pd.DataFrame:
        """Return the trades that the waiting orders would make if the last prices came again."""
        return self._result._priced(orders_waiting(self._account))

    def prices_that_fire(self) -> Iterator[tuple[float, str | None, float, str | None]]:
        """Yield for each asset the lower price that fires and what it fires, then the upper."""
        return prices_that_fire(self._account)


def _locked(entries: np.ndarray) -> np.ndarray:
    view = entries.view()
    view.flags.writeable = False
    return view
