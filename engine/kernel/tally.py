"""Reduces a run's log to a few running sums as it is written, so that none of it need be kept."""

from typing import NamedTuple

import numpy as np

from ..jit import by_reference, entry_point, inlined, part, record_type, streaming, summing
from .clock import date_of, first_from
from .corridors import range_of
from .pricing import worth
from .spans import value_in_span
from .state import NEVER, RUNNING, SCRATCH_ROWS, Draft, Feed, Record

# Sums over daily closes. `cash` sums what the rate earned, and `downside` the squares of the
# shortfalls from that. `cubes` and `fourths` are for skew and kurtosis.
_SUMS = {"last": np.nan} | dict.fromkeys(
    ("count", "total", "squares", "cubes", "fourths", "cash", "downside"), 0.0
)
# Where the run has got to. `growth` is the value of one unit, unmoved by flows. `peak` and `trough`
# see every recorded row. `start_row` and `start_time` are those of the first deposit into an
# account without capital, and `held_row` and `held_time` those of the first position. `rate` was
# in force at the last close, `date` and `place` point into the feed's dates and
# its recorded ticks.
_OPENING = {
    **_SUMS,
    **dict.fromkeys(("time", "day", "day_end", "first_day", "last_day", "tallied_to"), -NEVER),
    **{"start_row": 0, "start_time": -NEVER, "held_row": NEVER, "held_time": NEVER},
    **{"scale": 0.0, "growth": 1.0, "peak": 1.0, "trough": 1.0},
    **{"rate": 0.0, "next_rate": 0, "date": 0, "place": 0, "waiting": 0, "closes": 0},
}
TALLY = record_type([(name, type(value)) for name, value in _OPENING.items()], align=True)
NEW_TALLY = np.array([tuple(_OPENING.values())], TALLY)
DAILY_CLOSE = record_type([("time", "i8"), ("day", "i8"), ("growth", "f8")])
_UNSET = -NEVER
_BLOCK, _WORTH_A_LOOK = 128, 32


class Tallying(NamedTuple):
    """What a tally needs beside the log."""

    recorded: np.ndarray  # the ticks that end a recording interval
    rates: np.ndarray
    closes: np.ndarray  # takes each date's close, unless it is empty
    # Closes are summed a whole block at a time, so that chunks never change the order of sums.
    # The first line holds the `waiting` closes, after the last one summed; the second, what cash
    # earned up to each.
    block: np.ndarray


NO_TICKS = np.empty(0, np.int64)


def new_blocks(runs: int) -> np.ndarray:
    """Return an empty `block` for each run."""
    return np.zeros((runs, 2, _BLOCK + 1))


@summing
def _add_returns(tally: Record, closes: np.ndarray, cash_returns: np.ndarray) -> None:
    """Add the return up to each close after the first. There is none from a close of 0 or less."""
    count = total = squares = cubes = fourths = cash = downside = 0.0
    for index in range(len(closes) - 1):
        counts = closes[index] > 0
        change = closes[index + 1] / closes[index] - 1 if counts else 0.0
        earned = cash_returns[index + 1] * counts
        shortfall, square = min(change - earned, 0.0), change * change
        count += counts
        total += change
        squares += square
        cubes += square * change
        fourths += square * square
        cash += earned
        downside += shortfall * shortfall
    tally.count, tally.total = tally.count + count, tally.total + total
    tally.squares, tally.cubes = tally.squares + squares, tally.cubes + cubes
    tally.fourths, tally.cash = tally.fourths + fourths, tally.cash + cash
    tally.downside, tally.last = tally.downside + downside, closes[len(closes) - 1]


@entry_point
def add_closes(tallies: np.ndarray, closes: np.ndarray, cash_returns: np.ndarray) -> None:
    """Add all of a run's daily closes, and what cash earned up to each, to a new tally."""
    _add_returns(tallies[0], closes, cash_returns)


@streaming
def _sum_block(tally: Record, block: np.ndarray) -> None:
    closes, cash_returns = block[0][: tally.waiting + 1], block[1]
    _add_returns(tally, closes, cash_returns)
    closes[0], tally.waiting = tally.last, 0
    for index in range(len(cash_returns)):
        cash_returns[index] = 0.0


@inlined
def _note_drawdown(tally: Record) -> None:
    tally.peak = max(tally.peak, tally.growth)
    if tally.growth < tally.trough * tally.peak:
        tally.trough = tally.growth / tally.peak


