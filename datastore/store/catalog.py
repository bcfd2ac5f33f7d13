"""Transactions on the SQL catalogue: readers see one moment, and writers take turns."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError, DBAPIError

from ...engine.errors import InputError
from . import schema
from .errors import StoreError
from .layout import FORMAT

_SECONDS_TO_WAIT_FOR_SQLITE = 120
_SECONDS_TO_CONNECT = 20
_CREATION_LOCK = int.from_bytes(b"crossing")  # any number that other programs will not choose
_MOST_PARAMETERS = 900  # old builds of SQLite allow 999


class Catalog:
    """A database, named by a SQLAlchemy URL. It holds no connection between transactions."""

    def __init__(self, url: str | sa.URL) -> None:
        self._url = _usable_url(url)
        self.backend = self._url.get_backend_name()
        self.file = Path(str(self._url.database)) if self.backend == "sqlite" else None
        options: dict[str, Any] = {}
        if self.file is not None:  # the driver would begin transactions too late to lock
            options = {"timeout": _SECONDS_TO_WAIT_FOR_SQLITE, "isolation_level": None}
        elif "psycopg" in self._url.drivername and "connect_timeout" not in self._url.query:
            options = {"connect_timeout": _SECONDS_TO_CONNECT}
        try:
            self._engine = sa.create_engine(self._url, poolclass=sa.NullPool, connect_args=options)
        except ImportError as error:
            remedy = "crossings[cluster]" if error.name == "psycopg" else error.name
            raise InputError(f"The catalogue {self} needs a driver; install {remedy}.") from None
        except ArgumentError:
            raise InputError(f"SQLAlchemy knows no database {self._url.drivername!r}.") from None

    def __str__(self) -> str:
        return str(self.file or self._url.set(query={}).render_as_string(hide_password=True))

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """Give a connection on which every query sees the same committed state."""
        with self._connection() as connection:
            if self.backend == "sqlite":
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def writing(self) -> Iterator[tuple[sa.Connection, int]]:
        """Give a transaction that no other writer overlaps, and the revision it will make."""
        with self._transaction() as connection:
            # Updating the one row locks it until the commit, on any database.
            connection.execute(schema.store.update().values(revision=schema.store.c.revision + 1))
            state = connection.execute(schema.store.select()).one()
            require_known_format(state.format, self)  # it may have been upgraded since opening
            yield connection, state.revision

    @contextmanager
    def migrating(self) -> Iterator[sa.Connection]:
        """Give a transaction that excludes other migrations, even before any table exists."""
        with self._transaction() as connection:
            if self.backend == "postgresql":
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_CREATION_LOCK)))
            yield connection

    @contextmanager
    def _transaction(self) -> Iterator[sa.Connection]:
        with self._connection() as connection:
            if self.backend == "sqlite":
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:  # a writer must see what was committed while it waited for the lock
                connection.execution_options(isolation_level="READ COMMITTED")
            yield connection
            connection.commit()

    @contextmanager
    def _connection(self) -> Iterator[sa.Connection]:
        try:
            with self._engine.connect() as connection:
                yield connection
        except DBAPIError as error:
            problem = " ".join(str(error.orig).split())
            for password in (self._url.password, *self._url.normalized_query.get("password", ())):
                problem = problem.replace(password, "***") if password else problem
            raise StoreError(f"The catalogue {self} failed: {problem}") from None


def require_known_format(found: int, place: object) -> None:
    """Refuse a store that a later release wrote."""
    if found > FORMAT:
        raise InputError(
            f"{place} has store format {found}, but this release reads up to format {FORMAT}; "
            "upgrade crossings."
        )


def in_groups(values: Sequence[Any]) -> Iterator[Sequence[Any]]:
    """Split values into groups small enough for one ``IN (...)``."""
    for first in range(0, len(values), _MOST_PARAMETERS):
        yield values[first : first + _MOST_PARAMETERS]


def _usable_url(given: str | sa.URL) -> sa.URL:
    """Parse a URL without ever repeating it, since it may hold a password."""
    try:
        url = sa.make_url(given)
    except (ArgumentError, ValueError):
        raise InputError(
            "The catalogue must be a SQLAlchemy URL, such as postgresql://USER@HOST/DATABASE."
        ) from None
    if url.get_backend_name() == "sqlite":
        if url.database in (None, "", ":memory:"):
            raise InputError("A catalogue in memory would be lost; give sqlite:///FILE.")
        return url.set(database=str(Path(str(url.database)).absolute()))
    # Part of such a password would be taken for the host, and shown.
    if isinstance(given, str) and given.count("@") > 1:
        raise InputError("In the catalogue's URL, write an @ in the user or password as %40.")
    if url.drivername in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    return url
