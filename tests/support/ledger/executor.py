"""How orders become trades: the five steps under "Orders", and what is left of an order.

A *fill* is a dict from each asset that takes part to the units that it would trade.
"""

import math

from . import pairs, proposals, stops
from .assets import Order, State
from .books import ROUNDING

HAIR = ROUNDING / 10  # lots that are lost at the same factor go together, whatever the rounding


def largest(is_enough, low=0.0, high=1.0):
    """Bisect for the largest number that is enough; `low` if none is."""
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if is_enough(middle) else (low, middle)
    return low


def whole_lots(asset, units):
    """Round toward zero, but not for want of a rounding error."""
    if not asset.lot:
        return units
    return math.copysign(math.floor(abs(units) / asset.lot * (1 + ROUNDING)) * asset.lot, units)


def is_too_small(books, asset, units):
    closes = asset.units and units == -asset.units
    return not closes and abs(units * asset.unit_value) < max(books.terms.minimum_trade, books.dust)


def units_to_weight(asset, weight, value):
    return weight * value / asset.unit_value - asset.units


def value_after_costs(books, weights, other_costs=0.0, limited=False):
    """Iterate to the value at which `weights`, by asset, are exact after their costs."""
    value = before = books.value
    for _ in range(200):
        fill = {asset: units_to_weight(asset, weight, value) for asset, weight in weights.items()}
        costs = sum(books.cost(a, a.within_room(u) if limited else u) for a, u in fill.items())
        value, previous = before - other_costs - costs, value
        if abs(value - previous) <= 1e-16 * abs(before):
            break
    return value


def worth_sizing(books, weights):
    """Leave out the weights that are too near, before costs, to be traded to."""
    terms = books.terms
    if not (terms.minimum_trade or terms.fixed_fee or terms.minimum_fee):
        return weights
    return {
        asset: weight
        for asset, weight in weights.items()
        if not is_too_small(books, asset, units_to_weight(asset, weight, books.value))
    }


def stop_at_zero(asset, units):
    """An amount may close a position, but never turns it round."""
    return -asset.units if asset.units * (asset.units + units) < 0 else units


def units_for_amount(books, asset):
    """Return the trade that, with its own costs, takes or brings the asset's amount."""
    amount, plain = asset.amount, asset.amount / asset.unit_value
    if amount > 0:
        units = largest(lambda units: books.outlay(asset, units) <= amount, 0.0, plain)
    else:
        units = largest(lambda units: books.outlay(asset, units) <= amount, 4 * plain, plain)
    return stop_at_zero(asset, units)


def amount_is_worth_sizing(books, asset):
    units = asset.amount / asset.unit_value
    return not is_too_small(books, asset, units) and bool(
        if_worth_its_commission(books, asset, units)
    )


def size(books, assets, share_costs):
    """Step 1. Return the fill before rounding."""
    weights = {
        asset: asset.order.weight
        for asset in assets
        if asset.has_weight_order
        and (asset.is_in(State.WAITS_FOR_PRICE) or books.holding(asset) > asset.position)
    }
    weights, fill = worth_sizing(books, weights), {}
    for asset in assets:
        if asset.has_weight_order:
            continue
        if asset.units and books.holding(asset) / asset.position <= ROUNDING:
            weights[asset] = 0.0
        elif amount_is_worth_sizing(books, asset) and share_costs:
            weights[asset] = books.holding(asset) / books.value
        elif amount_is_worth_sizing(books, asset):
            fill[asset] = units_for_amount(books, asset)
    own_costs = sum(books.cost(asset, asset.within_room(units)) for asset, units in fill.items())
    value = max(value_after_costs(books, weights, own_costs, limited=True), 0.0)
    fill |= {asset: units_to_weight(asset, weight, value) for asset, weight in weights.items()}
    return {
        asset: units
        for asset, units in fill.items()
        if abs(units * asset.unit_value) > books.dust and not is_wrong_way(asset, units)
    }


def is_wrong_way(asset, units):
    return units * asset.amount < 0 or (units < 0 and asset.is_in(State.WAITS_FOR_SALE))


def rounded(books, asset, units):
    """Step 2."""
    if not asset.lot and abs(asset.position + units * asset.unit_value) <= books.dust:
        units = -asset.units
    elif asset.lot and asset.has_weight_order:
        units = whole_lots(asset, asset.units + units) - asset.units
    elif units != -asset.units:
        units = whole_lots(asset, units)
    if abs(units) > asset.room * (1 + ROUNDING):
        units = whole_lots(asset, asset.within_room(units))
    return 0.0 if is_too_small(books, asset, units) else units


def if_worth_its_commission(books, asset, units):
    return units if abs(units * asset.unit_value) > books.commission(asset, units) else 0.0


def cash_after(books, fill):
    return books.cash - sum(books.outlay(asset, units) for asset, units in fill.items())


def value_left_by(books, fill):
    return books.value - sum(books.cost(asset, units) for asset, units in fill.items())


def spare_cash(books, fill, loan):
    """Return by how much cash would stay above `-loan`, or the weights' loan if that is larger."""
    return cash_after(books, fill) + max(loan, books.borrowed_share * value_left_by(books, fill))


