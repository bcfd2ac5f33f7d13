"""The one loop. It takes each row through the same phases, and can stop between any two."""

import numpy as np

from .books import (
    accrue_interest,
    apply_action,
    log_equity,
    note_priced,
    note_quote,
    revalue,
    set_clock,
)
from .detection import below_margin, follow_path, price_trigger, trigger_along
from .events import catch_up, force_sale, move_money, note_event, settle_event
from .scan import skip_full_rows, skip_one_asset, skip_ticks
from .state import (
    AWAITS_PRICE,
    BAD_PRICE,
    BAD_TIME,
    CALENDAR,
    DECIDE,
    DONE,
    ENDLESS_CROSSINGS,
    FILL_NEXT,
    FILL_OBSERVED,
    FILL_STOP,
    LOG_FULL,
    MARGIN,
    NEVER,
    NOTHING,
    ROUNDING,
    RUIN,
    RUNNING,
    START,
    TIMER,
    YES,
    Feed,
    Log,
    Record,
    Schedule,
    entry_point,
    inlined,
    is_fresh,
)
from .trading import reinvest_dividends, write_off_stale

BEGIN, OPEN, PATH, CLOSE, ACT, END = range(6)  # cursor.phase
TO_OPEN, TO_LOW, TO_HIGH, TO_CLOSE, ARRIVED = range(5)  # cursor.leg
MOST_CROSSINGS_PER_ROW = 100_000
# The most that can be written between two checks for room: entries, and trades per asset.
LOG_HEADROOM = 8


@inlined
def _has_room(cursor: Record, log: Log, asset_count: int) -> bool:
    return (
        cursor.equity + LOG_HEADROOM <= len(log.equity)
        and cursor.holdings + LOG_HEADROOM <= len(log.holding_rows)
        and cursor.crossings + LOG_HEADROOM <= len(log.crossings)
        and cursor.flows + LOG_HEADROOM <= len(log.flows)
        and cursor.trades + LOG_HEADROOM * asset_count <= len(log.trades)
    )


@inlined
def _skip_quiet_rows(
    books: Record,
    rules: Record,
    assets: np.ndarray,
    cursor: Record,
    feed: Feed,
    schedule: Schedule,
    log: Log,
) -> None:
    """Scan ahead, as far as the next thing that the calendar or the data has in store."""
    is_long = len(feed.codes) > 0
    if not (is_long or cursor.all_priced):
        return
    if cursor.tick == 0 or books.pending or books.due or books.watching:
        return
    end, deadline = len(feed.times), books.wake_time
    if books.wake_row != NEVER:
        end = min(end, cursor.tick + books.wake_row - books.row - 1)
    if cursor.action < len(feed.actions):
        end = min(end, feed.actions[cursor.action].tick)
    if cursor.due < len(schedule.due_times):
        deadline = min(deadline, schedule.due_times[cursor.due])
    if cursor.flow < len(schedule.flows):
        deadline = min(deadline, schedule.flows[cursor.flow].time)
    if is_long or rules.accrues:
        deadline = min(deadline, books.day_end)
    if cursor.tick >= end or feed.times[cursor.tick] * feed.time_unit >= deadline:
        return
    if is_long:
        skip_ticks(books, rules, assets, cursor, feed, log, end, deadline)
    elif len(assets) == 1:
        skip_one_asset(books, rules, assets, cursor, feed, log, end, deadline)
    elif books.status == RUNNING:
        skip_full_rows(books, rules, assets, cursor, feed, log, end, deadline)


