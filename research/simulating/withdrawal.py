"""Finds the highest withdrawal that a given share of the paths survives."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...engine.errors import InputError, require_count
from ...engine.rules.flows import Flows
from ...engine.rules.settings import Settings

_PRECISION = 1e-6
_BEYOND_ALL_MONEY = 1e30

Survives = Callable[[float, np.ndarray], np.ndarray]  # given an amount and the numbers of paths


def withdrawal_place(settings: Settings, given: int | None) -> int:
    """Return the place among the flows of the withdrawal that is to vary."""
    places = [
        place
        for place, item in enumerate(settings.flows)
        if isinstance(item, Flows) and (item.amount or 0) < 0
    ]
    if not places:
        raise InputError(
            "There is no withdrawal to vary. Simulate with one of any size, such as "
            "flows=Flows(-40_000, every='year', indexed=cpi)."
        )
    if given is None and len(places) == 1:
        return places[0]
    if given is None or require_count("flow", given) not in places:
        choices = " or ".join(f"flow={place}" for place in places)
        raise InputError(f"Say which withdrawal is to vary, by its place in flows: {choices}.")
    return given


def withdrawing(settings: Settings, place: int, amount: float) -> Settings:
    """Return the settings with another size for one withdrawal."""
    flows = list(settings.flows)
    flows[place] = replace(flows[place], amount=-amount)
    return replace(settings, flows=flows)


def highest_amount(survives: Survives, tried: float, lasted: np.ndarray, share: float) -> float:
    """Search from an amount that was `tried`, at which the paths marked in `lasted` survive.

    A path that survives some withdrawal is taken to survive any smaller one. So each try runs only
    the paths that survive the lower bound and not the upper, and those soon become few.
    """
    needed = math.ceil(share * len(lasted) - 1e-9)
    low, high, safe, undecided = 0.0, math.inf, 0, np.arange(len(lasted))
    amount = tried
    while True:
        if safe + lasted.sum() >= needed:
            low, undecided = amount, undecided[lasted]
        else:
            high, safe, undecided = amount, safe + lasted.sum(), undecided[~lasted]
        if low > _BEYOND_ALL_MONEY:
            return math.inf
        if high == 0:
            return math.nan
        if low >= high * (1 - _PRECISION) or amount == 0:
            return low
        if high == math.inf:
            amount = low * max(1.5, low / tried)
        elif low == 0:
            amount = high / max(1.5, tried / high) if high > tried * _PRECISION**2 else 0.0
        else:
            amount = math.sqrt(low * high)
        lasted = survives(amount, undecided)