@inlined
def _close_date(tally: Record, books: Record, rules: Record, needs: Tallying) -> None:
    """Take the latest growth as its date's close. The sums end with the date of ruin."""
    if len(needs.closes):
        close = needs.closes[tally.closes]
        close.time, close.day, close.growth = tally.time, tally.day, tally.growth
        tally.closes += 1
    if books.status != RUNNING and tally.tallied_to >= books.restart_time:
        return
    tally.waiting += 1
    needs.block[0, np.uintp(tally.waiting)] = tally.growth
    if tally.rate != 0:
        needs.block[1, tally.waiting] = tally.rate * (tally.day - tally.last_day) / rules.year_days
    if tally.waiting == _BLOCK:
        _sum_block(tally, needs.block)
    if tally.first_day == _UNSET:
        tally.first_day = tally.day
    tally.tallied_to, tally.last_day = tally.time, tally.day
    while tally.next_rate < len(needs.rates) and needs.rates[tally.next_rate].time <= tally.time:
        tally.rate = needs.rates[tally.next_rate].amount
        tally.next_rate += 1


@inlined
def _move_to(
    tally: Record, books: Record, rules: Record, feed: Feed, needs: Tallying, time: int
) -> None:
    """Move the clock, closing the date that it leaves."""
    if time >= tally.day_end:
        if tally.day != _UNSET and tally.start_time != _UNSET:
            _close_date(tally, books, rules, needs)
        while feed.has_zone and feed.dates[np.uintp(tally.date)].end <= time:
            tally.date += 1
        tally.day, _, tally.day_end = date_of(feed, tally.date, time)
    tally.time = time


@inlined
def _take_value(tally: Record, row: int, value: float, cash: float) -> None:
    if tally.scale > 0:  # an emptied portfolio keeps its last growth
        tally.growth = value / tally.scale
    _note_drawdown(tally)
    if tally.held_row == NEVER and value != cash:
        tally.held_row, tally.held_time = row, tally.time


@inlined
def _take_flow(tally: Record, flow: Record) -> None:
    if tally.start_time == _UNSET:
        tally.start_row, tally.start_time, tally.scale = flow.row, flow.time, flow.amount
    else:
        tally.growth = flow.value_before / tally.scale
        tally.scale *= 1 + flow.amount / flow.value_before


@streaming
def _take_rows(
    tally: Record, feed: Feed, log: Draft, span: int, first: int, growth: np.ndarray
) -> None:
    """Fill `growth` for consecutive ticks of a span, and note their drawdown."""
    close, stride, cash, scale = feed.close, feed.row_stride, log.spans[span].cash, tally.scale
    last = log.span_units.shape[1] - 1
    for index in range(last + 1):
        units, origin = log.span_units[span, index], first * stride + index * feed.asset_stride
        for row in range(len(growth)):
            net = worth(units, close[np.uintp(origin + row * stride)])
            net += growth[row] if index > 0 else 0.0
            growth[row] = (cash + net) / scale if index == last else net
    peak, trough = tally.peak, tally.trough
    is_shallow = False
    if len(growth) >= _WORTH_A_LOOK:  # most rows are far from the deepest drawdown
        lowest, highest = range_of(growth, growth, 0, len(growth), 1)
        is_shallow = lowest > 0 and lowest >= trough * max(peak, highest)
        peak = max(peak, highest) if is_shallow else peak
    for row in range(0 if is_shallow else len(growth)):
        peak = max(peak, growth[row])
        if growth[row] < trough * peak:
            trough = growth[row] / peak
    tally.peak, tally.trough, tally.growth = peak, trough, growth[len(growth) - 1]


@inlined
def _take_daily_rows(
    tally: Record, feed: Feed, log: Draft, needs: Tallying, span: int, first: int, end: int
) -> int:
    """Take rows that are a date each, straight into the block. Return the tick that comes next.

    The last of them stays open, to be closed like any other row.
    """
    place = tally.waiting + 1
    count = min(end - first, _BLOCK - tally.waiting)
    growth, last = needs.block[0][place : place + count], first + count - 1
    _take_rows(tally, feed, log, span, first, growth)
    for row in range(count - 1 if len(needs.closes) else 0):
        close, tick = needs.closes[tally.closes], first + row
        close.time, close.day = feed.times[tick] * feed.time_unit, feed.dates[tick].day
        close.growth, tally.closes = growth[row], tally.closes + 1
    if count > 1:
        tally.waiting += count - 1
        tally.tallied_to = feed.times[np.uintp(last - 1)] * feed.time_unit
        tally.last_day = date_of(feed, last - 1, tally.tallied_to)[0]
    tally.day, _, tally.day_end = date_of(feed, last, feed.times[np.uintp(last)] * feed.time_unit)
    return last + 1


