"""Sizes trades so that weights are exact after costs, and books them."""

import numpy as np

from .books import revalue
from .state import (
    AWAITS_CASH,
    AWAITS_PRICE,
    DIVIDEND,
    FILL_NEXT,
    ROUNDING,
    SETTLED,
    WRITE_OFF,
    YES,
    Record,
    codes,
    inlined,
    is_fresh,
    part,
)

# Which assets a plan may trade.
FRESH, PRICED_NOW, OWED, EVERY_ASSET = codes(4)
_MOST_STEPS = 64


@inlined
def fill_price(rules: Record, asset: Record, buying: bool) -> float:
    """Return the price of a purchase or a sale, after the spread and slippage."""
    if buying:
        return (asset.price + asset.ask_gap) * (1 + rules.slippage)
    return (asset.price - asset.bid_gap) * (1 - rules.slippage)


@inlined
def may_trade(books: Record, rules: Record, asset: Record, scope: int) -> bool:
    """Tell whether an asset is within a plan's scope and has a price to trade at."""
    if scope == EVERY_ASSET:
        return asset.price > 0
    if scope == OWED and asset.owed == SETTLED:
        return False
    if scope == PRICED_NOW or (scope == OWED and rules.fill == FILL_NEXT):
        return asset.priced_row == books.row
    return is_fresh(books, asset)


@part
def _value_after_costs(books: Record, rules: Record, assets: np.ndarray) -> float:
    """Solve V' = V - costs(V'). Costs are convex and piecewise linear, so Newton's steps end."""
    after = books.value
    for _ in range(_MOST_STEPS):
        cost = slope = 0.0
        for index in range(len(assets)):
            asset = assets[index]
            if not asset.trading:
                continue
            order = asset.aim * after - asset.units * asset.price
            side = 1.0 if order > 0 else -1.0
            price_ratio = fill_price(rules, asset, order > 0) / asset.price
            rate = price_ratio - 1
            fee_rate = side * asset.fee * price_ratio
            if fee_rate * order + rules.fixed_fee >= rules.minimum_fee:
                rate += fee_rate
                cost += rules.fixed_fee
            else:
                cost += rules.minimum_fee
            cost += rate * order
            slope += rate * asset.aim
        step = (books.value - cost - after) / (1 + slope)
        after += step
        if abs(step) <= 1e-15 * abs(after) or after <= 0:
            break
    return after


@part
def plan(
    books: Record,
    rules: Record,
    assets: np.ndarray,
    scope: int,
    target_share: float,
    weight_per_value: float,
) -> float:
    """Choose the assets to trade and their weights; return the value after trading.

    Each aims at ``target_share * target + weight_per_value * value held``: its target in a
    rebalance, its present weight when money moves in or out, or something between.
    """
    sizes_matter = rules.minimum_trade > 0 or rules.fixed_fee > 0 or rules.minimum_fee > 0
    smallest = max(rules.minimum_trade, ROUNDING * abs(books.value))
    aimed = held_fixed = traded_aims = long_aims = 0.0
    any_fixed = False
    for index in range(len(assets)):
        asset = assets[index]
        held = asset.units * asset.price
        asset.aim = target_share * asset.target + weight_per_value * held
        aimed += asset.aim
        trading = may_trade(books, rules, asset, scope) and (asset.aim != 0 or held != 0)
        if trading and sizes_matter and asset.aim != 0:
            trading = abs(asset.aim * books.value - held) >= smallest
        asset.trading = trading
        if trading:
            traded_aims += asset.aim
            long_aims += max(asset.aim, 0.0)
        elif held != 0:
            held_fixed += held
            any_fixed = True
    after = _value_after_costs(books, rules, assets)
    books.capped = 0
    # What cannot be sold must not be financed by a loan that the weights did not ask for.
    for _ in range(_MOST_STEPS if any_fixed else 0):
        shortfall = (min(0.0, 1 - aimed) - 1 + traded_aims) * after + held_fixed
        if after <= 0 or long_aims <= 0 or shortfall <= 1e-14 * after:
            break
        kept = max(0.0, 1 - shortfall / (long_aims * after))
        for index in range(len(assets)):
            if assets[index].aim > 0:
                assets[index].aim *= kept
        traded_aims -= long_aims * (1 - kept)
        long_aims *= kept
        books.capped = 1
        after = _value_after_costs(books, rules, assets)
    return after


