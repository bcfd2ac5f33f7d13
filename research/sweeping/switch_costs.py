"""Finds the trades that each handover caused, however long its orders waited."""

from collections.abc import Sequence

import numpy as np

from ...engine.kernel.state import CALENDAR, CATCH_UP, HARVEST, MARGIN, NEVER, Log
from .stitching import Handover

_ASIDE = (MARGIN, HARVEST)  # crossings that replace no order


def switch_costs(handovers: Sequence[Handover], log: Log, fill: str) -> dict[int, float]:
    """Return the fees and slippage of each handover, by the start of its turn."""
    trades, events = log.trades, log.crossings[~np.isin(log.crossings["trigger"], _ASIDE)]
    paid, rows, reasons = trades["fee"] + trades["slippage"], trades["row"], trades["reason"]
    first_chances = [each.row + (fill == "next") for each in handovers] + [NEVER]
    costs = dict.fromkeys((each.start for each in handovers), 0.0)
    for handover, first, beyond in zip(handovers, first_chances, first_chances[1:], strict=False):
        # From cash, a rebalance becomes a crossing only with its first trade, if it has any.
        last = beyond - 1 if handover.left_orders else handover.row
        own = int(np.searchsorted(events["row"], first))
        if own == len(events) or events[own]["row"] > last or events[own]["trigger"] != CALENDAR:
            continue
        traded_at = events[own]["row"]
        replaced_at = events[own + 1]["row"] if own + 1 < len(events) else NEVER
        caught_up = (reasons == CATCH_UP) & (rows > traded_at) & (rows <= replaced_at)
        at_once = (reasons == CALENDAR) & (rows == traded_at)
        costs[handover.start] = float(paid[at_once | caught_up].sum())
    return costs
