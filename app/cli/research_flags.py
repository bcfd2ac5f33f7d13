"""The flags that `compare`, `simulate` and `sweep` have in common."""

from pathlib import Path
from typing import Annotated

import typer

from .lists import Values

Weights = Annotated[Values, typer.Option(help="SPY=0.6,TLT=0.4, or SPY=0.4,0.6,TLT=rest.")]
Boundaries = Annotated[Values, typer.Option(help="Value boundaries, each a rule.")]
Bands = Annotated[Values, typer.Option(help="Weight bands, each a rule.")]
Periods = Annotated[Values, typer.Option(help="Periods, each a rule: month,year.")]
Hold = Annotated[bool, typer.Option("--hold", help="Add never rebalancing.")]
Together = Annotated[
    bool, typer.Option("--together", help="Join boundaries, bands and periods, as sweep does.")
]
Inflation = Annotated[str | None, typer.Option(help="A price index's file, or a rate.")]
Threads = Annotated[int | None, typer.Option(help="By default, every core.")]
Scheduler = Annotated[str | None, typer.Option(help="A Dask scheduler's address.")]
Page = Annotated[Path | None, typer.Option("--output", "-o", help="Also write this HTML page.")]
