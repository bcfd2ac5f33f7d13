"""Runs many strategies, or one on many paths of prices, without Python between them."""

from typing import Any, NamedTuple

import numpy as np

from ..jit import by_reference, entry_point, inlined, record_type
from .loop import run_on
from .plain import plain_assets, plain_books, plain_rules
from .samples import take_samples
from .state import DONE, LOG_FULL, Draft, Feed, Record, Schedule
from .tally import Tallying, take_draft

# Where a run's table lies among those of all, and how its latest chunk ended.
RUN = record_type(
    [(name, "i8") for name in ("signals", "signals_end", "numbers", "numbers_end", "outcome")]
)
# Where a path's own part of each array lies. `cell` is that of its first price.
PATH = record_type(
    [
        (name, "i8")
        for name in (
            *("ticks", "ticks_end", "cell", "actions", "actions_end", "dues", "ends"),
            *("rates", "rates_end", "flows", "flows_end", "exchange_rates", "exchange_rates_end"),
            *("expected_time", "expected_date"),
        )
    ]
)


class Runs(NamedTuple):
    """The state of many runs, each with a record or a row in every array."""

    runs: np.ndarray
    books: np.ndarray
    rules: np.ndarray
    assets: np.ndarray
    cursors: np.ndarray
    tallies: np.ndarray
    closes: np.ndarray
    blocks: np.ndarray


class Paths(NamedTuple):
    """Gives each run rows of its own, one to a date. Without `places`, all share the feed's."""

    places: np.ndarray
    moments: np.ndarray  # by run, the times at which its value is wanted
    values: np.ndarray
    own_actions: np.ndarray  # working space


@inlined
def _narrow_feed(feed: Any, every: Feed, path: Record, own_actions: np.ndarray) -> None:
    """The dates keep their `last_tick`, which nothing reads where each has one row."""
    feed.times = every.times[path.ticks : path.ticks_end]
    feed.dates = every.dates[path.ticks : path.ticks_end]
    cell = path.cell
    feed.close, feed.open, feed.volume = every.close[cell:], every.open[cell:], every.volume[cell:]
    feed.low, feed.high = every.low[cell:], every.high[cell:]
    feed.bid, feed.ask = every.bid[cell:], every.ask[cell:]
    actions = every.actions[path.actions : path.actions_end]
    for index in range(len(actions)):
        own_actions[index] = actions[index]
        own_actions[index].tick -= path.ticks
    feed.actions = own_actions[: len(actions)]


@inlined
def _narrow_schedule(schedule: Any, every: Schedule, path: Record) -> None:
    schedule.dues, schedule.ends = every.dues[path.dues :], every.ends[path.ends :]
    schedule.rates = every.rates[path.rates : path.rates_end]
    schedule.flows = every.flows[path.flows : path.flows_end]
    schedule.exchange_rates = every.exchange_rates[path.exchange_rates : path.exchange_rates_end]
    schedule.expected_time, schedule.expected_date = path.expected_time, path.expected_date


@entry_point
def advance_all(
    every: Runs,
    feed_arrays: Feed,
    schedule_arrays: Schedule,
    log_arrays: Draft,
    tallying: Tallying,
    paths: Paths,
    whole: bool | None,
) -> None:
    """Take each run that has not failed through a chunk, and tally what it logs.

    The feed and the schedule hold the arrays of all the runs, end to end where they differ. The
    log is only working space.
    """
    feed, schedule = by_reference(feed_arrays), by_reference(schedule_arrays)
    log, needs = by_reference(log_arrays), by_reference(tallying)
    all_feeds, all_schedules = by_reference(feed_arrays), by_reference(schedule_arrays)
    for number in range(len(every.runs)):
        run, cursor, tally = every.runs[number], every.cursors[number], every.tallies[number]
        books, rules = (
            plain_books(every.books, whole)[number],
            plain_rules(every.rules, whole)[number],
        )
        assets = plain_assets(every.assets, whole)[number]
        tally.closes = 0
        if run.outcome != DONE:
            continue
        schedule.signals = schedule_arrays.signals[run.signals : run.signals_end]
        schedule.numbers = schedule_arrays.numbers[run.numbers : run.numbers_end]
        needs.closes, needs.block = every.closes[number], every.blocks[number]
        if len(paths.places):
            _narrow_feed(feed, all_feeds, paths.places[number], paths.own_actions)
            _narrow_schedule(schedule, all_schedules, paths.places[number])
            needs.recorded, needs.rates = tallying.recorded[: len(feed.times)], schedule.rates
        run.outcome = LOG_FULL
        while run.outcome == LOG_FULL:
            run.outcome = run_on(books, rules, assets, cursor, feed, schedule, log)
            if run.outcome == DONE or run.outcome == LOG_FULL:
                counts = (cursor.equity, cursor.flows, cursor.spans)
                take_draft(tally, books, rules, counts, feed, log, needs, run.outcome == DONE)
                if len(paths.places):
                    moments, values = paths.moments[number], paths.values[number]
                    take_samples(feed, log, cursor.equity, cursor.spans, moments, values)
                cursor.equity = cursor.holdings = cursor.trades = cursor.crossings = 0
                cursor.flows = cursor.trips = cursor.spans = 0
