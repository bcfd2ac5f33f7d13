"""Turns today's runs into those of a release that did not follow round trips."""

import json

import pandas as pd
import pytest

from crossings.datastore.store import schema
from crossings.datastore.store.provenance import checkpoint_text
from crossings.datastore.store.runs import current_runs
from crossings.engine.kernel.state import Log
from crossings.engine.results.result import result_parts

EXCURSIONS = ["best_excursion", "worst_excursion"]
FIGURES = ("trades", "round_trips", "win_rate", "profit_factor")
_NEW_FIELDS = {
    *("labels_taken", "trade_count", "closed_trips", "winning_trips", "won", "lost"),
    *("entry_row", "entry_time", "entry_units", "entry_price", "trip_cash", "invested"),
    *("entry_mark", "highest", "lowest", "anchor_row", "anchor_time", "anchor", "peak"),
    *("reached", "restated"),
}


def _state_of_version_2(saved):
    old = saved | {"version": 2}
    for part in ("books", "assets"):
        old[part] = {key: value for key, value in saved[part].items() if key not in _NEW_FIELDS}
    old["rules"] = saved["rules"] | {"asks_python": int(saved["rules"]["chooser"] != 0)}
    if "entries_since" in saved:
        old["entries_since"] = saved["entries_since"][:6]
    if "unfinished" in saved:
        old["unfinished"] = _state_of_version_2(saved["unfinished"])
    return old


def as_version_2(result):
    """Return the arguments of `restore_result` without any trace of round trips."""
    parts = result_parts(result)
    old = {"log": Log(*parts["log"][:6]), "checkpoint": _state_of_version_2(parts["checkpoint"])}
    return parts | old


def store_as_version_2(store, name):
    """Take the round trips out of a stored run."""
    run, runs, files = current_runs(store.catalog, [name])[name], schema.runs, schema.files
    old = {
        "checkpoint": checkpoint_text(_state_of_version_2(run.checkpoint)),
        "metrics": json.dumps({k: v for k, v in run.metrics.items() if k not in FIGURES}),
    }
    with store.catalog.writing() as (connection, _):
        connection.execute(runs.update().where(runs.c.run_id == run.run_id).values(old))
        own = (files.c.run_id == run.run_id) & (files.c.table_name == "round_trips")
        connection.execute(files.delete().where(own))
    store.folder.delete(file.path for file in run.files_of("round_trips"))


def assert_same_trips(old, anew):
    """The trips and their figures agree, apart from excursions that were never measured."""
    ours, theirs = (
        run.round_trips.sort_values(["symbol", "entry_time"], ignore_index=True)
        for run in (old, anew)
    )
    theirs[EXCURSIONS] = theirs[EXCURSIONS].where(ours[EXCURSIONS].notna())
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-9)
    pd.testing.assert_series_equal(old.profit_by_symbol, anew.profit_by_symbol, rtol=1e-9)
    for name in FIGURES:
        assert old.metrics[name] == pytest.approx(anew.metrics[name], nan_ok=True), name
