"""The sections of a run's report on its returns: beside the benchmark's, and in real terms."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..engine.errors import InputError
from ..engine.results.performance import Performance
from ..engine.results.periods import PARTIAL, partial_text
from ..engine.results.result import Result
from ..engine.results.summary import figure, when
from .accounts import Section
from .corridor import counted_crossings
from .page import Table
from .performance import beside_benchmark
from .periods import (
    RETURN,
    WORST_DRAWDOWNS,
    drawdowns_table,
    months_table,
    rolling_table,
    span_text,
    years_table,
)

_OWN, _SHARED, _BENCHMARK = "Portfolio", "Shared dates", "Benchmark"
_REMEDY = "For real figures, give the report inflation= or --inflation."
_LONGEST_HOLIDAY, _LONGEST_CLOSURE = pd.Timedelta(days=4), pd.Timedelta(days=25)
_METRICS = {
    "total_return": ("Total return", "z,.2%"),
    "growth": ("Growth a year", "z,.2%"),
    "volatility": ("Volatility a year", ".2%"),
    "sharpe": ("Sharpe ratio", "z.2f"),
    "sortino": ("Sortino ratio", "z.2f"),
    "calmar": ("Calmar ratio", "z,.2f"),
    "max_drawdown": ("Max drawdown", "z.2%"),
}
_TAILS = {"value_at_risk": "Value at risk, 95%", "expected_shortfall": "Expected shortfall, 95%"}


def sections(result: Result, inflation: Any) -> dict[str, Section | None]:
    """Return each section under the name that the template knows it by."""
    own, shared = result.performance, beside_benchmark(result)
    columns, aside = {_OWN: own}, ""
    if shared is not None:
        if own.is_intraday or len(shared[0].closes) < len(own.closes):
            columns[_SHARED] = shared[0]
            aside = " The benchmark is measured at the closes that both have, from "
            aside += (
                f"{when(shared[0].start)} to {when(shared[0].end)}, as is the column before it."
            )
            if shared[1].monthly_returns.attrs[PARTIAL][2:]:
                aside += " Those closes miss some months' ends, so some periods span several."
        columns[_BENCHMARK] = shared[1]
    real, in_real_terms = _real_terms(result, columns, inflation)
    aside = (
        "Deposits and withdrawals are left out. "
        * bool(len(result.flows))
        + "Calmar is growth over the max drawdown. One period in 20 did worse than the value at "
        f"risk, and the shortfall is their mean.{aside}"
    )
    return {
        "figures": Section("Return and risk", aside, figures_table(columns)),
        "years": _years(result, real),
        "months": _months(own),
        "drawdowns": _drawdowns(own, columns.get(_BENCHMARK)),
        "rolling": _rolling(columns | ({"Real": real} if real else {})),
        "real": in_real_terms,
    }


def figures_table(columns: Mapping[str, Performance]) -> Table:
    """Show the figures of return and risk, with a column under each name."""
    cells = [dict(_figures(each)) for each in columns.values()]
    labels = dict.fromkeys(label for column in cells for label in column)
    rows = [[label, *(column.get(label, "") for column in cells)] for label in labels]
    return Table(["", *columns], [True] + [False] * len(columns), rows)


def _figures(performance: Performance) -> Iterator[tuple[str, str]]:
    metrics, period = performance.metrics, performance.period
    for name, (label, form) in _METRICS.items():
        yield label, figure(metrics[name], form)
    if len(falls := performance.drawdowns):
        longest = falls.loc[falls["days"].idxmax()]
        yield "Longest drawdown", "≥ " * pd.isna(longest["recovery"]) + span_text(longest["days"])
    for name, label in _TAILS.items():
        yield f"{label}, per {period}", figure(metrics[name], "z.2%")
    months, years = performance.monthly_returns, performance.yearly_returns
    months = _without_merged(months.stack().dropna(), list(map(tuple, months.attrs[PARTIAL])))
    steps = performance.closes.index.to_series().diff()
    is_usual = steps <= max(1.5 * steps.median(), _LONGEST_CLOSURE)
    by_period = {period: performance.closes.pct_change()[is_usual]}
    by_period |= {"month": months, "year": _without_merged(years, years.attrs[PARTIAL])}
    for name, returns in by_period.items():
        if len(returns) > 1:
            yield f"Best {name}", format(returns.max(), RETURN)
            yield f"Worst {name}", format(returns.min(), RETURN)
    if len(months) > 1:
        yield "Months with a gain", f"{(months > 0).mean():.0%}"


def _without_merged(returns: pd.Series, partial: list[Any]) -> pd.Series:
    """Leave out the periods beside a hole. The first and the last are only shorter."""
    return returns.drop([period for period in returns.index[1:-1] if period in partial])


def _years(result: Result, real: Performance | None = None) -> Section:
    own, shared = result.performance, beside_benchmark(result)
    columns, aside = {"Return": own.yearly_returns}, "Returns"
    if shared is not None:
        columns[_BENCHMARK] = _on_the_same_years(shared[1], own)
    if real is not None:
        columns["Real"] = _on_the_same_years(real, own)
    table = years_table(columns)
    if len(crossings := counted_crossings(result)):
        counts = crossings.groupby([crossings["time"].dt.year, "direction"]).size()
        for side, direction in (("Up", 1), ("Down", -1)):
            table.add_column(
                side, [f"{counts.get((int(row[0]), direction), 0):,}" for row in table.rows]
            )
        aside += ", and crossings up and down"
    return Section("By year", f"{aside}.{_in_part(own.yearly_returns.attrs[PARTIAL])}", table)


def _on_the_same_years(other: Performance, own: Performance) -> pd.Series:
    """Keep the returns of the years that begin and end when the portfolio's do."""
    ends, other_ends = (
        each.closes.index.to_series().groupby(each.closes.index.year).last()
        for each in (own, other)
    )
    # A holiday of its own at a year's end is no reason to leave out two years.
    agrees = ends - other_ends.reindex(ends.index) <= _LONGEST_HOLIDAY
    agrees &= agrees.shift(fill_value=other.start in (own.start, own.start.tz_localize(None)))
    return other.yearly_returns.reindex(ends.index).where(agrees).reindex(own.yearly_returns.index)


