"""Follows the path within a bar, for the fills that trade on it."""

import numpy as np

from .detection import follow_path, is_set_off, trigger_along
from .events import force_sale, note_cause
from .state import (
    ACT,
    DECIDE,
    ENDLESS_CROSSINGS,
    FILL_STOP,
    HEED_BAND,
    HEED_BOUNDARY,
    HEED_MARGIN,
    HEED_WATCH,
    MARGIN,
    MARK,
    NOTHING,
    PATH,
    ROUNDING,
    RUIN,
    RUNNING,
    SIGNAL,
    Feed,
    Log,
    Record,
    inlined,
    pasted,
)

TO_OPEN, TO_LOW, TO_HIGH, TO_CLOSE, ARRIVED = range(5)  # cursor.leg
MOST_CROSSINGS_PER_ROW = 100_000


@inlined
def enter_bar(rules: Record, cursor: Record, feed: Feed) -> None:
    """Stand at the previous close, heeding every rule that may fire within a bar."""
    cursor.leg = TO_OPEN if len(feed.low) else TO_CLOSE
    cursor.heeds = rules.heeds | HEED_MARGIN | HEED_WATCH


@inlined
def _aim_leg(books: Record, assets: np.ndarray, cursor: Record, feed: Feed) -> None:
    """Set where the marks move next: round a lone asset's bar, or straight to the closes."""
    for index in range(len(assets)):
        asset = assets[index]
        asset.path_to = asset.close if asset.priced_row == books.row else asset.price
    if cursor.leg == TO_CLOSE or len(feed.low) == 0:
        return
    asset, low, high = assets[0], feed.low[cursor.tick], feed.high[cursor.tick]
    if cursor.leg != TO_OPEN:
        asset.path_to = low if cursor.leg == TO_LOW else high
    elif len(feed.open) and not np.isnan(feed.open[cursor.tick]):
        asset.path_to = feed.open[cursor.tick]
    else:
        asset.path_to = min(max(asset.price, low), high)


@inlined
def after_acting(books: Record, rules: Record, assets: np.ndarray, cursor: Record) -> None:
    """Stop heeding a rule that has had its fill, or that whole lots or a hold left set off."""
    books.rules_spent = rules.fill == FILL_STOP and cursor.row_crossings > 0
    for rule in (HEED_BOUNDARY, HEED_BAND, HEED_WATCH):
        if books.rules_spent or is_set_off(books, rules, assets, cursor.heeds & rule):
            cursor.heeds &= ~rule


@inlined
def _count_if_high_fires_too(
    books: Record, rules: Record, assets: np.ndarray, cursor: Record, high: float
) -> None:
    """Count a bar in which taking the low first is a guess, and come back to the present mark."""
    mark, heeds = assets[0].price, cursor.heeds
    assets[0].path_to = high
    fires = trigger_along(books, rules, assets, heeds, books.cash, 1.0, ROUNDING)[0] != NOTHING
    books.two_sided_bars += fires
    assets[0].path_to = mark
    trigger_along(books, rules, assets, heeds, books.cash, 1.0, ROUNDING)


@pasted
def follow_leg(
    books: Record, rules: Record, assets: np.ndarray, cursor: Record, feed: Feed, log: Log
) -> int:
    """Go on to the end of the leg or to the first thing that fires, and return the next phase."""
    if cursor.row_crossings >= MOST_CROSSINGS_PER_ROW:
        return ENDLESS_CROSSINGS
    _aim_leg(books, assets, cursor, feed)
    # Otherwise points on the path were never traded at, but are worked out from the close.
    is_real, has_bars = rules.fill == FILL_STOP and len(assets) == 1, len(feed.low) > 0
    jumps = is_real and (cursor.leg == TO_OPEN or not has_bars)
    cause = follow_path(books, rules, assets, cursor, jumps)
    if cause[0] == NOTHING:
        cursor.leg += 1
        return MARK if cursor.leg == ARRIVED else PATH
    if cause[0] == RUIN or cause[0] == MARGIN:
        if jumps and not has_bars:  # this is the close, where a deposit comes before the call
            return MARK
        force_sale(books, rules, assets, cursor, log)
        if books.status != RUNNING:
            return MARK
        after_acting(books, rules, assets, cursor)
        if books.value > 0 and is_set_off(books, rules, assets, HEED_MARGIN):
            cursor.heeds = 0
        return PATH
    note_cause(books, rules, assets, cursor, cause)
    cursor.then = PATH
    if rules.asks_python and (is_real or cursor.trigger == SIGNAL):
        if is_real and cursor.leg == TO_LOW:
            _count_if_high_fires_too(books, rules, assets, cursor, feed.high[cursor.tick])
        return DECIDE
    if rules.asks_python:
        books.owed_trigger, books.owed_direction = cursor.trigger, cursor.direction
        cursor.hold = not books.has_targets
    return ACT
