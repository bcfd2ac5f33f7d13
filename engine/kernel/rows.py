"""Takes in a row: its time, what the calendar holds for it, and its prices."""

import numpy as np

from .actions import apply_action
from .books import accrue_interest, log_equity, note_priced, note_quote, set_clock
from .state import (
    DAY,
    DUE_TRADE,
    FILL_NEXT,
    FILL_OBSERVED,
    RUNNING,
    UNFUNDED,
    Feed,
    Log,
    Record,
    Schedule,
    inlined,
)

# A bar that follows the last by more than a long weekend may have opened days before its stamp.
_LONGEST_BREAK = 5 * DAY + DAY // 2


@inlined
def begin_row(
    books: Record,
    rules: Record,
    assets: np.ndarray,
    cursor: Record,
    feed: Feed,
    schedule: Schedule,
    log: Log,
) -> None:
    """Log the previous row, then post interest, splits and dividends."""
    time = feed.times[cursor.tick] * feed.time_unit
    if time >= books.record_end:
        is_new_date, previous_day = time >= books.day_end, books.day
        log_equity(books, rules, assets, cursor, log, is_new_date)
        set_clock(books, rules, time, feed.first_day, feed.day_starts)
        if is_new_date and rules.accrues and books.row >= 0 and books.status == RUNNING:
            rates = schedule.rates
            while cursor.rate + 1 < len(rates) and rates[cursor.rate + 1].time <= books.time:
                cursor.rate += 1
            days = books.day - previous_day
            cursor.accruing = accrue_interest(books, rules, assets, rates[cursor.rate].amount, days)
    if books.row < 0:
        books.first_time = books.restart_time = time
    books.row, books.time = books.row + 1, time
    books.recorded = 0
    books.rows_examined += 1
    cursor.row_crossings = cursor.at_close = 0
    cursor.row_end = cursor.tick + 1
    while len(feed.codes) and not feed.ends_row[cursor.row_end - 1]:
        cursor.row_end += 1
    while cursor.action < len(feed.actions) and feed.actions[cursor.action].tick < cursor.row_end:
        apply_action(books, rules, assets, cursor, log.trades, feed.actions[cursor.action])
        cursor.action += 1


@inlined
def take_dates_reached(books: Record, cursor: Record, schedule: Schedule) -> None:
    """Note the rebalances and the money that have fallen due by this row's time."""
    while cursor.due < len(schedule.dues) and schedule.dues[cursor.due].time <= books.time:
        books.due |= schedule.dues[cursor.due].bits if books.status == RUNNING else 0
        cursor.due += 1
    while cursor.flow < len(schedule.flows) and schedule.flows[cursor.flow].time <= books.time:
        payment = schedule.flows[cursor.flow]
        if books.status in (RUNNING, UNFUNDED):
            books.flow_due += payment.amount
            books.flow_share += payment.share
            books.flow_to_underweight |= payment.to_underweight
        cursor.flow += 1


@inlined
def take_closes_reached(
    books: Record, rules: Record, cursor: Record, schedule: Schedule, next_time: int
) -> None:
    """Note the periods that this row ends, and the rows of a table that take effect on it."""
    due = 0
    while cursor.end < len(schedule.ends) and schedule.ends[cursor.end].time < next_time:
        due |= schedule.ends[cursor.end].bits
        books.ended_until = schedule.ends[cursor.end].time
        cursor.end += 1
    while cursor.label < len(schedule.labels):
        label = schedule.labels[cursor.label]
        opens_after = next_time >= label.next_date and next_time - books.time <= _LONGEST_BREAK
        is_in_time = rules.fill == FILL_NEXT and (opens_after or not schedule.has_opens)
        is_last_before = label.time < next_time and (label.since <= books.time or is_in_time)
        if label.time > books.time and not is_last_before:
            break
        due |= DUE_TRADE
        books.known_until = label.time
        cursor.label += 1
    books.due |= due if books.status == RUNNING else 0


@inlined
def read_prices(
    books: Record, rules: Record, assets: np.ndarray, cursor: Record, feed: Feed
) -> int:
    """Take the row's prices and set the first marks. Return how many, or -1 for a bad price."""
    is_long, has_quotes = len(feed.codes) > 0, len(feed.bid) > 0
    tick, fill, priced = cursor.tick, rules.fill, 0
    for entry in range(cursor.row_end - tick if is_long else len(assets)):
        cell = tick + entry if is_long else tick * feed.row_stride + entry * feed.asset_stride
        price = feed.close[cell]
        if not 0 < price < np.inf:
            if np.isnan(price):
                continue
            cursor.bad_cell = cell
            return -1
        asset = assets[feed.codes[cell] if is_long else entry]
        note_priced(books, asset)
        asset.close = price
        if fill == FILL_NEXT and len(feed.open) > 0 and not np.isnan(feed.open[cell]):
            asset.price = feed.open[cell]
        elif fill in (FILL_OBSERVED, FILL_NEXT) or asset.price == 0:
            asset.price = price
        if has_quotes:
            note_quote(asset, price, feed.bid[cell], feed.ask[cell])
        priced += 1
    cursor.all_priced = priced == len(assets)
    return priced
