"""Timing, reference data and table printing for the benchmark scripts."""

import os
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path


def data_dir() -> Path:
    """Return the folder of real reference data, or exit saying how to name it."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("CROSSINGS_DATA", default))
    if not folder.is_dir():
        raise SystemExit("The reference data is absent; set CROSSINGS_DATA to its folder.")
    return folder


def best_time(work: Callable[[], object], repeats: int = 5, warm_up: bool = True) -> float:
    """Return the shortest of `repeats` timings of `work`, in seconds."""
    if warm_up:
        work()
    timings = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        timings.append(time.perf_counter() - started)
    return min(timings)


def best_times(works: Sequence[Callable[[], object]], repeats: int) -> list[float]:
    """Time several warm works in turn, so that a slow spell of the machine falls on all alike."""
    rounds = [[best_time(work, 1, warm_up=False) for work in works] for _ in range(repeats)]
    return [min(timings) for timings in zip(*rounds, strict=True)]


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Lay rows out as a table ready for the docs."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
