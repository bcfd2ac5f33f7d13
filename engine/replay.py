"""Rebuilds the round trips of a run made before the loop followed them, from its trades."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .account import Account
from .checkpoint import entries_since, restored_account, rewritten
from .kernel.state import ROUNDING, TRIP, Log, Record

_TRIPS = Log._fields.index("trips")
_TRADES = Log._fields.index("trades")


def with_round_trips(
    log: Log, checkpoint: dict[str, Any], settings: dict[str, Any]
) -> tuple[Log, dict[str, Any]]:
    """Add the closed trips to an old run's log, and the open ones and totals to its checkpoint.

    Parameters
    ----------
    log : Log
        The whole log. Its holdings are read only if the run began with some.
    checkpoint : dict
        Of a version before 3.
    settings : dict

    Returns
    -------
    log : Log
    checkpoint : dict
        In today's version. Its ``notes`` tell of money that the trips leave out.
    """
    account = restored_account(checkpoint, settings["capital"])
    replay = _Replay(len(account.symbols))
    for asset, units, price in _first_positions(log, account, settings):
        replay.begin(asset, 0, int(account.books[0]["first_time"]), units, price)
    notes = [*_left_out(account.books[0])]
    added: dict[str, Any] = {"notes": notes} if notes else {}
    if unfinished := checkpoint.get("unfinished"):
        counts = entries_since(checkpoint)
        settled = len(log.trades) - counts[_TRADES]
        replay.follow(log.trades[:settled])
        earlier, closed = restored_account(unfinished, settings["capital"]), len(replay.closed)
        added["unfinished"] = rewritten(unfinished, replay.entered_in(earlier))
        replay.follow(log.trades[settled:])
        counts[_TRIPS] = len(replay.closed) - closed
        added["unfinished"]["entries_since"] = counts
    else:
        replay.follow(log.trades)
    trips = np.array(replay.closed, TRIP)
    return log._replace(trips=trips), rewritten(checkpoint, replay.entered_in(account)) | added


class _Replay:
    """Does what `kernel.trips` does at each trade, in the same order, to give the same bits."""

    def __init__(self, asset_count: int) -> None:
        self.closed: list[tuple[Any, ...]] = []
        self._open: dict[int, dict[str, Any]] = {}
        self._held = [0.0] * asset_count
        self._totals = {"trade_count": 0, "winning_trips": 0, "won": 0.0, "lost": 0.0}

    def begin(self, asset: int, row: int, time: int, units: float, price: float) -> None:
        """Open a trip. It gets no `entry_mark`, so its excursions come out as NaN."""
        self._held[asset] = units
        self._open[asset] = {
            "entry_row": row,
            "entry_time": time,
            "entry_units": units,
            "entry_price": price,
            "trip_cash": -units * price,
            "invested": abs(units) * price,
        }

    def follow(self, trades: np.ndarray) -> None:
        """Take in the next trades."""
        self._totals["trade_count"] += len(trades)
        fields = ["row", "time", "asset", "reason", "units", "price", "fee", "position"]
        for row, time, asset, reason, units, price, fee, position in trades[fields].tolist():
            held, self._held[asset] = self._held[asset], position
            if position - held != units:  # a split has come between
                held = position - units
            if held * position > 0:
                trip = self._open[asset]
                trip["trip_cash"] -= units * price + fee
                trip["invested"] += abs(units) * price if units * held > 0 else 0.0
                continue
            closing_fee = 0.0
            if held != 0:
                closing_fee = fee if position == 0 else fee * held / -units
                self._end((row, time, asset, reason), held, price, closing_fee)
            if position != 0:
                self.begin(asset, row, time, position, price)
                self._open[asset]["trip_cash"] -= fee - closing_fee

    def _end(self, trade: tuple[int, int, int, int], held: float, price: float, fee: float) -> None:
        trip = self._open.pop(trade[2])
        profit = trip["trip_cash"] + held * price - fee
        profit = profit if abs(profit) > ROUNDING * trip["invested"] else 0.0
        entry = (trip[f"entry_{field}"] for field in ("row", "time", "units", "price"))
        self.closed.append((*trade, *entry, price, trip["invested"], profit, np.nan, np.nan))
        self._totals["winning_trips"] += profit > 0
        self._totals["won"] += max(profit, 0.0)
        self._totals["lost"] -= min(profit, 0.0)

    def entered_in(self, account: Account) -> Account:
        """Write the totals and the open trips into an account, and return it."""
        for name, total in (self._totals | {"closed_trips": len(self.closed)}).items():
            account.books[name] = total
        for asset, trip in self._open.items():
            for name, value in trip.items():
                account.assets[name][asset] = value
        return account


def _first_positions(
    log: Log, account: Account, settings: dict[str, Any]
) -> Iterator[tuple[int, float, float]]:
    """Yield each asset that the run began with, its units, and its mark on the first row."""
    holdings, books = settings.get("holdings") or {}, account.books[0]
    on_first_row = log.trades[log.trades["row"] == 0]
    for symbol, units in holdings.get("units", {}).items():
        asset = account.symbols.index(symbol)
        trades = on_first_row[on_first_row["asset"] == asset]
        if books["row"] == 0:
            mark = account.assets["price"][asset]
        elif len(trades):
            mark = trades["price"][0] - trades["slippage"][0] / trades["units"][0]
        elif len(account.symbols) == 1:
            mark = (books["capital"] - holdings["cash"]) / units
        else:  # the first row is always recorded
            mark = log.holdings[0, asset] / units
        yield asset, float(units), float(mark)


def _left_out(books: Record) -> Iterator[str]:
    amounts = {"dividends": books["dividends"], "short fees": books["short_fees"]}
    if parts := [f"{amount:,.2f} of {kind}" for kind, amount in amounts.items() if amount]:
        yield (
            f"The round trips and the profit by symbol leave out {' and '.join(parts)}, which an "
            "earlier release did not record by position. So do the win rate and the profit "
            "factor. Run from the start to count them."
        )
