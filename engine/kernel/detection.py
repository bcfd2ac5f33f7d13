"""Decides whether the current marks have crossed a boundary, and where along a move they did."""

import numpy as np

from .books import revalue
from .state import (
    BAND,
    BOUNDARY,
    MARGIN,
    NOTHING,
    ROUNDING,
    RUIN,
    SIGNAL,
    Record,
    inlined,
    is_fresh,
    part,
)
from .trading import FRESH, plan

WATCH_LEVELS, WATCH_LOGS = 1, 2  # books.watching


@inlined
def cost_ceiling(books: Record, rules: Record, asset_count: int) -> tuple[float, float]:
    """Bound the cost of rebalancing: a rate on the distance from the targets, and a fixed sum.

    The rate is doubled to cover purchases cut back for want of cash.
    """
    rate = 2 * books.worst_cost_rate
    feedback = 1 / max(1 - rate * books.target_gross, ROUNDING)
    fixed = 2 * asset_count * (rules.fixed_fee + rules.minimum_fee)
    return rate * feedback, fixed * feedback


@inlined
def below_margin(books: Record, rules: Record) -> bool:
    """Tell whether the value no longer covers the maintenance margin."""
    return books.value < rules.maintenance_margin * books.gross


@inlined
def _boundary_side(books: Record, rules: Record, assets: np.ndarray, slack: float) -> int:
    upper = books.reference * rules.up_ratio * (1 - slack)
    lower = books.reference * rules.down_ratio * (1 + slack)
    rate, fixed = cost_ceiling(books, rules, len(assets))
    most_cost = rate * (books.target_gross * books.value + books.gross) + fixed
    if books.value < upper and books.value - most_cost > lower:
        return 0
    net = plan(books, rules, assets, FRESH, 1.0, 0.0)
    return 1 if net >= upper else -1 if net <= lower else 0


@inlined
def _asset_outside_band(books: Record, assets: np.ndarray) -> int:
    """Return the tradable asset that is furthest outside its band, or -1."""
    value = books.value
    furthest, most_excess = -1, ROUNDING * value
    for index in range(len(assets)):
        asset = assets[index]
        excess = abs(asset.units * asset.price - asset.target * value) - asset.band * value
        if excess > most_excess and is_fresh(books, asset):
            furthest, most_excess = index, excess
    return furthest


@part
def _watch_side(books: Record, assets: np.ndarray) -> int:
    level = 0.0
    for index in range(len(assets)):
        asset = assets[index]
        if asset.watch_weight != 0:
            if not is_fresh(books, asset):
                return 0
            price = asset.price * asset.watch_scale
            level += asset.watch_weight * (np.log(price) if books.watching == WATCH_LOGS else price)
    return 1 if level >= books.watch_upper else -1 if level <= books.watch_lower else 0


@inlined
def price_trigger(
    books: Record, rules: Record, assets: np.ndarray, slack: float
) -> tuple[int, int, int]:
    """Return the rule that the marks set off, its side (0 if it has none) and its asset (or -1)."""
    if rules.has_boundary:
        side = _boundary_side(books, rules, assets, slack)
        if side != 0:
            return BOUNDARY, side, -1
    if rules.has_band:
        index = _asset_outside_band(books, assets)
        if index >= 0:
            return BAND, 0, index
    if books.watching:
        side = _watch_side(books, assets)
        if side != 0:
            return SIGNAL, side, -1
    return NOTHING, 0, -1


@part
def trigger_along(
    books: Record,
    rules: Record,
    assets: np.ndarray,
    cash: float,
    accruing: float,
    fraction: float,
    slack: float,
) -> tuple[int, int, int]:
    """Mark a fraction of the way from `path_from` to `path_to`, and return what that sets off."""
    for index in range(len(assets)):
        asset = assets[index]
        move = asset.path_to - asset.path_from
        asset.price = asset.path_to if fraction == 1 else asset.path_from + fraction * move
    books.cash = cash + fraction * accruing
    revalue(books, assets)
    if books.value <= 0:
        return RUIN, -1, -1
    if below_margin(books, rules):
        return MARGIN, -1, -1
    return price_trigger(books, rules, assets, slack)


@part
def follow_path(
    books: Record, rules: Record, assets: np.ndarray, cursor: Record, jumps: bool
) -> tuple[int, int, int]:
    """Move the marks toward `path_to`, stopping at the first point that sets something off.

    Interest accrues along the way, so that it cannot carry the value past a boundary unseen.
    """
    for index in range(len(assets)):
        assets[index].path_from = assets[index].price
    cash, accruing = books.cash, cursor.accruing
    quiet, crossed = 0.0, 1.0
    found = trigger_along(books, rules, assets, cash, accruing, crossed, ROUNDING)
    if found[0] != NOTHING and not jumps:
        for _ in range(56):
            middle = (quiet + crossed) / 2
            if trigger_along(books, rules, assets, cash, accruing, middle, 0.0)[0] == NOTHING:
                quiet = middle
            else:
                crossed = middle
        found = trigger_along(books, rules, assets, cash, accruing, crossed, ROUNDING)
    cursor.accruing = accruing * (1 - crossed)
    return found
