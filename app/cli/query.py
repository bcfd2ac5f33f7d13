"""`crossings query`."""

import sys
from typing import Annotated

import typer

from .flags import with_flags
from .output import Format, print_frame
from .store import StoreFlags


@with_flags(place=StoreFlags)
def command(
    sql: Annotated[str, typer.Argument(help="One SELECT in DuckDB's SQL, or - to read stdin.")],
    place: StoreFlags,
    format: Annotated[Format, typer.Option(help="How to print the answer.")] = Format.table,
    json: Annotated[bool, typer.Option("--json", help="Short for --format json.")] = False,
) -> None:
    """Run read-only SQL over a store.

    The tables runs, crossings, trades, round_trips, equity, flows, open_spells and statistics show
    each name's current run; history.runs and the like add earlier ones. There are also batches and
    outcomes. "DESCRIBE crossings" lists a table's columns.
    """
    answer = place.open().query(sys.stdin.read() if sql == "-" else sql)
    print_frame(answer, Format.json if json else format)
