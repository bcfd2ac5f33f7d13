"""Round trips, and the profit that they add up to."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from ..account import Account
from ..inputs.prices import time_index
from ..kernel.logs import joined
from ..kernel.preview import open_trips
from ..kernel.state import REASONS, TRIP, Log
from .tables import labelled


def _with_open_trips(log: Log, account: Account) -> np.ndarray:
    still_open = np.empty(len(account.symbols), TRIP)
    open_trips(account.books, account.assets, still_open)
    return joined([log.trips, still_open[account.assets["units"] != 0]])


def round_trips_table(log: Log, account: Account, zone: tzinfo | None) -> pd.DataFrame:
    """Return a row per round trip, in the order they closed."""
    trips = _with_open_trips(log, account)
    is_open = np.arange(len(trips)) >= len(log.trips)
    return pd.DataFrame(
        {
            "symbol": labelled(account.symbols, trips["asset"]),
            "side": labelled(("long", "short"), (trips["units"] < 0).astype(np.intp)),
            "entry_time": time_index(trips["entry_time"], zone),
            "exit_time": time_index(trips["time"], zone).where(~is_open),
            "units": trips["units"],
            "entry_price": trips["entry_price"],
            "exit_price": trips["price"],
            "reason": labelled(REASONS, trips["reason"]),
            "profit": trips["profit"],
            "return": trips["profit"] / trips["invested"],
            "duration": (trips["time"] - trips["entry_time"]).view("m8[ns]"),
            "rows": trips["row"] - trips["entry_row"],
            "best_excursion": trips["best"],
            "worst_excursion": trips["worst"],
            "open": is_open,
        }
    )


def profit_by_symbol(log: Log, account: Account) -> pd.Series:
    """Return the profit of each asset's round trips, open or closed."""
    trips = _with_open_trips(log, account)
    profits = np.bincount(trips["asset"], trips["profit"], len(account.symbols))
    return pd.Series(profits, pd.Index(account.symbols, name="symbol"), np.float64, name="profit")