def scaled_to(books, asset, units):
    return if_worth_its_commission(books, asset, rounded(books, asset, units)) if units else 0.0


def with_purchases_scaled(books, sized, factor):
    """Step 3, for one factor."""
    return {
        asset: scaled_purchase(books, asset, units, factor)
        if units > 0
        else rounded(books, asset, units)
        for asset, units in sized.items()
    }


def scaled_purchase(books, asset, units, factor):
    """A signal or a stop buys a short back whole."""
    if not (asset.order.is_own and asset.units < 0 <= asset.order.weight):
        is_enough = units * asset.unit_value >= books.terms.minimum_trade  # it closes nothing now
        return scaled_to(books, asset, units * factor) * is_enough
    covering = min(-asset.units, units)
    scaled = covering + (units - covering) * factor
    return scaled_to(books, asset, scaled) or rounded(books, asset, covering)


def with_longs_scaled(books, assets, sized, factor):
    """Step 4, for one factor."""
    fill = with_purchases_scaled(books, sized, 0.0)
    for asset in assets:
        long_units = asset.units + min(sized.get(asset, 0.0), 0.0)
        if long_units > 0:
            fill[asset] = scaled_to(books, asset, long_units * factor - asset.units)
    return fill


def claims_of_others(books, assets, value):
    """Return what the waiting orders outside a fill to weights would buy, less their sales."""
    if not any(asset.has_weight_order for asset in assets):
        return 0.0
    others = [a for a in books.assets if a not in assets and a.order and not a.is_in(State.RESTS)]
    wanted = [
        a.order.weight * value - a.position if a.has_weight_order else a.amount for a in others
    ]
    return max(sum(wanted), 0.0)


def within_the_loan(books, assets, sized, fill, withdrawn):
    """Steps 3 and 4."""
    loan_before, loan_to_keep = max(-books.cash - withdrawn, 0.0), 0.0
    if books.borrowed_share and not any(asset.has_weight_order for asset in assets):
        loan_to_keep = loan_before if withdrawn else math.inf

    def is_within(loan, fill, share_kept=0.0):
        kept = share_kept * claims_of_others(books, assets, value_left_by(books, fill))
        return spare_cash(books, fill, loan) - kept >= -books.dust / 30

    if is_within(loan_to_keep, fill, 1.0):
        return fill
    books.seen["purchases scaled"] += 1
    factor = largest(lambda f: is_within(loan_to_keep, with_purchases_scaled(books, sized, f), f))
    fill = with_purchases_scaled(books, sized, max(factor - HAIR, 0.0))
    if is_within(loan_before, fill):
        return fill
    books.seen["cash raised"] += 1
    factor = largest(lambda f: is_within(loan_before, with_longs_scaled(books, assets, sized, f)))
    raising = with_longs_scaled(books, assets, sized, max(factor - HAIR, 0.0))
    return without_needless_sales(books, raising, fill, spare_cash(books, raising, loan_before))


def without_needless_sales(books, raising, planned, spare):
    """Call off extra sales of whole lots, largest first, where the cash can do without them."""
    extra_cash = {
        asset: books.outlay(asset, planned.get(asset, 0.0)) - books.outlay(asset, units)
        for asset, units in raising.items()
        if asset.lot
    }
    fill = dict(raising)
    for asset in sorted(extra_cash, key=extra_cash.get, reverse=True):
        if 0 < extra_cash[asset] <= spare:
            books.seen["sale called off"] += 1
            fill[asset] = planned.get(asset, 0.0)
            spare -= extra_cash[asset]
    return fill


def has_usable_price(books, asset):
    return books.has_price_for_order(asset) and asset.room > 0


def can_fill(books, asset, at_close):
    if asset.order is None or asset.is_in(State.RESTS):
        return False
    return has_usable_price(books, asset) and (at_close or asset.has_weight_order)


def awaited_prices(books, at_close=True):
    """Return the assets whose orders waited for a price and now have one."""
    waiting = [asset for asset in books.assets if asset.is_in(State.WAITS_FOR_PRICE)]
    priced = [a for a in waiting if books.has_price_for_order(a) and (a.room or a.stand_in)]
    return [asset for asset in priced if at_close or asset.has_weight_order]


def plan(books, assets, share_costs, withdrawn):
    """Steps 1 to 4. Return the fill before and after the limit on loans, and who was capped."""
    sized = size(books, assets, share_costs)
    capped = [asset for asset, units in sized.items() if abs(units) > asset.room * (1 + ROUNDING)]
    sized |= {asset: asset.within_room(sized[asset]) for asset in capped}
    wanted = {asset: rounded(books, asset, units) for asset, units in sized.items()}
    fill = within_the_loan(books, assets, sized, wanted, withdrawn)
    return wanted, {asset: fill[asset] for asset in assets if fill.get(asset)}, capped


