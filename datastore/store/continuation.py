"""Checks that a result only adds to a stored run, so that its new rows can be appended by count."""

from dataclasses import replace

import numpy as np

from ...engine.checkpoint import entries_since
from ...engine.kernel.state import Log
from ...engine.results.result import Result
from ...engine.results.view import AccountView
from .encoding import LOG_ENTRIES, decode_log, log_field
from .folder import Folder
from .runs import StoredRun

LOGGED = (*LOG_ENTRIES, "holdings")


def changed_tables(folder: Folder, run: StoredRun, result: Result) -> set[str]:
    """Name the tables in which a resumed result no longer has all the stored rows as they were.

    Only the entries of a last row that was finished on an expected next time can differ, so only
    the files that hold those are read.
    """
    log, unsettled = AccountView(result).log, _unsettled_counts(run)
    now = {table: getattr(log, log_field(table)) for table in LOGGED}
    changed = {table for table in LOGGED if len(now[table]) < run.row_count(table)}
    if not any(unsettled.values()):
        return changed
    settled = {table: run.row_count(table) - unsettled[table] for table in LOGGED}
    last_files = [
        file
        for table in LOGGED
        for file in run.files_of(table)
        if file.position + file.row_count > settled[table]
    ]
    tail = replace(run, files=last_files)
    stored = decode_log({table: tail.read(folder, table) for table in LOGGED}, result.symbols)
    for table in {*LOGGED} - changed:
        then, end = getattr(stored, log_field(table)), run.row_count(table)
        if not _are_equal(then, now[table][end - len(then) : end]):
            changed.add(table)
    return changed


def _unsettled_counts(run: StoredRun) -> dict[str, int]:
    if run.checkpoint is None:  # it was not fetched, so any entry may be unsettled
        return {table: run.row_count(table) for table in LOGGED}
    if "unfinished" not in run.checkpoint:
        return dict.fromkeys(LOGGED, 0)
    counts = dict(zip(Log._fields, entries_since(run.checkpoint), strict=True))
    return {table: counts[log_field(table)] for table in LOGGED}


def _are_equal(then: np.ndarray, now: np.ndarray) -> bool:
    if then.dtype.names is None:
        return not len(then) or np.array_equal(then, now, equal_nan=True)
    return all(np.array_equal(then[name], now[name], equal_nan=True) for name in then.dtype.names)
