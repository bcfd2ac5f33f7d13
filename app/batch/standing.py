"""Where a portfolio stands after the batch: its row of the closing table."""

from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..engine.account import Account
from ..engine.calendar import day_starts, timestamp
from ..engine.kernel.layout import (
    DAY,
    FILL_NEXT,
    MARGIN,
    NOTHING,
    REASONS,
    ROUNDING,
    RUINED,
    RUNNING,
)
from ..engine.kernel.outlook import price_that_fires
from ..engine.result import Result, result_parts
from ..engine.summary import when
from .portfolio import Portfolio

_NO_ORDER_NEEDED = ("dividend", "write-off")
_RULES = ("boundary", "band", "calendar", "signal", "timer")
_MOST_SYMBOLS_NAMED = 3


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What became of one portfolio; docs/batch.md describes the fields."""

    name: str
    status: str
    strategy: str | None = None
    reason: str | None = None
    run_id: str | None = None
    end: pd.Timestamp | None = None
    value: float = np.nan
    change: float = np.nan
    new_crossings: int | None = None
    distance: float = np.nan
    nearest: str | None = None
    orders: list[dict[str, Any]] = field(default_factory=list)
    margin: str | None = None
    stale: str | None = None
    statistics: dict[str, dict[str, Any]] = field(default_factory=dict)
    error: str | None = None


def standing(portfolio: Portfolio, result: Result, before: Result | None) -> dict[str, Any]:
    """Return the figures of an `Outcome`, counting as new what came after `before` ended."""
    account, crossings = result._account, result_parts(result)["log"].crossings
    new = crossings if before is None else crossings[crossings["time"] > before.end.value]
    calls = int((new["trigger"] == MARGIN).sum()) if before else 0
    has_base = before is not None and before.final_value > 0
    return {
        "end": result.end,
        "value": result.final_value,
        "change": result.final_value / before.final_value - 1 if before and has_base else np.nan,
        "new_crossings": len(new),
        **_nearest_boundary(account),
        "margin": _margin_warning(account, calls, portfolio),
        "stale": _staleness(result, portfolio.stale_after),
    }


def orders_due(result: Result, before: Result | None) -> list[dict[str, Any]]:
    """Return what a real account must trade to follow the portfolio.

    That is the net of the trades booked since `before` ended, or else on the last date, and any
    rebalance that is waiting for the next row.
    """
    books, trades = result._account.books[0], result_parts(result)["log"].trades
    if before is not None and before.end.value < result.end.value:
        since, was_waiting = before.end.value + 1, before._account.books[0]["pending"]
    else:
        since = day_starts(np.array([books["day"]]), result.zone)[0]
        was_waiting = result._account.rules[0]["fill"] == FILL_NEXT
    recent = trades[trades["time"].searchsorted(since) :]
    if was_waiting:  # that rebalance was announced before it was filled
        rebalances = _made_for(recent, _RULES)
        recent = recent[~(rebalances & np.isin(recent["row"], recent["row"][rebalances][:1]))]
    orders = _netted(recent, result) if len(recent) else []
    if books["pending"]:
        waiting = result.orders()[["units", "price", "position"]].itertuples()
        orders += [_order("waiting", result.end, *order) for order in waiting]
    return orders


def _made_for(trades: np.ndarray, reasons: tuple[str, ...]) -> np.ndarray:
    return np.isin(trades["reason"], [REASONS.index(reason) for reason in reasons])


def _netted(trades: np.ndarray, result: Result) -> list[dict[str, Any]]:
    """Return an order for each symbol that was traded, sales first."""
    account, orders = result._account, []
    trades = trades[~_made_for(trades, _NO_ORDER_NEEDED)]
    for asset in np.unique(trades["asset"]):
        own = trades[trades["asset"] == asset]
        units, last = own["units"].sum(), own[-1]
        if abs(units) > ROUNDING * np.abs(own["units"]).sum():
            time, position = timestamp(last["time"], result.zone), account.assets["units"][asset]
            orders.append(
                _order("booked", time, result.symbols[asset], units, last["price"], position)
            )
    return sorted(orders, key=lambda order: order["units"] > 0)


def _order(
    state: str, time: pd.Timestamp, symbol: str, units: float, price: float, position: float
) -> dict[str, Any]:
    amounts = {"units": units, "price": price, "value": units * price, "position": position}
    plain = {name: float(amount) for name, amount in amounts.items()}
    return {"state": state, "time": time.isoformat(), "symbol": symbol, **plain}


def _nearest_boundary(account: Account) -> dict[str, Any]:
    """Find the least move in one price that fires; `next_crossing` tabulates them all, slowly."""
    account, moves = account.copy(), []
    account.books["worst_cost_rate"] = 1.0  # no bound is known, so costs are always worked out
    prices = account.assets["price"].tolist() if account.books[0]["status"] == RUNNING else []
    for index, upward in product(np.flatnonzero(prices).tolist(), (False, True)):
        level, trigger = price_that_fires(
            account.books, account.rules, account.assets, index, upward
        )
        if trigger != NOTHING:
            moves.append((abs(level / prices[index] - 1), index, trigger, level))
    if not moves:
        return {}
    distance, index, trigger, level = min(moves)
    nearest = f"{account.symbols[index]}: {REASONS[trigger]} at {level:.6g}"
    return {"distance": distance, "nearest": nearest}


def _margin_warning(account: Account, new_calls: int, portfolio: Portfolio) -> str | None:
    books, least = account.books[0], account.rules[0]["maintenance_margin"]
    if books["status"] != RUNNING:
        return "ruined" if books["status"] == RUINED else "used up by withdrawals"
    warnings = [f"{new_calls} new margin call{'s' * (new_calls > 1)}"] if new_calls else []
    held = account.assets["units"] * account.assets["price"]
    gross = np.abs(held).sum()
    # If longs fall and shorts rise by one share, the value loses it on the gross exposure, and
    # the gross exposure changes by it on the net.
    cushion = (books["value"] - least * gross) / (gross - least * held.sum()) if gross else np.inf
    if cushion < portfolio.margin_warning:
        warnings.append(f"a {cushion:.1%} move from {'a margin call' if least else 'ruin'}")
    return "; ".join(warnings) or None


def _staleness(result: Result, most_days: float) -> str | None:
    books, assets = result._account.books[0], result._account.assets
    today = pd.Timestamp.now(result.zone).tz_localize(None).value // DAY
    warnings = []
    if (age := today - books["day"]) > most_days:
        warnings.append(f"last row is {age} days old")
    behind = [
        f"{result.symbols[index]} "
        + (
            f"since {when(timestamp(assets['priced_day'][index] * DAY, None))}"
            if assets["priced_row"][index] >= 0
            else "never priced"
        )
        for index in np.flatnonzero(assets["priced_date"] != books["dates"])
    ]
    more = len(behind) - _MOST_SYMBOLS_NAMED
    warnings += behind[:_MOST_SYMBOLS_NAMED] + [f"{more} more"] * (more > 0)
    return "; ".join(warnings) or None
