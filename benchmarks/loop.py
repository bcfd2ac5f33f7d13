"""The loop beside vectorbt and beside numpy: `python benchmarks/loop.py`.

Ours runs through `crossings.backtest`, with validation and the result. Both are warm.
"""

import numpy as np
import pandas as pd
from common import best_time, markdown_table
from peers import vectorbt_band

import crossings as cx

FEE = 0.001


def ticks(count=5_000_000):
    steps = np.random.default_rng(0).normal(0, 1e-4, count)
    times = pd.date_range("2024-01-01", periods=count, freq="100ms")
    return pd.Series(100 * np.exp(steps.cumsum()), times, name="A")


def panel(days=5_000, assets=100):
    steps = np.random.default_rng(0).normal(0.0003, 0.015, (days, assets))
    names = [f"S{number}" for number in range(assets)]
    return pd.DataFrame(100 * np.exp(steps.cumsum(0)), pd.bdate_range("2000", periods=days), names)


def ours(prices, weights, band):
    strategy = cx.ConstantMix(weights, rebalance=cx.WeightBand(band))
    return cx.backtest(prices, strategy, costs=cx.Costs(fee=FEE)).final_value


def compare(label, prices, weights, band, target):
    """Check that the answers agree, then time both."""
    listed = list(weights.values())
    gap = abs(ours(prices, weights, band) / vectorbt_band(prices, listed, band, FEE)[0] - 1)
    assert gap < 1e-9, f"{label}: the final values differ by {gap:.1e}"
    own = best_time(lambda: ours(prices, weights, band), repeats=30)
    theirs = best_time(lambda: vectorbt_band(prices, listed, band, FEE), repeats=3)
    times = f"{own * 1e3:.2f} ms", f"vectorbt {theirs * 1e3:,.0f} ms"
    return own, (label, *times, f"{theirs / own:.0f}x faster", f"at least {target}x", f"{gap:.0e}")


def main():
    prices = ticks()
    own, tick_row = compare("1 asset, 5M ticks", prices, {"A": 0.6}, 0.0025, 100)
    values, times = prices.to_numpy(), prices.index.asi8
    one_pass = best_time(lambda: (values.max(), times.max()), repeats=30)
    timings = f"{own * 1e3:.2f} ms", f"one numpy pass {one_pass * 1e3:.2f} ms"
    pass_row = ("the same", *timings, f"{own / one_pass:.2f}x", "at most 4x; goal 1.5x", "")
    prices = panel()
    weights = dict.fromkeys(prices, 0.0099)
    _, panel_row = compare("100 assets, 5,000 days", prices, weights, 0.0025, 5)
    header = ("Workload", "crossings", "Reference", "Ratio", "Target", "Final values differ by")
    print(markdown_table(header, [tick_row, pass_row, panel_row]))


if __name__ == "__main__":
    main()
