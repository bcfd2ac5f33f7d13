"""Reads clean CSV, parquet and DataFrames in memory."""

from dataclasses import dataclass, replace
from glob import glob
from pathlib import Path

import pandas as pd

from ...engine.errors import InputError
from ...engine.prices import Prices
from .options import ReadOptions


@dataclass(frozen=True, eq=False, repr=False)
class _Opened(Prices):
    files: tuple = ()

    def after(self, time):
        return replace(self, chunk=self.chunk.take(self.close.index > pd.Timestamp(time)))


def _paths(source):
    if isinstance(source, list | tuple):
        return [path for part in source for path in _paths(part)]
    if Path(source).is_dir():
        return sorted(path for path in Path(source).rglob("*.*") if path.is_file())
    if not (found := sorted(glob(str(source)))):
        raise InputError(f"{source}: no such file.")
    return [Path(path) for path in found]


def read_series(source, *, column=None, **options):
    frame = source
    if not isinstance(source, pd.DataFrame):
        path = _paths(source)[0]
        is_parquet = path.suffix == ".parquet"
        frame = pd.read_parquet(path) if is_parquet else pd.read_csv(path, na_values=".")
    for name in frame.columns:
        if str(name).lower() in ("date", "time", "timestamp", "datetime", "unnamed: 0"):
            frame = frame.set_index(pd.DatetimeIndex(frame.pop(name))).sort_index(kind="stable")
            break
    return frame if column is None else frame[[column]]


def _closes(source, name, adjusted):
    frame = read_series(source)
    names = {str(column).lower(): column for column in frame.columns}
    wanted = ["adj close", "adjusted_close"] * adjusted + ["close", "price"]
    price = next((names[word] for word in wanted if word in names), None)
    if price is None:
        return frame
    if "symbol" in names:
        return frame.pivot(columns=names["symbol"], values=price)
    return frame[price].to_frame(name)


def open_prices(source, *, progress=False, **options):
    adjusted = ReadOptions.of(options).adjusted
    paths = [] if isinstance(source, pd.DataFrame) else _paths(source)
    parts = [_closes(path, path.stem, adjusted) for path in paths]
    close = pd.concat(parts or [_closes(source, "price", adjusted)], axis=1, sort=True)
    prices = Prices.from_frames(close)
    label = str(source) if paths else "prices"
    return _Opened(prices.chunk, prices.symbols, prices.zone, label, files=tuple(paths))


def read_prices(source, **options):
    return open_prices(source, **options)


def read_rates(source, **options):
    return read_series(source).iloc[:, 0].dropna() / 100


def inspect_prices(source, **options):
    return read_prices(source, **options).summary()


def convert_prices(source, destination, **options):
    read_prices(source, **options).close.to_parquet(destination)


def looks_like_fields(frame):
    names = {str(column).lower() for column in frame.columns}
    return frame.columns.nlevels > 1 or bool(names & {"close", "price", "symbol"})
