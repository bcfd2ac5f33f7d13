"""Reads a run's value at a few chosen moments from its log, which need not be kept."""

import numpy as np

from ..jit import by_reference, entry_point, part
from .clock import first_from
from .spans import value_in_span
from .state import Draft, Feed


@part
def take_samples(
    feed: Feed, log: Draft, entries: int, spans: int, moments: np.ndarray, values: np.ndarray
) -> None:
    """Give each of the sorted moments the latest value up to it, if the draft has one."""
    entry = span = 0
    for index in range(len(moments)):
        moment, unit = moments[index], feed.time_unit
        while entry < entries and log.equity[entry].time <= moment:
            entry += 1
        while span < spans and feed.times[log.spans[span].first_tick] * unit <= moment:
            span += 1
        if span > 0 and log.spans[span - 1].equity >= entry:
            latest = log.spans[span - 1]
            beyond = first_from(feed.times, unit, latest.first_tick, moment + 1, latest.end_tick)
            values[index] = value_in_span(feed, log, span - 1, min(beyond, latest.end_tick) - 1)
        elif entry > 0:
            values[index] = log.equity[entry - 1].value


@entry_point
def sample_draft(feed: Feed, log: Draft, moments: np.ndarray, values: np.ndarray) -> None:
    """Do `take_samples` on a draft of one run."""
    entries, spans = len(log.equity), len(log.spans)
    take_samples(by_reference(feed), by_reference(log), entries, spans, moments, values)
