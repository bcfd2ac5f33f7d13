"""The prices and options that every piece of research takes."""

import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from ..datastore.door.sources import as_source
from ..engine.errors import InputError, require_count, suggest
from ..engine.inputs.chunk import PriceSource
from ..engine.inputs.window import between
from ..engine.rules.costs import Costs
from ..engine.rules.flows import Flows, as_flows, checked_index
from ..engine.rules.settings import Settings
from .sweeping.conditions import VARIABLE, Conditions, conditions_from
from .sweeping.grids import is_several
from .sweeping.runner import Effort

_WINDOW = ("start", "end")
_ONLY_FOR_ONE_RUN = {
    "benchmark": " Add it to the strategies, or give it to backtest with the one that you choose.",
    "resume": " Run from the start; only a backtest can be resumed.",
    "fills": " Real fills are the same under every strategy; give them to backtest.",
}


def opened(
    prices: Any, options: dict[str, Any], caller: str = "a sweep"
) -> tuple[PriceSource, Conditions, Effort]:
    """Check the options, and cut the prices to `start` and `end`."""
    start, end = (options.pop(name, None) for name in _WINDOW)
    conditions, effort = split_options(options, caller)
    source = as_source(anchored(prices, effort.scheduler))
    zone = conditions.settings[0].zone_for(source.zone)
    return between(source, start, end, zone), conditions, effort


def opened_for_one_account(
    prices: Any, options: dict[str, Any], caller: str
) -> tuple[PriceSource, Settings, Effort]:
    """Do `opened` for a caller that takes a single tax, capital and set of costs."""
    for name in VARIABLE:
        if is_several(options.get(name)):
            raise InputError(
                f"{caller} follows one account, so it takes one value of {name}, such as "
                f"{VARIABLE[name][1]}. Call it once for each."
            )
    source, conditions, effort = opened(prices, options, caller)
    return source, conditions.settings[0], effort


def as_seed(seed: Any) -> np.random.SeedSequence:
    """Check a `seed` argument. None takes a fresh one."""
    if isinstance(seed, np.random.SeedSequence):
        return seed
    return np.random.SeedSequence(None if seed is None else require_count("seed", seed))


def inflation_for(given: Any, flows: Any) -> float | pd.Series | None:
    """Return the index for real terms: by default, the one that all indexed flows follow."""
    if given is not None:
        return checked_index("inflation", given)
    indices = [each.indexed for each in as_flows(flows) if isinstance(each, Flows)]
    indices = [index for index in indices if index is not None]
    is_shared = all(pd.Series(indices[0]).equals(pd.Series(index)) for index in indices)
    return indices[0] if indices and is_shared else None


def anchored(prices: Any, scheduler: Any) -> Any:
    """Make paths absolute if a cluster will read them, as its workers have their own folders."""
    if scheduler is None:
        return prices
    if isinstance(prices, Mapping):
        return {symbol: anchored(part, scheduler) for symbol, part in prices.items()}
    if isinstance(prices, list | tuple):
        return [anchored(part, scheduler) for part in prices]
    if isinstance(prices, str | os.PathLike) and "://" not in os.fspath(prices):
        return os.path.abspath(os.path.expanduser(prices))
    return prices


def split_options(options: dict[str, Any], caller: str = "a sweep") -> tuple[Conditions, Effort]:
    """Part the options that decide the results from those that decide where the work is done."""
    settings, effort = ([field.name for field in fields(kind)] for kind in (Settings, Effort))
    for name, given in options.items():
        if name not in settings + effort or (name == "fills" and given is not None):
            hint = _ONLY_FOR_ONE_RUN.get(name) or suggest(name, [*settings, *effort, *_WINDOW])
            if name in vars(Costs()):
                hint = f" Give it as costs=Costs({name}=...)."
            raise InputError(f"{name} is not an option of {caller}.{hint}")
    return (
        conditions_from({name: options[name] for name in settings if name in options}),
        Effort(**{name: options[name] for name in effort if name in options}),
    )
