"""Asks the loop's own accounting what it would do next."""

import numpy as np

from .books import revalue
from .detection import trigger_along
from .events import take_first_chance
from .executor import fill_orders
from .orders import adopt_weights, order_targets
from .state import CALENDAR, NO, NOTHING, ONE, PLACED, entry_point

_FURTHEST_RATIO = 1e6


@entry_point
def fill_at_marks(
    books: np.ndarray,
    rules: np.ndarray,
    assets: np.ndarray,
    cursor: np.ndarray,
    trades: np.ndarray,
    rebalances: bool,
) -> None:
    """Fill the waiting orders, or those of a rebalance, at the current marks."""
    if books[0].new_weights:
        adopt_weights(books[0], rules[0], assets)
    revalue(books[0], assets)
    cursor[0].at_close = 1
    if rebalances:
        order_targets(books[0], assets, CALENDAR, -ONE)
    elif books[0].event_stage == PLACED:
        take_first_chance(books[0], rules[0], assets)
    fill_orders(books[0], rules[0], assets, cursor[0], trades, NO, 0.0)


@entry_point
def price_that_fires(
    books: np.ndarray, rules: np.ndarray, assets: np.ndarray, heeds: int, moved: int, upward: bool
) -> tuple[float, int]:
    """Move one price alone until something heeded fires; return it and the trigger, or NaN."""
    for index in range(len(assets)):
        assets[index].path_from = assets[index].path_to = assets[index].price
    asset, cash = assets[moved], books[0].cash
    mark = quiet = crossed = asset.price
    trigger = trigger_along(books[0], rules[0], assets, heeds, cash, 1.0, 0.0)[0]
    while trigger == NOTHING and 1 / _FURTHEST_RATIO < crossed / mark < _FURTHEST_RATIO:
        quiet, crossed = crossed, crossed * (1.25 if upward else 0.8)
        asset.path_to = crossed
        trigger = trigger_along(books[0], rules[0], assets, heeds, cash, 1.0, 0.0)[0]
    for _ in range(52 if trigger != NOTHING else 0):
        asset.path_to = (quiet + crossed) / 2
        found = trigger_along(books[0], rules[0], assets, heeds, cash, 1.0, 0.0)[0]
        if found == NOTHING:
            quiet = asset.path_to
        else:
            crossed, trigger = asset.path_to, found
    asset.price = mark
    return crossed if trigger != NOTHING else np.nan, trigger
