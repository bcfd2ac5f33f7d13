"""Grids of strategies or costs, and the other ways to list them."""

from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass
from itertools import islice, product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from ...engine import limits
from ...engine.errors import InputError
from .parameters import as_cell, label, parameters_of, varied, written


@dataclass(frozen=True, repr=False)
class Grid(Sequence[Any]):
    """Strategies, costs or taxes, each with a name and the parameters that set it apart."""

    items: tuple[Any, ...]
    names: tuple[str, ...]
    columns: dict[str, list[Any]]
    has_given_names: bool = False

    def __getitem__(self, position: Any) -> Any:
        return self.items[position]

    def __len__(self) -> int:
        return len(self.items)

    def __repr__(self) -> str:
        return f"<Grid of {len(self):,} over {', '.join(self.columns) or 'nothing'}>"


def grid(make: Callable[..., Any], /, **values: Any) -> Grid:
    """Make a strategy, a set of costs or a tax for every combination of some values.

    Parameters
    ----------
    make : callable
        Takes one value of each parameter by name. It may return None to skip a combination.
    **values : list, range or array
        The values of each parameter; the last varies fastest. Anything else is held fixed.

    Returns
    -------
    sequence
        For `sweep`, whose table gets a column for each parameter that was given as a list.

    Examples
    --------
    >>> mixes = grid(
    ...     lambda weight, band: ConstantMix(weight, WeightBand(band)),
    ...     weight=[0.4, 0.6], band=[0.01, 0.05],
    ... )
    >>> fees = grid(Costs, fee=[0.0, 0.001], rate=0.03)
    """
    if not callable(make):
        raise InputError(f"grid needs a function or class to call with each value, not {make!r}.")
    axes = {name: _listed(name, given) for name, given in values.items() if _is_list(given)}
    limits.RUNS.require("The number of combinations", prod(map(len, axes.values())))
    for name, axis in axes.items():
        if not axis:
            raise InputError(f"{name} has no values; give at least one.")
    items, points = [], []
    for combination in product(*axes.values()):
        point = dict(zip(axes, combination, strict=True))
        try:
            item = make(**values | point)
        except InputError as error:
            raise InputError(f"With {_written(point)}: {error}{_array_advice(values)}") from None
        if item is not None:
            items.append(item)
            points.append(point)
    columns = {name: [as_cell(point[name]) for point in points] for name in axes}
    return Grid(tuple(items), tuple(map(_written, points)), columns)


def as_grid(argument: str, given: Any, kind: Any, example: str) -> Grid:
    """Take a grid, a list, a mapping from names, or a single item, all of one `kind`."""
    if isinstance(given, Mapping | pd.Series):
        items = tuple(item for _, item in given.items())
    else:
        items = tuple(_listed(argument, given)) if _is_list(given) else (given,)
    if not items:
        raise InputError(f"{argument} is empty; give at least one, such as {example}.")
    for position, item in enumerate(items):
        if not isinstance(item, kind):
            raise InputError(f"{argument}[{position}] is {item!r}; give one such as {example}.")
    if isinstance(given, Grid):
        return given
    parameters = [parameters_of(item) for item in items]
    columns = varied(items, parameters)
    if isinstance(given, Mapping | pd.Series):
        return Grid(items, tuple(str(name) for name, _ in given.items()), columns, True)
    return Grid(items, tuple(map(label, items, parameters)), columns)


def short_names(strategies: Grid) -> list[str]:
    """Name strategies that have no names by what sets them apart."""
    if strategies.has_given_names:
        return list(strategies.names)
    columns = [(key.removeprefix("weight_"), cells) for key, cells in strategies.columns.items()]
    return [
        written({key: cells[row] for key, cells in columns if cells[row] not in (None, "target")})
        or type(strategy).__name__
        for row, strategy in enumerate(strategies.items)
    ]


def distinct(names: list[str]) -> list[str]:
    """Number the names that several entries would share."""
    found: dict[str, None] = {}
    for name in names:
        while name in found:
            name += f" #{len(found) + 1}"
        found[name] = None
    return list(found)


def is_several(given: Any) -> bool:
    """Tell a list, grid or mapping of values from a single one."""
    return _is_list(given) or isinstance(given, Mapping | pd.Series)


def _listed(argument: str, given: Iterable[Any]) -> list[Any]:
    """Take no more than could be used, since a range may be huge and a generator endless."""
    values = list(islice(given, limits.RUNS.most + 1))
    count = len(given) if isinstance(given, Sized) else len(values)
    limits.RUNS.require(f"The length of {argument}", count)
    return values


def _is_list(given: Any) -> bool:
    """Text, weights by symbol and dated tables are each one value."""
    if isinstance(given, np.ndarray):
        return given.ndim > 0
    is_whole = isinstance(given, str | Mapping | pd.Series | pd.DataFrame)
    return isinstance(given, Iterable) and not is_whole


def _array_advice(values: dict[str, Any]) -> str:
    """Tell how to hold an array of signals fixed, which reads as a list of values to try."""
    whole = [
        f"{name}=[{name}]"
        for name, given in values.items()
        if isinstance(given, np.ndarray) and given.ndim > 0 and given.dtype == bool
    ]
    if not whole:
        return ""
    return f" grid tries each element of an array; to pass one whole, write {', '.join(whole)}."


def _written(point: dict[str, Any]) -> str:
    return written({name: as_cell(value) for name, value in point.items()})
