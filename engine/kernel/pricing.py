"""What a position is worth and what a trade costs. Nothing else in the loop works these out."""

import math

import numpy as np

from ..jit import inlined
from .state import ROUNDING, Record


@inlined
def worth(units: float, price: float) -> float:
    """Return what so many units are worth at `price`."""
    return units * price


@inlined
def position_value(asset: Record, price: float) -> float:
    """Return what the asset's position is worth at `price`."""
    return worth(asset.units, price)


@inlined
def held(asset: Record) -> float:
    """Return what the asset's position is worth at its mark."""
    return position_value(asset, asset.price)


@inlined
def _side(units: float) -> float:
    """Return +1 for a purchase, or else -1. A branch here would often be guessed wrong."""
    return -math.copysign(1.0, 0.0 - units)


@inlined
def _gap(asset: Record, side: float) -> float:
    return abs(max(side * asset.ask_gap, -side * asset.bid_gap))


@inlined
def fill_price(rules: Record, asset: Record, units: float) -> float:
    """Return the price of a purchase or a sale, after the spread and slippage."""
    side = _side(units)
    return (asset.price + side * _gap(asset, side)) * (1 + side * rules.slippage)


@inlined
def trade_cost(rules: Record, asset: Record, units: float) -> tuple[float, float, float, float]:
    """Return a trade's commission, spread and slippage, and the slope of their sum in `units`.

    Their sum must be convex in `units`, which is all that the solver asks of it.
    """
    side = _side(units)
    gap = _gap(asset, side)
    slipped = (asset.price + side * gap) * rules.slippage
    fee_per_unit = fill_price(rules, asset, units) * asset.fee
    fee = abs(units) * fee_per_unit + rules.fixed_fee
    if fee < rules.minimum_fee:
        fee, fee_per_unit = rules.minimum_fee, 0.0
    return fee, abs(units) * gap, abs(units) * slipped, side * (fee_per_unit + gap + slipped)


@inlined
def total_cost(rules: Record, asset: Record, units: float) -> tuple[float, float]:
    """Return all that a trade costs, and its slope in `units`."""
    fee, spread, slippage, slope = trade_cost(rules, asset, units)
    return fee + spread + slippage, slope


@inlined
def covers_commission(rules: Record, asset: Record, units: float) -> bool:
    """Tell whether a trade is worth more than its commission."""
    return abs(units) * asset.price > trade_cost(rules, asset, units)[0]


@inlined
def in_lots(units: float, lot: float) -> float:
    """Round toward zero to whole lots; a lot of 0 allows any fraction."""
    return units if lot == 0 else np.trunc(units / lot * (1 + ROUNDING)) * lot
