"""Figures and reports of very long runs: `python benchmarks/figures.py`.

Each timing starts from a result whose tables have not been built, and ends with the file's bytes.
"""

import io
import pickle
import tempfile
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
from common import best_time, markdown_table
from matplotlib import pyplot

import crossings as cx

MOST_TIMES_SLOWER = 3  # than the same figure of 20 years of daily closes


def walk(rows, spacing, volatility, assets=1, start="2024-01-01", level=100.0, seed=0):
    steps = np.random.default_rng(seed).normal(0, volatility, (rows, assets))
    times = pd.date_range(start, periods=rows, freq=spacing)
    names = [f"S{number}" for number in range(assets)]
    return pd.DataFrame(level * np.exp(steps.cumsum(axis=0)), times, names)


def levered(prices, boundary, **options):
    return cx.backtest(prices, cx.ConstantMix({"S0": 1.5}, cx.ValueBoundary(boundary)), **options)


def hundred_million_ticks():
    """Resumed a part at a time, so that the ticks need not be in memory together."""
    result, start, level = None, pd.Timestamp("2024-01-01"), 100.0
    for part in range(20):
        prices = walk(5_000_000, "100ms", 2e-5, start=start, level=level, seed=part)
        result = levered(prices, 0.005, resume=result)
        start, level = prices.index[-1] + pd.Timedelta("100ms"), prices.iloc[-1, 0]
    return result


def wide_portfolio():
    prices = walk(5_000, "B", 0.015, assets=100)
    return cx.backtest(prices, cx.ConstantMix(dict.fromkeys(prices, 0.01), cx.Every("month")))


def measure(result, report):
    saved = pickle.dumps(result)

    def draw():
        figure = pickle.loads(saved).plot()
        figure.savefig(io.BytesIO(), format="png")
        pyplot.close(figure)

    def write():
        cx.reports.write_report(pickle.loads(saved), report)

    return best_time(draw, repeats=3), best_time(write, repeats=1, warm_up=False)


def main():
    matplotlib.use("agg")
    runs = {
        "20 years of days": lambda: levered(walk(5_000, "B", 0.01), 0.05),
        "100M ticks": hundred_million_ticks,
        "Many crossings": lambda: levered(walk(1_000_000, "min", 2e-4), 0.0004),
        "100 assets": wide_portfolio,
    }
    rows, usual = [], None
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.html")
        for label, run in runs.items():
            result = run()
            drawing, writing = measure(result, report)
            usual = usual or drawing
            sizes = f"{len(result.equity):,}", f"{len(result.crossings):,}"
            ratio = f"{drawing / usual:.1f}x", f"at most {MOST_TIMES_SLOWER}x"
            page = f"{writing:.1f} s, {report.stat().st_size / 1e6:.1f} MB"
            rows.append((label, *sizes, f"{drawing:.2f} s", *ratio, page))
    header = ("Run", "Recorded rows", "Crossings", "plot() to PNG", "Against the first", "Target")
    print(markdown_table((*header, "HTML report"), rows))


if __name__ == "__main__":
    main()
