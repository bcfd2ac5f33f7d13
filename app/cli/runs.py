"""`crossings runs`."""

from json import loads
from typing import Annotated

import typer

from ..datastore.store.listing import brief
from .flags import with_flags
from .output import Format, print_frame
from .store import StoreFlags


@with_flags(place=StoreFlags)
def command(
    place: StoreFlags,
    name: Annotated[list[str] | None, typer.Option(help="Only this name; repeatable.")] = None,
    history: Annotated[bool, typer.Option("--history", help="Include earlier runs.")] = False,
    format: Annotated[Format, typer.Option(help="All but table give every column.")] = Format.table,
    json: Annotated[bool, typer.Option("--json", help="Short for --format json.")] = False,
) -> None:
    """List the runs in a store, with their dates, crossings and main figures."""
    runs = place.open().runs(name or None, history=history)
    format = Format.json if json else format
    if format is Format.json:
        runs = runs.assign(**{key: [*map(loads, runs[key])] for key in ("symbols", "settings")})
    elif format is Format.table and history:
        runs = brief(runs).join(runs[["is_current", "reason"]])
    elif format is Format.table:
        runs = brief(runs).drop(columns="run_id")
    print_frame(runs, format)
