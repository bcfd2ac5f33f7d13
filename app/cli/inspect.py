"""`crossings inspect`."""

from dataclasses import asdict
from typing import Annotated

import typer

from ..datastore.reading import ReadOptions, inspect_prices
from ..engine.inputs.calendar import zone_name
from .flags import with_flags
from .output import print_json


@with_flags(reading=ReadOptions)
def command(
    prices: Annotated[list[str], typer.Argument(help="Price files, a folder or a glob.")],
    reading: ReadOptions,
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show how prices are understood, and any gaps, stale stretches, jumps or crossed quotes."""
    found = inspect_prices(prices, progress=True, **asdict(reading))
    if json:
        tables = {"symbols": found.symbols.reset_index(), "zone": zone_name(found.zone)}
        print_json(vars(found) | tables)
    else:
        print(found.summary())
