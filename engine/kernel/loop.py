"""The one loop. Each phase of a row names the next, and the loop can stop between any two."""

import numpy as np

from .actions import recognise_delistings
from .bars import after_acting, enter_bar, follow_leg
from .books import log_equity, priced_today, revalue
from .detection import asset_outside_band, below_margin, price_trigger, watch_side
from .events import (
    fill_and_record,
    force_sale,
    note_cause,
    place_rebalance,
    record_hold,
    take_first_chance,
)
from .executor import count_fillable
from .money import move_money, order_toward_targets
from .orders import adopt_weights
from .rows import begin_row, read_prices, take_closes_reached, take_dates_reached
from .scan import skip_quiet_rows
from .state import (
    ACT,
    BAD_PRICE,
    BAD_TIME,
    BAND,
    BEGIN,
    CALENDAR,
    CLOSE,
    DECIDE,
    DETECT,
    DIVIDEND,
    DONE,
    DUE_TRADE,
    END,
    FILL_NEXT,
    FILL_OBSERVED,
    HEED_BAND,
    HEED_WATCH,
    LOG_FULL,
    MARK,
    NOTHING,
    ONE,
    OPEN,
    PATH,
    PLACED,
    ROUNDING,
    RUNNING,
    SIGNAL,
    START,
    TIMER,
    YES,
    ZERO,
    Feed,
    Log,
    Record,
    Schedule,
    entry_point,
    inlined,
    pasted,
)

# The most that a row can write, apart from the legs of its path: entries, and trades per asset.
LOG_HEADROOM = 10


@inlined
def _has_room(cursor: Record, log: Log, asset_count: int) -> bool:
    return (
        cursor.equity + LOG_HEADROOM <= len(log.equity)
        and cursor.holdings + LOG_HEADROOM <= len(log.holding_rows)
        and cursor.crossings + LOG_HEADROOM <= len(log.crossings)
        and cursor.flows + LOG_HEADROOM <= len(log.flows)
        and cursor.trades + LOG_HEADROOM * asset_count <= len(log.trades)
    )


@pasted
def _begin(
    books: Record,
    rules: Record,
    assets: np.ndarray,
    cursor: Record,
    feed: Feed,
    schedule: Schedule,
    log: Log,
) -> int:
    """Find the next row on which something may happen, and take it in."""
    skip_quiet_rows(books, rules, assets, cursor, feed, schedule, log)
    if cursor.tick == len(feed.times):
        return DONE
    if not _has_room(cursor, log, len(assets)):
        return BEGIN
    stamp = feed.times[cursor.tick]
    is_within_chunk = feed.times[0] <= stamp <= feed.times[len(feed.times) - 1]
    if not is_within_chunk or stamp * feed.time_unit < books.time:
        return BAD_TIME
    begin_row(books, rules, assets, cursor, feed, schedule, log)
    take_dates_reached(books, cursor, schedule)
    priced = read_prices(books, rules, assets, cursor, feed)
    if priced < 0:
        return BAD_PRICE
    if not priced or rules.fill == FILL_OBSERVED or books.status != RUNNING or books.row == 0:
        return MARK
    enter_bar(rules, cursor, feed)
    return OPEN if rules.fill == FILL_NEXT else PATH


@inlined
def _post_interest(books: Record, assets: np.ndarray, cursor: Record) -> None:
    books.cash += cursor.accruing
    cursor.accruing = 0.0
    revalue(books, assets)


@pasted
def _open(books: Record, rules: Record, assets: np.ndarray, cursor: Record, log: Log) -> int:
    """Fill the orders that waited for this bar's open."""
    if books.event_stage == PLACED or count_fillable(books, rules, assets, cursor)[0]:
        _post_interest(books, assets, cursor)
        if books.value <= 0:
            force_sale(books, rules, assets, cursor, log)
            return MARK
        if books.event_stage == PLACED:
            take_first_chance(books, rules, assets)
        fill_and_record(books, rules, assets, cursor, log)
    return MARK


