"""Wraps numpy arrays as Arrow columns.

`pyarrow.array` inspects each value and lets go of the GIL at every call. For the dozens of short
columns in a run, that costs about as much as writing them.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

CODED_TEXT = pa.dictionary(pa.int32(), pa.string())  # a file reads back as plain text


class Coded(NamedTuple):
    """Texts given by their positions in `names`; a negative code is a missing one."""

    codes: np.ndarray
    names: tuple[str, ...]


def as_column(values: Any, kind: pa.DataType, count: int) -> pa.Array:
    """Make a column from an array, a Series, `Coded` texts, one text for all rows, or None."""
    if values is None:
        return pa.nulls(count, kind)
    if isinstance(values, pd.Series):
        return pa.array(values).cast(kind)
    if isinstance(values, str):
        buffers = [None, pa.py_buffer(np.zeros(count, np.int32))]
        return pa.DictionaryArray.from_buffers(CODED_TEXT, count, buffers, _dictionary((values,)))
    if isinstance(values, Coded):
        return _texts(values)
    if kind == pa.float64():  # NaN is written as null, which SQL's aggregates pass over
        numbers = np.ascontiguousarray(values, np.float64)
        return pa.Array.from_buffers(kind, count, _buffers(numbers, np.isnan(numbers)))
    whole = np.ascontiguousarray(values, np.int64)
    return pa.Array.from_buffers(kind, count, [None, pa.py_buffer(whole)])


def as_list(values: Any, count: int) -> list[Any]:
    """Return as plain values what `as_column` would hold, but with NaN left as it is."""
    if isinstance(values, Coded):
        return [values.names[code] if code >= 0 else None for code in values.codes.tolist()]
    return values.tolist() if isinstance(values, np.ndarray) else [values] * count


def _texts(texts: Coded) -> pa.Array:
    """Parquet takes a dictionary as it is, instead of hashing each row's text to make one."""
    codes = np.ascontiguousarray(texts.codes, np.int32)
    if len(codes) < len(texts.names):  # most of the dictionary would be stored for nothing
        return pa.array(as_list(texts, len(codes)), pa.string())
    buffers = _buffers(codes, codes < 0)
    return pa.DictionaryArray.from_buffers(
        CODED_TEXT, len(codes), buffers, _dictionary(texts.names)
    )


@lru_cache(maxsize=64)  # each table of a run has its name, its id and its symbols
def _dictionary(names: tuple[str, ...]) -> pa.Array:
    return pa.array(names, pa.string())


def _buffers(values: np.ndarray, missing: np.ndarray) -> list[pa.Buffer | None]:
    if not np.count_nonzero(missing):
        return [None, pa.py_buffer(values)]
    return [pa.py_buffer(np.packbits(~missing, bitorder="little")), pa.py_buffer(values)]
