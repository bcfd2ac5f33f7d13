"""The one way this package compiles: cached on disk, without the GIL, and announced."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from operator import itemgetter
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np
from numba.core import event
from numba.core.dispatcher import Dispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

_IS_INTERPRETED = bool(vars(numba.config)["DISABLE_JIT"])
_source_files: dict[Any, frozenset[str]] = {}


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile a function with numba. Use it bare, or with options for `numba.njit`."""

    def compile_lazily(plain: Function) -> Function:
        compiled = numba.njit(nogil=True, error_model="numpy", **options)(plain)
        if isinstance(compiled, Dispatcher):  # not so under NUMBA_DISABLE_JIT
            _cache_on_disk(compiled, plain)
        return cast(Function, compiled)

    return compile_lazily if function is None else compile_lazily(function)


def record_type(fields: list[tuple[str, Any]], align: bool = False) -> np.dtype:
    """Return a structured type whose fields a kernel reads as attributes, compiled or not."""
    compiled = np.dtype(fields, align=align)
    if not _IS_INTERPRETED:
        return compiled
    for name, _ in fields:
        setter = partial(lambda name, record, value: record.__setitem__(name, value), name)
        setattr(_InterpretedRecord, name, property(itemgetter(name), setter))
    return np.dtype((_InterpretedRecord, compiled))


class _InterpretedRecord(np.void):  # type: ignore[misc]
    """Stands in for numba's records under NUMBA_DISABLE_JIT, for debuggers and mutation tests."""


def _cache_on_disk(compiled: Any, plain: Any) -> None:
    imported = [value for value in plain.__globals__.values() if isinstance(value, Dispatcher)]
    files = frozenset([plain.__code__.co_filename]).union(
        *(_source_files.get(other, ()) for other in imported)
    )
    _source_files[compiled] = files
    # With no writable folder at all numba refuses to cache; compiling each time still works.
    with suppress(RuntimeError, OSError):
        compiled.enable_caching()
        # numba watches only a kernel's own file, and would keep stale code for those it calls.
        stats = [os.stat(file) for file in sorted(files)]
        compiled._cache._cache_file._source_stamp = [(s.st_mtime, s.st_size) for s in stats]


class _CompilationNotice(event.Listener):
    """Says once per process why the first call is slow."""

    announced = False

    def on_start(self, started: Any) -> None:
        if not self.announced and started.data["dispatcher"] in _source_files:
            self.announced = True
            print("crossings: compiling for this machine; later runs reuse it.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """Nothing to add once the code is ready."""


event.register("numba:compile", _CompilationNotice())
