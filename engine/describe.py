"""Writes strategies and settings as plain data, to store them and to notice when they change."""

from collections.abc import Iterator, Mapping
from dataclasses import field, fields, is_dataclass
from datetime import tzinfo
from functools import partial
from numbers import Real
from types import CodeType, FunctionType
from typing import Any

import numpy as np
import pandas as pd

from .definition import Definition, digest
from .inputs.calendar import on_clock, zone_name

_ADDED = "added"
_DEFINITION = "defined as"  # with a space, so that no field can have the name


def added_field(default: Any, **options: Any) -> Any:
    """Declare a dataclass field that `describe` leaves out while it has its default.

    Use it for every setting added after a release, with a default that keeps the earlier behaviour.
    Stored runs that predate the setting then still match. `options` go to `dataclasses.field`.
    """
    return field(default=default, metadata={_ADDED: True}, **options)


def describe(value: Any, until: pd.Timestamp | None = None) -> Any:
    """Return `value` as data that JSON can hold.

    Dated tables become digests of their rows up to `until`, so adding later rows changes nothing.
    Functions become their name and a digest of their code and of the values that they use. In a
    run, which has an `until`, they also get the `Definition` by which resuming knows them.
    """
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, Real):
        number = float(value)
        return (
            str(number) if not np.isfinite(number) else int(number) if number % 1 == 0 else number
        )
    if is_dataclass(value) and not isinstance(value, type):
        return _describe_dataclass(value, until) | _definition(value, until)
    if isinstance(value, pd.Series | pd.DataFrame | pd.DatetimeIndex):
        return _describe_table(value, until)
    if isinstance(value, Mapping):
        return {str(key): describe(item, until) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [describe(item, until) for item in value]
    if isinstance(value, tzinfo):
        return zone_name(value)
    if isinstance(value, partial):
        arguments = describe([value.args, value.keywords], until)
        return {**describe(value.func, until), "arguments": arguments}
    if callable(value):
        function = value if hasattr(value, "__qualname__") else type(value).__call__
        code = digest(repr(_code_and_constants(getattr(function, "__func__", function), set())))
        name = f"{function.__module__}:{function.__qualname__}"
        return {"function": name, "code": code} | _definition(value, until)
    return str(value)


def _definition(value: Any, until: pd.Timestamp | None) -> dict[str, str]:
    # Batches have stored digests of `describe(function)`, which must therefore stay as it is.
    return {_DEFINITION: str(Definition.of(value))} if callable(value) and until is not None else {}


def _describe_dataclass(value: Any, until: pd.Timestamp | None) -> dict[str, Any]:
    described = {"type": type(value).__name__}
    if hasattr(value, "described"):  # it knows better than its fields what matters
        return described | value.described(until)
    for declared in fields(value):
        item = describe(getattr(value, declared.name), until)
        # Descriptions are compared, not values: `==` on a table gives no single answer.
        if not (declared.metadata.get(_ADDED) and item == describe(declared.default, until)):
            described[declared.name] = item
    return described


def _describe_table(table: Any, until: pd.Timestamp | None) -> dict[str, Any]:
    frame = (
        pd.DataFrame(index=table) if isinstance(table, pd.DatetimeIndex) else pd.DataFrame(table)
    )
    if until is not None and isinstance(frame.index, pd.DatetimeIndex):
        frame = frame[on_clock(frame.index.as_unit("ns"), until.tz) <= until.value]
    hashes = pd.util.hash_pandas_object(frame).to_numpy() if len(frame) else np.empty(0)
    columns = list(map(str, table.columns)) if isinstance(table, pd.DataFrame) else []
    return {"rows": len(frame), "digest": digest(f"{columns}{hashes.tobytes().hex()}")}


def _code_and_constants(item: Any, seen: set[int]) -> Any:
    """Gather a function's code, with the plain values and neighbouring functions that it uses."""
    if isinstance(item, CodeType):
        constants = [_code_and_constants(constant, seen) for constant in item.co_consts]
        return item.co_code, item.co_names, constants
    if isinstance(item, FunctionType) and id(item) not in seen:
        seen.add(id(item))
        used = [item.__globals__.get(name) for name in _names_used(item.__code__)]
        used += [cell.cell_contents for cell in item.__closure__ or ()]
        own = [u for u in used if getattr(u, "__module__", item.__module__) == item.__module__]
        parts = [item.__code__, item.__defaults__, item.__kwdefaults__, *own]
        return [_code_and_constants(part, seen) for part in parts]
    if isinstance(item, dict):
        item = list(item.items())
    if isinstance(item, list | tuple):
        return [_code_and_constants(element, seen) for element in item]
    if isinstance(item, set | frozenset):
        return sorted(map(repr, item))
    return item if isinstance(item, str | bytes | Real) else None


def _names_used(code: CodeType) -> list[str]:
    nested = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return [*code.co_names, *(name for inner in nested for name in _names_used(inner))]


def differences(earlier: Any, later: Any, path: str = "") -> list[str]:
    """Name the places, such as "costs.fee", where two descriptions differ."""
    if isinstance(earlier, dict) and isinstance(later, dict) and "digest" not in earlier:
        return [
            place
            for key in {**earlier, **later}
            # An added field may be set to None, which is not the same as being left out.
            for place in differences(earlier.get(key, ...), later.get(key, ...), f"{path}.{key}")
        ]
    return [] if earlier == later else [path.lstrip(".")]


def without_definitions(description: Any, *, keep_code: bool = True) -> Any:
    """Return a description without its functions' definitions, and perhaps their code digests."""
    if isinstance(description, list):
        return [without_definitions(item, keep_code=keep_code) for item in description]
    if not isinstance(description, dict):
        return description
    has_code = isinstance(description.get("function"), str)
    dropped = (_DEFINITION, "code") if has_code and not keep_code else (_DEFINITION,)
    return {
        key: without_definitions(item, keep_code=keep_code)
        for key, item in description.items()
        if key not in dropped
    }


def compare_for_resuming(earlier: Any, later: Any) -> tuple[list[str], list[str]]:
    """Name the places that have changed, and the functions of which that cannot be known.

    The first release stored only `code`. If that is equal, so is the function. If not, it proves
    nothing, for it also varies with the function's state, with Python's version, and with any
    global that shares its name with an attribute, as `prices` does with ``context.prices``.
    """
    changed = differences(*(without_definitions(one, keep_code=False) for one in (earlier, later)))
    unknown = []
    for place, then, now in _functions(earlier, later):
        if _DEFINITION not in then:
            unknown += [place] * (then.get("code") != now.get("code"))
        elif not Definition.parse(then[_DEFINITION]).matches(Definition.parse(now[_DEFINITION])):
            changed.append(f"{place} (the function's code, or a value that it uses)")
    return changed, unknown


def _functions(earlier: Any, later: Any, path: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Yield each place where the later description has a function, and what both have there."""
    if isinstance(earlier, list) and isinstance(later, list):
        for then, now in zip(earlier, later, strict=False):
            yield from _functions(then, now, path)
    elif isinstance(earlier, dict) and isinstance(later, dict):
        if _DEFINITION in later:
            yield path.lstrip("."), earlier, later
        for key, now in later.items():
            yield from _functions(earlier.get(key), now, f"{path}.{key}")
