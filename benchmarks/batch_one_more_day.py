"""One more day on a history of 100M ticks, against the run from scratch.

The ticks are of four simulated assets, in a parquet file for each of 250 days. The files take
about 1 GB in the temporary folder. Both times include the store and leave out Python's start-up.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from common import markdown_table

import crossings as cx

DAYS, NIGHTS, SYMBOLS = 250, 5, ["A", "B", "C", "D"]
SESSION = pd.Timedelta(hours=6.5).value
BATCH = """store = "runs"
[[portfolio]]
name = "mix"
prices = "ticks"
weights = { A = 0.25, B = 0.25, C = 0.25, D = 0.25 }
band = 0.005
fee = 0.0001
"""


class Market:
    def __init__(self, folder: Path, ticks_a_day: int) -> None:
        self.folder, self.ticks_a_day = folder, ticks_a_day
        self.random, self.levels = np.random.default_rng(0), np.full(len(SYMBOLS), np.log(100))
        self.opens = iter(pd.bdate_range("2024-01-01", periods=2 * DAYS) + pd.Timedelta(hours=9.5))

    def add_day(self) -> None:
        opening, count = next(self.opens), self.ticks_a_day
        spacing = SESSION // count
        times = opening.value + np.arange(count) * spacing + self.random.integers(0, spacing, count)
        codes, logs = self.random.integers(0, len(SYMBOLS), count, np.int8), np.empty(count)
        for code in range(len(SYMBOLS)):
            own = np.flatnonzero(codes == code)
            walk = self.random.normal(0, 0.015 / np.sqrt(len(own)), len(own)).cumsum()
            logs[own] = self.levels[code] + walk
            self.levels[code] += walk[-1]
        columns = {
            "time": times.view("M8[ns]"),
            "symbol": pa.DictionaryArray.from_arrays(codes, SYMBOLS),
            "price": np.exp(logs).round(4),
        }
        partition = self.folder / f"date={opening:%Y-%m-%d}"
        partition.mkdir(parents=True)
        pq.write_table(pa.table(columns), partition / "ticks.parquet", use_dictionary=["symbol"])


def timed_batch(path: Path, status: str, **options) -> tuple[float, float, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    result = cx.run_batch(path, **options)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    assert result.outcomes[0].status == status, result
    return wall, cpu, result.outcomes[0].value


def main(ticks: int = 100_000_000) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        market, path = Market(folder / "ticks", ticks // DAYS), folder / "nightly.toml"
        path.write_text(BATCH)
        for status in ("new", "resumed"):  # loads the compiled code
            market.add_day()
            market.add_day()
            timed_batch(path, status, store=folder / "warm-up")
        for _ in range(DAYS - 4):
            market.add_day()
        full, nights = [timed_batch(path, "new")], []
        for _ in range(NIGHTS):
            market.add_day()
            time.sleep(0.1)  # a batch waits for files that were written a moment ago to settle
            nights.append(timed_batch(path, "resumed"))
        full.append(timed_batch(path, "recomputed", recompute=True))
        assert full[-1][2] == nights[-1][2]
    whole = [min(run[clock] for run in full) for clock in (0, 1)]
    night = [statistics.median(run[clock] for run in nights) for clock in (0, 1)]
    rows = [
        (f"{ticks:,} ticks from scratch (best of 2)", *(f"{s:.2f}" for s in whole), "", ""),
        (
            f"one more day (median of {NIGHTS})",
            *(f"{seconds:.3f}" for seconds in night),
            f"{night[0] / whole[0]:.1%}",
            "below 5%",
        ),
    ]
    print(markdown_table(("Job", "Seconds", "CPU seconds", "Share of the time", "Target"), rows))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
