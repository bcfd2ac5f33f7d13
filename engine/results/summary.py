"""The words of a backtest's summary."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from ..kernel.state import CALENDAR, DAY, REASONS, TIMER
from .benchmark import AgainstBenchmark
from .display import Summary

_MOST_SYMBOLS_NAMED = 5


def summarise(
    *,
    symbols: Sequence[str],
    start: pd.Timestamp,
    end: pd.Timestamp,
    capital: float,
    metrics: Mapping[str, float],
    crossings: np.ndarray,
    by_trigger: bool,
    costs: pd.Series,
    value_after_tax: float | None,
    flows: pd.Series,
    against: AgainstBenchmark | None,
    notes: Sequence[str],
) -> Summary:
    """Lay out a result's figures."""

    def shown(name: str, form: str, suffix: str = "") -> str:
        return figure(metrics[name], form, suffix)

    spent = [f"{kind.replace('_', ' ')} {cost:,.2f}" for kind, cost in costs.items() if cost]
    rows = [
        ("Final value", f"{metrics['final_value']:,.2f} from {capital:,.2f}"),
        ("Total return", shown("total_return", ",.2%")),
        ("Growth", shown("growth", ",.2%", " a year")),
        ("Volatility", shown("volatility", ".2%", " a year")),
        ("Sharpe ratio", shown("sharpe", ".2f")),
        ("Sortino ratio", shown("sortino", ".2f")),
        ("Max drawdown", shown("max_drawdown", ".2%")),
        ("Turnover", shown("turnover", ",.0%", " a year")),
        ("Trades", f"{metrics['trades']:,}"),
        *_round_trips(metrics),
        *_crossings(crossings, start, by_trigger),
        ("Costs", ", ".join(spent) or "none"),
    ]
    if value_after_tax is not None:
        rows.insert(1, ("After tax", f"{value_after_tax:,.2f} if everything were sold"))
    if len(flows):
        rows.append(("Net deposits", f"{flows.sum():,.2f}"))
        rows.append(("Money-weighted", shown("money_weighted_return", ",.2%", " a year")))
    if against is not None:
        growth, beta = shown("benchmark_growth", ",.2%", " a year"), shown("beta", ".2f")
        if against.is_partial and against.dates is not None:
            first, last = map(when, against.dates)
            own = shown("shared_growth", ",.2%")
            growth += f" against the portfolio's {own} from {first} to {last}"
        rows.append(("Benchmark", f"{growth}, beta {beta}"))
    heading = f"Backtest of {listed(list(symbols))}, {when(start)} to {when(end)}"
    return Summary(heading, rows, notes)


def _round_trips(metrics: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    if metrics["round_trips"]:
        closed = f"{metrics['round_trips']:,} closed, {metrics['win_rate']:.0%} won"
        factor = metrics["profit_factor"]
        yield "Round trips", closed + f", profit factor {factor:,.2f}" * math.isfinite(factor)


def _crossings(
    crossings: np.ndarray, start: pd.Timestamp, by_trigger: bool
) -> Iterator[tuple[str, str]]:
    """Count what the market set off. A date on the calendar says nothing about it."""
    on_dates = np.isin(crossings["trigger"], (CALENDAR, TIMER))
    if on_dates.all() and len(crossings):
        return
    counted = crossings[~on_dates]
    ups, days = np.count_nonzero(counted["direction"] > 0), math.nan
    if len(counted):
        days = (int(counted["time"][-1]) - start.value) / len(counted) / DAY
    apart = ", apart from calendar dates" * bool(on_dates.any())
    counts = f"{ups:,} up, {len(counted) - ups:,} down"
    if by_trigger:  # an entry is neither up nor down to speak of
        kinds = enumerate(np.bincount(counted["trigger"]).tolist())
        counts = ", ".join(f"{count:,} {REASONS[kind]}" for kind, count in kinds if count) or "none"
    yield "Crossings", counts + apart
    yield "Mean time between", _duration(days)


def figure(value: float, form: str, suffix: str = "") -> str:
    """Show a number, or "n/a" for NaN."""
    return "n/a" if math.isnan(value) else format(value, form) + suffix


def when(time: pd.Timestamp) -> str:
    """Show a date, with the time of day only if it has one."""
    return f"{time:%Y-%m-%d}" if time == time.normalize() else f"{time:%Y-%m-%d %H:%M:%S}"


def listed(names: list[str]) -> str:
    """Name the first few, and count the rest."""
    more = len(names) - _MOST_SYMBOLS_NAMED
    return ", ".join(names[:_MOST_SYMBOLS_NAMED]) + (f" and {more} more" if more > 0 else "")


def _duration(days: float) -> str:
    if math.isnan(days):
        return "n/a"
    for unit, per_day in (("days", 1), ("hours", 24), ("minutes", 1440)):
        if days * per_day >= 1:
            return f"{days * per_day:,.1f} {unit}"
    return f"{days * 86400:.3g} seconds"
