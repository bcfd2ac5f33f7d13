"""The orders of a real account, which are sized at each close but left waiting."""

from .assets import State


def end_needless(books, assets, fill):
    """End the orders that have turned around, and an untouched band's once the drift has gone."""
    band, needless = books.plan.band, []
    is_idle = band and not books.rebalance_is_begun and all(is_near(books, a) for a in books.assets)
    is_repaid = books.cash + books.borrowed_share * books.value >= -1e-9 * books.value
    for asset in (asset for asset in assets if asset.order.due):
        if fill.get(asset, 0.0) * asset.order.due < 0:
            books.seen["proposal turned around"] += 1
            needless.append(asset)
        elif is_idle and asset.has_weight_order and asset.order.reason == "band":
            books.seen["drift gone"] += 1
            needless.append(asset)
        elif is_repaid and asset.order.reason in ("flow", "charges"):
            needless += [asset] * (asset.amount < 0 < asset.units)
    for asset in needless:
        asset.order = None
    return bool(needless)


def is_near(books, asset):
    drift = (asset.position + asset.elsewhere) / books.value - books.target(asset)
    return not asset.mark or abs(drift) <= books.band_width(asset) / 2


def make(books, assets, wanted, fill, withdrawn):
    """Remember the least that was asked, leaving out a cut that only a coming sale has caused."""
    waiting = [a for a in books.assets if a.is_in(State.WAITS_FOR_PRICE) and a not in assets]
    awaits_sale = any(books.holding(a) < a.position - 1e3 * books.dust for a in waiting)
    for asset, units in fill.items():
        order, due = asset.order, wanted[asset] if awaits_sale and units > 0 else units
        order.due = min(order.due or due, due, key=abs)
        order.state, order.is_own = State.WAITS_FOR_PRICE, False
        if order.model_price is None:
            order.model_price, order.proposed_on = asset.mark, books.row_number
        if withdrawn and not asset.has_weight_order:
            order.amount = books.outlay(asset, units)
