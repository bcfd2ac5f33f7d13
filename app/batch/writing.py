"""Lets a task go on computing while its files reach the disk."""

from concurrent.futures import Executor, Future, wait
from contextlib import suppress

import pyarrow as pa

from ..datastore.store.folder import Folder

WRITING_THREADS = 8  # they only wait, and a disk syncs eight files in about the time of one


class WriteBehind(Folder):
    """The store's folder for one run, whose writes return before they are done."""

    def __init__(self, folder: Folder, writers: Executor) -> None:
        super().__init__(folder.location)
        self._writers = writers
        self._writes: dict[str, Future[None]] = {}

    def write(self, path: str, contents: pa.Buffer | bytes) -> None:
        """Begin writing a file."""
        self._writes[path] = self._writers.submit(super().write, path, contents)

    def finish(self) -> None:
        """Wait until every file is on disk. If one cannot be, remove them all and raise."""
        wait(self._writes.values())
        for write in self._writes.values():
            if (error := write.exception()) is not None:
                with suppress(OSError):
                    self.delete(self._writes)
                raise error
