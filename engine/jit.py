"""The one way this package compiles: cached on disk, without the GIL, and announced."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from operator import itemgetter
from types import FunctionType, SimpleNamespace
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np
from numba.core import event
from numba.core.dispatcher import Dispatcher

from .linking import WholeProgram, declare_part
from .references import fetch_early, reference_to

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


def entry_point(function: Function) -> Function:
    """Compile a kernel that calls parts. None of them allocates, so none counts references."""
    options = {"_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}
    return kernel(pipeline_class=WholeProgram, **options)(function)


def called_again(function: Function) -> Function:
    """Return a kernel that has just run, for the same arguments, without looking at their types."""
    compiled: Any = function
    if _IS_INTERPRETED or len(compiled.signatures) != 1:
        return function
    return cast(Function, compiled.get_overload(compiled.signatures[0]))


def _declared(function: Function, manner: str) -> Function:
    declare_part(function, manner)
    _source_files[function] = _files_behind(function)
    return function


def part(function: Function) -> Function:
    """Let entry points and other parts call a function. No two of its arguments may overlap.

    Its loops are taken to be short, and are neither unrolled nor turned into vector instructions.
    """
    return _declared(function, "call")


def inlined(function: Function) -> Function:
    """Declare a part that is so small, or so hot, that it always becomes part of its caller."""
    return _declared(function, "inline")


def streaming(function: Function) -> Function:
    """Declare a part whose loops run over many rows, and are to use vector instructions."""
    return _declared(function, "vector")


def summing(function: Function) -> Function:
    """Declare a `streaming` part that may add up its terms in any order."""
    return _declared(function, "sum")


def _copied_fields(fields: Any) -> Any:
    return SimpleNamespace(**dict(zip(fields.__match_args__, fields, strict=True)))


# An entry point passes its named tuples on like this. Their fields can then also be replaced.
by_reference: Any = _copied_fields if _IS_INTERPRETED else reference_to
prefetch: Any = (lambda array, position: None) if _IS_INTERPRETED else fetch_early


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


def _files_behind(plain: Any) -> frozenset[str]:
    known = [v for v in plain.__globals__.values() if isinstance(v, Dispatcher | FunctionType)]
    return frozenset([plain.__code__.co_filename]).union(*(_source_files.get(v, ()) for v in known))


def _cache_on_disk(compiled: Any, plain: Any) -> None:
    files = _source_files[compiled] = _files_behind(plain)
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
