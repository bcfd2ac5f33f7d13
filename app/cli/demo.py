"""`crossings demo`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from ..api import backtest
from ..datastore.store import Store
from ..engine import Costs, Prices, ValueBoundary
from ..reports import write_report
from ..strategies.constant import ConstantMix
from .output import print_frame

NAME = "levered-sp500"
INTRODUCTION = """\
1.5 times the S&P 500, rebalanced whenever the portfolio gains or loses 5%, paying 10 basis points
a trade and 2% over Treasury bills on the loan. The data is real and ships with the arch package.
This index omits dividends, about 2% a year, so the portfolio and its benchmark both look worse
than a fund would.
"""
QUERY = """\
select year(time) as year, count(*) filter (direction > 0) as up,
       count(*) filter (direction < 0) as down
from crossings where name = 'levered-sp500'
group by 1 order by count(*) desc, 1 limit 5"""


def command(
    store: Annotated[Path, typer.Option(help="Where to keep the run.")] = Path("demo-runs"),
) -> None:
    """Backtest a levered S&P 500 portfolio, store it, query its crossings and write a report."""
    from arch.data import frenchdata, sp500

    print(INTRODUCTION)
    bars = sp500.load()
    fields = {name.lower(): bars[name].rename("SP500") for name in ("Open", "High", "Low", "Close")}
    bills = frenchdata.load()["RF"] * 12 / 100  # published in percent a month
    result = backtest(
        Prices.from_frames(**fields),
        ConstantMix(1.5, rebalance=ValueBoundary(0.05)),
        costs=Costs(fee=0.001, rate=bills, borrow_spread=0.02),
        fill="stop",
        benchmark="SP500",
    )
    print(result.summary())

    runs = Store(store)
    runs.save(result, name=NAME)
    print(f"\nThe busiest years, from the store:\n{QUERY}\n")
    print_frame(runs.query(QUERY))
    print(f'\nAsk your own with: crossings query "SQL" --store {shlex.quote(str(store))}')

    report = store / "report.html"
    write_report(result, report, name=NAME)
    print(f"Report: {report}")
