"""Deposits and withdrawals: how much can be paid, and which assets it is ordered from or for."""

import numpy as np

from ..jit import inlined, part
from .books import revalue
from .detection import below_margin
from .events import force_sale, record_fill, restart, wind_up
from .executor import fill_orders
from .orders import can_fill, holding, order_amount
from .pricing import held, total_cost
from .state import DEPLETED, DUST, FLOW, ROUNDING, RUNNING, UNFUNDED, Draft, Record


@inlined
def _gap_to_close(books: Record, asset: Record, new_value: float, amount: float) -> float:
    """Return the trade to the asset's target, if money of this sign may make it; or else 0."""
    present, target = holding(books, asset), asset.target * new_value
    side = np.sign(asset.target if amount > 0 else present)
    if amount < 0 and target * present < 0:
        target = 0.0
    is_allowed = (target - present) * side * amount > 0 and not asset.by_weight
    return target - present if is_allowed else 0.0


@part
def order_toward_targets(
    books: Record, assets: np.ndarray, amount: float, new_value: float, reason: int
) -> None:
    """Share money among the underweight holdings, or take it from the overweight ones."""
    gaps = 0.0
    for index in range(len(assets)):
        gaps += abs(_gap_to_close(books, assets[index], new_value, amount))
    share = min(abs(amount) * max(books.target_gross, 1.0) / gaps, 1.0) if gaps > 0 else 0.0
    for index in range(len(assets)):
        gap = _gap_to_close(books, assets[index], new_value, amount)
        if gap != 0:
            order_amount(books, assets[index], share * gap, reason)


@inlined
def _order_flow(
    books: Record, rules: Record, assets: np.ndarray, cursor: Record, amount: float
) -> None:
    """Place the orders for a flow, and give those that rest another try."""
    growth, new_value = amount / books.value, books.value + amount
    if amount > 0 and below_margin(books, rules):
        growth = min(growth, max(books.target_gross * new_value / books.gross - 1, 0.0))
    if books.flow_to_underweight:
        order_toward_targets(books, assets, amount, new_value, FLOW)
    for index in range(len(assets)):
        asset = assets[index]
        in_proportion = asset.by_weight or not books.flow_to_underweight
        own = holding(books, asset) * growth if in_proportion else 0.0
        may_be_sold = asset.units > 0 and can_fill(books, rules, asset, cursor)
        if own != 0 or asset.amount != 0 or (amount < 0 and may_be_sold):
            order_amount(books, asset, own, FLOW)


@inlined
def _most_payable(
    books: Record, rules: Record, assets: np.ndarray, cursor: Record
) -> tuple[float, bool]:
    """Return the most that can be withdrawn now, and whether that takes everything."""
    net_value, raisable, stuck = books.value, max(books.cash, 0.0), 0.0
    for index in range(len(assets)):
        asset = assets[index]
        if asset.units != 0 and can_fill(books, rules, asset, cursor):
            cost = total_cost(rules, asset, -asset.units)[0]
            net_value -= cost
            raisable += max(held(asset) - cost, 0.0)
        else:
            stuck += abs(held(asset))
    if stuck == 0:
        return net_value, True
    return min(raisable, net_value - stuck / max(books.target_gross, 1.0)), False


@inlined
def _log_flow(books: Record, cursor: Record, log: Draft, amount: float, before: float) -> None:
    entry = log.flows[cursor.flows]
    entry.row, entry.time, entry.amount, entry.value_before = books.row, books.time, amount, before
    cursor.flows += 1
    books.flows += amount
    books.eventful = 1


@inlined
def _pay_out_everything(
    books: Record, rules: Record, assets: np.ndarray, cursor: Record, log: Draft
) -> None:
    wind_up(books, rules, assets, cursor, log, FLOW)
    if books.value <= 0:
        force_sale(books, rules, assets, cursor, log)
        return
    _log_flow(books, cursor, log, -books.value, books.value)
    books.status, books.restart_row, books.restart_time = DEPLETED, books.row, books.time
    books.cash = books.value = 0.0


@part
def move_money(
    books: Record, rules: Record, assets: np.ndarray, cursor: Record, log: Draft
) -> None:
    """Make the deposit or withdrawal that is due. What cannot be paid yet stays due."""
    amount = books.flow_due + books.flow_share * books.value
    books.flow_due = books.flow_share = 0.0
    if books.status == UNFUNDED:
        books.flow_due = min(amount, 0.0)
        if amount > 0:
            _log_flow(books, cursor, log, amount, 0.0)
            books.status, books.cash, books.value = RUNNING, amount, amount
            books.restart_row, books.restart_time = books.row, books.time
            restart(books)
        return
    if amount < 0:
        most, is_everything = _most_payable(books, rules, assets, cursor)
        if is_everything and -amount >= most * (1 - ROUNDING):
            _pay_out_everything(books, rules, assets, cursor, log)
            return
        if -amount > most:
            paid = most if most > DUST * books.value else 0.0
            books.flow_due, amount = amount + paid, -paid
    if amount == 0:
        return
    before = books.value
    _order_flow(books, rules, assets, cursor, amount)
    books.cash += amount
    revalue(books, assets)
    shares_costs = not books.flow_to_underweight
    fill_orders(books, rules, assets, cursor, log, shares_costs, max(-amount, 0.0))
    if amount < 0 and books.value > 0:  # its costs must not fall on the little that may be left
        before = books.value - amount
    _log_flow(books, cursor, log, amount, before)
    books.flow_scale *= 1 + amount / before
    books.reference *= 1 + amount / before
    record_fill(books, rules, assets, cursor, log)
