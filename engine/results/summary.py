"""The words of a backtest's summary."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from ..account import Account
from ..kernel.state import DEPLETED, FILL_BOUNDARY, FILL_STOP, REASONS, RUINED
from .display import Summary

if TYPE_CHECKING:
    from .result import Result

_MOST_SYMBOLS_NAMED = 5
_GROSS_LIKE_PERCENT = 50


def summarise(result: "Result") -> Summary:
    """Lay out a result's figures."""
    metrics, costs = result.metrics, result.costs

    def shown(name: str, form: str, suffix: str = "") -> str:
        return "n/a" if math.isnan(metrics[name]) else format(metrics[name], form) + suffix

    spent = [f"{kind.replace('_', ' ')} {cost:,.2f}" for kind, cost in costs.items() if cost]
    rows = [
        ("Final value", f"{result.final_value:,.2f} from {result.capital:,.2f}"),
        ("Total return", shown("total_return", ",.2%")),
        ("Growth", shown("growth", ",.2%", " a year")),
        ("Volatility", shown("volatility", ".2%", " a year")),
        ("Sharpe ratio", shown("sharpe", ".2f")),
        ("Sortino ratio", shown("sortino", ".2f")),
        ("Max drawdown", shown("max_drawdown", ".2%")),
        ("Turnover", shown("turnover", ",.0%", " a year")),
        ("Crossings", f"{metrics['up']:,} up, {metrics['down']:,} down"),
        ("Mean time between", _duration(metrics["mean_days_between_crossings"])),
        ("Costs", ", ".join(spent) or "none"),
    ]
    if len(result.flows):
        rows.append(("Net deposits", f"{result.flows.sum():,.2f}"))
        rows.append(("Money-weighted", shown("money_weighted_return", ",.2%", " a year")))
    if result.benchmark is not None:
        growth, beta = shown("benchmark_growth", ",.2%", " a year"), shown("beta", ".2f")
        rows.append(("Benchmark", f"{growth}, beta {beta}"))
    heading = (
        f"Backtest of {listed(list(result.symbols))}, {when(result.start)} to {when(result.end)}"
    )
    return Summary(heading, rows, result.notes)


def notes_on(result: "Result", account: Account) -> Iterator[str]:
    """Yield what the figures alone would hide."""
    books, fill = account.books[0], account.rules[0]["fill"]
    if books["status"] in (RUINED, DEPLETED):
        cause = "Ruined" if books["status"] == RUINED else "Withdrawals used up the portfolio"
        ended = when(result.crossings["time"].iloc[-1])
        yield f"{cause} on {ended}: everything was sold, and trading stopped."
    if books["target_gross"] >= _GROSS_LIKE_PERCENT:
        yield f"The weights hold {books['target_gross']:g} times the value. Write 60% as 0.6."
    if books["margin_calls"]:
        first = when(result.crossings.query("trigger == 'margin'")["time"].iloc[0])
        yield f"Positions were cut by {books['margin_calls']} margin call(s), the first on {first}."
    if fill == FILL_BOUNDARY:
        yield "fill='boundary' trades exactly at each boundary, which ignores gap risk."
    if fill == FILL_STOP and len(account.symbols) > 1:
        yield "With several assets, fill='stop' follows a line between rows and ignores gap risk."
    if books["pending"]:
        yield f"A {REASONS[books['event_trigger']]} rebalance is waiting for the next row."
    books_have_gaps = (account.assets["missed_dates"] > 0).any()
    if books_have_gaps or (account.assets["priced_date"] != books["dates"]).any():
        yield from _notes_on_gaps(result)


def _notes_on_gaps(result: "Result") -> Iterator[str]:
    gaps, trades = result.gaps, result.trades
    written_off = trades.loc[trades["reason"] == "write-off", "symbol"].unique().tolist()
    if written_off:
        yield f"Written off for want of prices: {listed(written_off)}."
    unlisted = gaps["last_price_on"].isna()
    if unlisted.any():
        yield f"Never priced, so never bought: {listed(gaps.index[unlisted].tolist())}."
    stale = gaps[gaps["stale"] & ~unlisted].drop(written_off, errors="ignore")
    if len(stale):
        since = [f"{symbol} since {when(day)}" for symbol, day in stale["last_price_on"].items()]
        yield f"Prices are stale, so valued at the last one and not traded: {listed(since)}."
    missed = gaps.loc[~gaps["stale"], "missed_dates"]
    if len(missed):
        counts = [f"{symbol} ({count})" for symbol, count in missed.items()]
        yield f"Gaps: the last price stood in on dates missing for {listed(counts)}."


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
