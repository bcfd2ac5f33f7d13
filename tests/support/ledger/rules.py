"""Bands, boundaries, rebalances, margin calls and ruin."""

from . import executor, stops
from .assets import Order, State
from .books import ROUNDING
from .inputs import Question, for_symbol
from .records import Rebalance


def net_value(books):
    """Return the value, net of the cost of rebalancing now."""
    priced = [asset for asset in books.assets if books.priced_today(asset)]
    weights = {a: books.target(a) - (a.elsewhere and a.elsewhere / books.value) for a in priced}
    return executor.value_after_costs(books, executor.worth_sizing(books, weights))


def direction(books):
    return 1 if net_value(books) >= books.reference * (1 - ROUNDING) else -1


def boundary_is_reached(books):
    boundary = books.plan.boundary
    return not 1 / (1 + boundary.lower) < net_value(books) / books.reference < 1 + boundary.upper


def drift(books, asset):
    return (asset.position + asset.elsewhere) / books.value - books.target(asset)


def distance_beyond_band(books, asset):
    is_seen = asset.priced_on is not None if books.plan.band.only_on else books.priced_today(asset)
    away = drift(books, asset)
    pair = [asset, asset.stand_in] if asset.stand_in else [asset]
    away += sum(each.amount for each in pair if each.is_waiting) / books.value
    if any(a.has_weight_order and (a.is_in(State.WAITS_FOR_PRICE) or away < 0) for a in pair):
        return 0.0
    return abs(away) - books.band_width(asset) if is_seen and not asset.is_standing_in else 0.0


def band_is_broken(books):
    """Tell whether any asset is outside its band, and note the furthest for the record."""
    distances = {asset: distance_beyond_band(books, asset) for asset in books.assets}
    furthest = max(distances.values())
    books.furthest_outside = [a for a, distance in distances.items() if distance > furthest - 1e-9]
    return books.has_targets and furthest > ROUNDING


def always_heeded(plan):
    """Name the rules that are not joined to a calendar."""
    named = {"boundary": plan.boundary, "band": plan.band}
    return {name for name, rule in named.items() if rule and not rule.only_on}


def broken_rule(books, heeded):
    if "boundary" in heeded and boundary_is_reached(books):
        return "boundary"
    return "band" if "band" in heeded and band_is_broken(books) else None


def ask_function(books, trigger, direction):
    prices = {a.symbol: a.mark for a in books.assets if a.mark and a.symbol in books.plan.symbols}
    question = Question(
        books.row_number, trigger, direction, prices, books.value, books.cash, books.memory
    )
    return books.plan.function(question)


def choose(books, weights):
    """Make `weights` the targets. Tell whether that changes them."""
    before = [a.limit.position.weight if a.limit else a.chosen_weight for a in books.assets]
    for asset in books.assets:
        asset.chosen_weight = stops.take_answer(books, asset, weights.get(asset.symbol, 0.0))
    if not books.has_targets:
        books.has_targets, books.borrowed_share = True, books.share_borrowed_by_targets
    return before != [asset.stops.weight for asset in books.assets]


def rebalance(books, trigger, direction, *, partial=False, waits=False, at_close=True):
    """Act on a rule that has fired. A strategy that has no targets yet holds what there is."""
    fired = Rebalance(trigger, direction, books.level_now, partial=partial)
    if trigger == "band":
        fired.assets = books.furthest_outside
    if not books.has_targets:
        if counts_without_trading(books, trigger):
            record(books, fired)
        return
    books.rebalance, books.borrowed_share = fired, books.share_borrowed_by_targets
    books.rebalance_is_begun = False
    for asset in books.assets:
        order_target(books, asset, trigger, first_row=books.row_number + 1 if waits else None)
    if not waits:
        take_first_chance(books, at_close)


def order_target(books, asset, trigger, first_row):
    asset.had_money_taken_over |= bool(asset.amount) and asset.order.reason != "catch-up"
    replaces_first = asset.has_weight_order and asset.order.first_purchase and not asset.units
    asset.order = None
    if asset.side or books.target(asset):
        is_first = not books.ever_held or replaces_first
        asset.order = Order(
            trigger, books.target(asset), first_row=first_row, first_purchase=is_first
        )


