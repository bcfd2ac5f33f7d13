"""The cost of one call of a strategy in Python: `python benchmarks/python_calls.py`.

It uses only what every release has, so it can be run on an earlier one to compare.
"""

import numpy as np
import pandas as pd
from common import best_time, markdown_table

import crossings as cx

DAYS, DAILY = 5_000, cx.Every("day")
STRATEGIES = {
    "an empty function": cx.Strategy(lambda context: {}, DAILY),
    "a function that reads the history": cx.Strategy(
        lambda context: {"S0": len(context.history) % 2 / 2}, DAILY, lookback=20
    ),
    "InverseVolatility": cx.InverseVolatility(DAILY),
    "VolatilityTarget": cx.VolatilityTarget({"S0": 0.6, "S1": 0.4}, DAILY),
    "RollingKelly": cx.RollingKelly(DAILY, lookback=250),
}


def main():
    steps = np.random.default_rng(0).normal(0, 0.01, (DAYS, 10))
    days = pd.bdate_range("2000", periods=DAYS, tz="America/New_York")
    prices = pd.DataFrame(100 * np.exp(steps.cumsum(0)), days).add_prefix("S")
    rows = []
    for name, strategy in STRATEGIES.items():
        seconds = best_time(lambda strategy=strategy: cx.backtest(prices, strategy), repeats=3)
        rows.append((name, f"{seconds / DAYS * 1e6:.0f} µs"))
    print(markdown_table(("Called daily on 10 assets", "A call"), rows))


if __name__ == "__main__":
    main()
