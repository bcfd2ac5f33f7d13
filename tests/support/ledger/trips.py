"""Round trips: each position from the trade that opens it to the one that closes it."""

import math
from dataclasses import dataclass


@dataclass
class Trip:
    symbol: str
    units: float  # as the first trade left them
    entry_row: int
    entry_price: float
    entry_mark: float  # this and the three below are restated for splits and dividends
    highest: float
    lowest: float
    best_at_close: float  # which a trailing stop is measured from
    profit: float = 0.0  # so far, the cash that it has brought in
    invested: float = 0.0
    exit_row: int | None = None
    exit_price: float | None = None
    reason: str = "open"

    @property
    def side(self):
        return sign(self.units)

    @property
    def best(self):
        return self.highest if self.side > 0 else self.lowest

    @property
    def excursions(self):
        """The best and the worst."""
        moves = [self.side * (price / self.entry_mark - 1) for price in (self.highest, self.lowest)]
        return max(moves), min(moves)

    def live_through(self, price):
        self.highest, self.lowest = max(self.highest, price), min(self.lowest, price)

    def restate(self, factor):
        self.entry_mark *= factor
        self.highest *= factor
        self.lowest *= factor
        self.best_at_close *= factor

    def add_trade(self, units, price, fee):
        self.profit -= units * price + fee
        if units * self.side > 0:
            self.invested += abs(units) * price


def sign(number):
    return (number > 0) - (number < 0)


def open_trip(books, asset, price, fee=0.0):
    mark = asset.mark
    asset.trip = Trip(asset.symbol, asset.units, books.row_number, price, mark, mark, mark, mark)
    asset.trip.add_trade(asset.units, price, fee)


def follow_trade(books, asset, trade):
    """Enter a trade that has just been booked. A reversal ends one trip and begins the next."""
    trip, fee = asset.trip, trade.fee
    if trip is not None:
        trip.live_through(0.0 if trade.reason == "write-off" else asset.mark)
        if sign(asset.units) == trip.side:
            return trip.add_trade(trade.units, trade.price, fee)
        closing = trade.units - asset.units
        trip.add_trade(closing, trade.price, fee * closing / trade.units)
        trip.exit_row, trip.exit_price, trip.reason = trade.row, trade.price, trade.reason
        books.closed_trips.append(trip)
        asset.trip, fee = None, fee * asset.units / trade.units
    if asset.units:
        open_trip(books, asset, trade.price, fee)


def all_trips(books):
    """Return the closed trips, and then the open ones at their last marks."""
    still_open = [
        Trip(**vars(a.trip) | {"profit": a.trip.profit + a.position, "exit_price": a.mark})
        for a in books.assets
        if a.trip
    ]
    return books.closed_trips + still_open


def win_rate(profits):
    return sum(profit > 0 for profit in profits) / len(profits)


def profit_factor(profits):
    losses = -sum(profit for profit in profits if profit < 0)
    gains = sum(profit for profit in profits if profit > 0)
    return gains / losses if losses else math.inf if gains else math.nan