def fill_orders(books, name, *, at_close=True, share_costs=False, withdrawn=0.0, only=None):
    """Fill whatever can be filled. Trades to a weight bear `name`; tell if there were any."""
    called = [asset for asset in books.assets if only is None or asset in only]
    pairs.share_orders(books, called)
    while True:
        assets = [asset for asset in called if can_fill(books, asset, at_close)]
        wanted, fill, capped = plan(books, assets, share_costs, withdrawn)
        if not (books.is_real and proposals.end_needless(books, assets, fill)):
            break

    value_after = value_left_by(books, {} if books.is_real else fill)
    left = {a: left_of(books, a, fill.get(a, 0.0), value_after, share_costs) for a in assets}
    short = [
        a
        for a in assets
        if (wanted.get(a, 0.0) - fill.get(a, 0.0)) * a.unit_value > 1e3 * books.dust
    ]
    has_rebalanced = any(asset.has_weight_order and not asset.order.is_own for asset in fill)
    own = {asset: asset.order.reason for asset in assets if asset.order.is_own}
    observed = books.level_now
    if books.is_real:
        proposals.make(books, assets, wanted, fill, withdrawn)
    else:
        book_trades(books, fill, name)
    direction = 1 if books.level_now >= books.level * (1 - ROUNDING) else -1
    for asset in (asset for asset in own if asset in fill):
        books.record_crossing(own[asset], direction, observed, [asset])

    for asset in (asset for asset in assets if not (books.is_real and asset in fill)):
        if asset in short and asset.has_weight_order:
            asset.order.state = State.WAITS_FOR_SALE
        elif asset in capped and asset not in short:
            wait_for_volume(books, asset, left[asset])
        else:
            rest(books, asset, left[asset])
            if asset in short and asset.amount > 0:
                asset.order.state = State.WAITS_FOR_SALE
    books.follow_pairs()
    if any(units < 0 for units in fill.values()) and not books.is_real:
        wake_after_sale(books, [asset for asset in books.assets if asset not in assets])
    settle(books)
    give_up_failed_entries(books, own)
    return has_rebalanced


def book_trades(books, fill, name):
    """Step 5."""
    value_before = books.value
    for asset in sorted(fill, key=lambda asset: fill[asset] > 0):
        order = asset.order
        if asset.has_weight_order and not order.first_purchase:
            books.turnover += abs(fill[asset] * asset.unit_value) / value_before
        is_named = asset.has_weight_order and not order.is_own and order.reason != "catch-up"
        books.book(asset, fill[asset], name if is_named else order.reason)
        if order.is_own:
            order.is_own, order.reason = False, "catch-up"


def wait_for_volume(books, asset, amount):
    """An order that has had all that the row allows goes on waiting for a price."""
    books.seen["order capped"] += 1
    asset.room = 0.0
    if not asset.has_weight_order:
        rest(books, asset, amount)
    if asset.order:
        asset.order.state = State.WAITS_FOR_PRICE


def give_up_failed_entries(books, own):
    """`own` names the signal or limit of each asset that had one in the fill."""
    for asset, trigger in own.items():
        has_failed = asset.chosen_weight and asset.side * asset.chosen_weight <= 0
        if has_failed and not asset.is_ordered:
            books.seen["entry came to nothing"] += 1
            stops.give_order(books, asset, 0.0, trigger)


def left_of(books, asset, units, value_after, share_costs):
    """Return the money that an order still wants once `units` have been traded."""
    position = (asset.units + units) * asset.unit_value
    if asset.has_weight_order:
        left = asset.order.weight * value_after - position
        left = max(left, 0.0) if asset.is_in(State.WAITS_FOR_SALE) else left
    elif share_costs and units:
        left = books.holding(asset) * value_after / books.value - position
    else:
        left = asset.amount - books.outlay(asset, units)
    goes_past_zero = not position and left * asset.units < 0
    return 0.0 if goes_past_zero else left


def wake_after_sale(books, assets):
    for asset in assets:
        if asset.is_in(State.WAITS_FOR_SALE):
            books.seen["woken by a sale"] += 1
            asset.order.state = State.WAITS_FOR_PRICE


def rest(books, asset, amount):
    reason = "catch-up" if asset.has_weight_order else asset.order.reason
    is_left = abs(amount) > 1e3 * books.dust
    asset.order = Order(reason, amount=amount, state=State.RESTS) if is_left else None


def settle(books):
    """Without a sale to come, no order waits for one; and at last what rests must be payable."""
    waiting = [asset for asset in books.assets if asset.is_in(State.WAITS_FOR_PRICE)]
    if any(books.holding(asset) < asset.position - 1e3 * books.dust for asset in waiting):
        return
    for asset in books.assets:
        if not asset.is_in(State.WAITS_FOR_SALE):
            continue
        if not asset.has_weight_order:
            rest(books, asset, asset.amount)
        elif books.borrowed_share or waiting:
            asset.order = None
        else:
            rest(books, asset, max(books.holding(asset) - asset.position, 0.0))
    purchases = sum(asset.amount for asset in books.assets if asset.amount > 0)
    money = books.cash - sum(asset.amount for asset in books.assets if asset.amount < 0)
    if not (books.borrowed_share or waiting) and purchases > max(money, 0.0):
        for asset in books.assets:
            if asset.amount > 0:
                rest(books, asset, asset.amount * max(money, 0.0) / purchases)
