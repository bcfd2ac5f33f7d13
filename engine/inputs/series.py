"""Turns whatever holds a series or a panel into one checked form."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .prices import Prices

UNNAMED_SERIES = "series"


def as_panel(data: Any, argument: str = "data") -> pd.DataFrame:
    """Return `data` as a float DataFrame with a named column per series; NaN means missing.

    Raises `InputError` for text, infinite values, repeated names or unsorted times.
    """
    if isinstance(data, Prices):
        data = data.close
    if isinstance(data, pd.Series):
        data = data.to_frame(UNNAMED_SERIES if data.name is None else data.name)
    elif not isinstance(data, pd.DataFrame):
        values = np.asarray(data)
        if values.ndim not in (1, 2):
            raise InputError(
                f"{argument} must be a series or a table with a column per series, "
                f"not {type(data).__name__} with {values.ndim} dimensions."
            )
        data = pd.DataFrame(values, columns=[UNNAMED_SERIES] if values.ndim == 1 else None)
    if data.empty:
        raise InputError(f"{argument} is empty; give at least one series with some values.")
    names = [str(name) for name in data.columns]
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{argument} has two series called {repeated!r}; rename one.")
    index = data.index.to_timestamp() if isinstance(data.index, pd.PeriodIndex) else data.index
    if isinstance(index, pd.DatetimeIndex) and not index.is_monotonic_increasing:
        row = int(np.argmax(index.isna() | np.r_[False, index[1:] < index[:-1]]))
        raise InputError(
            f"{argument} has a missing or unsorted time at row {row} ({index[row]}); "
            "put it oldest first with sort_index()."
        )
    values = _as_floats(data, argument)
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise InputError(
            f"{argument} is {values[row, column]} for {names[column]!r} at {index[row]}; "
            "correct it, or mark it missing with NaN."
        )
    return pd.DataFrame(values, index, names)


def _as_floats(frame: pd.DataFrame, argument: str) -> np.ndarray:
    for name, dtype in frame.dtypes.items():
        if dtype.kind in "fiu":
            continue
        column = frame[name]
        text = pd.to_numeric(column, errors="coerce").isna() & column.notna()
        if dtype.kind in "mMc" or text.any():
            raise InputError(
                f"{argument} column {name!r} holds {column.iloc[text.argmax()]!r}, not a number; "
                "drop the column or make it the index."
            )
        frame = frame.copy()
        frame[name] = pd.to_numeric(column)
    return frame.astype(np.float64).to_numpy()