@inlined
def _take_span(
    tally: Record,
    books: Record,
    rules: Record,
    feed: Feed,
    log: Draft,
    needs: Tallying,
    number: int,
) -> None:
    """Take in a span's recorded rows: many at a time where every row is recorded."""
    span, recorded = log.spans[np.uintp(number)], needs.recorded
    is_dense = len(recorded) == len(feed.times)
    place = span.first_tick
    if not is_dense:
        place = first_from(recorded, 1, tally.place, span.first_tick, tally.place)
    while place < len(recorded):
        tick = place if is_dense else recorded[np.uintp(place)]
        if tick >= span.end_tick:
            break
        _move_to(tally, books, rules, feed, needs, feed.times[np.uintp(tick)] * feed.time_unit)
        is_usual = books.status == RUNNING and tally.first_day != _UNSET and tally.scale > 0
        if not (is_dense and is_usual and (tally.held_row != NEVER or span.value == span.cash)):
            value = value_in_span(feed, log, number, tick)
            _take_value(tally, span.first_row + tick - span.first_tick, value, span.cash)
            place += 1
            continue
        if len(feed.dates) == len(feed.times):
            place = _take_daily_rows(tally, feed, log, needs, number, tick, span.end_tick)
            tally.date = place - 1
        else:
            while feed.dates[tally.date].last_tick < tick:
                tally.date += 1
            place = min(span.end_tick, feed.dates[tally.date].last_tick + 1, tick + SCRATCH_ROWS)
            _take_rows(tally, feed, log, number, tick, log.scratch[0][: place - tick])
        tally.time = feed.times[np.uintp(place - 1)] * feed.time_unit
    tally.place = place


@part
def take_draft(
    tally: Record,
    books: Record,
    rules: Record,
    counts: tuple[int, int, int],
    feed: Feed,
    log: Draft,
    needs: Tallying,
    ends_chunk: bool,
) -> None:
    """Take in so many of a draft's entries of equity, flows and spans."""
    entries, flows, spans = counts
    if tally.start_time == _UNSET and books.capital > 0:
        tally.start_time, tally.scale = books.first_time, books.capital
    entry = flow = 0
    for number in range(spans + 1):
        while entry < (log.spans[number].equity if number < spans else entries):
            logged = log.equity[np.uintp(entry)]
            _move_to(tally, books, rules, feed, needs, logged.time)
            while flow < flows and log.flows[flow].row <= logged.row:
                _take_flow(tally, log.flows[flow])
                flow += 1
            _take_value(tally, logged.row, logged.value, logged.cash)
            entry += 1
        if number < spans:
            _take_span(tally, books, rules, feed, log, needs, number)
    if ends_chunk:  # the log may hold its last row back, when this feed's dates will be gone
        _move_to(tally, books, rules, feed, needs, books.time)
        tally.date = tally.place = 0


@inlined
def take_last_row(tally: Record, books: Record, rules: Record, needs: Tallying) -> None:
    """Close the last date."""
    if tally.scale > 0:
        tally.growth = books.value / tally.scale
    _note_drawdown(tally)
    _close_date(tally, books, rules, needs)
    _sum_block(tally, needs.block)


@entry_point
def tally_draft(
    tallies: np.ndarray,
    books: np.ndarray,
    rules: np.ndarray,
    feed: Feed,
    log: Draft,
    needs: Tallying,
    ends_chunk: bool,
) -> None:
    """Take in a draft of one run."""
    tallies[0].closes, counts = 0, (len(log.equity), len(log.flows), len(log.spans))
    feed_at, log_at, needs_at = by_reference(feed), by_reference(log), by_reference(needs)
    take_draft(tallies[0], books[0], rules[0], counts, feed_at, log_at, needs_at, ends_chunk)


@entry_point
def finish_tallies(
    tallies: np.ndarray,
    books: np.ndarray,
    rules: np.ndarray,
    tallying: Tallying,
    closes: np.ndarray,
    blocks: np.ndarray,
) -> None:
    """Close each run's last date, and write it to the run's row of `closes`."""
    needs = by_reference(tallying)
    for run in range(len(tallies)):
        needs.closes, needs.block, tallies[run].closes = closes[run], blocks[run], 0
        take_last_row(tallies[run], books[run], rules[run], needs)
