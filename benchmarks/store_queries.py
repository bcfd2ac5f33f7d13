"""Times one portfolio's crossings coming out of stores of 1 million and 10 million crossings.

Every portfolio is the same backtest of 10,000 crossings under another name, so the larger store
has ten times the runs and files. Files are in the operating system's cache.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import best_time, markdown_table

import crossings as cx
from crossings.datastore.store.commits import commit
from crossings.datastore.store.staging import stage

CROSSINGS_PER_PORTFOLIO = 10_000
SIZES = (1_000_000, 10_000_000)
TARGET = 2.0
NAME = "portfolio-57"


def portfolio() -> cx.Result:
    times = pd.date_range("2000-01-01", periods=3 * CROSSINGS_PER_PORTFOLIO, freq="6h")
    steps = np.random.default_rng(0).normal(0, 0.01, len(times))
    prices = pd.Series(100 * np.exp(steps.cumsum()), times, name="A")
    strategy = cx.ConstantMix(0.5, rebalance=cx.ValueBoundary(0.002))
    last = cx.backtest(prices, strategy).crossings["time"][CROSSINGS_PER_PORTFOLIO - 1]
    return cx.backtest(prices[:last], strategy)


def filled(folder: Path, result: cx.Result, crossings: int) -> Path:
    store = cx.Store(folder)
    names = [f"portfolio-{number}" for number in range(crossings // CROSSINGS_PER_PORTFOLIO)]
    commit(store.catalog, store.folder, [stage(store.folder, result, name) for name in names])
    assert store.query("select count(*) from crossings").iloc[0, 0] == crossings
    return folder


def by_name(folder: Path) -> pd.DataFrame:
    return cx.Store(folder).crossings(NAME)


def by_sql(folder: Path) -> pd.DataFrame:
    return cx.Store(folder).query(f"select * from crossings where name = '{NAME}'")


def main() -> None:
    result, rows = portfolio(), []
    with tempfile.TemporaryDirectory() as temporary:
        folders = [filled(Path(temporary, str(size)), result, size) for size in SIZES]
        for label, read in {"`store.crossings(name)`": by_name, "SQL by name": by_sql}.items():
            assert all(len(read(folder)) == CROSSINGS_PER_PORTFOLIO for folder in folders)
            small, large = (best_time(partial(read, folder), repeats=15) for folder in folders)
            timings = [f"{1000 * seconds:.1f} ms" for seconds in (small, large)]
            rows.append([label, *timings, f"{large / small:.2f}x", f"at most {TARGET:g}x"])
    header = ["Open a store and read one portfolio", "1M crossings", "10M", "Ratio", "Target"]
    print(markdown_table(header, rows))


if __name__ == "__main__":
    main()
