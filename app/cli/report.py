"""`crossings report`."""

from pathlib import Path
from typing import Annotated

import typer

from .. import reports
from ..datastore.store import Store
from ..engine.errors import InputError
from ..engine.results.result import Result
from ..side_files import read_inflation
from .flags import with_flags
from .store import StoreFlags


@with_flags(place=StoreFlags)
def command(
    place: StoreFlags,
    name: Annotated[str | None, typer.Option(help="Report on this name's current run.")] = None,
    run_id: Annotated[str | None, typer.Option(help="Or on one run, current or earlier.")] = None,
    batch: Annotated[
        int | None, typer.Option(help="Or on this batch; by default, the latest to finish.")
    ] = None,
    inflation: Annotated[
        str | None,
        typer.Option(help="For a run in real terms: a yearly rate, or the file of a price index."),
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The file to write, or replace.")
    ] = Path("report.html"),
) -> None:
    """Write one offline HTML file on a stored run or a batch, and print its path."""
    store, wants_run = place.open(), name is not None or run_id is not None
    if wants_run and batch is not None:
        raise InputError("Give --batch or a run's --name or --run-id, not both.")
    if wants_run:
        print(_report_run(store, name, run_id, inflation, output))
    elif inflation is not None:
        raise InputError("--inflation is for the report of one run; give --name or --run-id.")
    elif batch is None and store.batches()["finished_at"].isna().all():
        raise InputError(
            "No batch has finished in this store. For one run, give --name; "
            "`crossings runs` lists them."
        )
    else:
        print(reports.write_batch_report(store, output, batch_id=batch))


def _report_run(
    store: Store, name: str | None, run_id: str | None, inflation: str | None, output: Path
) -> Path:
    result = store.load(name, run_id=run_id)
    if not isinstance(result, Result):
        raise InputError(
            f"{name or run_id!r} is a record of crossings, not a backtest; "
            "`crossings history` lists it."
        )
    title = name
    if run_id is not None:
        names = store.runs(name, history=True).set_index("run_id")["name"]
        title = f"{names[run_id]}, run {run_id}"
    statistics = store.statistics(name, run_id=run_id)
    index = read_inflation(inflation)
    return reports.write_report(result, output, name=title, statistics=statistics, inflation=index)
