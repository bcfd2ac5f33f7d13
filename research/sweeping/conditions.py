"""The conditions under which a sweep runs every strategy: each tax, capital and set of costs."""

from dataclasses import replace
from itertools import product
from math import prod
from numbers import Real
from types import NoneType
from typing import Any, NamedTuple

from ...engine import limits
from ...engine.rules.costs import Costs
from ...engine.rules.settings import Settings
from ...engine.rules.tax import Tax
from .grids import Grid, as_grid, is_several

# From the slowest to vary to the fastest, with the type and an example of each.
VARIABLE: dict[str, tuple[Any, str]] = {
    "tax": (Tax | NoneType, "Tax(short_term=0.35, long_term=0.15)"),
    "capital": (Real, "1_000_000"),
    "costs": (Costs, "Costs(fee=0.001)"),
}
Columns = list[tuple[str, list[Any]]]


class Conditions(NamedTuple):
    """The settings that each strategy is run under, and the columns that tell them apart."""

    settings: list[Settings]
    columns: Columns


def conditions_from(options: dict[str, Any]) -> Conditions:
    """Check the fields of `Settings`, and combine those that were given several values."""
    axes = {
        name: as_grid(name, options[name], *VARIABLE[name])
        for name in VARIABLE
        if is_several(options.get(name))
    }
    limits.RUNS.require("The number of costs, capitals and taxes", prod(map(len, axes.values())))
    first = Settings(**options | {name: axis[0] for name, axis in axes.items()})
    places = list(product(*(range(len(axis)) for axis in axes.values())))
    settings = [
        replace(first, **{name: axes[name][at] for name, at in zip(axes, place, strict=True)})
        for place in places
    ]
    columns = [
        (title, [cells[place[number]] for place in places])
        for number, (name, axis) in enumerate(axes.items())
        for title, cells in _columns_of(name, axis)
    ]
    return Conditions(settings, columns)


def _columns_of(name: str, axis: Grid) -> Columns:
    if name == "capital":
        return [(name, [float(each) for each in axis.items])]
    names = list(axis.names)
    if has_none := None in axis.items and not axis.has_given_names:
        names = ["none" if item is None else own for item, own in zip(axis, names, strict=True)]
    return [(name, names)] * (axis.has_given_names or has_none) + list(axis.columns.items())
