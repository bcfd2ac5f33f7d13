"""Reads the parameters of strategies and costs as plain cells of a table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from ...engine.definition import digest
from ...engine.describe import describe
from ...engine.rules.triggers import CheckedOn, Every, On, Trigger, ValueBoundary, WeightBand
from ...strategies.signals import Signals

Parameters = dict[str, Any]

# Fields whose own names would be unclear as columns. Most follow the command line's flags.
_RENAMED = {
    ("ValueBoundary", "lower"): "lower_boundary",
    ("WeightBand", "relative"): "relative_band",
    ("WeightBand", "to"): "trade_to",
    ("Harvest", "loss"): "harvest_loss",
}
_LIMITS: dict[type[Trigger], str] = {WeightBand: "band", ValueBoundary: "boundary"}
_MOST_VALUES_WRITTEN = 100  # a longer array is named by a digest, since numpy would abridge it


def parameters_of(item: Any) -> Parameters:
    """Return the fields of a dataclass, with weights, rules and inner strategies spread out."""
    parameters: Parameters = {}
    for name, cell in _fields_of(item):
        while name in parameters:
            name += "_"
        parameters[name] = cell
    return parameters


def _fields_of(item: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(item, Signals):
        for name, value in item.cells().items():
            yield from [(name, value)] if type(value) in (float, str) else _spread(name, value)
        return
    kind: type = type(item)
    for field, name, _ in _layout(kind):
        value = getattr(item, field)
        if type(value) is float:
            yield "weight" if name == "weights" else name, value
        elif value is not None:
            yield from _spread(name, value)


def _spread(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Trigger):
        for rule in value.parts():
            if isinstance(rule, Every | On):
                yield type(rule).__name__.lower(), _calendar(rule)
            elif isinstance(rule, CheckedOn):
                yield from ((f"check_{kind}", cell) for kind, cell in _spread(name, rule.dates))
                if any(value.find(kind) and not rule.find(kind) for kind in _LIMITS):
                    yield (
                        "checked",
                        _LIMITS[type(rule.limit.parts()[0])],
                    )  # the other limit has other dates
                yield from _spread(name, rule.limit)
            else:
                yield from _fields_of(rule)
    elif isinstance(value, Mapping):
        stem = "weight" if name == "weights" else name
        yield from ((f"{stem}_{key}", as_cell(item)) for key, item in value.items())
    elif isinstance(value, partial):
        yield from _spread(name, value.func)
        yield from ((f"argument_{n}", as_cell(item)) for n, item in enumerate(value.args))
        yield from ((key, as_cell(item)) for key, item in value.keywords.items())
    elif is_dataclass(value):
        yield name, type(value).__name__
        yield from _fields_of(value)
    else:
        yield name, as_cell(value)


@cache
def _layout(kind: type) -> list[tuple[str, str, Any]]:
    """Return the name, column and default of each field."""
    return [
        (field.name, _RENAMED.get((kind.__name__, field.name), field.name), field.default)
        for field in (fields(kind) if is_dataclass(kind) else ())
    ]


def _calendar(rule: Every | On) -> str:
    if isinstance(rule, On):
        return as_cell(rule.dates)
    period = rule.period if rule.count == 1 else f"{rule.count} {rule.period}s"
    return period + " end" * (rule.at == "end")


def as_cell(value: Any) -> Any:
    """Return a number, a truth value, None or one line of text."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, float | str | int):
        return value
    if isinstance(value, pd.Series | pd.DataFrame | pd.DatetimeIndex):
        return f"{len(value)} rows #{describe(value)['digest'][:6]}"
    if isinstance(value, np.ndarray) and value.size > _MOST_VALUES_WRITTEN:
        return f"{len(value)} rows #{digest(repr(value.tolist()))[:6]}"
    if isinstance(value, Mapping):
        return ",".join(f"{key}={as_cell(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ",".join(str(as_cell(item)) for item in value)
    return getattr(value, "__name__", None) or " ".join(str(value).split())


def label(item: Any, parameters: Parameters) -> str:
    """Name an item by its type and the parameters that are not at their defaults."""
    kind: type = type(item)
    defaults = _defaults(kind)
    chosen = {name: cell for name, cell in parameters.items() if cell != defaults.get(name)}
    return f"{kind.__name__}({written(chosen)})"


@cache
def _defaults(kind: type) -> Parameters:
    return {"trade_to": "target"} | {name: default for _, name, default in _layout(kind)}


def written(cells: Parameters) -> str:
    """Write parameters as ``weight=0.6, band=0.02``."""
    return ", ".join(
        f"{name}={cell:g}" if isinstance(cell, float) else f"{name}={cell}"
        for name, cell in cells.items()
    )


def varied(items: Sequence[Any], parameters: Sequence[Parameters]) -> dict[str, list[Any]]:
    """Return a column for each parameter that is not the same for all; None where it is absent."""
    names = dict.fromkeys(name for each in parameters for name in each)
    columns = {name: [each.get(name) for each in parameters] for name in names}
    defaults: Parameters = {}
    kinds: dict[type, None] = dict.fromkeys(map(type, items))
    for kind in kinds:
        defaults |= _defaults(kind)
    return {
        name: cells
        for name, cells in columns.items()
        if len(set(cells)) > 1 and set(cells) != {None, defaults.get(name)}
    }
