"""Where a store's files are: a local or shared folder, or a prefix in an S3 bucket."""

import json
import os
import re
import secrets
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import fs

from ...engine.errors import InputError
from .errors import MissingFile, StoreError
from .layout import SCHEMAS

MARKER = "store.json"
# Names never reach a path, and nothing that fails this pattern is ever deleted.
_DATA_FILE = re.compile(r"[0-9a-f]{16}-[0-9a-f]{12}\.parquet")
_NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0)


def new_path(table: str, run_id: str) -> str:
    """Return a path that no other writer will choose, so that no file is ever overwritten."""
    return f"{table}/{run_id}-{secrets.token_hex(6)}.parquet"


class Folder:
    """Reads and writes whole files by their path within the store. It can be sent to a worker."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        text = os.fspath(location) if isinstance(location, str | os.PathLike) else ""
        self.is_local = "://" not in text
        if not text or not (self.is_local or text.startswith("s3://")):
            raise InputError(
                "A store's location must be a folder or s3://BUCKET/PREFIX. "
                "A database URL goes in catalog= (--catalog)."
            )
        if not self.is_local and "@" in text:
            raise InputError(
                "Leave credentials out of the S3 address; set AWS_ACCESS_KEY_ID and "
                "AWS_SECRET_ACCESS_KEY, or use an AWS profile."
            )
        self.location = str(Path(text).expanduser().absolute()) if self.is_local else text

    def __str__(self) -> str:
        return self.location if self.is_local else self.location.partition("?")[0]

    @property
    def filesystem(self) -> fs.FileSystem:
        """The filesystem that `full_path` refers to."""
        return fs.LocalFileSystem() if self.is_local else _bucket(self.location)[0]

    def full_path(self, path: str) -> str:
        """Return the path as the filesystem knows it."""
        return f"{self.location if self.is_local else _bucket(self.location)[1]}/{path}"

    def make(self) -> None:
        """Create the folder, if it is a local one."""
        try:
            if self.is_local:
                os.makedirs(self.location, exist_ok=True)
        except (FileExistsError, NotADirectoryError):
            raise InputError(f"{self} is a file; a store needs a folder.") from None

    def read(self, path: str) -> pa.Buffer:
        """Return a file's contents."""
        try:
            with self.filesystem.open_input_file(self.full_path(path)) as file:
                return file.read_buffer()
        except FileNotFoundError:
            raise MissingFile(
                f"{path} is missing from {self}. Restore it from a backup, or run it again."
            ) from None

    def write(self, path: str, contents: pa.Buffer | bytes) -> None:
        """Write a new file and wait until it is on disk. A failure leaves nothing behind."""
        try:
            if self.is_local:
                _write_durably(self.full_path(path), contents)
            else:
                with self.filesystem.open_output_stream(self.full_path(path)) as file:
                    file.write(contents)
        except OSError as error:
            with suppress(OSError):
                self.delete([path])
            raise StoreError(f"Could not write {path} in {self}: {error}") from error

    def settle(self, paths: Iterable[str]) -> None:
        """Make the directory entries of new files survive a power cut."""
        if not self.is_local or os.name != "posix":
            return
        for directory in {"", *map(os.path.dirname, paths)}:
            descriptor = os.open(self.full_path(directory), os.O_RDONLY)
            try:
                with suppress(OSError):  # some network filesystems refuse, having no need
                    os.fsync(descriptor)
            finally:
                os.close(descriptor)

    def delete(self, paths: Iterable[str]) -> None:
        """Remove files, passing over those already gone."""
        for path in paths:
            with suppress(FileNotFoundError):
                self.filesystem.delete_file(self.full_path(path))

    def sizes(self, paths: list[str]) -> list[int | None]:
        """Return each file's size, or None if it is absent."""
        return [info.size for info in self.filesystem.get_file_info([*map(self.full_path, paths)])]

    def data_files(self) -> dict[str, fs.FileInfo]:
        """List the parquet files that a store wrote here, catalogued or not."""
        return {
            f"{table}/{info.base_name}": info
            for table in SCHEMAS
            for info in self.filesystem.get_file_info(
                fs.FileSelector(self.full_path(table), allow_not_found=True)
            )
            if _DATA_FILE.fullmatch(info.base_name)
        }

    def read_marker(self) -> dict[str, Any] | None:
        """Return what ties this folder to its catalogue, or None if it holds no store."""
        if self.sizes([MARKER]) == [None]:
            return None
        with suppress(ValueError):
            marker = json.loads(self.read(MARKER).to_pybytes())
            if isinstance(marker, dict) and isinstance(marker.get("format"), int):
                return marker
        raise InputError(
            f"{self}/{MARKER} is damaged or belongs to another program; restore it, or choose "
            "another folder."
        )

    def write_marker(self, marker: dict[str, Any]) -> None:
        """Replace the marker in one step."""
        contents = (json.dumps(marker, indent=2) + "\n").encode()
        if self.is_local:
            self.write(f"{MARKER}.new", contents)
            os.replace(self.full_path(f"{MARKER}.new"), self.full_path(MARKER))
            self.settle([])
        else:
            self.write(MARKER, contents)


@lru_cache(maxsize=16)
def _bucket(url: str) -> tuple[fs.FileSystem, str]:
    try:
        filesystem, root = fs.FileSystem.from_uri(url)
    except pa.ArrowInvalid as error:
        raise InputError(f"The S3 address {url!r} cannot be used: {error}") from None
    return filesystem, root.rstrip("/")


def _write_durably(path: str, contents: pa.Buffer | bytes) -> None:
    """Make few system calls: after each, the thread must wait its turn for the GIL."""
    try:
        descriptor = os.open(path, _NEW_FILE, 0o666)
    except FileNotFoundError:
        with suppress(FileExistsError):
            os.mkdir(os.path.dirname(path))
        descriptor = os.open(path, _NEW_FILE, 0o666)
    try:
        rest = memoryview(contents)
        while rest:
            rest = rest[os.write(descriptor, rest) :]
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
