"""Keeps the place in a strategy's table, and reads weights from it."""

import numpy as np

from ..jit import inlined
from .clock import first_from
from .signals import find_next_signal
from .state import DAY, FILL_NEXT, SIGNALS_TABLE, Feed, Record, Schedule

# A bar that follows the last by more than a long weekend may have opened days before its stamp.
_LONGEST_BREAK = 5 * DAY + DAY // 2


@inlined
def next_row_time(cursor: Record, feed: Feed, schedule: Schedule) -> int:
    """Return the time of the row after the cursor's, which is only expected at the data's end."""
    if len(feed.times):
        return feed.times[cursor.row_end] * feed.time_unit
    return schedule.expected_time


@inlined
def _opens_after(books: Record, cursor: Record, feed: Feed, schedule: Schedule, time: int) -> bool:
    """Tell whether the next row's first price is sure to come after `time`."""
    if not schedule.has_opens:
        return True
    next_time = next_row_time(cursor, feed, schedule)
    if next_time < books.day_end or next_time - books.time > _LONGEST_BREAK:
        return False
    return time < (feed.dates[cursor.date].start if len(feed.times) else schedule.expected_date)


@inlined
def take_labels(
    books: Record, rules: Record, cursor: Record, feed: Feed, schedule: Schedule
) -> None:
    """Take the rows of the table that are known on this row."""
    cursor.first_label = label = books.labels_taken
    if rules.by_row:
        books.labels_taken += 1
        return
    next_time = next_row_time(cursor, feed, schedule)
    while label < schedule.label_count:
        end = schedule.label_ends[np.uintp(label)] * schedule.label_unit
        if end > books.time:
            if end >= next_time:
                break
            has_begun = schedule.label_starts[label] * schedule.label_unit <= books.time
            is_for_next = rules.fill == FILL_NEXT
            if not has_begun and not (
                is_for_next and _opens_after(books, cursor, feed, schedule, end)
            ):
                break
        label += 1
        if schedule.labels_repeat and end == next_time:
            break
    books.labels_taken = label


@inlined
def tick_of_close(feed: Feed, first: int, time: int, guess: int) -> int:
    """Return the first tick on which something that closes at `time` can take effect."""
    tick = first_from(feed.times, feed.time_unit, first, time, guess)
    is_exact = tick < len(feed.times) and feed.times[tick] * feed.time_unit == time
    return tick if is_exact else tick - 1


@inlined
def tick_of_next_label(
    books: Record, rules: Record, assets: np.ndarray, feed: Feed, schedule: Schedule, first: int
) -> int:
    """Return a tick before which the table changes nothing."""
    label = books.labels_taken
    if rules.chooser == SIGNALS_TABLE:
        label = find_next_signal(books, assets, schedule)
    if label >= schedule.label_count:
        return len(feed.times)
    in_step = first + label - books.labels_taken
    if rules.by_row:
        return in_step
    return tick_of_close(feed, first, schedule.label_ends[label] * schedule.label_unit, in_step)


@inlined
def pass_labels(
    books: Record,
    rules: Record,
    cursor: Record,
    feed: Feed,
    schedule: Schedule,
    first: int,
    rows: int,
) -> None:
    """Take the signals of the rows that a scan from tick `first` has passed, to no effect."""
    if rules.by_row:
        books.labels_taken += rows
        return
    ends, unit, taken = schedule.label_ends, schedule.label_unit, books.labels_taken
    label, tick = first_from(ends, unit, taken, books.time, taken + rows - 1), cursor.tick - 2
    while schedule.labels_repeat and tick >= first and feed.times[tick] == feed.times[tick + 1]:
        is_row = len(feed.codes) == 0 or feed.ends_row[tick]
        label += is_row and label < len(ends) and ends[label] * unit == books.time
        tick -= 1
    books.labels_taken, cursor.row_end = label, cursor.tick
    take_labels(books, rules, cursor, feed, schedule)


@inlined
def look_up_weights(books: Record, assets: np.ndarray, cursor: Record, schedule: Schedule) -> None:
    """Answer for a table of weights with the row in force; before the first, hold."""
    label = books.labels_taken - 1
    if label < 0:
        cursor.hold = 1
        return
    changed, first = not books.has_targets, label * schedule.columns
    for index in range(len(assets)):
        asset = assets[index]
        weight = schedule.numbers[np.uintp(first + asset.column)] if asset.column >= 0 else 0.0
        changed |= weight != asset.asked
        asset.asked = weight
    cursor.foreknown = schedule.label_ends[label] * schedule.label_unit < books.time
    cursor.changed, books.new_weights = changed, 1
