"""How far a run's weights were from their targets, which the log does not hold."""

from typing import Any

import numpy as np
import pandas as pd

from ..account import Account
from ..kernel.state import CATCH_UP, DELISTING, MARGIN, SIGNALS_TABLE, START, TIMER, WRITE_OFF, Log

_FIXED = ("ConstantMix", "BuyAndHold")


def drift_from_target(
    weights: pd.DataFrame, equity: np.ndarray, log: Log, account: Account, settings: dict[str, Any]
) -> pd.Series:
    """Return the largest distance of any weight from its target; NaN where that is unknown."""
    times, strategy = weights.index.as_unit("ns").asi8, settings["strategy"]
    equity = equity[np.searchsorted(equity["time"], times, "right") - 1]
    held = weights.to_numpy()
    if strategy.get("type") in _FIXED:
        targets = _fixed(strategy["weights"], times, log.trades, account.symbols)
    else:
        targets = _as_traded(held, equity, log.trades, account)
    gaps = held - targets
    harvest = (settings.get("tax") or {}).get("harvest") or {}
    for symbol, substitute in harvest.get("substitutes", {}).items():
        if {symbol, substitute} <= set(account.symbols):
            own, other = account.symbols.index(symbol), account.symbols.index(substitute)
            gaps[:, own], gaps[:, other] = gaps[:, own] + gaps[:, other], 0.0
    distance = np.where(equity["value"] > 0, np.abs(gaps).max(axis=1), np.nan)
    return pd.Series(distance, weights.index, name="drift")


def _fixed(
    weights: dict[str, float] | float, times: np.ndarray, trades: np.ndarray, symbols: tuple
) -> np.ndarray:
    """Return the stated weights, until a delisting shares one of them out among the rest."""
    stated = weights if isinstance(weights, dict) else {symbols[0]: weights}
    delisted = trades["time"][trades["reason"] == DELISTING]
    is_known = times < delisted[0] if len(delisted) else np.ones(len(times), bool)
    return np.where(is_known[:, None], [stated.get(symbol, 0.0) for symbol in symbols], np.nan)


def _as_traded(
    held: np.ndarray, equity: np.ndarray, trades: np.ndarray, account: Account
) -> np.ndarray:
    """Return the weights that the latest rebalance left, if it must have reached its targets."""
    rules, reasons = account.rules[0], trades["reason"]
    stops_short = ("band_kept", "minimum_trade", "limits_volume", "follows_fills", "has_stops")
    has_no_targets = rules["chooser"] == SIGNALS_TABLE
    if has_no_targets or any(rules[name] for name in stops_short) or account.assets["lot"].any():
        return np.full(held.shape, np.nan)
    to_target = (reasons <= TIMER) | np.isin(reasons, (START, CATCH_UP))
    unsettles = np.isin(reasons, (MARGIN, WRITE_OFF, DELISTING))
    places = np.minimum(np.searchsorted(equity["row"], trades["row"]), len(equity) - 1)
    events = np.unique(places[to_target | unsettles])
    # A fill at the open, or within a bar, set the weights at other prices than the close.
    values, during = held[events] * equity["value"][events, None], np.isin(places, events)
    made = trades[during & (trades["units"] != 0)]
    marks = made["price"] * made["fx"] - made["slippage"] / made["units"]
    event = np.searchsorted(events, places[during & (trades["units"] != 0)])
    values[event, made["asset"]] = made["position"] * marks
    with np.errstate(all="ignore"):
        targets = values / (values.sum(axis=1) + equity["cash"][events])[:, None]
    targets[np.isin(events, places[unsettles])] = np.nan
    targets[:-1][np.isin(events[1:], places[reasons == CATCH_UP])] = np.nan  # it was unfinished
    latest = np.searchsorted(events, np.arange(len(held)), "right")
    return np.vstack([np.full(held.shape[1], np.nan), targets])[latest]
