"""`crossings compare`."""

import textwrap
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import reports
from ..benchmark import is_prices, prices_or_compounded
from ..datastore.reading import ReadOptions, open_prices
from ..engine.errors import InputError
from ..engine.results.display import Summary
from ..option_values import number_or_file
from ..options import CostOptions, RuleOptions, RunOptions, SpanOptions, benchmark_from
from ..real_account import AccountFiles
from ..research import Comparison, compare
from ..side_files import read_price_index
from ..signal_files import SignalFiles
from ..signal_options import require_one_strategy
from ..strategies.constant import BuyAndHold, ConstantMix
from .flags import with_flags
from .lists import (
    SignalLists,
    Values,
    combinations,
    listed_by_symbol,
    listed_rules,
    named_signals,
    signal_variants,
)
from .output import print_json, print_summary, remark
from .store import StoreFlags

_LINE = 80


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
    weights: Annotated[
        Values, typer.Option(help="SPY=0.6,TLT=0.4, or SPY=0.4,0.6,TLT=rest.")
    ] = None,
    boundary: Annotated[Values, typer.Option(help="Value boundaries, each a rule.")] = None,
    band: Annotated[Values, typer.Option(help="Weight bands, each a rule.")] = None,
    every: Annotated[Values, typer.Option(help="Periods, each a rule: month,year.")] = None,
    hold: Annotated[bool, typer.Option("--hold", help="Add never rebalancing.")] = False,
    together: Annotated[
        bool, typer.Option("--together", help="Join boundaries, bands and periods, as sweep does.")
    ] = False,
    benchmark: Annotated[str | None, typer.Option(help="Add a symbol, a file or weights.")] = None,
    name: Annotated[Values, typer.Option(help="Or a run in --store; give two or more.")] = None,
    inflation: Annotated[str | None, typer.Option(help="A price index's file, or a rate.")] = None,
    level: Annotated[float, typer.Option(help="The level of the intervals.")] = 0.95,
    draws: Annotated[int, typer.Option(help="Of the bootstrap.")] = 2000,
    seed: Annotated[int, typer.Option(help="Of the bootstrap.")] = 0,
    threads: Annotated[int | None, typer.Option(help="By default, every core.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Also write this HTML page.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Compare rules on price files, or stored runs, and tell their differences from luck.

    Each boundary, band and period is a rule of its own, in that order, and all are measured
    against the first. Each flag takes a list, 0.02,0.05, or a range, 0.01:0.05:0.01.
    """
    index = None if inflation is None else number_or_file("inflation", inflation)
    if isinstance(index, str):
        index = read_price_index(Path(index).expanduser(), "inflation")
    judging: dict[str, Any] = {"level": level, "draws": draws, "seed": seed, "threads": threads}
    if name or place.store or not prices:
        lists = prices or weights or boundary or band or every or hold or together or benchmark
        _require_only_names(name, bool(lists), span, rule, signals, costs, run, reading)
        store = place.open()
        compared = compare(
            {each: store.load(each) for each in name or ()}, inflation=index, **judging
        )
    else:
        joined = listed_rules if together else _separate_rules
        rules, variants = (
            joined(rule, boundary, band, every) + [None] * hold,
            signal_variants(vars(signals)),
        )
        require_one_strategy(variants[0], bool(weights), bool(rules))
        if weights and not rules:
            raise InputError("Say when to rebalance with --boundary, --band, --every or --hold.")
        source = open_prices(prices if prices[1:] else prices[0], progress=True, **asdict(reading))
        mixes = [mix for text in weights or () for mix in listed_by_symbol("weights", text)]
        strategies: Any = [
            BuyAndHold(mix) if when is None else ConstantMix(mix, when)
            for mix, when in combinations(mixes, rules)
        ]
        if not weights:
            files = SignalFiles(source, reading.date_order)
            strategies = named_signals(variants, [each.strategy(files) for each in variants])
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
    (_print_as_json if json else _print_as_text)(compared)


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


def _separate_rules(rule: RuleOptions, boundary: Values, band: Values, every: Values) -> list[Any]:
    """Give each kind of rule only the flags that adjust it."""
    listed_rules(rule, boundary, band, every)  # refuses a flag that adjusts none of them
    at = rule.at if rule.check_every else None
    of_boundary = RuleOptions(
        lower_boundary=rule.lower_boundary, check_every=rule.check_every, at=at
    )
    return [
        *(listed_rules(of_boundary, boundary, None, None) if boundary else ()),
        *(
            listed_rules(replace(rule, lower_boundary=None, at=at), None, band, None)
            if band
            else ()
        ),
        *(listed_rules(RuleOptions(at=rule.at), None, None, every) if every else ()),
    ]


def _print_as_json(compared: Comparison) -> None:
    facts = {name: getattr(compared, name).reset_index() for name in ("table", "differences")}
    years = compared.yearly_returns
    facts |= {"yearly_returns": dict(years.items()), "partial_years": years.attrs["partial"]}
    print_json(
        facts | {"level": compared.level, "verdicts": compared.verdicts, "notes": compared.notes}
    )


def _print_as_text(compared: Comparison) -> None:
    summary = compared.summary()
    print_summary(Summary(summary.heading, tables=summary.tables))
    for label, text in (*summary.rows, *(("Note", note) for note in summary.notes)):
        print("\n" + textwrap.fill(f"{label}: {text}", _LINE, subsequent_indent="  "))
