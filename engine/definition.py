"""Digests of what a function does, which stay the same as it runs."""

import ast
import hashlib
import linecache
import platform
from datetime import date, time, timedelta
from enum import Enum
from functools import lru_cache
from numbers import Number
from types import BuiltinFunctionType, CodeType, FunctionType
from typing import Any, NamedTuple

import numpy as np

from .bytecode import possibly_mutated, steps
from .reach import Reach

_UNKNOWN = "-"


class Definition(NamedTuple):
    """Tells functions apart. Bytecode decides within one release of Python, source across two.

    Source cannot always decide: it may be absent, or edited since it was imported.
    """

    python: str
    bytecode: str
    source: str
    values: str

    @classmethod
    def of(cls, function: Any) -> "Definition":
        """Digest a callable, with the user's functions and the constants that it uses."""
        reach = Reach(function)
        sources = [_source(code) for code in reach.codes]
        values = [(name, _constant(value) or _kind(value)) for name, value in reach.values]
        return cls(
            python=f"{platform.python_implementation()}-{platform.python_version()}",
            bytecode=digest(repr([[*map(_constant, reach.codes)], _tables_only_read(reach)])),
            source=digest(repr(sources)) if all(sources) else _UNKNOWN,
            values=digest(repr([pair for pair in values if pair[1]])),
        )

    @classmethod
    def parse(cls, text: str) -> "Definition":
        """Read what `str` wrote."""
        return cls(*text.split())

    def __str__(self) -> str:
        return " ".join(self)

    def matches(self, other: "Definition") -> bool:
        """Tell whether the two are the same function, as far as can be known."""
        if self.values != other.values:
            return False
        if self.python == other.python:
            return self.bytecode == other.bytecode
        return self.source == other.source or _UNKNOWN in (self.source, other.source)


def digest(text: str) -> str:
    """Return a short hash."""
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _constant(value: Any) -> str | None:
    """Write a value that cannot change, alike in every process; give None for any other."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Enum):
        return f"{type(value).__name__}.{value.name}"
    if value is None or isinstance(value, Number | str | bytes | range | date | time | timedelta):
        return repr(value) if isinstance(value, str) else str(value)
    if isinstance(value, tuple):
        return str([*map(_constant, value)])
    if isinstance(value, frozenset):
        return str(sorted(str(_constant(item)) for item in value))
    if isinstance(value, CodeType):
        return str([(operation, _constant(argument)) for operation, argument in steps(value)])
    return None


def _kind(value: Any) -> str | None:
    """Name a function, a class, or the class of a callable object."""
    if isinstance(value, FunctionType | BuiltinFunctionType | type | np.ufunc):
        return value.__name__
    if not callable(value):
        return None
    # Libraries rename the classes that wrap their functions, but not the functions.
    name = getattr(value, "__dict__", {}).get("__name__")
    return name if isinstance(name, str) else type(value).__name__


def _tables_only_read(reach: Reach) -> list[tuple[str, list[str | None]]]:
    """Return the flat lists and dicts that are settings, since the code plainly only reads them."""
    mutated = {
        name
        for code in reach.codes
        for name in possibly_mutated(code, may_return=code is reach.codes[0])
    }
    state = {
        id(value) for name, value in reach.values if name in mutated or not name.isidentifier()
    }
    tables = []
    for name, value in reach.values:
        if type(value) in (list, dict) and id(value) not in state:
            items = [*value, *value.values()] if isinstance(value, dict) else value
            if all(constants := [*map(_constant, items)]):
                tables.append((name, constants))
    return tables


def _source(code: CodeType) -> list[str] | None:
    """Return the words of a function's syntax tree, which every Python parses alike."""
    text = "".join(linecache.getlines(code.co_filename))
    found = [node for node in _functions_in(text) if _starts(node, code)]
    if len(found) != 1:
        return None
    function: Any = found[0]
    if isinstance(function, ast.Lambda):
        return _words(function.body)
    return _words(function.body[ast.get_docstring(function) is not None :])


@lru_cache(maxsize=16)
def _functions_in(text: str) -> list[ast.AST]:
    try:
        nodes = ast.walk(ast.parse(text))
    except (SyntaxError, ValueError):
        return []
    return [node for node in nodes if isinstance(node, ast.Lambda | ast.FunctionDef)]


def _starts(node: ast.AST, code: CodeType) -> bool:
    if isinstance(node, ast.Lambda):
        return code.co_name == "<lambda>" and node.lineno == code.co_firstlineno
    if isinstance(node, ast.FunctionDef) and node.name == code.co_name:
        first = node.decorator_list[0] if node.decorator_list else node
        return first.lineno == code.co_firstlineno
    return False


def _words(node: Any) -> list[str]:
    """`ast.dump` will not do: releases add empty fields, and empty pieces to f-strings."""
    if isinstance(node, list):
        return [word for item in node for word in _words(item)]
    if isinstance(node, ast.Constant) and node.value == "":
        return []
    if isinstance(node, ast.AST):
        return [type(node).__name__, *_words([item for _, item in ast.iter_fields(node)]), ")"]
    return [] if node is None else [repr(node)]
