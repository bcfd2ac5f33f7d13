"""Gives queries the round trips of runs that were stored before round trips were."""

import warnings
from dataclasses import replace

import pyarrow as pa
import sqlalchemy as sa

from ...engine.errors import CrossingsWarning
from ...engine.inputs.calendar import as_zone
from ...engine.replay import with_round_trips
from . import schema
from .catalog import in_groups
from .continuation import LOGGED
from .encoding import Encoder, decode_log
from .folder import Folder
from .layout import SCHEMAS
from .runs import StoredRun, read_runs

_MOST_NAMES_SHOWN = 5


def with_old_runs_whole(connection: sa.Connection, runs: list[StoredRun]) -> list[StoredRun]:
    """Fetch again, with their checkpoints and files, those of the runs that lack round trips."""
    run_ids = [run.run_id for run in runs if run.lacks_round_trips]
    groups = [schema.runs.c.run_id.in_(group) for group in in_groups(run_ids)]
    whole = {run.run_id: run for where in groups for run in read_runs(connection, where)}
    kept = [run for run in runs if run.run_id in whole or not run.lacks_round_trips]
    return [whole.get(run.run_id, run) for run in kept]  # the others were deleted meanwhile


def rebuilt_round_trips(folder: Folder, runs: list[StoredRun]) -> dict[str, pa.Table]:
    """Return, by id, the rows that those runs would have stored. Warn if they leave out money."""
    tables, incomplete = {}, []
    for run in [run for run in runs if run.lacks_round_trips]:
        symbols, needed = tuple(run.symbols), run.files_of("trades")
        if run.settings.get("holdings"):  # they entered at the first row's marks
            needed += run.files_of("holdings")[:1]
        part = replace(run, files=needed)
        log = decode_log({table: part.read(folder, table) for table in LOGGED}, symbols)
        log, checkpoint = with_round_trips(log, run.checkpoint, run.settings)
        encoder = Encoder(run.name, run.run_id, as_zone(run.zone), symbols)
        tables[run.run_id] = encoder.entries("round_trips", log.trips).cast(SCHEMAS["round_trips"])
        if len(log.trips) and "notes" in checkpoint:
            incomplete.append(repr(run.name))
    if incomplete:
        more = len(incomplete) - _MOST_NAMES_SHOWN
        names = ", ".join(incomplete[:_MOST_NAMES_SHOWN]) + f" and {more:,} more" * (more > 0)
        warnings.warn(
            f"The round trips of {names} leave out dividends and short fees, which an earlier "
            "release did not record by position. Run from the start to count them.",
            CrossingsWarning,
            stacklevel=2,
        )
    return tables
