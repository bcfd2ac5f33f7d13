"""Passes quickly over rows on which nothing can happen.

A scan only proposes: it stops at any row that might hold an event or bad data, and leaves that
row to the accounting. Its bounds err toward stopping, so they never change a result.
"""

import numpy as np

from .books import log_equity, log_value, note_priced, note_quote, priced_today, revalue, set_clock
from .detection import cost_ceiling
from .orders import on_its_way
from .pricing import held, position_value
from .state import (
    HEED_BAND,
    HEED_BOUNDARY,
    NEVER,
    NO,
    ONE,
    PLACED,
    RESTS,
    RUNNING,
    Feed,
    Log,
    Record,
    Schedule,
    inlined,
    part,
    pasted,
)

_BLOCK = 32
_STEP = np.uintp(1)
_CAUTION = 1e-9  # far above rounding, far below any boundary
_LONGEST_RUN = 1 << 20  # ticks between exact valuations, which keeps rounding under _CAUTION


@inlined
def _narrow(corridor: tuple[float, float], constant: float, slope: float) -> tuple[float, float]:
    """Keep the prices p of the corridor where ``constant + slope * p > 0``."""
    floor, ceiling = corridor
    if slope > 0:
        floor = max(floor, -constant / slope)
    elif slope < 0:
        ceiling = min(ceiling, -constant / slope)
    elif constant <= 0:
        ceiling = 0.0
    return floor, ceiling


@inlined
def _price_corridor(books: Record, rules: Record, asset: Record) -> tuple[float, float]:
    """Return the prices between which a lone asset sets nothing off.

    The value, ``cash + units * p``, is linear in the price, and so is every condition.
    """
    corridor = (0.0, np.inf)
    if books.status != RUNNING:
        return corridor
    units, target = asset.units, asset.target
    cash, caution = books.cash, _CAUTION * (abs(books.cash) + books.reference)
    corridor = _narrow(corridor, cash - caution, units - rules.maintenance_margin * abs(units))
    if rules.heeds & HEED_BOUNDARY:
        corridor = _narrow(corridor, books.reference * rules.up_ratio - cash - caution, -units)
        rate, fixed = cost_ceiling(books, rules, ONE)
        spare = cash - fixed - books.reference * rules.down_ratio - caution
        for signed_rate in (rate, -rate):
            constant = spare - signed_rate * target * cash
            corridor = _narrow(corridor, constant, units * (1 - signed_rate * (target - 1)))
    if rules.heeds & HEED_BAND and asset.band < np.inf:
        most, least = target + asset.band, target - asset.band
        corridor = _narrow(corridor, most * cash - caution, (most - 1) * units)
        corridor = _narrow(corridor, -least * cash - caution, (1 - least) * units)
    return corridor