@inlined
def _log_trade(
    books: Record, cursor: Record, trades: np.ndarray, index: int, reason: int, units: float
) -> Record:
    entry = trades[cursor.trades]
    entry.row, entry.time = books.row, books.time
    entry.asset, entry.reason, entry.units = index, reason, units
    entry.price = entry.fee = entry.slippage = entry.position = 0.0
    cursor.trades += 1
    books.eventful = 1
    return entry


@inlined
def _in_lots(units: float, lot: float) -> float:
    """Round toward zero, so that a whole lot is never bought on credit."""
    return units if lot == 0 else np.trunc(units / lot * (1 + ROUNDING)) * lot


@part
def _trade(
    books: Record,
    rules: Record,
    assets: np.ndarray,
    cursor: Record,
    trades: np.ndarray,
    index: int,
    position: float,
    reason: int,
) -> None:
    asset = assets[index]
    units = position - asset.units
    price = fill_price(rules, asset, units > 0)
    fee = max(abs(units) * price * asset.fee + rules.fixed_fee, rules.minimum_fee)
    spread = units * asset.ask_gap if units > 0 else -units * asset.bid_gap
    slippage = (abs(units) * asset.price + np.sign(units) * spread) * rules.slippage
    books.cash -= units * price + fee
    books.fees += fee
    books.spread += spread
    books.slippage += slippage
    asset.units = position
    entry = _log_trade(books, cursor, trades, index, reason, units)
    entry.price, entry.fee, entry.slippage, entry.position = price, fee, spread + slippage, position


@part
def trade_to(
    books: Record,
    rules: Record,
    assets: np.ndarray,
    cursor: Record,
    trades: np.ndarray,
    scope: int,
    target_share: float,
    weight_per_value: float,
    reason: int,
) -> bool:
    """Plan trades, make them and revalue. Tell whether anything was traded."""
    after = max(plan(books, rules, assets, scope, target_share, weight_per_value), 0.0)
    first_trade = cursor.trades
    smallest = max(ROUNDING * after, rules.minimum_trade * (1 - ROUNDING))
    traded = 0.0
    for index in range(len(assets)):
        asset = assets[index]
        if not asset.trading:
            continue
        position = _in_lots(asset.aim * after / asset.price, asset.lot)
        size = abs(position - asset.units) * asset.price
        if size > smallest or (position == 0 and size > 0):
            _trade(books, rules, assets, cursor, trades, index, position, reason)
            traded += size
    if books.row > 0 and books.value > 0:
        books.turnover += traded / books.value
    revalue(books, assets)
    return cursor.trades > first_trade


@part
def update_owed(books: Record, rules: Record, assets: np.ndarray, scope: int, owing: bool) -> None:
    """After a trade, remember which assets have yet to reach their targets.

    With `owing`, those that could not be traded will be at their next price.
    """
    any_awaits_price = False
    for index in range(len(assets)):
        asset = assets[index]
        if may_trade(books, rules, asset, scope):
            asset.owed = AWAITS_CASH if books.capped and asset.target > 0 else SETTLED
        elif owing:
            asset.owed = AWAITS_PRICE if asset.target != 0 or asset.units != 0 else SETTLED
        any_awaits_price |= asset.owed == AWAITS_PRICE
    if not any_awaits_price:
        for index in range(len(assets)):
            assets[index].owed = SETTLED


@part
def reinvest_dividends(
    books: Record, rules: Record, assets: np.ndarray, cursor: Record, trades: np.ndarray
) -> None:
    """Spend each dividend received on this row, less costs, on the asset that paid it."""
    for index in range(len(assets)):
        asset = assets[index]
        received, asset.dividend_cash = asset.dividend_cash, 0.0
        if not rules.reinvests or asset.units <= 0 or not is_fresh(books, asset):
            continue
        spent = min((received - rules.fixed_fee) / (1 + asset.fee), received - rules.minimum_fee)
        units = _in_lots(spent / fill_price(rules, asset, YES), asset.lot)
        if units > 0 and spent >= rules.minimum_trade:
            _trade(books, rules, assets, cursor, trades, index, asset.units + units, DIVIDEND)
    revalue(books, assets)


@part
def write_off_stale(
    books: Record, rules: Record, assets: np.ndarray, cursor: Record, trades: np.ndarray
) -> None:
    """Drop, for nothing, positions that have had no price for too long."""
    for index in range(len(assets)):
        asset = assets[index]
        if asset.units != 0 and books.day - asset.priced_day >= rules.write_off_days:
            _log_trade(books, cursor, trades, index, WRITE_OFF, -asset.units)
            asset.units = 0.0
