"""Checks and scores a table of returns with a column per strategy."""

from typing import Any

import numpy as np
import pandas as pd

from ...datastore.door.panels import rows_in_order
from ...engine.errors import InputError
from ...engine.results.metrics import DAYS_PER_YEAR, LEAST_DEVIATION

CASH_SPELLS = "cash_spells"  # in the attrs of a sweep's returns: (column, first date, last date)


def is_table(given: Any, column: str) -> bool:
    """Tell a sweep's table by a column, from dated returns in which a strategy has that name."""
    has_column = isinstance(given, pd.DataFrame) and column in given.columns
    return has_column and not isinstance(given.index, pd.DatetimeIndex)


def checked_returns(given: Any, least_rows: int, notes: list[str]) -> tuple[pd.DataFrame, pd.Index]:
    """Return the returns as floats, oldest first and without empty columns; and their names."""
    if is_table(given, "final_value"):
        raise InputError("This needs daily returns, not a sweep's table; use sweep_returns.")
    try:
        returns = pd.DataFrame(given).astype(np.float64)
        returns.attrs = {}  # pandas would copy them at every step
    except (TypeError, ValueError):
        raise InputError("returns must be numbers, with a column per strategy.") from None
    if len(returns) < least_rows:
        raise InputError(f"returns has {len(returns)} rows; give at least {least_rows}.")
    is_empty = returns.isna().all().to_numpy()
    empty, returns = returns.columns[is_empty], returns.loc[:, ~is_empty]
    if (bad := ~np.isfinite(returns.to_numpy())).any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"The return of {returns.columns[column]} at {returns.index[row]} is "
            f"{returns.iat[row, column]}; keep to the dates that every strategy has."
        )
    return rows_in_order(returns, "returns", notes), empty


def dates_in_cash(returns: pd.DataFrame, given: Any) -> np.ndarray:
    """Mark the returns that are only interest, as far as the table that was `given` shows.

    Interest grows with the days between dates, so cash would seem to have a tiny volatility and
    a huge Sharpe ratio.
    """
    values, dates = returns.to_numpy(), returns.index
    in_cash = np.zeros(values.shape, bool)
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < 3:
        return in_cash
    days = np.diff(dates.tz_localize(None).to_numpy()) / np.timedelta64(1, "D")
    if (days > 0).all():
        in_cash[:, np.ptp(values[1:] / days[:, None], axis=0) <= LEAST_DEVIATION] = True
    spells = getattr(given, "attrs", {}).get(CASH_SPELLS, ())
    if spells and returns.columns.is_unique:
        columns, firsts, lasts = zip(*spells, strict=True)
        stamps = dates.tz_localize(None).to_numpy()
        ends = (np.array(ends, "M8[D]").astype(stamps.dtype) for ends in (firsts, lasts))
        for column, first, last in zip(returns.columns.get_indexer(columns), *ends, strict=True):
            if column >= 0:
                in_cash[:, column] |= (stamps >= first) & (stamps <= last)
    return in_cash


def periods_per_year(returns: pd.DataFrame) -> float:
    """Count the rows in a year from the time that passed; 1 if they have no dates."""
    index = returns.index
    if not isinstance(index, pd.DatetimeIndex) or index.max() == index.min():
        return 1.0
    return (len(index) - 1) * DAYS_PER_YEAR / ((index.max() - index.min()) / pd.Timedelta(days=1))


def sharpe_ratios(returns: np.ndarray) -> np.ndarray:
    """Return each column's mean over its deviation; NaN where it does not vary."""
    deviation = returns.std(axis=0, ddof=1)
    return returns.mean(axis=0) / np.where(deviation > LEAST_DEVIATION, deviation, np.nan)
