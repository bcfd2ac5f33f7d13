"""One strategy on many paths at once, each a stretch of rows, in one call of the compiled loop."""

from typing import NamedTuple

import numpy as np

from .account import Account
from .fleet import working_log
from .inputs.calendar import day_starts, local_days
from .inputs.feed import NO_FEED, Prepared
from .inputs.rhythm import rhythms_of
from .instructions import Instructions
from .kernel.logs import copied
from .kernel.many import PATH, RUN, Paths, Runs, advance_all
from .kernel.plain import whole_loop_for
from .kernel.state import ACTION, CURSOR, DAY, DONE, HOLDINGS_NEVER, UNFUNDED, Feed, Schedule
from .kernel.tally import DAILY_CLOSE, NEW_TALLY, Tallying, finish_tallies, new_blocks
from .opening import open_accounts
from .rules.settings import Settings
from .schedule import Planner

_FURTHEST_NEXT_ROW = 3700 * DAY  # the calendar must reach the row expected after the last


class Layout(NamedTuple):
    """Some paths as the loop takes them: the arrays of all, and each one's `PATH` among them."""

    feed: Feed
    schedule: Schedule
    places: np.ndarray
    labels_taken: np.ndarray


class Arrivals(NamedTuple):
    """What is kept of some paths. One that `failed` must be run alone to learn why."""

    accounts: Account
    tallies: np.ndarray
    values: np.ndarray
    failed: np.ndarray


class Stretches:
    """Runs of a strategy that needs no Python, on stretches of a chunk with one row to a date.

    Parameters
    ----------
    instructions : Instructions
    settings : Settings
        Without tax, impact or real fills, whose state lies outside the loop.
    prepared : Prepared
    earliest : int
        No stretch begins before this time.
    """

    def __init__(
        self, instructions: Instructions, settings: Settings, prepared: Prepared, earliest: int
    ) -> None:
        self._instructions, self._settings, self._prepared = instructions, settings, prepared
        self._planner = Planner(instructions, settings, prepared.symbols, prepared.zone)
        self._opened = open_accounts(prepared.symbols, [instructions], settings)
        self._opened.rules["holdings"] = HOLDINGS_NEVER
        self._looks_ahead = bool(self._opened.rules[0]["looks_ahead"])
        until = prepared.last_time + _FURTHEST_NEXT_ROW * self._looks_ahead
        self._schedule = self._planner.first(earliest, until, len(prepared.feed.open) > 0)

    def laid_out(self, firsts: np.ndarray, ends: np.ndarray, after_history: bool = False) -> Layout:
        """Place the runs from each of `firsts` up to each of `ends`, as yet without flows."""
        feed, schedule, zone = self._prepared.feed, self._schedule, self._prepared.zone
        places, begins = np.zeros(len(firsts), PATH), feed.times[firsts] * feed.time_unit
        places["ticks"], places["ticks_end"] = firsts, ends
        places["cell"] = firsts * feed.row_stride
        places["actions"], places["actions_end"] = feed.actions["tick"].searchsorted([firsts, ends])
        places["dues"] = schedule.dues["time"].searchsorted(begins, "right")
        places["ends"] = schedule.ends["time"].searchsorted(begins)
        places["rates"] = schedule.rates["time"].searchsorted(begins, "right") - 1
        places["rates_end"] = len(schedule.rates)
        places["exchange_rates_end"] = len(schedule.exchange_rates)
        if self._looks_ahead:
            rhythms = rhythms_of(self._prepared, firsts * (not after_history), ends)
            expected = np.array([each.next_time(zone, self._settings.calendar) for each in rhythms])
            places["expected_time"] = expected
            places["expected_date"] = day_starts(local_days(expected, zone), zone)
        labels = np.zeros(len(firsts), np.int64)
        if self._instructions.table is not None:
            labels[:] = [self._planner.labels_before(time) for time in begins.tolist()]
        return Layout(feed, schedule, places, labels)

    def run(self, layout: Layout, moments: np.ndarray) -> Arrivals:
        """Take each path to its end, and note its value at each of its `moments`."""
        feed, schedule, places, labels = layout
        count, symbols = len(places), self._prepared.symbols
        books, rules = copied(self._opened.books, count), copied(self._opened.rules, count)
        assets = copied(self._opened.assets, count).reshape(count, len(symbols))
        books["labels_taken"] = labels
        runs, tallies, blocks = np.zeros(count, RUN), copied(NEW_TALLY, count), new_blocks(count)
        runs["outcome"] = DONE
        runs["signals_end"], runs["numbers_end"] = len(schedule.signals), len(schedule.numbers)
        no_closes = np.empty((count, 0), DAILY_CLOSE)
        needs = Tallying(np.arange(len(feed.times)), schedule.rates, no_closes[0], blocks[0])
        room = np.empty((places["actions_end"] - places["actions"]).max(), ACTION)
        values, log = np.zeros(moments.shape), working_log(len(symbols))

        def advance(feed: Feed, places: np.ndarray) -> None:
            cursors = np.zeros(count, CURSOR)
            every = Runs(runs, books, rules, assets, cursors, tallies, no_closes, blocks)
            paths = Paths(places, moments, values, room)
            advance_all(every, feed, schedule, log, needs, paths, whole_loop_for(rules))

        advance(feed, places)
        if self._looks_ahead:  # the last row has waited for the time of a next one
            places = copied(places)
            places["ends"] = schedule.ends["time"].searchsorted(books["time"])
            advance(NO_FEED, places)
        finish_tallies(tallies, books, rules, needs, no_closes, blocks)
        values = np.where(moments >= books["time"][:, None], books["value"][:, None], values)
        failed = (runs["outcome"] != DONE) | (books["status"] == UNFUNDED)
        failed |= ~assets["price"].any(axis=1)
        failed |= (rules["from_holdings"] != 0) & (books["capital"] <= 0)
        return Arrivals(Account(symbols, books, rules, assets), tallies, values, failed)