@inlined
def _mark(books: Record, rules: Record, assets: np.ndarray, cursor: Record, feed: Feed) -> int:
    """Mark at the close. The rest of the row may have to wait for the next chunk's first time."""
    if rules.fill != FILL_OBSERVED:
        for index in range(len(assets)):
            if assets[index].priced_row == books.row:
                assets[index].price = assets[index].close
    _post_interest(books, assets, cursor)
    if books.row == 0:
        books.capital = books.reference = books.restart_level = books.value
    books.unfinished = rules.looks_ahead and cursor.row_end == len(feed.times)
    return DONE if books.unfinished else CLOSE


@pasted
def _fill_and_pay(
    books: Record, rules: Record, assets: np.ndarray, cursor: Record, log: Log, fillable: int
) -> None:
    """Fill the waiting orders, then make the deposits and withdrawals."""
    if fillable:
        fill_and_record(books, rules, assets, cursor, log)
    has_run_out = books.status == RUNNING and books.value <= 0
    if (books.flow_due != 0 or books.flow_share != 0) and not has_run_out:
        move_money(books, rules, assets, cursor, log)
    books.flow_to_underweight &= books.flow_due != 0


@pasted
def _close(
    books: Record,
    rules: Record,
    assets: np.ndarray,
    cursor: Record,
    feed: Feed,
    schedule: Schedule,
    log: Log,
) -> int:
    """See to delistings, ruin, waiting orders, flows and margin, in that order."""
    books.unfinished, cursor.at_close = 0, 1
    if rules.looks_ahead:
        next_time = schedule.expected_time
        if len(feed.times):
            next_time = feed.times[cursor.row_end] * feed.time_unit
        take_closes_reached(books, rules, cursor, schedule, next_time)
        if rules.write_off_days and next_time >= books.day_end and books.status == RUNNING:
            recognise_delistings(books, rules, assets, cursor, log.trades)
    if books.status == RUNNING and books.value <= 0:
        force_sale(books, rules, assets, cursor, log)
    if books.dividends_due > 0:
        order_toward_targets(books, assets, books.dividends_due, books.value, DIVIDEND)
        books.dividends_due = 0.0
    weights, amounts = count_fillable(books, rules, assets, cursor)
    # Filling an order just before the calendar replaces it would pay for a round trip.
    is_about_to_be_replaced = weights and books.due & DUE_TRADE and rules.fill != FILL_NEXT
    cursor.defers = is_about_to_be_replaced and not below_margin(books, rules)
    if not cursor.defers:
        _fill_and_pay(books, rules, assets, cursor, log, weights + amounts)
    if books.status == RUNNING and (books.value <= 0 or below_margin(books, rules)):
        force_sale(books, rules, assets, cursor, log)
    return DETECT if books.status == RUNNING and books.event_stage != PLACED else END


@inlined
def _any_priced_today(books: Record, assets: np.ndarray) -> bool:
    for index in range(len(assets)):  # noqa: SIM110 (numba takes no generators)
        if priced_today(books, assets[index]):
            return True
    return False


@inlined
def _start(books: Record, rules: Record, assets: np.ndarray, cursor: Record) -> int:
    """Call for the first targets. Holdings keep them for when a rule fires, maybe on this row."""
    note_cause(books, rules, assets, cursor, (START, ONE, -ONE))
    books.started = 1
    books.due *= rules.from_holdings
    cursor.hold, cursor.then = rules.from_holdings, DETECT if rules.from_holdings else END
    return DECIDE if rules.asks_python else ACT


@inlined
def _detect(books: Record, rules: Record, assets: np.ndarray, cursor: Record) -> int:
    """Find what fires at the close."""
    if not books.started:
        return _start(books, rules, assets, cursor)
    if not _any_priced_today(books, assets):
        return END
    due, owed_trigger = books.due, books.owed_trigger
    books.due = books.owed_trigger = 0
    heeds = due if books.rules_spent else due | rules.heeds | HEED_WATCH
    band_follows_answer = rules.asks_python != 0 and due & HEED_BAND != 0
    if band_follows_answer:
        heeds &= ~HEED_BAND
    is_late = books.row >= books.wake_row or books.time >= books.wake_time
    cause = price_trigger(books, rules, assets, heeds, ROUNDING)
    if cause[0] == NOTHING and (due & DUE_TRADE or is_late):
        cause = (CALENDAR if due & DUE_TRADE else TIMER, ZERO, -ONE)
    is_conditional = cause[0] == NOTHING
    if is_conditional and owed_trigger != NOTHING:
        cause = (owed_trigger, books.owed_direction, -ONE)
    elif is_conditional and band_follows_answer:
        cause = (CALENDAR, ZERO, -ONE)
    elif is_conditional:
        return END
    note_cause(books, rules, assets, cursor, cause)
    cursor.if_band = is_conditional and band_follows_answer
    cursor.if_changed = is_conditional and owed_trigger != NOTHING
    if due & DUE_TRADE or is_late or (books.watching and watch_side(books, assets)):
        cursor.in_part = 0
    cursor.then = END
    return DECIDE if rules.asks_python else ACT


