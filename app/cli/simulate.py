"""`crossings simulate`."""

from dataclasses import asdict
from typing import Annotated, Any

import pandas as pd
import typer

from ..datastore.reading import ReadOptions, open_prices
from ..engine.errors import InputError, require_number
from ..options import CostOptions, RuleOptions, RunOptions, SpanOptions
from ..real_account import AccountFiles
from ..reports.page import checked_path
from ..research import simulate
from ..side_files import read_inflation
from ..signal_files import SignalFiles
from . import research_flags
from .flags import with_flags
from .lists import SignalLists, listed_rules, listed_strategies, separate_rules
from .output import Format, print_frame, print_json, print_wrapped, remark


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
    weights: research_flags.Weights = None,
    boundary: research_flags.Boundaries = None,
    band: research_flags.Bands = None,
    every: research_flags.Periods = None,
    hold: research_flags.Hold = False,
    together: research_flags.Together = False,
    years: Annotated[float, typer.Option(help="The length of each path.")] = 30,
    paths: Annotated[
        str, typer.Option(help="How many to draw, or 'history' for every real start.")
    ] = "10000",
    seed: Annotated[int, typer.Option(help="Of the drawn paths.")] = 0,
    block: Annotated[str | None, typer.Option(help="Their mean block, such as '5 years'.")] = None,
    start_every: Annotated[
        str | None, typer.Option(help="With history, start only each month, year...")
    ] = None,
    inflation: research_flags.Inflation = None,
    safe_withdrawal: Annotated[
        float | None, typer.Option(help="Find the most that lasts with this probability: 0.95.")
    ] = None,
    threads: research_flags.Threads = None,
    scheduler: research_flags.Scheduler = None,
    output: research_flags.Page = None,
    format: Annotated[
        Format, typer.Option(help="Any but table prints a row for each path.")
    ] = Format.table,
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Run a plan on paths drawn from the history, or from each of its dates.

    A negative --deposit is a withdrawal. Weights and rules take lists, 0.02,0.05, and all the
    strategies then share the same paths.
    """
    rules = (listed_rules if together else separate_rules)(rule, boundary, band, every)
    make_strategies = listed_strategies(weights, rules + [None] * hold, signals)
    if safe_withdrawal is not None:
        _require_withdrawal(safe_withdrawal, run)
    page = None if output is None else checked_path(output)
    source = open_prices(prices if prices[1:] else prices[0], progress=True, **asdict(reading))
    strategies = make_strategies(SignalFiles(source, reading.date_order))
    account = AccountFiles(reading.date_order, span.start, lambda: source.symbols, reading.decimal)
    simulated = simulate(
        source,
        strategies if len(strategies) > 1 else strategies[0],
        years=years,
        paths=int(paths) if paths.replace("_", "").isdecimal() else paths,
        seed=seed,
        block=block,
        start_every=start_every,
        inflation=read_inflation(inflation),
        threads=threads,
        scheduler=scheduler,
        costs=costs.costs(reading),
        **asdict(span),
        **run.arguments(None, account),
    )
    safe = None if safe_withdrawal is None else simulated.safe_withdrawal(safe_withdrawal)
    said = [] if safe is None else [_safe_text(safe, safe_withdrawal, run.deposit_every)]
    if page is not None:
        from ..reports.simulation_report import write_simulation

        remark(f"Wrote {write_simulation(simulated, page, None, said)}.")
    if json:
        _print_as_json(simulated, safe)
        return
    summary = simulated.summary()
    if format is Format.table:
        print_wrapped(summary, summary.rows, said)
        return
    for label, text in (*said, *(("Note", note) for note in summary.notes)):
        remark(f"{label}: {text}")
    print_frame(simulated.table.reset_index(), format)


def _require_withdrawal(probability: float, run: RunOptions) -> None:
    if probability != 1:
        hint = " It is a probability: 0.95 means 95%."
        require_number("--safe-withdrawal", probability, above=0, below=1, hint=hint)
    if (run.deposit or 0) >= 0:
        raise InputError(
            "--safe-withdrawal varies a withdrawal; give one of any size, as in --deposit -40000 "
            "--deposit-every year."
        )


def _safe_text(safe: Any, probability: float | None, period: str) -> tuple[str, str]:
    def money(amount: float) -> str:
        return "none" if pd.isna(amount) else f"{amount:,.2f} a {period}"

    label = f"The most that lasts on {100 * (probability or 0):g}% of the paths"
    if isinstance(safe, pd.Series):
        return label, "; ".join(f"{money(amount)} for {name}" for name, amount in safe.items())
    return label, money(safe)


def _print_as_json(simulated: Any, safe: Any) -> None:
    facts = {name: getattr(simulated, name) for name in ("years", "independent_histories")}
    facts["chance_of_depletion"] = simulated.chance_of_depletion
    facts |= {} if safe is None else {"safe_withdrawal": safe}
    for name in ("quantiles", "depletion_by_year"):
        facts[name] = getattr(simulated, name).reset_index()
    print_json(facts | {"fan": simulated.fan().reset_index(), "notes": simulated.notes})
