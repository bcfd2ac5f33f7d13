"""Time the default panel test against 100 calls of statsmodels' adfuller with automatic lags."""

import warnings

import numpy as np
from common import best_time, markdown_table
from statsmodels.tsa.stattools import adfuller

from crossings.stats.unitroot import bcc_panel_test


def main() -> None:
    warnings.filterwarnings("ignore", "adfuller", FutureWarning)
    panel = np.random.default_rng(0).standard_t(3, (2500, 100)).cumsum(axis=0)
    adfuller(panel[:, 0])
    reference = best_time(lambda: [adfuller(series) for series in panel.T], 2, warm_up=False)
    timings = {
        "all cores": best_time(lambda: bcc_panel_test(panel, draws=999), 2),
        "one thread": best_time(lambda: bcc_panel_test(panel, draws=999, threads=1), 2, False),
    }
    rows = [("100 calls of adfuller", f"{reference:.2f}", "", "")]
    rows += [
        (
            f"bcc_panel_test, 999 draws, {cores}",
            f"{time:.2f}",
            f"{time / reference:.2f}",
            "1 or less",
        )
        for cores, time in timings.items()
    ]
    print(markdown_table(["100 series of 2,500 rows", "Seconds", "Ratio", "Target"], rows))


if __name__ == "__main__":
    main()
