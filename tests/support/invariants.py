"""Runs a scenario in ways that must change nothing, and says which of them did."""

from dataclasses import replace
from random import Random

import pandas as pd
import pytest
from agreement import backtest, options_of, prices_of, strategy_for
from markets import TABLES

import crossings as cx

RECORDS = (*TABLES, "round_trips", "profit_by_symbol")
FIGURES = (
    *("total_return", "growth", "volatility", "sharpe", "sortino", "max_drawdown", "turnover"),
    *("trades", "round_trips", "win_rate", "profit_factor", "margin_calls"),
)


def changed_records(way, plain, other):
    for record in RECORDS:
        ours, theirs = (pd.DataFrame(getattr(result, record)) for result in (plain, other))
        if not ours.equals(theirs):
            yield f"{way} changes {record}"


def changed_figures(scenario, plain):
    """Sweep the strategy twice over, so that it runs in company."""
    strategies = [strategy_for(scenario, scenario.rows) for _ in range(2)]
    prices = prices_of(scenario, scenario.rows)
    table = cx.sweep(prices, strategies, record=scenario.record, **options_of(scenario))
    expected = {name: plain.metrics[name] for name in FIGURES}
    expected |= {"final_value": plain.final_value, "crossings": len(plain.crossings)}
    for name, figure in expected.items():
        if table[name].tolist() != pytest.approx([figure] * 2, rel=1e-7, abs=1e-9, nan_ok=True):
            yield f"a sweep changes {name} from {figure} to {table[name].tolist()}"


def changes(scenario, books):
    """Yield what chunks of one row, which are never scanned, a resumption or a sweep change."""
    whole = replace(scenario, chunk_rows=None, resume_at=(), streamed=False)
    plain, cut = backtest(whole, books), Random(scenario.seed).random()
    for way, variant in {
        "chunk_rows=1": replace(whole, chunk_rows=1),
        f"resuming at {cut:.3f}": replace(whole, resume_at=(cut,)),
    }.items():
        yield from changed_records(way, plain, backtest(variant, books))
    yield from changed_figures(whole, plain)
