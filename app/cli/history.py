"""`crossings history`."""

from typing import Annotated, Any

import typer

from .flags import with_flags
from .output import Format, print_frame
from .store import StoreFlags

_Texts = list[str] | None
_LEFT_OUT_OF_TABLES = ["run_id", "row", "observed", "lower", "upper", "scale"]


@with_flags(place=StoreFlags)
def command(
    place: StoreFlags,
    name: Annotated[_Texts, typer.Option(help="Only this name; repeatable.")] = None,
    symbol: Annotated[_Texts, typer.Option(help="Only those that this symbol caused.")] = None,
    start: Annotated[str | None, typer.Option(help="From this year, month, date or time.")] = None,
    end: Annotated[str | None, typer.Option(help="To the end of this one.")] = None,
    direction: Annotated[str | None, typer.Option(help="up or down.")] = None,
    trigger: Annotated[_Texts, typer.Option(help="boundary, band, calendar, margin...")] = None,
    run_id: Annotated[str | None, typer.Option(help="One run, current or earlier.")] = None,
    by: Annotated[
        str | None, typer.Option(help="Count by year, quarter, month, week, day or hour.")
    ] = None,
    format: Annotated[Format, typer.Option(help="All but table give every column.")] = Format.table,
    json: Annotated[bool, typer.Option("--json", help="Short for --format json.")] = False,
) -> None:
    """List stored crossings, or count them by period."""
    store, format = place.open(), Format.json if json else format
    wanted: dict[str, Any] = {"name": name or None, "symbol": symbol or None, "run_id": run_id}
    wanted |= {"start": start, "end": end, "direction": direction, "trigger": trigger or None}
    found = store.crossings(**wanted) if by is None else store.counts(by, **wanted)
    if format is Format.table:
        found = found.drop(columns=_LEFT_OUT_OF_TABLES, errors="ignore")
        if (found["series"] == "portfolio").all():
            found = found.drop(columns="series")
    print_frame(found, format)
