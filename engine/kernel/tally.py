"""Reduces a run's log to a few running sums as it is written, so that none of it need be kept."""

from typing import NamedTuple

import numpy as np

from ..jit import by_reference, entry_point, inlined, part, record_type
from .clock import first_from
from .spans import value_in_span
from .state import NEVER, RUNNING, Draft, Feed, Record

# Sums over daily closes. `cash` sums what the rate earned, and `downside` the squares of the
# shortfalls from that. `cubes` and `fourths` are for skew and kurtosis.
_SUMS = {"last": np.nan} | dict.fromkeys(
    ("count", "total", "squares", "cubes", "fourths", "cash", "downside"), 0.0
)
# Where the run has got to. `growth` is the value of one unit, unmoved by flows. `peak` and `trough`
# see every recorded row. `start_row` and `start_time` are those of the first deposit into an
# account without capital, and `held_row` and `held_time` those of the first position. `rate` was
# in force at the last close, and `date` is a place in the feed's dates.
_OPENING = {
    **_SUMS,
    **dict.fromkeys(("time", "day", "day_end", "first_day", "last_day", "tallied_to"), -NEVER),
    **{"start_row": 0, "start_time": -NEVER, "held_row": NEVER, "held_time": NEVER},
    **{"scale": 0.0, "growth": 1.0, "peak": 1.0, "trough": 1.0},
    **{"rate": 0.0, "next_rate": 0, "date": 0, "closes": 0},
}
TALLY = record_type([(name, type(value)) for name, value in _OPENING.items()], align=True)
NEW_TALLY = np.array([tuple(_OPENING.values())], TALLY)
DAILY_CLOSE = record_type([("time", "i8"), ("day", "i8"), ("growth", "f8")])
_UNSET = -NEVER


class Tallying(NamedTuple):
    """What a tally needs beside the log."""

    recorded: np.ndarray  # the ticks that end a recording interval
    rates: np.ndarray
    closes: np.ndarray  # takes each date's close, unless it is empty


NO_TICKS = np.empty(0, np.int64)


@inlined
def _add_close(tally: Record, close: float, cash_return: float) -> None:
    if tally.last > 0:
        change = close / tally.last - 1
        shortfall, square = min(change - cash_return, 0.0), change * change
        tally.count += 1
        tally.total += change
        tally.squares += square
        tally.cubes += square * change
        tally.fourths += square * square
        tally.cash += cash_return
        tally.downside += shortfall * shortfall
    tally.last = close


@entry_point
def add_closes(tallies: np.ndarray, closes: np.ndarray, cash_returns: np.ndarray) -> None:
    """Add daily closes, and what cash earned up to each, to a tally's sums. Ruin ends them."""
    for index in range(len(closes)):
        _add_close(tallies[0], closes[index], cash_returns[index])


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
    cash_return = 0.0
    if tally.rate != 0:
        cash_return = tally.rate * (tally.day - tally.last_day) / rules.year_days
    _add_close(tally, tally.growth, cash_return)
    if tally.first_day == _UNSET:
        tally.first_day = tally.day
    tally.tallied_to, tally.last_day = tally.time, tally.day
    while tally.next_rate < len(needs.rates) and needs.rates[tally.next_rate].time <= tally.time:
        tally.rate = needs.rates[tally.next_rate].amount
        tally.next_rate += 1


@inlined
def _move_to(
    tally: Record, books: Record, rules: Record, feed: Feed, needs: Tallying, time: int, date: int
) -> int:
    """Move the clock, closing the date that it leaves. Return the place in the feed's dates."""
    if time >= tally.day_end:
        if tally.day != _UNSET and tally.start_time != _UNSET:
            _close_date(tally, books, rules, needs)
        while feed.dates[np.uintp(date)].end <= time:
            date += 1
        tally.day, tally.day_end = feed.dates[np.uintp(date)].day, feed.dates[np.uintp(date)].end
    tally.time = time
    return date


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
    date = tally.date
    entry = flow = place = 0
    for number in range(spans + 1):
        is_span = number < spans
        while entry < (log.spans[number].equity if is_span else entries):
            logged = log.equity[entry]
            date = _move_to(tally, books, rules, feed, needs, logged.time, date)
            while flow < flows and log.flows[flow].row <= logged.row:
                _take_flow(tally, log.flows[flow])
                flow += 1
            _take_value(tally, logged.row, logged.value, logged.cash)
            entry += 1
        if is_span:
            span, recorded = log.spans[number], needs.recorded
            guess = span.first_tick if len(recorded) == len(feed.times) else place
            place = first_from(recorded, 1, place, span.first_tick, guess)
            while place < len(recorded) and recorded[np.uintp(place)] < span.last_tick:
                tick = recorded[np.uintp(place)]
                time = feed.times[np.uintp(tick)] * feed.time_unit
                date = _move_to(tally, books, rules, feed, needs, time, date)
                value = value_in_span(feed, log, number, tick)
                _take_value(tally, span.first_row + tick - span.first_tick, value, span.cash)
                place += 1
    tally.date = 0 if ends_chunk else date
    if ends_chunk:  # the log may hold its last row back, when this feed's dates will be gone
        _move_to(tally, books, rules, feed, needs, books.time, date)


@inlined
def take_last_row(tally: Record, books: Record, rules: Record, needs: Tallying) -> None:
    """Close the last date."""
    if tally.scale > 0:
        tally.growth = books.value / tally.scale
    _note_drawdown(tally)
    _close_date(tally, books, rules, needs)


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
) -> None:
    """Close each run's last date, and write it to the run's row of `closes`."""
    needs = by_reference(tallying)
    for run in range(len(tallies)):
        needs.closes, tallies[run].closes = closes[run], 0
        take_last_row(tallies[run], books[run], rules[run], needs)
