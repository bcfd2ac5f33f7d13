"""`crossings sweep`."""

import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from ..datastore.reading import ReadOptions, open_prices
from ..engine.errors import InputError, require_choice
from ..options import CostOptions, RuleOptions, RunOptions, SpanOptions
from ..real_account import AccountFiles
from ..research import WalkForward, backtest_overfitting, deflated_sharpe, walk_forward
from ..research.options import anchored, split_options
from ..research.sweeping.sweeps import Sweep, run_sweep
from ..signal_files import SignalFiles
from . import research_flags
from .flags import with_flags
from .lists import (
    SignalLists,
    Values,
    combinations,
    listed_by_symbol,
    listed_numbers,
    listed_rules,
    listed_strategies,
)
from .output import Format, print_frame, print_json, remark

_USUAL_CAPITAL: Any = RunOptions.capital  # which the command gets as text
_ONE_EACH = "one --fee, --capital, --tax-lots and --harvest"
_SMALLEST_FIRST = ("volatility", "turnover", "costs_paid", "crossings", "trades", "margin_calls")
_NOT_ON_SCREEN = ("total_return", "sharpe_error", "sortino")
_ON_SCREEN_IF_ANY = ("margin_calls", "ruined", "depleted", "error")


@with_flags(
    span=SpanOptions,
    rule=RuleOptions,
    signals=SignalLists,
    costs=CostOptions,
    run=RunOptions,
    reading=ReadOptions,
)
def command(
    prices: Annotated[list[str], typer.Argument(help="Price files, a folder or a glob.")],
    span: SpanOptions,
    rule: RuleOptions,
    signals: Any,
    costs: CostOptions,
    run: RunOptions,
    reading: ReadOptions,
    weights: Annotated[
        Values, typer.Option(help="0.5,1 for one series, or SPY=0.2:0.8:0.2,TLT=rest.")
    ] = None,
    boundary: Annotated[Values, typer.Option(help="The value boundaries to try.")] = None,
    band: Annotated[Values, typer.Option(help="The weight bands to try.")] = None,
    every: Annotated[Values, typer.Option(help="The periods to try, as in month,year.")] = None,
    hold: Annotated[bool, typer.Option("--hold", help="Also try never rebalancing.")] = False,
    fee: Annotated[Values, typer.Option(help="The fees to try; may be by symbol.")] = None,
    capital: Annotated[str, typer.Option(help="The capitals to try: 1e6,1e8.")] = _USUAL_CAPITAL,
    tax_lots: Annotated[Values, typer.Option(help="The lot methods to try: fifo,lifo.")] = None,
    harvest: Annotated[Values, typer.Option(help="The losses at which to harvest.")] = None,
    record: Annotated[str, typer.Option(help="Measure drawdowns each day, minute, row...")] = "day",
    sort: Annotated[str | None, typer.Option(help="Put the best by this column first.")] = None,
    top: Annotated[int | None, typer.Option(min=1, help="Print only so many rows.")] = None,
    overfitting: Annotated[
        bool, typer.Option("--overfitting", help="Add the deflated Sharpe ratio and overfitting.")
    ] = False,
    walk: Annotated[
        str | None, typer.Option("--walk-forward", help="Choose anew each year, quarter, month...")
    ] = None,
    lookback: Annotated[int | None, typer.Option(help="Dates scored per choice: 756.")] = None,
    score: Annotated[str | None, typer.Option(help="Choose by sharpe, sortino or growth.")] = None,
    threads: research_flags.Threads = None,
    scheduler: research_flags.Scheduler = None,
    format: Annotated[Format, typer.Option(help="How to print the table.")] = Format.table,
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Backtest every combination of weights, boundaries, bands, periods and fees, or of stops.

    Each takes a list, 0.01,0.02, or a range with both ends, 0.01:0.05:0.01, and may be repeated.
    Lists of capitals, lot methods and harvests combine with them too.
    """
    rules = listed_rules(rule, boundary, band, every) + [None] * hold
    make_strategies = listed_strategies(weights, rules, signals)
    shared = costs.costs(reading)
    fees = [each for text in fee or ["0"] for each in listed_by_symbol("fee", text)]
    prices, capitals = _capitals(prices, capital)
    methods = [method.strip() for text in tax_lots or () for method in text.split(",")]
    losses = [number for text in harvest or () for number in listed_numbers("harvest", text)]
    runs = [
        replace(run, capital=capitals[0], tax_lots=method, harvest=loss)
        for method, loss in combinations(methods or [None], losses or [None])
    ]
    several: dict[str, list[Any]] = {
        "costs": [replace(shared, fee=each) for each in fees],
        "capital": capitals,
        "tax": [each.tax() for each in runs],
    }
    varies = any(len(values) > 1 for values in several.values())
    options = runs[0].arguments(
        None, AccountFiles(reading.date_order, span.start, decimal=reading.decimal)
    )
    options |= {name: values if values[1:] else values[0] for name, values in several.items()}
    options.update(record=record, threads=threads, scheduler=scheduler)
    choosing: dict[str, Any] = {"every": walk, "lookback": lookback, "score": score}
    choosing = {name: value for name, value in choosing.items() if value is not None}
    if choosing and walk is None:
        raise InputError("--lookback and --score have no effect without --walk-forward.")
    if walk is not None and (varies or overfitting or sort or top):
        raise InputError(f"--walk-forward takes {_ONE_EACH}; no --overfitting, --sort or --top.")
    paths = anchored(prices[0] if len(prices) == 1 else prices, scheduler)
    conditions, effort = split_options(options)
    opened = open_prices(paths, progress=True, **asdict(reading))
    source = span.cut(opened, conditions.settings[0].zone_for(opened.zone))
    strategies = make_strategies(SignalFiles(opened, reading.date_order))
    if walk is not None:
        walked = walk_forward(source, strategies, **choosing, **options)
        _print_walk(walked, format, json)
        return
    if overfitting and varies:
        raise InputError(f"--overfitting judges a choice among strategies; give it {_ONE_EACH}.")
    swept = run_sweep(source, strategies, conditions, effort, keep_closes=overfitting)
    swept.warn_of_failures()
    _print_sweep(swept, sort, top, overfitting, format, json)
    if swept.failures():
        raise typer.Exit(1)


def _capitals(arguments: list[str], given: str) -> tuple[list[str], list[float]]:
    """Return the price files and the capitals. In ``--capital 1e6 1e8``, 1e8 is no file."""
    if given == str(_USUAL_CAPITAL):
        return arguments, [_USUAL_CAPITAL]
    further = [
        text for text in arguments if re.fullmatch(r"\d[\d.e+]*", text) and not Path(text).exists()
    ]
    if re.search(r",0\d\d", given):
        raise InputError(f"--capital has {given!r}; commas part its values, so write 1e6.")
    capitals = [number for text in (given, *further) for number in listed_numbers("capital", text)]
    if not (files := [text for text in arguments if text not in further]):
        raise InputError("Give a price file, a folder or a glob.")
    return files, capitals


def _print_sweep(
    swept: Sweep, sort: str | None, top: int | None, judge: bool, format: Format, json: bool
) -> None:
    table = swept.table()
    for note in table.attrs["notes"]:
        remark(f"Note: {note}")
    shown = table
    if sort is not None:
        require_choice("--sort", sort, table.columns)
        is_figure = table.columns.get_loc(sort) >= table.columns.get_loc("final_value")
        ascending = not is_figure or sort in _SMALLEST_FIRST
        shown = table.sort_values(sort, ascending=ascending, kind="stable")
    shown = shown.iloc[:top]
    if judge:
        deflated, overfit = deflated_sharpe(table), backtest_overfitting(swept.returns(excess=True))
    if json:
        facts = {"strategies": shown, "notes": table.attrs["notes"]}
        if judge:
            facts["deflated_sharpe"] = {"probability": deflated.statistic, **deflated.details}
            facts["overfitting"] = {"probability": overfit.probability}
            facts["overfitting"]["chance_of_loss"] = overfit.chance_of_loss
        print_json(facts)
        return
    print_frame(_for_screen(shown) if format is Format.table else shown, format)
    if judge:
        _print_beside_table(f"\n{deflated}\n\n{overfit}", format)


def _for_screen(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out what would only widen the table; the other formats have every column."""
    empty = [name for name in _ON_SCREEN_IF_ANY if not table[name].dropna().astype(bool).any()]
    empty += [] if table["round_trips"].any() else ["round_trips", "win_rate", "profit_factor"]
    named = ["strategy"] * (table.columns[1] != "final_value")
    return table.drop(columns=[*_NOT_ON_SCREEN, *empty, *named])


def _print_walk(walked: WalkForward, format: Format, json: bool) -> None:
    if json:
        facts = {"selections": walked.selections, "notes": walked.result.notes}
        print_json(walked.result.metrics | facts)
        return
    periods = walked.selections
    if format is Format.table:
        periods = periods[["start", "strategy", "score", "switch_cost", "period_return"]]
    print_frame(periods, format)
    _print_beside_table(f"\n{walked}", format)


def _print_beside_table(text: str, format: Format) -> None:
    """Keep stdout fit for a program to read, where a program is reading it."""
    (print if format is Format.table else remark)(text)