def _in_part(periods: list[Any]) -> str:
    return f" The run covers only part of {partial_text(periods)}." * bool(periods)


def _months(own: Performance) -> Section | None:
    months = own.monthly_returns
    if not months.notna().any(axis=None):
        return None
    partial = [f"{year}-{month:02}" for year, month in months.attrs[PARTIAL]]
    aside = f"Returns in percent.{_in_part(partial)}"
    return Section("By month", aside, months_table(months, own.yearly_returns))


def _drawdowns(own: Performance, benchmark: Performance | None) -> Section:
    falls = own.drawdowns
    table = drawdowns_table(falls)
    aside = "The fall is from the peak to the trough, and the climb from there to the recovery."
    if benchmark is not None and not own.is_intraday:
        peaks, troughs = (
            benchmark.closes.reindex(falls[end].dt.tz_localize(None).dt.normalize()).to_numpy()
            for end in ("peak", "trough")
        )
        changes = (troughs / peaks - 1)[:WORST_DRAWDOWNS]
        table.add_column(
            _BENCHMARK, ["" if np.isnan(one) else f"{one:{RETURN}}" for one in changes]
        )
        aside += " The benchmark's return is over the same fall."
    aside += f" The worst {WORST_DRAWDOWNS} of {len(falls):,}." * (len(falls) > WORST_DRAWDOWNS)
    return Section("Worst drawdowns", aside, table)


def _rolling(columns: Mapping[str, Performance]) -> Section | None:
    table = rolling_table({name: each.rolling_returns for name, each in columns.items()})
    aside = "Yearly rates over every window of that length, and the share of them that lost. "
    aside += "Windows overlap, so they are fewer histories than they seem."
    return Section("Rolling returns", aside, table) if table.rows else None


def _real_terms(
    result: Result, columns: Mapping[str, Performance], inflation: Any
) -> tuple[Performance | None, Section | None]:
    """Use the given inflation, or else the index of the run's flows if it has one."""
    is_given = inflation is not None
    try:
        inflation = inflation if is_given else _index_of_flows(result)
        if inflation is None:
            return None, None
        real = result.in_real_terms(inflation)
    except InputError as error:
        if is_given:
            raise
        return None, Section("In real terms", str(error), Table([], [], []))
    aside = "After the price index" if np.ndim(inflation) else f"After {inflation:.2%} a year"
    aside += "." if is_given else ", to which the flows are indexed."
    nominal = result.performance.growth.iloc[-1]
    if (
        real.end == result.performance.end
        and not real.notes
        and min(nominal, result.final_value) > 0
    ):
        worth = result.final_value * real.growth.iloc[-1] / nominal
        aside += f" The final value is {worth:,.2f} in the money of {when(real.start)}."
    shown = {_OWN: real}
    for name in (_SHARED, _BENCHMARK):
        if name in columns and columns[name].closes.index.isin(real.closes.index).sum() > 1:
            shown[name] = columns[name].in_real_terms(inflation)
    return real, Section("In real terms", " ".join([aside, *real.notes]), figures_table(shown))


def _index_of_flows(result: Result) -> float | pd.Series | None:
    indices = [flows["indexed"] for flows in result.settings["flows"] if flows.get("indexed")]
    if not indices:
        return None
    if any(index != indices[0] for index in indices):
        raise InputError(f"The flows follow different indices. {_REMEDY}")
    if not isinstance(indices[0], dict):
        return indices[0]
    if (kept := result.checkpoint.get("price_index")) is None:
        raise InputError(f"This run was stored without the price index of its flows. {_REMEDY}")
    return pd.Series(kept["levels"], pd.to_datetime(kept["times"], utc=result.zone is not None))