@inlined
def _begin_row(
    books: Record,
    rules: Record,
    assets: np.ndarray,
    cursor: Record,
    feed: Feed,
    schedule: Schedule,
    log: Log,
) -> None:
    """Close the previous row, then post interest, splits and dividends."""
    time = feed.times[cursor.tick] * feed.time_unit
    cursor.new_date = time >= books.day_end
    if time >= books.record_end:
        log_equity(books, rules, assets, cursor, log, cursor.new_date != 0)
        previous_day = books.day
        set_clock(books, rules, time, feed.first_day, feed.day_starts)
        if cursor.new_date and rules.accrues and books.row >= 0 and books.status == RUNNING:
            rates = schedule.rates
            while cursor.rate + 1 < len(rates) and rates[cursor.rate + 1].time <= books.time:
                cursor.rate += 1
            days = books.day - previous_day
            cursor.accruing = accrue_interest(books, rules, assets, rates[cursor.rate].amount, days)
    if books.row < 0:
        books.first_time = time
    books.row, books.time = books.row + 1, time
    books.recorded = books.eventful = cursor.row_crossings = 0
    cursor.row_end = cursor.tick + 1
    while len(feed.codes) and not feed.ends_row[cursor.row_end - 1]:
        cursor.row_end += 1
    while cursor.action < len(feed.actions) and feed.actions[cursor.action].tick < cursor.row_end:
        action = feed.actions[cursor.action]
        apply_action(books, assets[action.asset], action)
        cursor.paid_dividend |= action.dividend != 0
        cursor.action += 1
    while cursor.due < len(schedule.due_times) and schedule.due_times[cursor.due] <= time:
        books.due = books.row > 0 and books.status == RUNNING
        cursor.due += 1


@inlined
def _read_prices(
    books: Record, rules: Record, assets: np.ndarray, cursor: Record, feed: Feed
) -> int:
    """Take the row's prices and set the first marks. Return how many, or -1 for a bad price."""
    is_long, has_quotes = len(feed.codes) > 0, len(feed.bid) > 0
    tick, fill, priced, owed_priced = cursor.tick, rules.fill, 0, False
    for entry in range(cursor.row_end - tick if is_long else len(assets)):
        cell = tick + entry if is_long else tick * feed.row_stride + entry * feed.asset_stride
        price = feed.close[cell]
        if not 0 < price < np.inf:
            if np.isnan(price):
                continue
            cursor.bad_cell = cell
            return -1
        asset = assets[feed.codes[cell] if is_long else entry]
        if fill == FILL_OBSERVED:
            asset.price = price
        else:
            asset.close = price
            if fill == FILL_NEXT:
                has_open = len(feed.open) > 0 and not np.isnan(feed.open[cell])
                asset.price = feed.open[cell] if has_open else price
            elif asset.priced_row < 0:
                asset.price = price
        note_priced(books, asset)
        if has_quotes:
            note_quote(asset, price, feed.bid[cell], feed.ask[cell])
        owed_priced |= asset.owed == AWAITS_PRICE
        priced += 1
    cursor.owed_priced, cursor.all_priced = owed_priced, priced == len(assets)
    return priced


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
def _still_set_off(books: Record, rules: Record, assets: np.ndarray) -> bool:
    for index in range(len(assets)):
        assets[index].path_to = assets[index].price
    return trigger_along(books, rules, assets, books.cash, 0.0, 1.0, ROUNDING)[0] != NOTHING


@inlined
def _close_row(
    books: Record,
    rules: Record,
    assets: np.ndarray,
    cursor: Record,
    schedule: Schedule,
    log: Log,
) -> None:
    """Mark at the close; then ruin, trades still owed, dividends, flows and margin."""
    books.cash += cursor.accruing
    cursor.accruing = 0.0
    if rules.fill != FILL_OBSERVED:
        for index in range(len(assets)):
            if assets[index].priced_row == books.row:
                assets[index].price = assets[index].close
    if rules.write_off_days and cursor.new_date:
        write_off_stale(books, rules, assets, cursor, log.trades)
    revalue(books, assets)
    if books.status == RUNNING and books.value <= 0:
        force_sale(books, rules, assets, cursor, log, RUIN)
    if cursor.owed_priced and books.status == RUNNING:
        catch_up(books, rules, assets, cursor, log.trades)
    if cursor.paid_dividend:
        reinvest_dividends(books, rules, assets, cursor, log.trades)
        cursor.paid_dividend = 0
    amount = 0.0
    while cursor.flow < len(schedule.flows) and schedule.flows[cursor.flow].time <= books.time:
        amount += schedule.flows[cursor.flow].amount
        cursor.flow += 1
    if amount != 0 and books.status == RUNNING:
        move_money(books, rules, assets, cursor, log, amount)
    if books.status == RUNNING and below_margin(books, rules):
        force_sale(books, rules, assets, cursor, log, MARGIN if books.value > 0 else RUIN)


