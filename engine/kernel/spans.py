"""Writes out the equity and holdings of the rows that scans passed over."""

import numpy as np

from ..jit import by_reference, entry_point, inlined
from .clock import first_from
from .pricing import worth
from .state import Draft, Feed, Log

Place = tuple[int, int]  # counts of the entries of equity and of holdings


@inlined
def value_in_span(feed: Feed, log: Draft, span: int, tick: int) -> float:
    """Return the portfolio's value on a tick of a span, exactly as `revalue` would."""
    net, row = 0.0, tick * feed.row_stride
    for index in range(log.span_units.shape[1]):
        price = feed.close[np.uintp(row + index * feed.asset_stride)]
        net += worth(log.span_units[np.uintp(span), index], price)
    return log.spans[np.uintp(span)].cash + net


@inlined
def _copy_logged(draft: Draft, whole: Log, taken: Place, until: Place, written: Place) -> Place:
    """Copy the entries between two places in the draft, and return the new place in the log."""
    equity, holdings = written
    for entry in range(taken[0], until[0]):
        whole.equity[equity] = draft.equity[entry]
        equity += 1
    for entry in range(taken[1], until[1]):
        whole.holding_rows[holdings] = draft.holding_rows[entry]
        for index in range(draft.holdings.shape[1]):
            whole.holdings[holdings, index] = draft.holdings[entry, index]
        holdings += 1
    return equity, holdings


@entry_point
def count_within(spans: np.ndarray, ticks: np.ndarray) -> int:
    """Count the sorted ticks that `write_out` takes from the spans."""
    count = place = 0
    for number in range(len(spans)):
        span = spans[number]
        first = first_from(ticks, 1, place, span.first_tick, place)
        place = first_from(ticks, 1, first, span.end_tick, first + span.end_tick - span.first_tick)
        count += place - first
    return count


@entry_point
def write_out(
    draft_arrays: Draft,
    feed_arrays: Feed,
    recorded: np.ndarray,
    with_holdings: np.ndarray,
    whole_arrays: Log,
) -> bool:
    """Fill a log's equity and holdings from a draft, taking the given sorted ticks of its spans.

    Tell whether the prices are still those that the run saw.
    """
    draft, feed = by_reference(draft_arrays), by_reference(feed_arrays)
    whole, taken, written, place, held_place = by_reference(whole_arrays), (0, 0), (0, 0), 0, 0
    for number in range(len(draft.spans)):
        span = draft.spans[number]
        is_whole = span.end_tick < len(feed.times) - 1  # else it may lack its last row
        if is_whole and value_in_span(feed, draft, number, span.end_tick - 1) != span.value:
            return False
        until = (span.equity, span.holdings)
        (equity, holdings), taken = _copy_logged(draft, whole, taken, until, written), until
        place = first_from(recorded, 1, place, span.first_tick, place)
        while place < len(recorded) and recorded[place] < span.end_tick:
            tick, entry = recorded[place], whole.equity[equity]
            entry.row = span.first_row + tick - span.first_tick
            entry.time = feed.times[tick] * feed.time_unit
            entry.value, entry.cash = value_in_span(feed, draft, number, tick), span.cash
            place, equity = place + 1, equity + 1
        held_place = first_from(with_holdings, 1, held_place, span.first_tick, held_place)
        while held_place < len(with_holdings) and with_holdings[held_place] < span.end_tick:
            tick = with_holdings[held_place]
            whole.holding_rows[holdings] = span.first_row + tick - span.first_tick
            for index in range(draft.span_units.shape[1]):
                price = feed.close[tick * feed.row_stride + index * feed.asset_stride]
                whole.holdings[holdings, index] = worth(draft.span_units[number, index], price)
            held_place, holdings = held_place + 1, holdings + 1
        written = (equity, holdings)
    _copy_logged(draft, whole, taken, (len(draft.equity), len(draft.holding_rows)), written)
    return True