@inlined
def _meets_condition(books: Record, rules: Record, assets: np.ndarray, cursor: Record) -> bool:
    """Tell whether an answer that was asked for on a condition is to be traded, and name why."""
    if cursor.if_band and not cursor.hold:
        cursor.asset = asset_outside_band(books, rules, assets)
        if cursor.asset >= 0:
            cursor.trigger, cursor.in_part = BAND, rules.band_kept > 0
            return True
    cursor.trigger, cursor.in_part = SIGNAL, 0
    return cursor.if_changed != 0 and cursor.changed != 0 and not cursor.hold


@pasted
def _act(books: Record, rules: Record, assets: np.ndarray, cursor: Record, log: Log) -> int:
    """Order the targets for what fired, unless the strategy holds, and fill what can be filled."""
    is_conditional = cursor.if_band or cursor.if_changed
    if is_conditional and not _meets_condition(books, rules, assets, cursor):
        return cursor.then
    is_foreknown = cursor.trigger == START and (cursor.foreknown or not rules.asks_python)
    if cursor.hold:
        record_hold(books, rules, assets, cursor, log)
    elif rules.fill == FILL_NEXT and not is_foreknown:
        place_rebalance(books, assets, cursor, books.row + 1)
        books.eventful = 1
    else:
        place_rebalance(books, assets, cursor, -ONE)
        take_first_chance(books, rules, assets)
        fill_and_record(books, rules, assets, cursor, log)
    if cursor.then == PATH:
        after_acting(books, rules, assets, cursor)
    return cursor.then


@pasted
def _end(books: Record, rules: Record, assets: np.ndarray, cursor: Record, log: Log) -> int:
    """Do what was kept back for a rebalance, and leave the row."""
    if cursor.defers:
        weights, amounts = count_fillable(books, rules, assets, cursor)
        _fill_and_pay(books, rules, assets, cursor, log, weights + amounts)
    if books.eventful:
        log_equity(books, rules, assets, cursor, log, YES)
    books.eventful = books.rules_spent = books.owed_direction = 0
    cursor.tick = cursor.row_end
    return BEGIN


@entry_point
def advance(
    books_array: np.ndarray,
    rules_array: np.ndarray,
    assets: np.ndarray,
    cursor_array: np.ndarray,
    feed: Feed,
    schedule: Schedule,
    log: Log,
) -> int:
    """Run on from the cursor until the chunk ends or Python is needed, and say which."""
    books, rules, cursor = books_array[0], rules_array[0], cursor_array[0]
    if books.new_weights:
        adopt_weights(books, rules, assets)
    phase = cursor.phase
    while phase < DONE:
        if phase in (BEGIN, PATH) and not _has_room(cursor, log, len(assets)):
            cursor.phase = phase
            return LOG_FULL
        if phase == BEGIN:
            phase = _begin(books, rules, assets, cursor, feed, schedule, log)
        elif phase == OPEN:
            phase = _open(books, rules, assets, cursor, log)
        elif phase == PATH:
            phase = follow_leg(books, rules, assets, cursor, feed, log)
        elif phase == MARK:
            phase = _mark(books, rules, assets, cursor, feed)
        elif phase == CLOSE:
            phase = _close(books, rules, assets, cursor, feed, schedule, log)
        elif phase == DETECT:
            phase = _detect(books, rules, assets, cursor)
        elif phase == ACT:
            phase = _act(books, rules, assets, cursor, log)
        else:
            phase = _end(books, rules, assets, cursor, log)
    cursor.phase = ACT  # where it goes on once the strategy has answered
    return phase
