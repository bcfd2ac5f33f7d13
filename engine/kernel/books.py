"""Keeps the books: the clock, the marks, interest, and an entry for each trade."""

import numpy as np

from .pricing import fill_price, held, trade_cost
from .state import DAY, HOLDINGS_ALWAYS, HOLDINGS_DAILY, Log, Record, inlined, part


@inlined
def revalue(books: Record, assets: np.ndarray) -> None:
    """Value the portfolio and its gross exposure at the current marks."""
    net = gross = 0.0
    for index in range(len(assets)):
        position = held(assets[index])
        net += position
        gross += abs(position)
    books.value = books.cash + net
    books.gross = gross


@inlined
def priced_today(books: Record, asset: Record) -> bool:
    """Tell whether an asset has a price from the current date."""
    return asset.priced_date == books.dates


@inlined
def set_clock(
    books: Record, rules: Record, time: int, first_day: int, day_starts: np.ndarray
) -> None:
    """Move to the date and the recording interval that hold `time`."""
    if time >= books.day_end:
        books.dates += 1
        if len(day_starts) == 0:
            books.day = time // DAY
            books.day_end = (books.day + 1) * DAY
        else:
            day = max(books.day, first_day)
            while day_starts[day + 1 - first_day] <= time:
                day += 1
            books.day = day
            books.day_end = day_starts[day + 1 - first_day]
    span = rules.record_span
    if span == 0:
        books.record_end = time
    elif span == DAY:
        books.record_end = books.day_end
    else:
        books.record_end = min((time // span + 1) * span, books.day_end)


@inlined
def log_value(books: Record, rules: Record, cursor: Record, log: Log, notable: bool) -> bool:
    """Write down the current row's value, and tell whether a row of holdings goes with it.

    Events and the last rows of dates are `notable`.
    """
    books.recorded = 1
    entry = log.equity[cursor.equity]
    entry.row, entry.time, entry.value, entry.cash = books.row, books.time, books.value, books.cash
    cursor.equity += 1
    with_holdings = rules.holdings == HOLDINGS_ALWAYS or (
        rules.holdings == HOLDINGS_DAILY and notable
    )
    log.holding_rows[cursor.holdings] = books.row
    cursor.holdings += with_holdings
    return with_holdings


@inlined
def log_equity(
    books: Record, rules: Record, assets: np.ndarray, cursor: Record, log: Log, notable: bool
) -> None:
    """Write down the current row with its holdings, once."""
    slot = cursor.holdings
    if not books.recorded and log_value(books, rules, cursor, log, notable):
        for index in range(len(assets)):
            log.holdings[slot, index] = held(assets[index])


@inlined
def note_priced(books: Record, asset: Record) -> None:
    """Remember that an asset is about to get a price on this row, and any dates it missed."""
    if asset.price == 0 and asset.by_weight:
        asset.awaited_until = books.time
    missed = books.dates - asset.priced_date - 1
    if missed > 0 and asset.price > 0:
        if asset.missed_dates == 0:
            asset.first_missed_after = asset.priced_day
        asset.missed_dates += missed
    asset.priced_row, asset.priced_time = books.row, books.time
    asset.priced_date, asset.priced_day = books.dates, books.day


@inlined
def note_quote(asset: Record, mark: float, bid: float, ask: float) -> None:
    """Keep the distances from the mark to each side. A crossed quote trades at the mark."""
    if not np.isnan(bid + ask):
        asset.bid_gap = max(mark - bid, 0.0)
        asset.ask_gap = max(ask - mark, 0.0)


@part
def accrue_interest(
    books: Record, rules: Record, assets: np.ndarray, rate: float, days: int
) -> float:
    """Count interest and short fees for `days`, and return their net effect on cash."""
    books.rate_days += rate * days
    if books.cash < 0:
        interest = books.cash * (rate + rules.borrow_spread) * days / rules.year_days
        books.interest_paid -= interest
    else:
        yearly = rate - rules.deposit_spread
        if rules.floors_deposit_rate:
            yearly = max(yearly, 0.0)
        interest = books.cash * yearly * days / rules.year_days
        books.interest_earned += interest
    short_fees = 0.0
    if rules.has_short_fee:
        for index in range(len(assets)):
            asset = assets[index]
            if asset.units < 0:
                short_fees -= held(asset) * asset.short_fee * days / rules.year_days
        books.short_fees += short_fees
    return interest - short_fees


@inlined
def move_units(
    books: Record,
    assets: np.ndarray,
    cursor: Record,
    trades: np.ndarray,
    index: int,
    position: float,
    price: float,
    reason: int,
) -> Record:
    """Exchange units for cash at `price`, free of costs, and return the entry in the log."""
    asset, entry = assets[index], trades[cursor.trades]
    cursor.trades += 1
    entry.row, entry.time, entry.asset, entry.reason = books.row, books.time, index, reason
    entry.units, entry.price, entry.position = position - asset.units, price, position
    entry.fee = entry.slippage = 0.0
    books.cash -= entry.units * price
    asset.units = position
    books.eventful = books.has_held = 1
    return entry


@inlined
def book_trade(
    books: Record,
    rules: Record,
    assets: np.ndarray,
    cursor: Record,
    trades: np.ndarray,
    index: int,
    position: float,
    reason: int,
) -> float:
    """Trade one asset to `position` at the market, and return what that cost."""
    asset = assets[index]
    units = position - asset.units
    fee, spread, slippage, _ = trade_cost(rules, asset, units)
    price = fill_price(rules, asset, units > 0)
    entry = move_units(books, assets, cursor, trades, index, position, price, reason)
    entry.fee, entry.slippage = fee, spread + slippage
    books.cash -= fee
    books.fees += fee
    books.spread += spread
    books.slippage += slippage
    return fee + spread + slippage
