"""What an account holds when a run begins."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

import pandas as pd

from ..errors import InputError, require_number


@dataclass(frozen=True)
class Holdings:
    """Units and cash to start from, in place of capital. Nothing is traded until a rule fires.

    Parameters
    ----------
    units : mapping or Series
        By symbol, at the close of the first row that is traded. Negative is short.
    cash : float
        Negative for a loan.
    """

    units: Mapping[str, float]
    _: KW_ONLY
    cash: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.units, Mapping | pd.Series):
            raise InputError(
                f"Holdings({self.units!r}) needs units by symbol, as in {{'SPY': 300}}."
            )
        units = {
            str(symbol): require_number(f"The units of {symbol!r}", held)
            for symbol, held in self.units.items()
        }
        if len(units) < len(self.units):
            raise InputError("The holdings name a symbol twice; give each once.")
        object.__setattr__(self, "units", {symbol: held for symbol, held in units.items() if held})
        object.__setattr__(self, "cash", require_number("cash", self.cash))
