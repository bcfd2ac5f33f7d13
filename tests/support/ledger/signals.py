"""Entries and exits: which signals fall on a row, and the orders that they come to."""

from dataclasses import replace

from . import dates, executor, rules, stops
from .trips import sign


def has_come(books, signals, number, following, has_opens):
    """Tell whether a row of the signals has taken effect by the close of the current row."""
    label, row = signals[number].label, books.row
    if label is None:
        return signals[number].row is row
    if label.ends is None and label.begins == row.time == following.time:
        place = sum(other.label.begins == row.time for other in signals[:number])
        return place < sum(other.time == row.time for other in books.rows)
    return dates.has_taken_effect(label, row, following, books.terms.fill, has_opens)


def side_of(asset):
    """Return the side on which a position is open or ordered."""
    if asset.limit:
        return asset.limit.side
    return sign(asset.order.weight if asset.has_weight_order else asset.units)


def after_signal(signal, side, entered):
    """Return the side that a signal leaves an asset on, and the position that it has entered."""
    own_side = sign(signal.position.weight)
    enters, exits = signal.entry and not signal.exit, signal.exit and not signal.entry
    enters_short = signal.short_entry and not signal.short_exit
    exits_short = signal.short_exit and not signal.short_entry
    if enters != enters_short:
        weight = signal.position.weight * (1 if enters else -1)
        if sign(weight) != side or signal.position.limit is not None:
            return sign(weight), replace(signal.position, weight=weight)
    if (exits and side == own_side) or (exits_short and side == -own_side):
        return 0, None
    return side, entered


def act_on(books, due):
    """Take the rows of signals in turn, and order their net effect."""
    waits = books.terms.fill == "next"
    first_row, entries = books.row_number + 1 if waits else None, {}
    for asset in books.assets:
        if asset.stopped_on == books.row_number and not waits:
            continue
        side, entered = side_of(asset), None
        for row in due:
            if signal := row.by_symbol.get(asset.symbol):
                side, entered = after_signal(signal, side, entered)
        books.seen["signals netted"] += len(due) > 1
        if side == side_of(asset) and not (asset.limit and entered):
            continue
        if entered and entered.limit is None:
            entries[asset] = entered
            continue
        if not asset.limit:
            stops.give_order(books, asset, 0.0, "signal", first_row)
        asset.limit = None
        if entered:
            stops.place_limit(books, asset, entered)
    stops.open_positions(books, entries, "signal", first_row)
    if not waits and any(a.has_weight_order for a in executor.awaited_prices(books)):
        rules.fill_and_record(books)


def enter_holdings(books):
    for asset in books.assets:
        asset.chosen_weight = asset.position / books.value
        asset.stops = books.plan.stops_of_holdings.get(asset.symbol, asset.stops)
