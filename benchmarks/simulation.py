"""Drawn paths beside a bare loop, and historical starts: `python benchmarks/simulation.py`.

With a checkout of release 0.1.0 installed in another environment, give that environment's Python
as the argument to time its loop of backtests.
"""

import subprocess
import sys
import tracemalloc

import numba
import numpy as np
import pandas as pd
from common import best_time, best_times, data_dir, markdown_table

import crossings as cx

PATHS, YEARS, BAND, FEE = 10_000, 30, 0.05, 0.001
MIX = {"stocks": 0.6, "bonds": 0.4}


@numba.njit(cache=True)
def bare_paths(growth, paths, rows, block, band, fee, with_drawdown):
    """Draw blocks, keep two assets within a band, and return each final value and drawdown."""
    np.random.seed(0)  # noqa: NPY002 (numba's own generator)
    outcomes = np.empty((paths, 3))
    for path in range(paths):
        stocks, bonds, peak, trough, left, trades = 0.6, 0.4, 1.0, 1.0, rows, 0.0
        while left:
            first = np.random.randint(len(growth) // 2)  # noqa: NPY002
            length = min(np.random.geometric(1 / block), left, len(growth) // 2)  # noqa: NPY002
            steps, left = growth[first : first + length], left - length
            for step in range(length):
                stocks, bonds = stocks * steps[step, 0], bonds * steps[step, 1]
                value = stocks + bonds
                if abs(stocks - 0.6 * value) > band * value:
                    value -= 2 * fee * abs(stocks - 0.6 * value)
                    stocks, bonds, trades = 0.6 * value, 0.4 * value, trades + 1
                    outcomes[path, 2] = trades  # a store keeps this a branch, and so quick
                if with_drawdown:
                    peak = max(peak, value)
                    trough = value / peak if value < trough * peak else trough
        outcomes[path] = stocks + bonds, trough, trades
    return outcomes


def funds():
    folder = data_dir() / "research" / "funds"
    closes = cx.read_prices([folder / "VFINX.csv", folder / "VUSTX.csv"]).close.dropna()
    return closes.set_axis(list(MIX), axis=1)


def shiller():
    """Return stocks with dividends and a ten-year bond that is bought each month, and the CPI."""
    table = pd.read_csv(data_dir() / "research" / "shiller_sp500_monthly.csv", index_col=0)
    table = table[table["Dividend"] > 0].rename(index=pd.Timestamp)
    price, rate = table["SP500"], table["Long Interest Rate"] / 100
    discount = (1 + rate) ** -10
    stocks = (price + table["Dividend"] / 12) / price.shift()
    bonds = rate.shift() / 12 + rate.shift() / rate * (1 - discount) + discount
    growth = pd.DataFrame({"stocks": stocks, "bonds": bonds}).fillna(1.0)
    return growth.cumprod(), table["Consumer Price Index"]


def loop_of_backtests():
    """Release 0.1.0 has no indexed flows, so each start gets its own dated ones."""
    prices, cpi = shiller()
    strategy, values = cx.ConstantMix(MIX, cx.Every("year")), []
    for first in range(len(prices) - 12 * YEARS):
        own = prices.iloc[first : first + 12 * YEARS + 1]
        levels = cpi.iloc[first + 1 : first + 12 * YEARS + 1]
        flows = -40_000 * levels[levels.index.month == 1] / cpi.iloc[first]
        values.append(cx.backtest(own, strategy, capital=1e6, flows=flows).final_value)
    return values


def drawn_rows():
    closes = funds()
    growth = np.tile((closes / closes.shift()).iloc[1:], (2, 1)).copy()  # so that blocks can wrap
    strategy = cx.ConstantMix(MIX, cx.WeightBand(BAND))

    def ours(paths=PATHS, **options):
        options = {"costs": cx.Costs(fee=FEE)} | options
        return cx.simulate(closes, strategy, years=YEARS, paths=paths, **options).table

    def bare(with_drawdown=True):
        return bare_paths(growth, PATHS, 252 * YEARS, 252, BAND, FEE, with_drawdown)

    medians = ours()["final_value"].median() / 1e5, np.median(bare()[:, 0])
    assert abs(medians[0] / medians[1] - 1) < 0.03, medians
    works = [ours, lambda: ours(threads=1), bare, lambda: bare(with_drawdown=False)]
    every, one, plain, barest = best_times(works, 5)
    reference = f"a bare one-thread numba loop that tallies the drawdown, {plain:.2f} s"
    job = f"{PATHS:,} paths of {YEARS} years of days"
    yield job, f"{every:.2f} s", reference, f"{every / plain:.1f}x the time", "at most 4x"
    reference = f"the same loop for the final value alone, {barest:.2f} s"
    yield "the same", f"{every:.2f} s", reference, f"{every / barest:.1f}x the time", "at most 4x"
    yield "the same on one thread", f"{one:.2f} s", "", f"{one / plain:.1f}x the time", ""
    tracemalloc.start()
    ours()
    yield "its peak memory", f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB", "", "", ""
    tracemalloc.stop()
    flows = cx.Flows(-4000, every="year", indexed=shiller()[1])
    for label, paths, options in (
        ("with yearly indexed withdrawals", PATHS, {"flows": flows}),
        ("with interest on cash", PATHS, {"costs": cx.Costs(fee=FEE, rate=0.02)}),
        ("1,000 paths with tax", 1000, {"tax": cx.Tax(short_term=0.35, long_term=0.15)}),
    ):
        taken = best_time(lambda: ours(paths, **options), 2, warm_up=False)  # noqa: B023
        yield label, f"{taken:.2f} s", "", "", ""


def historical_row(python):
    prices, cpi = shiller()
    options = {"capital": 1e6, "flows": cx.Flows(-40_000, every="year", indexed=cpi)}
    strategy = cx.ConstantMix(MIX, cx.Every("year"))

    def ours():
        return cx.simulate(prices, strategy, years=YEARS, paths="history", **options).table

    assert np.allclose(ours()["final_value"], loop_of_backtests())
    script = "import simulation as s; print(s.best_time(s.loop_of_backtests, 2))"
    loop = float(subprocess.check_output([python, "-c", script], cwd=sys.path[0]))
    own = best_time(ours, 10)
    times = f"{own * 1e3:.0f} ms", f"a loop of backtests, {loop:.1f} s"
    return f"{len(ours()):,} monthly starts", *times, f"{loop / own:.0f}x faster", "25x"


if __name__ == "__main__":
    rows = [*drawn_rows(), historical_row(sys.argv[1] if sys.argv[1:] else sys.executable)]
    print(markdown_table(("Job", "crossings", "Reference", "Ratio", "Target"), rows))
