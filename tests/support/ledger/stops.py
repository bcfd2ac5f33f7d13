"""Where an asset's stops and limit stand, and the orders that they give."""

from dataclasses import replace
from datetime import timedelta

from .assets import Limit, Order
from .inputs import Distance, Position, for_symbol
from .trips import drop_anchor, sign

DISTANCES = ("stop_loss", "trailing_stop", "take_profit", "limit")
LEAST_SHARE = 0.01  # of its weight, that an entry must get


def moved(price, distance, direction):
    """Return the price a fraction or a `Distance` above (+1) or below (-1) another."""
    if isinstance(distance, Distance):
        return price + direction * distance.amount
    return price * (1 + direction * distance)


def restate(asset, factor):
    """Scale all that is a price, as a split or a dividend has scaled the last one."""

    def scaled(position):
        given = {name: getattr(position, name) for name in DISTANCES}
        distances = {n: d for n, d in given.items() if isinstance(d, Distance)}
        return replace(position, **{n: Distance(d.amount * factor) for n, d in distances.items()})

    asset.stops = scaled(asset.stops)
    for each in filter(None, (asset.trip, asset.anchor)):
        each.restate(factor)
    if asset.limit:
        asset.limit.position = scaled(asset.limit.position)
        asset.limit.price *= factor


def is_watched(books, asset):
    """Stops belong to the side that was last asked for."""
    return asset.symbol in books.row.priced and asset.side * asset.chosen_weight > 0


def losing_stop(asset):
    """Return the name and price of the tighter of the stop-loss and the trailing stop."""
    anchor, stops, found = asset.anchor, asset.stops, []
    if stops.stop_loss is not None:
        found.append(("stop-loss", moved(anchor.mark, stops.stop_loss, -anchor.side)))
    if stops.trailing_stop is not None:
        best = anchor.best_at_close
        found.append(("trailing-stop", moved(best, stops.trailing_stop, -anchor.side)))
    return max(found, key=lambda stop: anchor.side * stop[1], default=None)


def loss_reached(books, asset, price):
    stop = is_watched(books, asset) and losing_stop(asset)
    return stop if stop and asset.side * (price - stop[1]) <= 0 else None


def profit_reached(books, asset, price):
    if not is_watched(books, asset) or asset.stops.take_profit is None:
        return None
    level = moved(asset.anchor.mark, asset.stops.take_profit, asset.side)
    return ("take-profit", level) if asset.side * (price - level) >= 0 else None


def limit_reached(books, asset, price):
    limit = asset.limit
    if not limit or asset.symbol not in books.row.priced:
        return None
    return ("limit", limit.price) if limit.side * (price - limit.price) <= 0 else None


def reached(books, asset, price):
    """List the name and the price of all that `price` is at or beyond, the worst first."""
    tests = (loss_reached, profit_reached, limit_reached)
    return [stop for test in tests if (stop := test(books, asset, price))]


def elapsed(books, length, since):
    """Return the rows or the time since a row, whichever `length` is given in."""
    if not isinstance(length, timedelta):
        return books.row_number - since
    if length % timedelta(days=1):
        return books.row.utc - books.rows[since].utc
    return books.row.time - books.rows[since].time  # whole days go by the wall clock


def time_is_up(books, asset):
    length = asset.stops.time_stop
    if length is None or not is_watched(books, asset):
        return False
    return elapsed(books, length, asset.anchor.row) >= length


def place_limit(books, asset, position):
    """An asset that is not listed yet has no mark to measure a limit from."""
    if asset.mark:
        price = moved(asset.mark, position.limit, -sign(position.weight))
        asset.limit = Limit(position, books.row_number, price)


def expire_limits(books):
    for asset in books.assets:
        length = asset.limit and asset.limit.position.limit_expires
        if length and elapsed(books, length, asset.limit.row) > length:
            books.seen["limit expired"] += 1
            asset.limit = None


def give_order(books, asset, weight, trigger, first_row=None):
    """Order one asset alone to a weight. Its first trade will be a crossing."""
    asset.had_money_taken_over |= bool(asset.amount) and asset.order.reason != "catch-up"
    replaces_first = asset.has_weight_order and asset.order.first_purchase and not asset.units
    is_first = not books.ever_held or replaces_first
    asset.chosen_weight, asset.order = weight, None
    if asset.stand_in:
        give_order(books, asset.stand_in, 0.0, trigger, first_row)
    if weight or asset.side:
        asset.order = Order(trigger, weight, first_row=first_row, is_own=True)
        asset.order.first_purchase = is_first


def limits_volume(books):
    limit = books.terms.volume_limit
    return any(limit.values()) if isinstance(limit, dict) else bool(limit)


def initial_margin(books, asset):
    return for_symbol(books.terms.initial_margin, asset.symbol)


def open_positions(books, entries, trigger, first_row=None):
    """Order `entries`, a position by asset, as far as there is room for them."""
    share = 1.0
    for asset, position in entries.items():
        if asset.stand_in:
            give_order(books, asset.stand_in, 0.0, trigger, first_row)
        if (limits_volume(books) or books.is_real) and asset.side * position.weight > 0:
            books.seen["entry overtakes an exit"] += 1
            drop_anchor(books, asset)
    if books.plan.signals is not None and entries:
        others = sum(abs(books.holding(a)) for a in books.assets if a not in entries)
        room = books.plan.gross_limit - others / books.value
        share = min(room / sum(abs(position.weight) for position in entries.values()), 1.0)
    if needed := sum(abs(p.weight) * initial_margin(books, a) for a, p in entries.items()):
        others = [asset for asset in books.assets if asset not in entries]
        used = sum(abs(books.holding(a)) * initial_margin(books, a) for a in others) / books.value
        books.seen["entry held to the initial margin"] += (1 - used) / needed < share * 0.999
        share = min(share, (1 - used) / needed)
    if entries:
        books.seen["entry given up"] += share < LEAST_SHARE
        books.seen["entry scaled"] += LEAST_SHARE <= share < 1
    for asset, position in entries.items():
        weight = position.weight * share if share >= LEAST_SHARE else 0.0
        asset.stops, asset.limit = position, None
        give_order(books, asset, weight, trigger, first_row)


def give_orders(books, fired):
    """Order what `fired`, a name by asset, calls for. Stops make room for the limits."""
    for asset, trigger in fired.items():
        if trigger != "limit":
            asset.stopped_on = books.row_number
            give_order(books, asset, 0.0, trigger)
    limits = {asset: asset.limit.position for asset, name in fired.items() if name == "limit"}
    open_positions(books, limits, "limit")
    if limits and books.plan.signals is None:
        books.borrowed_share = books.share_borrowed_by_targets


def take_answer(books, asset, answer):
    """Let a function's answer replace the stops and the limit. Return the asset's target."""
    position = answer if isinstance(answer, Position) else Position(answer)
    asset.stops, asset.limit = position, None
    if position.limit is None or sign(position.weight) in (0, asset.side):
        return position.weight
    place_limit(books, asset, position)
    return 0.0
