"""A sweep of 200 (weight, band) pairs beside vectorbt: `python benchmarks/sweep.py`.

Ours runs through `crossings.sweep` on all cores, with validation and the table. Both are warm.
Memory is the peak of what one call allocates, as `tracemalloc` sees it.
"""

import tracemalloc

import numpy as np
import pandas as pd
from common import best_time, markdown_table
from peers import vectorbt_band

import crossings as cx

FEE = 0.001
ROWS = 100_000
BANDS = np.linspace(0.005, 0.05, 10)


def walk(step, deviation, rows=ROWS):
    steps = np.random.default_rng(0).normal(0, deviation, rows)
    return pd.Series(100 * np.exp(steps.cumsum()), pd.date_range("1900", periods=rows, freq=step))


def pairs(weights=20):
    return [(weight, band) for weight in np.linspace(0.1, 0.9, weights) for band in BANDS]


def mixes(weights=20):
    return [cx.ConstantMix(weight, cx.WeightBand(band)) for weight, band in pairs(weights)]


def ours(prices, strategies, **options):
    return cx.sweep(prices, strategies, costs=cx.Costs(fee=FEE), **options)


def theirs(prices):
    return vectorbt_band(prices, *np.transpose(pairs()), FEE)


def peak_megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def speed_row(label, prices, reference, **options):
    strategies = mixes()
    own = best_time(lambda: ours(prices, strategies, **options), repeats=10)
    alone = best_time(lambda: ours(prices, strategies, threads=1, **options), repeats=5)
    crossings = ours(prices, strategies)["crossings"].sum()
    times = f"{own * 1e3:.0f} ms", f"{alone * 1e3:.0f} ms", f"{reference:.1f} s"
    return label, f"{crossings:,}", *times, f"{reference / own:.0f}x", "at least 100x"


def main():
    minutes, days = walk("min", 0.001), walk("D", 0.01)
    gap = np.abs(ours(minutes, mixes())["final_value"] / theirs(minutes) - 1).max()
    assert gap < 1e-9, f"the answers differ by {gap:.1e}"
    on_minutes = best_time(lambda: theirs(minutes), repeats=1, warm_up=False)
    on_days = best_time(lambda: theirs(days), repeats=1, warm_up=False)
    header = ("100,000 rows", "Crossings", "All cores", "One thread", "vectorbt", "Ratio", "Target")
    rows = [
        speed_row("minute bars", minutes, on_minutes),
        speed_row("the same, drawdown by the minute", minutes, on_minutes, record="minute"),
        speed_row("274 years of daily closes", days, on_days),
    ]
    print(markdown_table(header, rows))
    print(f"\nFinal values differ from vectorbt's by at most {gap:.0e}.\n")
    memory = []
    for length, weights in ((ROWS, 20), (ROWS, 200), (10 * ROWS, 20), (10 * ROWS, 200)):
        prices, strategies = walk("min", 0.001, length), mixes(weights)
        peak = peak_megabytes(lambda: ours(prices, strategies))  # noqa: B023
        memory.append((f"{length:,}", f"{len(strategies):,}", f"{peak:.1f} MB"))
    print(markdown_table(("Minute bars", "Strategies", "Peak memory"), memory))


if __name__ == "__main__":
    main()
