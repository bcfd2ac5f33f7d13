"""What a real account must trade to follow a portfolio."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..datastore.store.encoding import wall_clock
from ..engine.inputs.calendar import day_starts, timestamp
from ..engine.kernel.state import FILL_NEXT, REASONS, ROUNDING
from ..engine.results.proposals import orders_waiting
from ..engine.results.result import Result, result_parts

Order = dict[str, Any]

_NO_ORDER_NEEDED = ("dividend", "write-off", "split", "delisting")
_RULES = ("boundary", "band", "calendar", "signal", "timer")
_LEAST_CORRECTION = 0.001  # of the value; below it lies the rounding of restated prices


def orders_due(result: Result, before: Result | None) -> list[Order]:
    """Return the orders for trades that are booked, and for those that wait for the next row.

    The first are the net of the trades since `before` ended, or else on the last date.
    """
    books = result._account.books[0]
    if before is not None and _has_new_rows(result, before):
        since, announced = before.end.value + 1, [order["symbol"] for order in _waiting(before)]
    else:
        since = day_starts(np.array([books["day"]]), result.zone)[0]
        announced = [*result.symbols] if result._account.rules[0]["fill"] == FILL_NEXT else []
    recent = _trades_since(result, since)
    if announced:  # but a symbol that had no price then was left out of the announcement
        rebalances = _made_for(recent, _RULES)
        first = rebalances & np.isin(recent["row"], recent["row"][rebalances][:1])
        recent = recent[~(first & np.isin(result.symbols, announced)[recent["asset"]])]
    return (_netted(recent, result) if len(recent) else []) + _waiting(result)


def orders_after_recomputing(
    result: Result, before: Result, earlier_trades: pa.Table | None
) -> list[Order]:
    """Return the orders that take an account which followed `before` to the new run's positions.

    A changed past may hold trades that were never ordered, or lack some that were.
    """
    orders, positions = orders_due(result, before), _by_symbol(result, "units")
    prices = _by_symbol(before, "price") | _by_symbol(result, "price")
    held, ordered, unordered = _by_symbol(before, "units"), {}, {}
    if _has_new_rows(result, before):
        held |= {order["symbol"]: order["position"] for order in _waiting(before)}
        ordered = {one["symbol"]: one["units"] for one in orders if one["state"] == "booked"}
        recent = _trades_since(result, before.end.value + 1)
        free = recent[_made_for(recent, _NO_ORDER_NEEDED)]
        totals = np.bincount(free["asset"], free["units"], len(result.symbols))
        unordered = dict(zip(result.symbols, totals.tolist(), strict=True))
    least, corrections = _LEAST_CORRECTION * abs(result.final_value), {}
    for symbol, price in prices.items():
        position, had = positions.get(symbol, 0.0), held.get(symbol, 0.0)
        if had and earlier_trades is not None and symbol in positions:
            had *= _restatement(symbol, earlier_trades, result)
        units = position - had - unordered.get(symbol, 0.0)
        if abs(units - ordered.get(symbol, 0.0)) * price > least:
            order = _order("corrected", result.end, symbol, units, price, position)
            corrections[symbol] = [order] if abs(units) * price > least else []
    kept = [one for one in orders if one["state"] == "waiting" or one["symbol"] not in corrections]
    kept += [order for correction in corrections.values() for order in correction]
    return sorted(kept, key=lambda order: (order["state"] == "waiting", order["units"] > 0))


def _restatement(symbol: str, earlier_trades: pa.Table, result: Result) -> float:
    """Return how many of the new run's units one of the earlier run's has become.

    Adjusting for a split or a dividend scales all past prices, and takes no order. A corrected
    price stands alone, and the median passes over it.
    """
    old = earlier_trades.filter(pc.equal(earlier_trades["symbol"], symbol))
    new = result_parts(result)["log"].trades
    new = new[(new["asset"] == result.symbols.index(symbol)) & (new["price"] > 0)]
    times = old["time"].to_numpy().view(np.int64), wall_clock(new["time"].copy(), result.zone)
    shared, in_old, in_new = np.intersect1d(*times, return_indices=True)
    ratios = old["price"].to_numpy()[in_old] / new["price"][in_new]
    return float(np.median(ratios)) if len(shared) else 1.0


def _has_new_rows(result: Result, before: Result) -> bool:
    return before.end.value < result.end.value


def _by_symbol(result: Result, field: str) -> dict[str, float]:
    return dict(zip(result.symbols, result._account.assets[field].tolist(), strict=True))


def _trades_since(result: Result, time: int) -> np.ndarray:
    trades = result_parts(result)["log"].trades
    return trades[trades["time"].searchsorted(time) :]


def _waiting(result: Result) -> list[Order]:
    waiting = orders_waiting(result._account)[["units", "price", "position"]].itertuples()
    return [_order("waiting", result.end, *order) for order in waiting]


def _made_for(trades: np.ndarray, reasons: tuple[str, ...]) -> np.ndarray:
    return np.isin(trades["reason"], [REASONS.index(reason) for reason in reasons])


def _netted(trades: np.ndarray, result: Result) -> list[Order]:
    """Return an order for each symbol that was traded, sales first."""
    account, orders = result._account, []
    for asset in np.unique(trades["asset"]):
        position = account.assets["units"][asset]
        own = _in_present_shares(trades[trades["asset"] == asset], position)
        own = own[~_made_for(own, _NO_ORDER_NEEDED)]
        units = own["units"].sum()
        if abs(units) > ROUNDING * np.abs(own["units"]).sum():
            time, price = timestamp(own["time"][-1], result.zone), own["price"][-1]
            orders.append(_order("booked", time, result.symbols[asset], units, price, position))
    return sorted(orders, key=lambda order: order["units"] > 0)


def _in_present_shares(trades: np.ndarray, position: float) -> np.ndarray:
    """Restate one asset's trades for later splits, which show as jumps in the position."""
    held_until = np.append((trades["position"] - trades["units"])[1:], position)
    was_held = trades["position"] != 0
    splits = np.divide(held_until, trades["position"], out=np.ones(len(trades)), where=was_held)
    later_splits = np.cumprod(np.where(np.isclose(splits, 1), 1.0, splits)[::-1])[::-1]
    restated = trades.copy()
    restated["units"] *= later_splits
    restated["price"] /= later_splits
    return restated


def _order(
    state: str, time: pd.Timestamp, symbol: str, units: float, price: float, position: float
) -> Order:
    amounts = {"units": units, "price": price, "value": units * price, "position": position}
    plain = {name: float(amount) for name, amount in amounts.items()}
    return {"state": state, "time": time.isoformat(), "symbol": symbol, **plain}
