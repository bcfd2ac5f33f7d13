"""Where a portfolio stands after the batch: its row of the closing table."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..engine.account import Account
from ..engine.inputs.calendar import timestamp
from ..engine.kernel.state import DAY, MARGIN, RUINED, RUNNING
from ..engine.results.proposals import prices_that_fire
from ..engine.results.result import Result, result_parts
from ..engine.results.summary import when
from .portfolio import Portfolio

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


def _nearest_boundary(account: Account) -> dict[str, Any]:
    """Find the least move in one price that fires; `next_crossing` tabulates them all, slowly."""
    moves = [
        (abs(level / price - 1), index, trigger, level)
        for index, (price, edges) in enumerate(
            zip(account.assets["price"].tolist(), prices_that_fire(account), strict=True)
        )
        for level, trigger in (edges[:2], edges[2:])
        if trigger is not None
    ]
    if not moves:
        return {}
    distance, index, trigger, level = min(moves)
    nearest = f"{account.symbols[index]}: {trigger} at {level:.6g}"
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
            if assets["price"][index] > 0
            else "never priced"
        )
        for index in np.flatnonzero(assets["priced_date"] != books["dates"])
    ]
    more = len(behind) - _MOST_SYMBOLS_NAMED
    warnings += behind[:_MOST_SYMBOLS_NAMED] + [f"{more} more"] * (more > 0)
    return "; ".join(warnings) or None