def keep_part_of_the_drift(books):
    """Move the orders' weights from the targets to the band's `to`."""
    band, kept = books.plan.band, 1.0
    priced = [asset for asset in books.assets if asset.priced_on is not None]
    for asset in priced:
        if away := abs(drift(books, asset)):
            kept = min(kept, books.band_width(asset) * band.to / band.width / away)
    for asset in priced:
        if asset.has_weight_order:
            asset.order.weight += kept * (
                drift(books, asset) + books.target(asset) - asset.order.weight
            )
    if books.borrowed_share:
        net_weight = sum(asset.order.weight for asset in books.assets if asset.has_weight_order)
        books.borrowed_share = max(books.borrowed_share, net_weight - 1)


def take_first_chance(books, at_close):
    if books.rebalance.partial:
        keep_part_of_the_drift(books)
    books.rebalance.first_chance, books.dividends_to_share = books.row_number, 0.0
    fill_and_record(books, at_close)


def counts_without_trading(books, trigger):
    return trigger not in ("band", "timer") and (trigger != "calendar" or books.gross > 0)


def record(books, fired):
    if fired.trigger == "start":
        books.restart()
    else:
        books.record_crossing(fired.trigger, fired.direction, fired.observed, fired.assets)


def reason_for_weights(books):
    """A trade to a weight bears the name of its rule until that rule is in the record."""
    return books.rebalance.trigger if books.rebalance and books.rebalance.had_chance else "catch-up"


def record_fill(books, has_rebalanced):
    """Record the rule that a fill has served, if it has come to anything."""
    trigger = reason_for_weights(books)
    if trigger == "catch-up":
        return
    if has_rebalanced or counts_without_trading(books, trigger):
        books.seen["late crossing"] += books.row_number > books.rebalance.first_chance
        record(books, books.rebalance)
        books.rebalance = None
    elif not any(asset.has_weight_order and not asset.order.is_own for asset in books.assets):
        books.rebalance = None


def fill_and_record(books, at_close=True):
    record_fill(books, executor.fill_orders(books, reason_for_weights(books), at_close=at_close))


def is_below_margin(books):
    return books.value < books.margin_needed(books.terms.maintenance_margin)


def weight_after_call(books):
    """Return the weight, for each unit of money held, that needs the margin that the targets do."""
    margins = books.terms.maintenance_margin
    needed = gross = 0.0
    for asset in books.assets:
        pair = filter(None, (asset, asset.stand_in))
        needed += abs(books.target(asset)) * max(for_symbol(margins, a.symbol) for a in pair)
        gross += abs(books.target(asset))
    mean = needed / gross if gross else 0.0
    return min(mean * books.gross_target, 1.0) / books.margin_needed(margins)


def call_margin(books):
    """Cut the positions that can be traded."""
    value_before, ratio = books.value, weight_after_call(books)
    if books.is_real:
        return propose_cuts(books, ratio)
    weights = {a: a.position * ratio for a in books.assets if a.units and books.can_trade(a)}
    value = max(executor.value_after_costs(books, weights), 0.0)
    cuts = {
        asset: executor.whole_lots(asset, weight * value / asset.unit_value) - asset.units
        for asset, weight in weights.items()
    }
    cuts = {
        asset: units for asset, units in cuts.items() if abs(units * asset.unit_value) > books.dust
    }
    for asset in sorted(cuts, key=lambda asset: cuts[asset] > 0):
        books.turnover += abs(cuts[asset] * asset.unit_value) / value_before
        books.book(asset, cuts[asset], "margin")
    books.follow_pairs()
    if cuts:
        books.record_crossing("margin", -1, value_before / books.flow_scale)


def propose_cuts(books, ratio):
    """A real account is called once, until those orders have ended."""
    if any(asset.has_weight_order and asset.order.reason == "margin" for asset in books.assets):
        return
    for asset in books.assets:
        asset.order = Order("margin", asset.position * ratio) if asset.side else None
    executor.fill_orders(books, "margin")
    books.record_crossing("margin", -1, books.level_now)


def end_if_ruined(books):
    if books.running and books.value <= ROUNDING * books.reference:
        ruin(books, books.level_now)


def ruin(books, observed):
    books.close_all("ruin")
    books.record_crossing("ruin", -1, observed)
    books.status = "ruined"
