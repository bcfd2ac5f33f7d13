"""Groups a long stream of ticks into rows.

Ticks stamped with the same time are one row. If a symbol ticks again at that time, its second
tick belongs to a second row, and so on, so the order of symbols in a file never matters.
"""

from dataclasses import replace

import numpy as np

from ..jit import kernel
from .chunk import Chunk


def in_row_order(chunk: Chunk, symbol_count: int) -> tuple[Chunk, np.ndarray]:
    """Return a long chunk with each row's ticks together, and a flag on each row's last tick."""
    times, ends_row = _as_integers(chunk), np.ones(len(chunk), np.bool_)
    if np.not_equal(times[1:], times[:-1], out=ends_row[:-1]).all():
        return chunk, ends_row
    repeats = np.empty(len(chunk), np.int32)
    if not _flag_row_ends(times, _codes(chunk), symbol_count, repeats, ends_row):
        moment = np.cumsum(np.r_[False, chunk.times[1:] != chunk.times[:-1]])
        chunk = chunk.take(np.argsort(moment * (int(repeats.max()) + 1) + repeats, kind="stable"))
        _flag_row_ends(_as_integers(chunk), _codes(chunk), symbol_count, repeats, ends_row)
    return chunk, ends_row


def widen(chunk: Chunk, symbol_count: int) -> Chunk:
    """Return the chunk with a column per symbol and NaN where a symbol has no tick."""
    if chunk.codes is None:
        return chunk
    if symbol_count == 1:
        return replace(chunk, codes=None, **{n: v[:, None] for n, v in chunk.fields().items()})
    chunk, ends_row = in_row_order(chunk, symbol_count)
    row = np.cumsum(ends_row) - ends_row
    times = chunk.times[ends_row]
    fields = {}
    for name, values in chunk.fields().items():
        fields[name] = np.full((len(times), symbol_count), np.nan)
        fields[name][row, chunk.codes] = values
    return Chunk(times, **fields)


def read_only(values: np.ndarray) -> np.ndarray:
    """Return a read-only view: numba would compile twice for writable and read-only input."""
    view = values.view()
    view.flags.writeable = False
    return view


def _as_integers(chunk: Chunk) -> np.ndarray:
    return read_only(np.ascontiguousarray(chunk.times).view(np.int64))


def _codes(chunk: Chunk) -> np.ndarray:
    return read_only(np.ascontiguousarray(chunk.codes, np.int32))


@kernel
def _flag_row_ends(
    times: np.ndarray,
    codes: np.ndarray,
    symbol_count: int,
    repeats: np.ndarray,
    ends_row: np.ndarray,
) -> bool:
    """Count each tick's earlier ticks of the same symbol and time; tell if rows are contiguous."""
    last_tick = np.full(symbol_count, -1)
    moment_start = 0
    contiguous = True
    for tick in range(len(times)):
        if tick > 0 and times[tick] != times[tick - 1]:
            moment_start = tick
        earlier = last_tick[codes[tick]]
        repeats[tick] = repeats[earlier] + 1 if earlier >= moment_start else 0
        last_tick[codes[tick]] = tick
        ends_row[tick] = True
        if tick > moment_start:
            ends_row[tick - 1] = repeats[tick] != repeats[tick - 1]
            contiguous &= repeats[tick] >= repeats[tick - 1]
    return contiguous
