"""A sweep's returns under the names that the user gave."""

from collections import Counter
from numbers import Integral
from typing import Any

import pandas as pd
from pandas.api.types import is_integer_dtype, is_list_like

from .conditions import Conditions
from .grids import Grid
from .parameters import written
from .returns import CASH_SPELLS


class NamedReturns(pd.DataFrame):
    """Returns by name, where ``returns[row]`` also finds a column by its row of the table."""

    _metadata = ["_names_by_row"]  # noqa: RUF012
    _names_by_row: tuple[str, ...] = ()

    @property
    def _constructor(self) -> type["NamedReturns"]:
        return NamedReturns

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, Integral):
            key = self._name_of(key)
        elif _is_list_of_rows(key):
            key = [self._name_of(row) for row in key]
        return super().__getitem__(key)

    def _name_of(self, row: Any) -> Any:
        is_row = row not in self.columns and 0 <= row < len(self._names_by_row)
        return self._names_by_row[row] if is_row else row


def _is_list_of_rows(key: Any) -> bool:
    if isinstance(key, list):
        return all(isinstance(row, Integral) and not isinstance(row, bool) for row in key)
    return is_list_like(key) and is_integer_dtype(key)


def with_names(returns: pd.DataFrame, strategies: Grid, conditions: Conditions) -> NamedReturns:
    """Name numbered columns by their strategies, and by their conditions if there are several."""
    count = len(conditions.settings)
    varied = [{name: cells[at] for name, cells in conditions.columns} for at in range(count)]
    names = [
        f"{name}, {written(cells)}" if count > 1 and cells else name
        for name in strategies.names
        for cells in varied
    ]
    uses = Counter(names)
    names = [name if uses[name] == 1 else f"{name}, row {row}" for row, name in enumerate(names)]
    named = NamedReturns(returns.to_numpy(), returns.index, names, copy=False)
    named._names_by_row = tuple(names)
    if spells := returns.attrs.get(CASH_SPELLS):
        named.attrs[CASH_SPELLS] = [(names[row], *dates) for row, *dates in spells]
    return named


def rows_by_name(returns: Any) -> dict[str, int]:
    """Return the table's row for each name, if every column of `returns` has one."""
    names = returns._names_by_row if isinstance(returns, NamedReturns) else ()
    rows = {name: row for row, name in enumerate(names)}
    return rows if rows and all(name in rows for name in returns.columns) else {}
