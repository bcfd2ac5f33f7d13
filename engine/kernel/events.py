"""What happens at an event: a rebalance, a margin call, ruin, or money moving in or out."""

import numpy as np

from .books import revalue
from .state import (
    AWAITS_PRICE,
    BAND,
    BOUNDARY,
    CALENDAR,
    CATCH_UP,
    DEPLETED,
    FILL_NEXT,
    FLOW,
    MARGIN,
    NO,
    ONE,
    ROUNDING,
    RUIN,
    RUINED,
    START,
    TIMER,
    Log,
    Record,
    is_fresh,
    part,
)
from .trading import EVERY_ASSET, FRESH, OWED, PRICED_NOW, plan, trade_to, update_owed


@part
def _restart(books: Record) -> None:
    books.reference = books.value
    books.restart_level = books.value / books.flow_scale
    books.restart_row, books.restart_time = books.row, books.time
    books.eventful = 1


@part
def _log_crossing(
    books: Record,
    rules: Record,
    assets: np.ndarray,
    cursor: Record,
    crossings: np.ndarray,
    cause: tuple[int, int, int],
    observed: float,
) -> None:
    """End the spell. Levels leave out deposits and withdrawals, so they chain across them."""
    entry = crossings[cursor.crossings]
    cursor.crossings += 1
    cursor.row_crossings += 1
    entry.trigger, entry.direction, entry.asset = cause
    if len(assets) == 1:
        entry.asset = 0
    entry.price = assets[entry.asset].price if entry.asset >= 0 else np.nan
    entry.row, entry.rows = books.row, books.row - books.restart_row
    entry.time, entry.elapsed = books.time, books.time - books.restart_time
    entry.level_before, entry.observed = books.restart_level, observed
    entry.lower = books.restart_level * rules.down_ratio if rules.has_boundary else np.nan
    entry.upper = books.restart_level * rules.up_ratio if rules.has_boundary else np.nan
    books.ups += entry.direction > 0
    books.downs += entry.direction < 0
    _restart(books)
    entry.level_after = books.restart_level


@part
def note_event(
    books: Record, rules: Record, assets: np.ndarray, cause: tuple[int, int, int]
) -> None:
    """Remember what fired until it is acted on, which may be a decision or a row later."""
    books.event_trigger, books.event_direction, books.event_asset = cause
    books.event_observed = books.value / books.flow_scale
    books.hold = 0
    if books.event_direction == 0:
        net = plan(books, rules, assets, FRESH, 1.0, 0.0)
        books.event_direction = 1 if net >= books.reference * (1 - ROUNDING) else -1


@part
def _share_of_drift_kept(books: Record, assets: np.ndarray) -> float:
    """Return how much of every weight's drift can stay with all of them inside their bands."""
    kept = 1.0
    for index in range(len(assets)):
        asset = assets[index]
        drift = abs(asset.units * asset.price / books.value - asset.target)
        if is_fresh(books, asset) and drift > asset.band:
            kept = min(kept, asset.band / drift)
    return kept


@part
def settle_event(
    books: Record, rules: Record, assets: np.ndarray, cursor: Record, log: Log
) -> None:
    """Rebalance for the noted event, and record the crossing."""
    trigger = books.event_trigger
    scope = PRICED_NOW if books.pending else FRESH
    books.pending = 0
    traded = False
    if not books.hold:
        to_edge = trigger == BAND and rules.band_to_edge
        kept = _share_of_drift_kept(books, assets) if to_edge else 0.0
        traded = trade_to(
            books, rules, assets, cursor, log.trades, scope, 1 - kept, kept / books.value, trigger
        )
        # A boundary or band fires again if a stale asset matters; a date or a decision does not.
        fires_again = trigger in (BOUNDARY, BAND) and not rules.asks_python
        update_owed(books, rules, assets, scope, rules.fill == FILL_NEXT or not fires_again)
    books.hold = 0
    is_idle = trigger in (BAND, TIMER) or (trigger == CALENDAR and books.gross == 0)
    if trigger == START:
        _restart(books)
    elif traded or not is_idle:
        cause = (trigger, books.event_direction, books.event_asset)
        _log_crossing(books, rules, assets, cursor, log.crossings, cause, books.event_observed)
    books.event_trigger = books.event_direction = books.event_asset = 0
    books.event_observed = 0.0


@part
def catch_up(
    books: Record, rules: Record, assets: np.ndarray, cursor: Record, trades: np.ndarray
) -> None:
    """Trade the assets that had no price when their turn came. It finishes an earlier event."""
    before = books.value
    trade_to(books, rules, assets, cursor, trades, OWED, 1.0, 0.0, CATCH_UP)
    update_owed(books, rules, assets, OWED, NO)
    books.reference *= books.value / before


@part
def force_sale(
    books: Record, rules: Record, assets: np.ndarray, cursor: Record, log: Log, trigger: int
) -> None:
    """Sell everything at ruin; at a margin call, cut all positions back to the targets' gross."""
    observed = books.value / books.flow_scale
    books.cash += cursor.accruing if trigger == RUIN else 0.0
    scope, weight_per_value = EVERY_ASSET, 0.0
    if trigger == MARGIN:
        scope, weight_per_value = FRESH, books.target_gross / books.gross
    traded = trade_to(
        books, rules, assets, cursor, log.trades, scope, 0.0, weight_per_value, trigger
    )
    if trigger == RUIN:
        books.status, books.pending, books.due, cursor.accruing = RUINED, 0, 0, 0.0
    elif traded:
        books.margin_calls += 1
    else:
        return
    _log_crossing(books, rules, assets, cursor, log.crossings, (trigger, -ONE, -ONE), observed)


@part
def move_money(
    books: Record, rules: Record, assets: np.ndarray, cursor: Record, log: Log, amount: float
) -> None:
    """Deposit or withdraw in proportion to the holdings, so that no weight or boundary moves."""
    depletes = books.value + amount <= 0
    if depletes:
        force_sale(books, rules, assets, cursor, log, RUIN)
        if books.value <= 0:
            return
        books.status, amount = DEPLETED, -books.value
    before = books.value
    entry = log.flows[cursor.flows]
    entry.row, entry.time, entry.amount, entry.value_before = books.row, books.time, amount, before
    cursor.flows += 1
    books.eventful = 1
    books.cash += amount
    books.flows += amount
    revalue(books, assets)
    if not depletes:
        books.flow_scale *= 1 + amount / before
        books.reference *= 1 + amount / before
        trade_to(books, rules, assets, cursor, log.trades, FRESH, 0.0, 1 / before, FLOW)
        for index in range(len(assets)):
            asset = assets[index]
            if asset.units != 0 and not is_fresh(books, asset):
                asset.owed = AWAITS_PRICE
