"""Asks the loop's own accounting what it would do next."""

import numpy as np

from .books import revalue
from .detection import trigger_along
from .state import NOTHING, START, entry_point
from .trading import FRESH, trade_to

_FURTHEST_RATIO = 1e6


@entry_point
def trade_to_targets(
    books: np.ndarray, rules: np.ndarray, assets: np.ndarray, cursor: np.ndarray, trades: np.ndarray
) -> None:
    """Rebalance at the current marks."""
    revalue(books[0], assets)
    trade_to(books[0], rules[0], assets, cursor[0], trades, FRESH, 1.0, 0.0, START)


@entry_point
def price_that_fires(
    books: np.ndarray, rules: np.ndarray, assets: np.ndarray, moved: int, upward: bool
) -> tuple[float, int]:
    """Move one price alone until something fires; return it and the trigger, or NaN."""
    for index in range(len(assets)):
        assets[index].path_from = assets[index].path_to = assets[index].price
    asset, cash = assets[moved], books[0].cash
    mark = quiet = crossed = asset.price
    trigger = trigger_along(books[0], rules[0], assets, cash, 0.0, 1.0, 0.0)[0]
    while trigger == NOTHING and 1 / _FURTHEST_RATIO < crossed / mark < _FURTHEST_RATIO:
        quiet, crossed = crossed, crossed * (1.25 if upward else 0.8)
        asset.path_to = crossed
        trigger = trigger_along(books[0], rules[0], assets, cash, 0.0, 1.0, 0.0)[0]
    for _ in range(52 if trigger != NOTHING else 0):
        asset.path_to = (quiet + crossed) / 2
        found = trigger_along(books[0], rules[0], assets, cash, 0.0, 1.0, 0.0)[0]
        if found == NOTHING:
            quiet = asset.path_to
        else:
            crossed, trigger = asset.path_to, found
    asset.price = mark
    return crossed if trigger != NOTHING else np.nan, trigger
