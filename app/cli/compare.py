"""`crossings compare`."""

from dataclasses import asdict, fields
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import reports
from ..benchmark import is_prices, prices_or_compounded
from ..datastore.reading import ReadOptions, open_prices
from ..engine.errors import InputError
from ..options import CostOptions, RuleOptions, RunOptions, SpanOptions, benchmark_from
from ..real_account import AccountFiles
from ..research import Comparison, compare
from ..side_files import read_inflation
from ..signal_files import SignalFiles
from . import research_flags
from .flags import with_flags
from .lists import (
    SignalLists,
    Values,
    listed_rules,
    listed_strategies,
    separate_rules,
)
from .output import print_json, print_wrapped, remark
from .store import StoreFlags


@with_flags(
    span=SpanOptions,
    rule=RuleOptions,
    signals=SignalLists,
    costs=CostOptions,
    run=RunOptions,
    reading=ReadOptions,
    place=StoreFlags,
)
def command(
    span: SpanOptions,
    rule: RuleOptions,
    signals: Any,
    costs: CostOptions,
    run: RunOptions,
    reading: ReadOptions,
    place: StoreFlags,
    prices: Annotated[Values, typer.Argument(help="Price files, a folder or a glob.")] = None,
    weights: research_flags.Weights = None,
    boundary: research_flags.Boundaries = None,
    band: research_flags.Bands = None,
    every: research_flags.Periods = None,
    hold: research_flags.Hold = False,
    together: research_flags.Together = False,
    benchmark: Annotated[str | None, typer.Option(help="Add a symbol, a file or weights.")] = None,
    name: Annotated[Values, typer.Option(help="Or a run in --store; give two or more.")] = None,
    inflation: research_flags.Inflation = None,
    level: Annotated[float, typer.Option(help="The level of the intervals.")] = 0.95,
    draws: Annotated[int, typer.Option(help="Of the bootstrap.")] = 2000,
    seed: Annotated[int, typer.Option(help="Of the bootstrap.")] = 0,
    threads: research_flags.Threads = None,
    output: research_flags.Page = None,
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Compare rules on price files, or stored runs, and tell their differences from luck.

    Each boundary, band and period is a rule of its own, in that order, and all are measured
    against the first. Each flag takes a list, 0.02,0.05, or a range, 0.01:0.05:0.01.
    """
    index = read_inflation(inflation)
    judging: dict[str, Any] = {"level": level, "draws": draws, "seed": seed, "threads": threads}
    if name or place.store or not prices:
        lists = prices or weights or boundary or band or every or hold or together or benchmark
        _require_only_names(name, bool(lists), span, rule, signals, costs, run, reading)
        store = place.open()
        compared = compare(
            {each: store.load(each) for each in name or ()}, inflation=index, **judging
        )
    else:
        rules = (listed_rules if together else separate_rules)(rule, boundary, band, every)
        make_strategies = listed_strategies(weights, rules + [None] * hold, signals)
        source = open_prices(prices if prices[1:] else prices[0], progress=True, **asdict(reading))
        strategies = make_strategies(SignalFiles(source, reading.date_order))
        against = benchmark_from(benchmark)
        if isinstance(against, str) and is_prices(against, source):
            against = prices_or_compounded(open_prices(against), Path(against))
        account = AccountFiles(
            reading.date_order, span.start, lambda: source.symbols, reading.decimal
        )
        options = run.arguments(None, account) | asdict(span)
        options["costs"] = costs.costs(reading)
        compared = compare(
            source, strategies, benchmark=against, inflation=index, **judging, **options
        )
    if output is not None:
        remark(f"Wrote {reports.write_report(compared, output)}.")
    if json:
        _print_as_json(compared)
    else:
        print_wrapped(compared.summary(), (), compared.verdicts.items())


def _require_only_names(names: Values, has_rules: bool, *groups: Any) -> None:
    if not names:
        raise InputError("Give price files and rules, or else --store DIR --name A --name B.")
    given = [
        "--" + each.name.replace("_", "-")
        for group in groups
        for each in fields(group)
        if str(getattr(group, each.name)) != str(each.default)  # a default may come as text
    ]
    if has_rules or given:
        extra = ", ".join(given) or "the prices and rules"
        raise InputError(f"Stored runs are compared as they are; leave out {extra}.")


def _print_as_json(compared: Comparison) -> None:
    facts = {name: getattr(compared, name).reset_index() for name in ("table", "differences")}
    years = compared.yearly_returns
    facts |= {"yearly_returns": dict(years.items()), "partial_years": years.attrs["partial"]}
    print_json(
        facts | {"level": compared.level, "verdicts": compared.verdicts, "notes": compared.notes}
    )
