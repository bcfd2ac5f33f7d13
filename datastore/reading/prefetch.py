"""Decodes in a second thread while the loop runs, and shows how far it has got."""

import sys
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager, suppress
from queue import Empty, Queue

from ...engine.chunk import Chunk

_CHUNKS_AHEAD = 2


def read_ahead(chunks: Generator[Chunk, None, None]) -> Iterator[Chunk]:
    queue: Queue[Chunk | BaseException | None] = Queue(_CHUNKS_AHEAD)
    is_abandoned = threading.Event()

    def produce() -> None:
        try:
            with closing(chunks):
                for chunk in chunks:
                    queue.put(chunk)
                    if is_abandoned.is_set():
                        return
            queue.put(None)
        except BaseException as error:
            queue.put(error)

    threading.Thread(target=produce, name="crossings-reader", daemon=True).start()
    try:
        while (item := queue.get()) is not None:
            if isinstance(item, BaseException):
                raise item
            yield item
    finally:
        is_abandoned.set()
        with suppress(Empty):  # makes room for the last thing that the thread puts
            while True:
                queue.get_nowait()


@contextmanager
def progress_bar(label: str, total: int | None) -> Iterator[Callable[[int, int], None]]:
    """Give a function to call with the bytes and rows read. Only a terminal shows the bar."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda done, rows: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.fields[rows]:,} rows"),
        TimeRemainingColumn(),
    )
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total, rows=0)
        yield lambda done, rows: bar.update(task, completed=done, rows=rows)
