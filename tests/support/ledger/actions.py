"""What happens to a portfolio unasked: interest, splits, dividends and delistings."""

from collections import Counter

from . import exchange, executor, stops
from .assets import Order, State
from .books import ROUNDING
from .inputs import for_symbol, in_force


def interest_due(books, previous):
    """Return the interest and short fees since the `previous` row, and charge the trips theirs."""
    terms = books.terms
    years = (books.row.date - previous.date).days / terms.day_count
    rate = in_force(terms.rate, previous.time)
    due = Counter()
    shorts = -sum(asset.position for asset in books.assets if asset.units < 0)
    set_apart = 0.0 if terms.short_spread is None else shorts
    free = books.cash - set_apart
    due["interest"] = max(-free, 0.0) * (rate + terms.borrow_spread) * years
    for money, spread in ((max(free, 0.0), terms.deposit_spread), (set_apart, terms.short_spread)):
        yearly = rate - (spread or 0.0)
        yearly = max(yearly, 0.0) if terms.deposit_floor else yearly
        due["interest_earned"] += money * yearly * years
    due["yearly_fee"] = max(books.value, 0.0) * terms.yearly_fee * years
    for asset in books.assets:
        if asset.units < 0:
            fee = -asset.position * for_symbol(terms.short_fee, asset.symbol) * years
            due["short_fees"] += fee
            asset.trip.profit -= fee
    if books.lots:
        books.lots.earn(books.row.date, interest=due["interest_earned"])
    return due


def apply_split(books, asset, split):
    asset.units *= split
    asset.to_swap *= split
    if asset.order:
        asset.order.due *= split
        asset.order.model_price = asset.order.model_price and asset.order.model_price / split
    if books.lots:
        books.lots.split(asset.symbol, split)
    asset.mark, asset.to_bid, asset.to_ask = (
        price / split for price in (asset.mark, asset.to_bid, asset.to_ask)
    )
    asset.restated = True
    stops.restate(asset, 1 / split)
    odd_units = asset.units - executor.whole_lots(asset, asset.units)
    if abs(odd_units * asset.unit_value) > books.dust:
        books.book_at(asset, -odd_units, asset.mark, "split")
        asset.order = asset.order or Order("split", state=State.RESTS)
        asset.order.amount += 0.0 if asset.has_weight_order else odd_units * asset.unit_value
        asset.had_money_taken_over = True
    asset.units = executor.whole_lots(asset, asset.units)


def pay_dividend(books, asset, dividend, may_reinvest):
    if dividend < asset.mark:
        stops.restate(asset, 1 - dividend / asset.mark)
        asset.mark -= dividend
    asset.restated = True
    declared = asset.units * dividend * exchange.early_rate(books, asset)
    received = declared - books.conversion_fee(asset, declared)
    books.cash += received
    books.totals["dividends"] += declared
    if books.lots:
        books.lots.earn(books.row.date, dividends=max(declared, 0.0))
    books.totals["conversion"] += declared - received
    if asset.trip:
        asset.trip.profit += received
    if received > 0 and not may_reinvest:
        books.seen["dividend kept for the initial margin"] += 1
    elif received > 0 and books.terms.dividends == "reinvest":
        has_flow = not asset.has_weight_order and asset.amount and asset.order.reason == "flow"
        asset.add_amount(received, "flow" if has_flow else "dividend")
    elif received > 0 and books.terms.dividends == "underweight":
        books.dividends_to_share += received


def covers_initial_margin(books):
    return books.value >= books.margin_needed(books.terms.initial_margin) * (1 - ROUNDING)


def apply_splits_and_dividends(books, may_reinvest=True):
    for asset in books.assets:
        tick = books.row.ticks[asset.symbol]
        if tick.split != 1:
            apply_split(books, asset, tick.split)
        if tick.dividend:
            pay_dividend(books, asset, tick.dividend, may_reinvest)


def prices_have_ended(books, asset):
    if asset.priced_on is None:
        return False
    days = (books.row.date - asset.priced_on).days
    if books.terms.write_off_after is not None:
        return days >= books.terms.write_off_after
    missed_dates = books.dates_so_far - asset.dates_at_last_price
    return books.terms.delisting == "cash" and (days >= 30 or missed_dates > 5)


def recognise_delistings(books):
    """Act, at the end of a date, on the assets that had no price on it."""
    for asset in books.assets:
        asset.delisted &= not books.priced_today(asset)
    ended = [a for a in books.assets if prices_have_ended(books, a) and not a.delisted]
    if books.terms.delisting == "cash":
        sell_delisted(books, ended)
    else:
        ended = [asset for asset in ended if asset.units]
        for asset in ended:
            books.book_at(asset, -asset.units, 0.0, "write-off")
            asset.order = None
    if ended:
        books.follow_pairs()
        executor.settle(books)


def sell_delisted(books, ended):
    holdings = {asset: books.holding(asset) for asset in ended}
    net = {a: max(h - books.cost(a, -a.units), 0.0) for a, h in holdings.items() if h > 0}
    stand_ins = [a.stand_in for a in books.assets if a.stand_in and not a.has_weight_order]
    longs = sum(money for asset, money in net.items() if asset not in stand_ins)
    shorts = sum(holding for holding in holdings.values() if holding < 0)
    has_sold = any(asset.units > 0 for asset in ended)
    for asset in ended:
        if asset.units:
            books.book(asset, -asset.units, "delisting")
        asset.delisted, asset.order, asset.limit = True, None, None
        if asset in stand_ins and net.get(asset):
            asset.add_amount(net[asset], "delisting")
    for freed in (longs, shorts) if books.plan.signals is None else ():
        heirs = {a: books.holding(a) for a in books.assets if not a.delisted}
        heirs = {asset: holding for asset, holding in heirs.items() if holding * freed > 0}
        for heir, holding in heirs.items():
            growth = freed / sum(heirs.values())
            heir.add_amount(holding * growth, "delisting")
            if heir.has_weight_order:
                heir.order.weight *= 1 + growth
    if has_sold:
        executor.wake_after_sale(books, books.assets)
