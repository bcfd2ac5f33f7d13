"""Finds the code and the settings that a user's function depends on, and leaves out its state."""

import inspect
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from types import (
    CodeType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

from .bytecode import assigned_variables, names

_LIBRARIES = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
_CALLED_WITHOUT_NAME = {"__call__", "__getitem__", "__setitem__", "__iadd__", "__next__"}
_ASSIGN_ANY_NAME = {"setattr", "globals", "vars", "__setattr__", "__dict__"}
_MISSING = object()


class Reach:
    """What a callable reaches through its defaults, closure, globals and attributes.

    Libraries are not entered, so upgrading one changes nothing.

    Attributes
    ----------
    codes : list of code objects
        Its own first, then that of the user's functions which it uses.
    values : list of (name, object)
        All that it reads and never assigns.
    """

    def __init__(self, function: Any) -> None:
        self._package = _module_name(inspect.unwrap(function)).partition(".")[0]
        self._variables: set[str] = set()
        self._attributes: set[str] = set()
        self._read = set(_CALLED_WITHOUT_NAME)
        self._gather(function)
        # What the code assigns is its state, and only now is all of the code known.
        for code in self.codes:
            self._variables |= assigned_variables(code)
            self._attributes |= names(code, "STORE_ATTR", "DELETE_ATTR")
            if _ASSIGN_ANY_NAME & names(code, "LOAD_GLOBAL", "LOAD_ATTR"):
                self._attributes |= self._read | names(code, "LOAD_GLOBAL")
        self._attributes -= _CALLED_WITHOUT_NAME
        self._gather(function)

    def _gather(self, function: Any) -> None:
        self.codes: list[CodeType] = []
        self.values: list[tuple[str, Any]] = []
        self._seen: set[int] = set()
        self._owners: list[tuple[Any, set[str]]] = []
        self._read = set(_CALLED_WITHOUT_NAME)
        self._visit("", function)
        # A method found on one object may name further attributes of any other.
        while unfinished := [pair for pair in self._owners if self._read - pair[1]]:
            for owner, looked_up in unfinished:
                for name in sorted(self._read - looked_up):
                    looked_up.add(name)
                    if not self._is_assigned(owner, name):
                        self._visit(name, _attribute(owner, name))

    def _is_assigned(self, owner: Any, name: str) -> bool:
        if isinstance(owner, ModuleType) and name in self._variables:
            return True
        is_method = isinstance(inspect.getattr_static(type(owner), name, None), FunctionType)
        return name in self._attributes and not is_method

    def _visit(self, name: str, value: Any) -> None:
        if value is _MISSING:
            return
        self.values.append((name, value))
        if id(value) in self._seen:
            return
        self._seen.add(id(value))
        for inner_name, inner in self._parts(name, value):
            self._visit(inner_name, inner)

    def _parts(self, name: str, value: Any) -> Iterator[tuple[str, Any]]:
        if isinstance(value, MethodType):
            yield from [(name, value.__func__), (name, value.__self__)]
        elif isinstance(value, partial):
            yield name, value.func
            yield from ((f"{name}({at})", item) for at, item in enumerate(value.args))
            yield from ((f"{name}({key})", item) for key, item in value.keywords.items())
        elif isinstance(value, tuple):
            yield from ((f"{name}[{at}]", item) for at, item in enumerate(value))
        elif isinstance(value, property | cached_property):
            yield name, value.fget if isinstance(value, property) else value.func
        elif isinstance(value, staticmethod | classmethod):
            yield name, value.__func__
        elif not (isinstance(value, SimpleNamespace) or self._is_users(value)):
            yield name, inspect.getattr_static(value, "__wrapped__", _MISSING)
        elif isinstance(value, FunctionType):
            yield from self._used_by(value)
        else:
            self._owners.append((value, set()))
            yield name, inspect.getattr_static(value, "__wrapped__", _MISSING)

    def _used_by(self, function: FunctionType) -> Iterator[tuple[str, Any]]:
        code = function.__code__
        self.codes.append(code)
        self._read |= names(code, "LOAD_ATTR")
        parameters = reversed(code.co_varnames[: code.co_argcount])
        yield from zip(parameters, reversed(function.__defaults__ or ()), strict=False)
        yield from (function.__kwdefaults__ or {}).items()
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            if name not in self._variables:
                with suppress(ValueError):  # the cell is still empty
                    yield name, cell.cell_contents
        for name in sorted(names(code, "LOAD_GLOBAL") - self._variables - self._attributes):
            yield name, function.__globals__.get(name, _MISSING)

    def _is_users(self, value: Any) -> bool:
        module = _module_name(value)
        package = module.partition(".")[0]
        if package == "crossings" or package in sys.stdlib_module_names - {"__main__"}:
            return False
        file = getattr(sys.modules.get(module), "__file__", None) or ""
        return package == self._package or not file.startswith(_LIBRARIES)


def _module_name(value: Any) -> str:
    if isinstance(value, MethodType):
        return _module_name(value.__func__)
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, FunctionType):  # a decorator may have copied another's `__module__`
        return str(value.__globals__.get("__name__"))
    return str((value if isinstance(value, type) else type(value)).__module__)


def _attribute(owner: Any, name: str) -> Any:
    """Look an attribute up without running any of the user's code."""
    declared = inspect.getattr_static(type(owner), name, None)
    if isinstance(declared, cached_property):  # whether it has been called yet is state
        return declared
    if isinstance(declared, MemberDescriptorType):
        return getattr(owner, name, _MISSING)
    return inspect.getattr_static(owner, name, _MISSING)
