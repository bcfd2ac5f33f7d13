"""A real account: its fills, the orders that they meet, and its deposits and withdrawals."""

from dataclasses import replace
from datetime import datetime, timedelta

from . import dates, executor, flows, harvests, rules, trips
from .assets import Order, State


def take_up(books):
    """Orders are proposed at closes, for all that has had a price that day."""
    if books.is_real:
        age = max(books.terms.max_price_age, timedelta(hours=23) - dates.INSTANT)
        books.model_waits = books.terms.fill == "next"
        books.terms = replace(books.terms, fill="observed", max_price_age=age)


def move_model_prices(books):
    for asset in books.assets if books.model_waits else ():
        tick = books.row.priced.get(asset.symbol)
        if tick and asset.has_weight_order and asset.order.proposed_on is not None:
            asset.order.model_price, asset.order.proposed_on = tick.open or tick.close, None


def moment_of(fill):
    if isinstance(fill.when, datetime):
        return fill.when
    return dates.midnight(fill.when) + dates.DAY - dates.INSTANT


def book_fills(books, following, trader):
    """Book what was filled by now, or on this date before the next row. Return what was unasked."""
    if trader:
        trader(books, following)
    row, unprompted, passed = books.row, 0.0, books.fills_passed
    first_date = books.rows[0].date + dates.DAY * (books.terms.holdings is not None)
    for fill in books.terms.fills[passed:]:
        time = moment_of(fill)
        if time > row.time and (time.date() > row.date or time >= following.time):
            break
        books.fills_passed += 1
        if time.date() >= first_date:
            unprompted += book(books, fill)
    if any(
        moment_of(f).date() >= first_date for f in books.terms.fills[passed : books.fills_passed]
    ):
        executor.wake_after_sale(books, books.assets)
        executor.settle(books)
    return unprompted


def reason_for(asset, units):
    if units < 0 < asset.to_swap and not harvests.is_leaving(asset):
        return "harvest" if asset.substitute else "buy-back"
    if asset.is_waiting and units * (asset.amount or asset.order.due) >= 0:
        return asset.order.reason
    return "unprompted"


def book(books, fill):
    asset = next(asset for asset in books.assets if asset.symbol == fill.symbol)
    order, mark, reason = asset.order, asset.mark or fill.price, reason_for(asset, fill.units)
    is_swap = fill.units < 0 < asset.to_swap and not harvests.is_leaving(asset)
    model_price = (order and order.reason == reason and order.model_price) or mark
    counts = reason in ("harvest", "buy-back", "unprompted")
    if (not order.first_purchase if asset.has_weight_order else counts) and books.value > 0:
        books.turnover += abs(fill.units) * fill.price * asset.rate / books.value
    closes = abs(asset.units + fill.units) <= 1e-9 * abs(fill.units)
    cash, value, asset.mark = books.cash, books.value, fill.price
    units = -asset.units if closes else fill.units
    books.book_with_fees(asset, units, fill.price, reason, fill.fee, model_price)
    books.totals["slippage"] += books.trades[-1].slippage
    paid, asset.mark = cash - books.cash, mark
    trips.live_through(asset, mark)
    if is_swap:
        swapped = min(asset.to_swap, -units)
        asset.to_swap -= swapped
        harvests.spend(books, asset, paid * swapped / units, value)
    elif order:
        books.rebalance_is_begun |= asset.has_weight_order
        count_against_order(books, asset, units, paid)
    if asset.limit and asset.limit.side * units > 0 < asset.limit.side * asset.units:
        asset.stops, asset.limit = asset.limit.position, None
        asset.chosen_weight = asset.stops.weight
    elif closes and books.plan.signals is not None and asset.has_weight_order and not asset.side:
        asset.order = asset.order if asset.order.weight * units >= 0 else None
    books.follow_pairs()
    return paid if reason == "unprompted" else 0.0


def count_against_order(books, asset, units, paid):
    order = asset.order
    due = order.due or order.amount / asset.unit_value
    if due * units <= 0:
        order.due -= units if order.due and asset.has_weight_order else 0.0
        return
    if (order.amount - paid) * order.amount > 0:
        order.amount -= paid
    else:
        order.amount = 0.0
    left = (due - units) * trips.sign(units)
    least = max(asset.lot, float(units).is_integer(), 0.01 * abs(units)) * (1 - 1e-9)
    is_met = left <= 0 or left < least or left * asset.unit_value < books.terms.minimum_trade
    if is_met or not (asset.has_weight_order or order.amount):
        books.seen["order met"] += 1
        resting = Order(order.reason, amount=order.amount, state=State.RESTS)
        asset.order = resting if order.amount > 0 else None
    elif order.due:
        books.seen["order filled in part"] += 1
        order.due -= units


def book_flow(books, flow):
    level = books.level_now
    books.flows.append((books.row_number, flow))
    before, books.cash = books.value, books.cash + flow
    if books.value <= 1e-9 * before:
        books.close_all("flow")
        books.final_level, books.status = level, "depleted"
    else:
        books.flow_scale *= books.value / before


def take_deposit_and_fills(books, following, flow, underweight, trader):
    """A deposit comes before the fills, and the rest of it is ordered. Tell if there was one."""
    is_deposit = flow > 0 and books.running and books.value > 0
    if is_deposit:
        to_invest = flow * books.gross / books.value
        book_flow(books, flow)
    spent = max(book_fills(books, following, trader), 0.0)
    if is_deposit and spent < flow and books.value > 0:
        books.seen["deposit spent in part"] += spent > 0
        growth = max(to_invest - spent, 0.0) / books.gross if books.gross else 0.0
        flows.order(books, flow - spent, underweight, growth, books.value)
    return is_deposit


def order_anew(books, before):
    """A rebalance under way is proposed whole again; otherwise leverage is kept from rising."""
    orders = [asset.order for asset in books.assets if asset.has_weight_order]
    for order in orders:
        order.due = 0.0
    if books.plan.signals is not None or books.plan.has_stops:
        return
    if orders and orders[-1].reason != "margin":
        books.borrowed_share, books.rebalance_is_begun = books.share_borrowed_by_targets, True
        for asset in books.assets:
            rules.order_target(books, asset, orders[-1].reason, None)
    elif not orders and 1 + 1e-9 < books.gross_target < books.gross / books.value:
        ratio = max(books.gross_target / books.gross, 1 / before)
        for asset in books.assets:
            asset.had_money_taken_over |= bool(asset.amount)
            asset.order = Order("flow", asset.position * ratio) if asset.side else None


def withdraw(books, flow, underweight):
    """A withdrawal is a fact, which calls for sales only as a charge does."""
    if flow:
        before = books.value
        book_flow(books, flow)
        books.unraised, books.has_withdrawn = books.unraised - flow, True
        if books.running:
            order_anew(books, before)
        if books.running and any(a.is_in(State.WAITS_FOR_PRICE) for a in books.assets):
            rules.fill_and_record(books)
