"""Reads the small files that options name: flows, a price index and dated weights."""

from pathlib import Path
from typing import Any

import pandas as pd

from .datastore.reading import ReadOptions, read_series
from .datastore.reading.streaming.inventory import Inventory, find_origins
from .engine.errors import InputError
from .option_values import number_or_file


def read_flows(path: Path) -> pd.Series:
    """Return deposits and withdrawals by date."""
    return _only_column(path, "flows need")


def read_price_index(path: Path) -> pd.Series:
    """Return the levels of a price index by date."""
    return _only_column(path, "deposit_indexed needs")


def read_inflation(given: str | None) -> pd.Series | float | None:
    """Read ``--inflation`` as a yearly rate, or else as the file of a price index."""
    rate = None if given is None else number_or_file("--inflation", given)
    if isinstance(rate, str):
        return _only_column(Path(rate).expanduser(), "--inflation needs")
    return rate


def _only_column(path: Path, who_needs: str) -> pd.Series:
    table = read_series(path)
    if table.shape[1] != 1:
        raise InputError(f"{path} has {table.shape[1]} columns of numbers; {who_needs} just one.")
    return table.iloc[:, 0].dropna()


def read_weights(path: Path) -> pd.DataFrame:
    """Return weights by date, or by month or quarter if they are labelled so."""
    return read_labelled(path)


def read_labelled(source: Any, date_order: str | None = None) -> pd.DataFrame:
    """Return series by date, or by month or quarter if they are labelled so."""
    table = read_series(source, date_order=date_order)
    if not isinstance(table.index, pd.DatetimeIndex):
        return table
    # A period's first day would let a row trade before its close.
    reading = ReadOptions(date_order=date_order)
    part = Inventory(*find_origins(source, None), reading, holds_prices=False).first
    frequency = {"year": "Y", "quarter": "Q", "month": "M"}.get(part.layout.clock.period or "")
    return table if frequency is None else table.to_period(frequency)
