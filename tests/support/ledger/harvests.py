"""Sells the lots that have fallen for a substitute, and buys back after the wash window."""

from datetime import timedelta

from . import executor, rules
from .assets import Order, State


def pair_up(books):
    by_symbol = {asset.symbol: asset for asset in books.assets}
    for symbol, other in books.terms.substitutes.items():
        by_symbol[symbol].substitute = by_symbol[other]
        by_symbol[other].serves = by_symbol[symbol]


def find(books):
    for asset in (asset for asset in books.assets if asset.substitute):
        fallen = books.lots.fallen(asset.symbol, asset.unit_value)
        asset.to_swap = asset.units if fallen and fallen > asset.units * (1 - 1e-10) else fallen
        asset.swaps_from = books.row_number + 1 if books.terms.fill == "next" else 0


def is_leaving(asset):
    return asset.has_weight_order and asset.order.weight <= 0


def units_to_sell(books, asset):
    other = asset.substitute or asset.serves
    if is_leaving(asset) or not (asset.to_swap and all(map(books.can_trade, (asset, other)))):
        return 0.0
    units = min(asset.to_swap, asset.units, asset.room)
    units = min(units, other.room * other.unit_value / asset.unit_value)
    if units != asset.units:
        units = executor.whole_lots(asset, units)
    elif asset.serves:
        return units
    is_enough = units * asset.unit_value >= max(books.terms.minimum_trade, 1e-9 * books.value)
    return -executor.if_worth_its_commission(books, asset, -units) * is_enough


def spend(books, asset, proceeds, value):
    """Order the other of the pair for a sale's proceeds. Tell whether they became an amount."""
    other = asset.substitute or asset.serves
    if asset.substitute:
        asset.away_until = books.row.date + timedelta(books.terms.tax.wash_sale_days)
    if not asset.units and asset.amount < 0:
        proceeds, asset.order = max(proceeds + asset.amount, 0.0), None
    taker = next((each for each in (asset, other) if each.has_weight_order), None)
    if taker is None:
        other.add_amount(proceeds, "harvest" if asset.substitute else "buy-back")
        return True
    books.seen["swap taken in by a weight"] += 1
    taker.order.state, taker.order.due = State.WAITS_FOR_PRICE, 0.0
    if taker is asset.substitute:
        taker.order.weight += proceeds / value
    return False


def swap(books):
    observed, value, sold, buyers = books.level_now, books.value, [], []
    for asset in (asset for asset in books.assets if asset.priced_row >= asset.swaps_from):
        if (units := units_to_sell(books, asset)) > 0:
            proceeds, asset.to_swap = -books.outlay(asset, -units), 0.0
            books.book(asset, -units, "harvest" if asset.substitute else "buy-back")
            is_amount = spend(books, asset, proceeds, value)
            books.turnover += (1 + is_amount) * units * asset.unit_value / value
            sold.append(asset)
            buyers += [asset.substitute or asset.serves] * is_amount
    if sold:
        books.follow_pairs()
        rules.record_fill(books, executor.fill_orders(books, None, only=buyers))
    for asset in sold:
        if asset.substitute and not books.plan.boundary:
            books.record_crossing("harvest", -1, observed, [asset])


def hand_back_order(books, asset, other):
    order = other.order
    if other.has_weight_order and order.weight > 0 and order.reason != "margin":
        books.seen["weight handed back"] += 1
        weight = order.weight + max(asset.position, 0.0) / books.value
        asset.order = Order(order.reason, weight, first_row=order.first_row, is_own=order.is_own)
        other.order = Order(order.reason, 0.0, first_row=order.first_row) if other.units else None
    elif other.amount > 0:
        if other.is_waiting:
            asset.add_amount(other.amount, "buy-back")
        elif not asset.is_waiting:
            asset.order = Order("buy-back", amount=asset.amount + other.amount, state=State.RESTS)
        elif not asset.has_weight_order:
            asset.order.amount += other.amount
        asset.had_money_taken_over, other.order = True, None


def call_back(books):
    for asset in (asset for asset in books.assets if asset.stand_in):
        other = asset.stand_in
        other.to_swap = 0.0
        if books.row.date > asset.away_until and not units_to_sell(books, asset):
            hand_back_order(books, asset, other)
            other.to_swap = max(other.units, 0.0)
            if not other.to_swap:
                asset.away_until = None
                asset.anchor = asset.anchor if asset.units or asset.is_waiting else None


def swap_at_open(books):
    if books.terms.fill == "next" and books.value > 0:
        swap(books)


def swap_at_close(books):
    if books.running:
        call_back(books)
        if not books.is_real:
            swap(books)
            call_back(books)