@inlined
def _find_trigger(
    books: Record, rules: Record, assets: np.ndarray, cursor: Record
) -> tuple[int, int, int]:
    cause = (NOTHING, 0, -1)
    if books.row == 0:
        return START, 1, -1
    # A resting order that has filled is not placed again until the next bar.
    if not (rules.fill == FILL_STOP and cursor.row_crossings):
        cause = price_trigger(books, rules, assets, ROUNDING)
    if cause[0] == NOTHING:
        if books.due:
            cause = (CALENDAR, 0, -1)
        elif books.row >= books.wake_row or books.time >= books.wake_time:
            cause = (TIMER, 0, -1)
    if cause[0] != NOTHING:
        for index in range(len(assets)):
            if is_fresh(books, assets[index]):
                books.due = 0
                return cause
    return NOTHING, 0, -1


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
    while _has_room(cursor, log, len(assets)):
        if cursor.phase == BEGIN:
            _skip_quiet_rows(books, rules, assets, cursor, feed, schedule, log)
            if cursor.tick == len(feed.times):
                return DONE
            if not _has_room(cursor, log, len(assets)):
                break
            stamp = feed.times[cursor.tick]
            if not feed.times[0] <= stamp <= feed.times[len(feed.times) - 1]:
                return BAD_TIME
            if stamp * feed.time_unit < books.time:
                return BAD_TIME
            _begin_row(books, rules, assets, cursor, feed, schedule, log)
            priced = _read_prices(books, rules, assets, cursor, feed)
            if priced < 0:
                return BAD_PRICE
            cursor.phase = CLOSE
            if priced and rules.fill != FILL_OBSERVED and books.status == RUNNING and books.row > 0:
                cursor.phase = OPEN if rules.fill == FILL_NEXT else PATH
                cursor.leg = TO_OPEN if len(feed.low) else TO_CLOSE

        if cursor.phase == OPEN:
            cursor.phase = CLOSE
            if books.pending or cursor.owed_priced:
                books.cash += cursor.accruing
                cursor.accruing, cursor.owed_priced = 0.0, 0
                revalue(books, assets)
                if books.value <= 0:
                    force_sale(books, rules, assets, cursor, log, RUIN)
                elif books.pending:
                    settle_event(books, rules, assets, cursor, log)
                else:
                    catch_up(books, rules, assets, cursor, log.trades)

        if cursor.phase == PATH:
            if cursor.row_crossings >= MOST_CROSSINGS_PER_ROW:
                return ENDLESS_CROSSINGS
            _aim_leg(books, assets, cursor, feed)
            is_first_leg = cursor.leg == TO_OPEN or len(feed.low) == 0
            gaps = rules.fill == FILL_STOP and len(assets) == 1 and is_first_leg
            cause = follow_path(books, rules, assets, cursor, gaps)
            if cause[0] == NOTHING:
                cursor.leg += 1
                cursor.phase = CLOSE if cursor.leg == ARRIVED else PATH
            elif cause[0] == RUIN or cause[0] == MARGIN:
                force_sale(books, rules, assets, cursor, log, cause[0])
                goes_on = rules.fill != FILL_STOP and not _still_set_off(books, rules, assets)
                cursor.phase = PATH if goes_on and books.status == RUNNING else CLOSE
            else:
                note_event(books, rules, assets, cause)
                cursor.phase, cursor.next_phase = ACT, CLOSE if rules.fill == FILL_STOP else PATH
                if rules.asks_python:
                    return DECIDE

        if cursor.phase == CLOSE:
            _close_row(books, rules, assets, cursor, schedule, log)
            cursor.phase = END
            if books.status == RUNNING and not books.pending:
                cause = _find_trigger(books, rules, assets, cursor)
                if cause[0] != NOTHING:
                    note_event(books, rules, assets, cause)
                    cursor.phase, cursor.next_phase = ACT, END
                    if rules.asks_python:
                        return DECIDE

        if cursor.phase == ACT:
            if rules.fill == FILL_NEXT and books.row > 0 and not books.hold:
                books.pending = books.eventful = 1
            else:
                settle_event(books, rules, assets, cursor, log)
            cursor.phase = cursor.next_phase
            # Whole lots or a decision to hold can leave the rule set off; do not fire it forever.
            if cursor.phase == PATH and _still_set_off(books, rules, assets):
                cursor.phase = CLOSE

        if cursor.phase == END:
            if books.eventful:
                log_equity(books, rules, assets, cursor, log, YES)
            cursor.tick, cursor.phase = cursor.row_end, BEGIN
    return LOG_FULL
