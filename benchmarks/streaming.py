"""Streamed backtests against pyarrow's bare decoding, and their memory and cost per symbol.

Run with no arguments for 10 million ticks. `--large` also measures memory at 100 million, which
needs 2 GB of temporary disk. `--cpu` times CPU seconds, for a machine that is busy.
"""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from common import markdown_table

import crossings as cx
from crossings.engine.inputs.chunk import Chunk

TICKS, LARGE, BLOCK = 10_000_000, 100_000_000, 1_000_000
CLOCK = time.process_time if "--cpu" in sys.argv else time.perf_counter


def tick_blocks(ticks: int, symbols: int) -> Iterator[pa.Table]:
    """Yield random walks to four decimals, a tick every 100 ms on average."""
    random = np.random.default_rng(0)
    clock, levels = 1_600_000_000_000_000, np.full(symbols, np.log(100))
    for _ in range(ticks // BLOCK):
        times = clock + random.integers(1, 200_000, BLOCK).cumsum()
        walks = levels + random.normal(0, 2e-5, (BLOCK // symbols, symbols)).cumsum(axis=0)
        turns = random.permuted(np.tile(np.arange(symbols), (len(walks), 1)), axis=1)
        prices = np.exp(np.take_along_axis(walks, turns, axis=1)).round(4).ravel()
        clock, levels = times[-1], walks[-1]
        columns = {"time": times.view("M8[us]"), "price": prices}
        if symbols > 1:
            columns["symbol"] = pa.DictionaryArray.from_arrays(turns.ravel(), names(symbols))
        yield pa.table(columns)


def names(symbols: int) -> list[str]:
    return [f"S{number}" for number in range(symbols)]


def write_ticks(path: Path, ticks: int, symbols: int) -> Path:
    schema = next(tick_blocks(BLOCK, symbols)).schema
    writer = pq.ParquetWriter if path.suffix == ".parquet" else pyarrow.csv.CSVWriter
    with writer(path, schema) as file:
        for block in tick_blocks(ticks, symbols):
            file.write_table(block)
    return path


def backtest(prices: object, symbols: int, boundary: float = 0.01) -> cx.Result:
    weights = 1.5 if symbols == 1 else dict.fromkeys(names(symbols), 1.5 / symbols)
    strategy = cx.ConstantMix(weights, rebalance=cx.ValueBoundary(boundary))
    return cx.backtest(prices, strategy, costs=cx.Costs(fee=0.0001))


def race(*contenders: Callable[[], object], rounds: int = 10) -> list[float]:
    """Return each one's best time, taking turns so that a passing load slows them alike."""
    best = [np.inf] * len(contenders)
    for _ in range(rounds):
        for place, work in enumerate(contenders):
            started = CLOCK()
            work()
            best[place] = min(best[place], CLOCK() - started)
    return best


def against_decoding(path: Path, symbols: int, target: float) -> list[str]:
    decode = pq.read_table if path.suffix == ".parquet" else pyarrow.csv.read_csv
    ours, bare = race(lambda: backtest(path, symbols), lambda: decode(path))
    name = f"{path.suffix[1:]}, {symbols} symbol{'s' * (symbols > 1)}: backtest / decoding"
    return [name, f"{ours:.2f} s / {bare:.2f} s", f"{ours / bare:.2f}x", f"{target}x"]


def peak_megabytes(path: Path) -> float:
    """Run the backtest in a new process, so that nothing else counts towards its memory."""
    command = [sys.executable, __file__, "--peak", str(path)]
    return float(subprocess.run(command, capture_output=True, check=True).stdout)


def own_peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # Linux's getrusage would include the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def memory(small: Path) -> list[list[str]]:
    base = peak_megabytes(small)
    rows = [["peak memory, 10M ticks", f"{base:.0f} MB", "", ""]]
    if "--large" in sys.argv:
        peak = peak_megabytes(write_ticks(small.with_name("large.parquet"), LARGE, 1))
        figure, ratio = f"{peak:.0f} MB", f"{peak / base:.2f}x"
        rows.append(["peak memory, 100M ticks", figure, ratio, "600 MB, 1.25x"])
    return rows


def held_ticks(symbols: int) -> cx.Prices:
    table = pa.concat_tables(tick_blocks(TICKS // 2, symbols)).combine_chunks()
    codes = table["symbol"].chunk(0).indices.to_numpy().astype(np.int32)
    chunk = Chunk(table["time"].to_numpy(), table["price"].to_numpy(), codes)
    return cx.Prices(chunk, tuple(names(symbols)))


def cost_of_symbols() -> list[str]:
    """Time ticks in memory, under a boundary so wide that rebalancing costs nothing."""
    few, many = held_ticks(5), held_ticks(500)
    times = race(lambda: backtest(many, 500, 0.2), lambda: backtest(few, 5, 0.2))
    figure = " / ".join(f"{seconds / len(few.chunk) * 1e9:.1f} ns" for seconds in times)
    return ["per tick, 500 symbols / 5 symbols", figure, f"{times[0] / times[1]:.2f}x", "3x"]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), []
        for suffix, ticks, target in [("parquet", TICKS, 1.5), ("csv", TICKS // 2, 2)]:
            for symbols in (1, 5):
                path = write_ticks(folder / f"ticks{symbols}.{suffix}", ticks, symbols)
                rows.append(against_decoding(path, symbols, target))
        rows += memory(folder / "ticks1.parquet")
    print(markdown_table(["Measure", "Figure", "Ratio", "Target"], [*rows, cost_of_symbols()]))


if __name__ == "__main__":
    if "--peak" in sys.argv:
        backtest(Path(sys.argv[-1]), 1)
        print(own_peak_megabytes())
    else:
        main()