@inlined
def _in_feed_units(time: int, unit: int) -> int:
    """Return the first time on the feed's clock that is not before `time`."""
    return time if unit == 1 else -(-time // unit)


@inlined
def _block_is_quiet(
    times: np.ndarray, low: np.ndarray, high: np.ndarray, first: int, floor: float, ceiling: float
) -> bool:
    """Test a block without branching, so that it compiles to vector instructions."""
    quiet = True
    for offset in range(_BLOCK):
        tick = np.uintp(first + offset)  # unsigned: no check for negative indices
        in_order = times[tick] >= times[np.uintp(first + offset - 1)]
        quiet &= (low[tick] > floor) & (high[tick] < ceiling) & in_order
    return quiet


@part
def _mark_last_row(books: Record, assets: np.ndarray, feed: Feed, first: int, last: int) -> None:
    """Bring the assets up to date after a scan of the wide rows from `first` to `last`."""
    for index in range(len(assets)):
        asset, column = assets[index], index * feed.asset_stride
        asset.price = feed.close[column + last * feed.row_stride]
        asset.priced_row, asset.priced_time = books.row, books.time
        asset.priced_date, asset.priced_day = books.dates, books.day
        for tick in range(last, first - 1 if len(feed.bid) else last, -1):
            cell = column + tick * feed.row_stride
            if not np.isnan(feed.bid[cell] + feed.ask[cell]):
                note_quote(asset, feed.close[cell], feed.bid[cell], feed.ask[cell])
                break
    revalue(books, assets)


@part
def _skip_one_asset(
    books: Record,
    rules: Record,
    assets: np.ndarray,
    cursor: Record,
    feed: Feed,
    log: Log,
    end: int,
    deadline: int,
) -> None:
    """Advance a lone asset through its price corridor, up to tick `end` or time `deadline`."""
    asset = assets[0]
    times, close, unit = feed.times, feed.close, feed.time_unit
    low, high = (feed.low, feed.high) if len(feed.low) else (close, close)
    floor, ceiling = _price_corridor(books, rules, asset)
    last_time = min(_in_feed_units(deadline, unit) - 1, times[len(times) - 1])
    tick = first = cursor.tick
    row_offset = books.row + 1 - first
    recorded_tick = first - 1 if books.recorded else -1
    equity, entries, record_end = log.equity, cursor.equity, books.record_end
    cash, units = books.cash, asset.units
    next_block = tick
    while tick < end and entries + 2 < len(equity):
        if tick >= next_block and tick + _BLOCK <= end:
            block_time = times[tick + _BLOCK - 1]
            if (
                block_time <= last_time
                and block_time * unit < record_end
                and _block_is_quiet(times, low, high, tick, floor, ceiling)
            ):
                tick += _BLOCK
                continue
            next_block = tick + _BLOCK
        time, previous_time = times[tick], times[tick - 1]
        if not (low[tick] > floor and high[tick] < ceiling and previous_time <= time <= last_time):
            break
        if time * unit >= record_end:
            if tick - 1 != recorded_tick:
                entry = equity[entries]
                entry.row, entry.time = row_offset + tick - 1, previous_time * unit
                entry.value, entry.cash = cash + units * close[tick - 1], cash
                entries += 1
            set_clock(books, rules, time * unit, feed.first_day, feed.day_starts)
            record_end = books.record_end
        tick += 1
    if tick == first:
        return
    cursor.tick, cursor.equity = tick, entries
    books.row, books.time, books.recorded = row_offset + tick - 1, times[tick - 1] * unit, 0
    _mark_last_row(books, assets, feed, first, tick - 1)


@part
def _skip_full_rows(
    books: Record,
    rules: Record,
    assets: np.ndarray,
    cursor: Record,
    feed: Feed,
    log: Log,
    end: int,
    deadline: int,
) -> None:
    """Advance through rows that price every asset, touching each price once.

    Positions go straight into the log's next free row, which is kept only if the row is recorded.
    """
    times, unit, first = feed.times, feed.time_unit, cursor.tick
    rate, fixed = cost_ceiling(books, rules, len(assets))
    floor, ceiling = -np.inf, np.inf
    if rules.heeds & HEED_BOUNDARY:
        floor = books.reference * rules.down_ratio * (1 + _CAUTION) + fixed
        ceiling = books.reference * rules.up_ratio * (1 - _CAUTION)
    last_time = min(_in_feed_units(deadline, unit) - 1, times[len(times) - 1])
    tick = first
    while tick < end and times[tick - 1] <= times[tick] <= last_time:
        if cursor.equity + 3 >= len(log.equity) or cursor.holdings + 3 >= len(log.holding_rows):
            break
        time = times[tick] * unit
        if time >= books.record_end:
            log_equity(books, rules, assets, cursor, log, time >= books.day_end)
        positions, cell = log.holdings[cursor.holdings], np.uintp(tick * feed.row_stride)
        net = gross = 0.0
        quiet = True
        for index in range(len(assets)):
            price = feed.close[cell]
            cell += np.uintp(feed.asset_stride)
            position = positions[index] = position_value(assets[index], price)
            net += position
            gross += abs(position)
            quiet &= price > 0  # an infinite price shows in the value
        value = books.cash + net
        quiet &= (value < ceiling) & (value > rules.maintenance_margin * gross)
        quiet &= value - rate * (books.target_gross * value + gross) > floor
        for index in range(len(assets) if rules.heeds & HEED_BAND else 0):
            asset = assets[index]
            quiet &= abs(positions[index] - asset.target * value) <= asset.band * value
        if not quiet:
            break
        if time >= books.record_end:
            set_clock(books, rules, time, feed.first_day, feed.day_starts)
        books.row, books.time, books.value, books.recorded = books.row + 1, time, value, 0
        tick += 1
        if tick < len(times) and times[tick] * unit >= books.record_end:
            log_value(books, rules, cursor, log, times[tick] * unit >= books.day_end)
    if tick > first:
        cursor.tick = tick
        _mark_last_row(books, assets, feed, first, tick - 1)


@inlined
def _keep_in_band(
    values: tuple[float, float], asset: Record, position: float
) -> tuple[float, float]:
    """Narrow a range of portfolio values to those at which `position` is inside its band."""
    if asset.band == np.inf or (position == 0 and asset.target == 0):
        return values
    values = _narrow(values, -position, asset.target + asset.band - _CAUTION)
    return _narrow(values, position, asset.band - asset.target - _CAUTION)


@part
def _skip_ticks(
    books: Record,
    rules: Record,
    assets: np.ndarray,
    cursor: Record,
    feed: Feed,
    log: Log,
    end: int,
    deadline: int,
) -> None:
    """Advance a stream of many symbols at a constant cost per tick, within one date.

    The value is updated tick by tick. The sum of all moves since the scan began bounds how far
    the exposure and the cost of rebalancing can have grown.
    """
    times, codes, close, unit = feed.times, feed.codes, feed.close, feed.time_unit
    caution = _CAUTION * (abs(books.reference) + books.gross)
    values = (caution, np.inf) if books.status == RUNNING else (-np.inf, np.inf)
    has_band = rules.heeds & HEED_BAND != 0 and books.status == RUNNING
    distance = 0.0
    for index in range(len(assets)):
        asset = assets[index]
        position = held(asset)
        distance += abs(asset.target * books.value - position)
        if has_band and priced_today(books, asset):
            values = _keep_in_band(values, asset, position + on_its_way(asset))
    margin_floor, floor, floor_per_move = -np.inf, -np.inf, 0.0
    if rules.maintenance_margin > 0 and books.status == RUNNING:
        margin_floor = rules.maintenance_margin * books.gross + caution
    if rules.heeds & HEED_BOUNDARY and books.status == RUNNING:
        rate, fixed = cost_ceiling(books, rules, len(assets))
        values = (values[0], min(values[1], books.reference * rules.up_ratio - caution))
        floor = books.reference * rules.down_ratio + rate * distance + fixed + caution
        floor_per_move = rate * (1 + books.target_gross)

    # Locals and unsigned positions keep the loop in registers and free of index checks.
    value, moved, margin = books.value, 0.0, rules.maintenance_margin
    last_time = min(_in_feed_units(deadline, unit) - 1, times[len(times) - 1])
    tick, last = np.uintp(cursor.tick), np.uintp(min(end, cursor.tick + _LONGEST_RUN))
    time, row, record_end = times[cursor.tick - 1], books.row, books.record_end
    while tick < last and time <= times[tick] <= last_time:
        row_end, quiet = tick, True
        while True:
            asset, price = assets[np.uintp(codes[row_end])], close[row_end]
            change = asset.units * (price - asset.price)
            value += change
            moved += abs(change)
            quiet &= (price > 0) & (asset.waits == RESTS)  # infinity shows in the value
            if has_band:
                values = _keep_in_band(values, asset, position_value(asset, price))
            row_end += _STEP
            if feed.ends_row[row_end - _STEP]:
                break
        quiet &= (value > values[0]) & (value < values[1]) & (row_end <= last)
        quiet &= (value > floor + floor_per_move * moved) & (value > margin_floor + margin * moved)
        if not quiet:
            break
        time = times[tick]
        if time * unit >= record_end:
            if cursor.equity + 3 >= len(log.equity) or cursor.holdings + 3 >= len(log.holding_rows):
                break
            revalue(books, assets)
            log_equity(books, rules, assets, cursor, log, NO)
            set_clock(books, rules, time * unit, feed.first_day, feed.day_starts)
            record_end = books.record_end
        row += 1
        books.row, books.time, books.recorded = row, time * unit, 0
        while True:
            asset = assets[np.uintp(codes[tick])]
            if not priced_today(books, asset):
                note_priced(books, asset)
            asset.price, asset.priced_row, asset.priced_time = close[tick], row, time * unit
            if len(feed.bid):
                note_quote(asset, close[tick], feed.bid[tick], feed.ask[tick])
            tick += _STEP
            if tick == row_end:
                break
    cursor.tick = tick
    revalue(books, assets)


@inlined
def _last_tick_until(feed: Feed, first: int, time: int) -> int:
    """Return the last tick at or before `time`, looking from `first` on."""
    last, beyond, stamp = first - 1, len(feed.times), time // feed.time_unit
    while beyond - last > 1:
        middle = (last + beyond) // 2
        last, beyond = (middle, beyond) if feed.times[middle] <= stamp else (last, middle)
    return last


@pasted
def skip_quiet_rows(
    books: Record,
    rules: Record,
    assets: np.ndarray,
    cursor: Record,
    feed: Feed,
    schedule: Schedule,
    log: Log,
) -> None:
    """Scan ahead, as far as the next thing that the calendar or the data has in store."""
    is_long = len(feed.codes) > 0
    if cursor.tick == 0 or not (is_long or (cursor.all_priced and not books.waiting)):
        return
    if books.event_stage == PLACED or books.due or books.watching or books.flow_due != 0:
        return
    end, deadline = len(feed.times), books.wake_time
    if rules.looks_ahead:
        closing = books.day_end - 1 if is_long and rules.write_off_days else NEVER
        if cursor.end < len(schedule.ends):
            closing = min(closing, schedule.ends[cursor.end].time)
        if cursor.label < len(schedule.labels):
            closing = min(closing, schedule.labels[cursor.label].time)
        end = _last_tick_until(feed, cursor.tick, closing)
    if books.wake_row != NEVER:
        end = min(end, cursor.tick + books.wake_row - books.row - 1)
    if cursor.action < len(feed.actions):
        end = min(end, feed.actions[cursor.action].tick)
    if cursor.due < len(schedule.dues):
        deadline = min(deadline, schedule.dues[cursor.due].time)
    if cursor.flow < len(schedule.flows):
        deadline = min(deadline, schedule.flows[cursor.flow].time)
    if is_long or rules.accrues:
        deadline = min(deadline, books.day_end)
    if cursor.tick >= end or feed.times[cursor.tick] * feed.time_unit >= deadline:
        return
    if is_long:
        _skip_ticks(books, rules, assets, cursor, feed, log, end, deadline)
    elif len(assets) == 1:
        _skip_one_asset(books, rules, assets, cursor, feed, log, end, deadline)
    elif books.status == RUNNING:
        _skip_full_rows(books, rules, assets, cursor, feed, log, end, deadline)
