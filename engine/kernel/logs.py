"""Allocates, trims and joins the arrays that the loop writes."""

from collections.abc import Sequence

import numpy as np

from .loop import LOG_HEADROOM
from .state import CASH_FLOW, CROSSING, EQUITY, TRADE, Log

_COUNTERS = ("equity", "holdings", "holdings", "trades", "crossings", "flows")


def new_log(asset_count: int, rows: int, holdings: int, events: int) -> Log:
    """Make room for about so many equity rows, rows of holdings and events."""
    spare = 2 * LOG_HEADROOM
    return Log(
        equity=np.empty(rows + events + spare, EQUITY),
        holdings=np.empty((holdings + spare, asset_count)),
        holding_rows=np.empty(holdings + spare, np.int64),
        trades=np.empty((events + spare) * asset_count, TRADE),
        crossings=np.empty(events + spare, CROSSING),
        flows=np.empty(events + spare, CASH_FLOW),
    )


EMPTY_LOG = Log(*(entries[:0] for entries in new_log(0, 0, 0, 0)))


def take_written(log: Log, cursor: np.ndarray) -> Log:
    """Return the filled part of each array."""
    place = cursor[0]
    parts = [whole[: place[name]] for whole, name in zip(log, _COUNTERS, strict=True)]
    # A small view would keep its whole array alive for the length of a streamed run.
    return Log(*(p if 2 * len(p) > len(w) else copied(p) for p, w in zip(parts, log, strict=True)))


def reset_counts(cursor: np.ndarray) -> None:
    """Have the loop write from the start of a fresh log."""
    for name in _COUNTERS:
        cursor[name] = 0


def join_logs(logs: Sequence[Log]) -> Log:
    """Join consecutive logs of one run."""
    logs = [log for log in logs if log is not EMPTY_LOG]
    if len(logs) == 1:
        return logs[0]
    return Log(*(_join(parts) for parts in zip(*logs, strict=True)))


def copied(records: np.ndarray, times: int = 1) -> np.ndarray:
    """Return a copy, or several end to end, made as bytes for the same reason as in `_join`."""
    if records.dtype.names is None:
        return records.copy() if times == 1 else np.concatenate([records] * times)
    return np.frombuffer(bytearray(records.tobytes()) * times, records.dtype)


def _join(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Copy as bytes: numpy copies records field by field, many times slower."""
    if parts[0].dtype.names is None:
        return np.concatenate(parts)
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)
