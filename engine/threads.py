"""Spreads kernels that release the GIL over the machine's cores."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numba

from .errors import InputError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def thread_count(threads: int | None = None) -> int:
    """Return `threads`, or by default every usable core (`NUMBA_NUM_THREADS` overrides)."""
    if threads is None:
        return int(vars(numba.config)["NUMBA_NUM_THREADS"])
    if threads < 1:
        raise InputError(f"threads={threads!r} must be at least 1, or None for all cores.")
    return threads


def map_in_threads(
    work: Callable[[Item], Outcome], items: Iterable[Item], threads: int | None = None
) -> list[Outcome]:
    """Apply `work` to each item and return the outcomes in order.

    Unlike numba's `prange`, this is safe to call from several threads at once and after a fork,
    as batches and cluster workers do.
    """
    pending = list(items)
    workers = min(thread_count(threads), len(pending))
    if workers <= 1:
        return [work(item) for item in pending]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(work, pending))
