"""Simulate the mean and variance of the ADF t ratio, and write the table that `ips_test` reads.

Takes about two CPU-minutes. Rows are indexed by the regression's degrees of freedom.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from crossings.stats.comparison.regression import dickey_fuller_t, random_walks
from crossings.stats.resampling import draw_in_blocks
from crossings.stats.trends import TERM_COUNTS

TABLE = Path(__file__).parents[1] / "stats" / "comparison" / "adf_moments.csv"
FREEDOM = (4, 6, 9, 14, 22, 45, 100)
NEARLY_INFINITE = 1000
LAGS = range(9)
DRAWS = 200_000


def moments(trend: str, lags: int, freedom: int) -> tuple[float, float]:
    values = freedom + 2 * lags + 2 + TERM_COUNTS[trend]

    def draw(generator: np.random.Generator, count: int) -> np.ndarray:
        return dickey_fuller_t(random_walks(generator, count, values), lags, trend)

    ratios = draw_in_blocks(draw, DRAWS, seed=0, block=20_000 // values)
    return float(np.nanmean(ratios)), float(np.nanvar(ratios))


def main() -> None:
    rows = []
    for trend in ("constant", "trend"):
        limit = moments(trend, 0, NEARLY_INFINITE)  # in which lags make no difference
        for lags in LAGS:
            rows += [(trend, lags, own, *moments(trend, lags, own)) for own in FREEDOM]
            rows.append((trend, lags, "inf", *limit))
    table = pd.DataFrame(rows, columns=["trend", "lags", "freedom", "mean", "variance"])
    table.to_csv(TABLE, index=False, float_format="%.4f", lineterminator="\n")
    print(f"Wrote {len(table)} rows to {TABLE}.")


if __name__ == "__main__":
    main()
