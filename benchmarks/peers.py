"""The benchmark job as vectorbt runs it: a constant mix with a drift band, in numba callbacks.

vectorbt sizes orders on the value before fees; the callback scales them to be exact after fees.
"""

import numpy as np
import pandas as pd
import vectorbt as vbt
from numba import njit
from vectorbt.portfolio import nb
from vectorbt.portfolio.enums import SizeType

CAPITAL = 100_000.0


@njit
def _share_left_after_fees(held, weights, value, fee):
    """Solve V' = V - fee * sum|w V' - held| by iteration, and return V' / V."""
    after = value
    for _ in range(8):
        after = value - fee * np.abs(weights * after - held).sum()
    return after / value


@njit
def _before_row(context, weights, bands, fee):
    """Decide whether the group rebalances on this row, and if so put its sales first."""
    first, last = context.from_col, context.to_col
    close, units, value = context.close, context.last_position, context.last_cash[context.group]
    for column in range(first, last):
        context.last_val_price[column] = close[context.i, column]
        value += units[column] * close[context.i, column]
    due = context.i == 0
    for column in range(first, last):
        weight = units[column] * close[context.i, column] / value
        due |= abs(weight - weights[column]) > bands[context.group]
    if not due:
        return False, 1.0
    held = units[first:last] * close[context.i, first:last]
    share_left = _share_left_after_fees(held, weights[first:last], value, fee)
    context.call_seq_now[:] = np.argsort(weights[first:last] * value * share_left - held)
    return True, share_left


@njit
def _order(context, due, share_left, weights, fee):
    if not due:
        return nb.order_nothing_nb()
    return nb.order_nb(
        size=weights[context.col] * share_left,
        price=context.close[context.i, context.col],
        size_type=SizeType.TargetPercent,
        fees=fee,
    )


def vectorbt_band(close, weights, bands, fee):
    """Return the final value of each portfolio.

    With a DataFrame, `weights` has one entry per column and `bands` is one number: a single
    portfolio. With a Series, they are numbers or equal arrays, with a portfolio for each pair.
    """
    weights, bands = np.atleast_1d(weights).astype(float), np.atleast_1d(bands).astype(float)
    together = isinstance(close, pd.DataFrame)
    if not together:
        close = close.vbt.tile(len(weights)) if len(weights) > 1 else close.to_frame()
    portfolio = vbt.Portfolio.from_order_func(
        close,
        _order,
        weights,
        fee,
        pre_segment_func_nb=_before_row,
        pre_segment_args=(weights, bands, fee),
        init_cash=CAPITAL,
        cash_sharing=True,
        group_by=together or np.arange(len(weights)),
    )
    return np.atleast_1d(portfolio.final_value())
