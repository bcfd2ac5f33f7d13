"""Runs a user's SQL over the store with DuckDB, which is given its tables and nothing else."""

import json
import operator
import re
from collections.abc import Callable, Sequence
from functools import reduce
from tempfile import TemporaryDirectory
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import sqlalchemy as sa

from ...engine.errors import InputError
from . import schema
from .batches import batches_frame, outcomes_frame
from .catalog import Catalog
from .encoding import from_plain_rows
from .errors import MissingFile, StoreError
from .files import File
from .folder import Folder
from .layout import SCHEMAS
from .listing import runs_frame, statistics_frame
from .runs import StoredRun, read_runs

_IN_FILES = ("crossings", "trades", "equity", "flows")
_BY_RUN = ("runs", *_IN_FILES, "open_spells", "statistics")
_BY_BATCH: dict[str, Callable[[sa.Connection], pd.DataFrame]] = {
    "batches": batches_frame,
    "outcomes": outcomes_frame,
}
TABLES = (*_BY_RUN, *_BY_BATCH)
_SEALED = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
}
_PARQUET = ds.ParquetFileFormat(
    default_fragment_scan_options=ds.ParquetFragmentScanOptions(page_checksum_verification=True)
)


def run_query(
    catalog: Catalog, folder: Folder, sql: str, parameters: Sequence[Any] | None
) -> pd.DataFrame:
    """Answer one SELECT."""
    if not isinstance(sql, str):
        raise InputError(f"The query must be SQL text, not {type(sql).__name__}.")
    with (
        TemporaryDirectory() as spill,
        duckdb.connect(config={**_SEALED, "temp_directory": spill}) as database,
    ):
        database.execute("SET TimeZone = 'UTC'; SET enable_external_access = false")
        database.execute("SET enable_progress_bar = false; SET lock_configuration = true")
        paths: list[str] = []
        try:
            _require_one_select(database, sql)
            paths = _create_views(database, catalog, folder, sql)
            return database.execute(sql, parameters).df()
        except duckdb.PermissionException:
            raise InputError(
                f"SQL can read only the store's tables: {', '.join(TABLES)}."
            ) from None
        except (duckdb.Error, OSError) as error:
            raise _explained(error, folder, paths) from None


def _require_one_select(database: duckdb.DuckDBPyConnection, sql: str) -> None:
    statements = database.extract_statements(sql)
    kinds = [statement.type.name for statement in statements]
    if kinds != ["SELECT"]:
        found = ", ".join(kinds) or "nothing"
        hint = " A PIVOT must list its values, as in ON direction IN (1, -1)."
        hint = hint if "pivot" in sql.lower() else ""
        raise InputError(f"The store is read-only to SQL: give one SELECT, not {found}.{hint}")


def _create_views(
    database: duckdb.DuckDBPyConnection, catalog: Catalog, folder: Folder, sql: str
) -> list[str]:
    """Define the tables that `sql` mentions, or all if it mentions none; return their files."""
    words = set(re.findall(r"\w+", sql.lower()))
    tables = [table for table in TABLES if table in words] or list(TABLES)
    with_history = "history" in words or words.isdisjoint(TABLES)
    with catalog.reading() as connection:
        where = sa.true() if with_history else schema.runs.c.is_current.expression
        in_files = [table for table in tables if table in _IN_FILES]
        runs = read_runs(connection, where, in_files, whole="runs" in tables)
        frames = {table: read(connection) for table, read in _BY_BATCH.items() if table in tables}
    runs.sort(key=lambda run: (run.name, run.revision))
    # The raw sources get a schema of their own, to keep them out of SHOW TABLES.
    database.execute("CREATE SCHEMA history; CREATE SCHEMA sources; USE sources")
    for table, frame in frames.items():
        _create_view(database, f"main.{table}", [_as_arrow(frame)])
    scopes = {"main": [run for run in runs if run.is_current]}
    for scope, own in (scopes | {"history": runs} if with_history else scopes).items():
        for table in (table for table in tables if table in _BY_RUN):
            _create_view(database, f"{scope}.{table}", _sources(folder, own, table))
    database.execute("USE main")
    return [file.path for run in runs for file in run.files]


def _sources(folder: Folder, runs: list[StoredRun], table: str) -> list[Any]:
    if table in ("runs", "statistics"):
        return [_as_arrow((runs_frame if table == "runs" else statistics_frame)(runs))]
    if table == "open_spells":
        return [from_plain_rows("crossings", [row for run in runs for row in run.open_spells])]
    files = [(run, file) for run in runs for file in run.files_of(table)]
    dataset = ds.FileSystemDataset.from_paths(
        [folder.full_path(file.path) for _, file in files],
        schema=SCHEMAS[table],
        format=_PARQUET,
        filesystem=folder.filesystem,
        partitions=[_known_of(run, file) for run, file in files],
    )
    if table == "equity":
        return [dataset, from_plain_rows(table, [row for run in runs for row in run.last_equity])]
    return [dataset]


def _known_of(run: StoredRun, file: File) -> ds.Expression:
    """Say what is true of every row, so that a WHERE clause can rule the file out unopened."""
    facts = [ds.field("name") == run.name, ds.field("run_id") == run.run_id]
    if file.min_time_ns is not None:
        facts.append(ds.field("time") >= pa.scalar(file.min_time_ns, pa.timestamp("ns")))
        facts.append(ds.field("time") <= pa.scalar(file.max_time_ns, pa.timestamp("ns")))
    return reduce(operator.and_, facts)


def _create_view(database: duckdb.DuckDBPyConnection, view: str, sources: list[Any]) -> None:
    table, columns, selects = view.partition(".")[2], "*", []
    if table in (*_IN_FILES, "open_spells"):  # in nanoseconds it would reach pandas without a zone
        columns += " REPLACE (utc_time::TIMESTAMPTZ AS utc_time)"
    if table in ("crossings", "open_spells"):
        columns += ", to_microseconds(elapsed_ns // 1000) AS elapsed"
    for number, source in enumerate(sources):
        hidden = f"{view.replace('.', '_')}_{number}"
        database.from_arrow(source).create_view(hidden)
        selects.append(f"SELECT {columns} FROM sources.{hidden}")
    database.execute(f"CREATE VIEW memory.{view} AS {' UNION ALL '.join(selects)}")


def _as_arrow(frame: pd.DataFrame) -> pa.Table:
    """Convert a table whose columns came from JSON; nested or mixed ones stay JSON."""
    columns = {}
    for name, column in frame.items():
        kinds = {type(value) for value in column.dropna()} if column.dtype == object else None
        if kinds is None or kinds == {bool}:
            columns[name] = pa.array(column)
        else:
            texts = column.map(
                lambda v: v if isinstance(v, str) else json.dumps(v), na_action="ignore"
            )
            columns[name] = pa.array(texts.tolist(), pa.string(), from_pandas=True)
    return pa.table(columns)


def _explained(error: Exception, folder: Folder, paths: list[str]) -> Exception:
    """DuckDB reports trouble with a file as it does a mistake in the SQL; tell them apart."""
    if isinstance(error, StoreError):
        return error
    text = str(error)
    if isinstance(error, OSError) or "arrow_scan" in text:
        kind = MissingFile if None in folder.sizes(paths) else StoreError
        return kind(f"A file in {folder} could not be read; `verify` says which. {text}")
    hint = f"\nThe tables are {', '.join(TABLES)}." if "Table with name" in text else ""
    return InputError(f"The query failed. {text}{hint}")
