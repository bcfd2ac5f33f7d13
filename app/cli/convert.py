"""`crossings convert`."""

from dataclasses import asdict
from typing import Annotated

import typer

from ..datastore.reading import ReadOptions, convert_prices, open_prices
from ..engine.errors import InputError
from .flags import with_flags
from .output import remark


@with_flags(reading=ReadOptions)
def command(
    paths: Annotated[
        list[str],
        typer.Argument(metavar="PRICES... OUT", help="What to read, then the file to write."),
    ],
    reading: ReadOptions,
    output: Annotated[str | None, typer.Option("--output", "-o", help="The file to write.")] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace it if it exists.")
    ] = False,
) -> None:
    """Write prices as tidy parquet: a row per time and symbol, which needs no options to read."""
    if output is None:
        *paths, output = paths
    if not paths:
        raise InputError(
            "Name the file to write too, as in `crossings convert in.csv out.parquet`."
        )
    prices = open_prices(paths, progress=True, **asdict(reading))
    rows = convert_prices(prices, output, overwrite=overwrite)
    for note in prices.notes:
        remark(f"Note: {note}")
    print(f"Wrote {rows:,} rows to {output}.")
