"""The prices at which one risky asset and cash reach a value boundary, after the fee."""

import math


def value_after(weight: float, price: float, fee: float) -> float:
    """Return the value after rebalancing at `price`, both as ratios to the last rebalance.

    The fee's sign follows the trade: above a weight of 1 a rise means buying, below it selling.
    """
    fee = math.copysign(fee, weight * (weight - 1) * (price - 1))
    return (1 - weight + weight * price * (1 + fee)) / (1 + weight * fee)


def price_for(weight: float, value: float, fee: float) -> float:
    """Undo `value_after`. A price of zero or less means that the value cannot get there."""
    fee = math.copysign(fee, (weight - 1) * (value - 1))
    return (value * (1 + weight * fee) - 1 + weight) / (weight * (1 + fee))


def boundary_after(weight: float, move: float, fee: float) -> float:
    """Return the boundary that an adverse `move` in the log price just reaches; inf if it ruins."""
    left = value_after(weight, math.exp(-math.copysign(move, weight)), fee)
    return 1 / left - 1 if left > 0 else math.inf
