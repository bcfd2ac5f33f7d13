"""Takes strategies along their paths, a few at a time, in threads or on a cluster."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...engine.account import MOST_DATES_UNPRICED, Account
from ...engine.cluster import connected, run_on_cluster, worker_threads
from ...engine.errors import InputError, StrategyError
from ...engine.kernel.logs import joined
from ...engine.kernel.state import RUINED, RUNNING
from ...engine.results.notes import is_long_wait
from ...engine.results.size_notes import notes_on_size
from ...engine.rules.settings import Settings
from ...engine.run import prepared_chunks, reordered_rows
from ...engine.simulation import Simulation
from ...engine.start import start_at, trading_begins
from ...engine.threads import map_in_threads, thread_count
from ..sweeping.figures import figures
from ..sweeping.runner import Effort
from ..sweeping.trial import Noted, TalliedSimulation
from .paths import Course, PathSource

_PRICES_IN_A_BLOCK = 1 << 20  # which are in memory at once, on each thread
_MOST_IN_A_BLOCK, _MOST_IN_A_SHARE, _MOST_ALONE = 512, 2048, 50
_SHARES_PER_THREAD = 2
_NO_TIME = np.iinfo(np.int64).min  # which pandas shows as NaT
_NEVER_TRADED = (
    "The strategy never traded. If it should have, shorten its warm-up, or lower lot_size or "
    "minimum_trade."
)
_HELD_CASH = (
    "The strategy held only cash at first, and the figures count that time. With "
    'trade_from="ready", the rows before each start serve as its warm-up. A table of weights '
    "needs a row from before the start."
)
_SPENT = (
    "Withdrawals left less than the last fees. That counts as ruin, and as a loss of everything in "
    "growth and drawdown."
)
_STALE = "A position had no price at the end, and is valued at its last. See delisting=."


class Records(NamedTuple):
    """What is kept of some paths: arrays by path, and each note after the number of its path."""

    columns: dict[str, np.ndarray]
    notes: list[tuple[int, str]]


class Share(NamedTuple):
    """The paths of one strategy that one thread takes in turn."""

    course: int
    numbers: np.ndarray


def run_paths(
    paths: PathSource,
    courses: Sequence[Course],
    settings: Settings,
    effort: Effort,
    numbers: np.ndarray,
) -> list[Records]:
    """Return each strategy's records on the paths with the given sorted numbers."""
    work = partial(_run_share, paths, courses, settings)
    if effort.scheduler is None:
        # Paths that return to Python would only hold each other up.
        is_compiled = any(course.stays_compiled(settings) for course in courses)
        threads = thread_count(effort.threads or (None if is_compiled else 1))
        shares = _shares(courses, settings, numbers, threads)
        done: list[Any] = map_in_threads(work, shares, threads)
    else:
        with connected(effort.scheduler) as client:
            shares = _shares(courses, settings, numbers, worker_threads(client))
            done = [None] * len(shares)
            for position, outcome in run_on_cluster(work, shares, client):
                if isinstance(outcome, Exception):
                    raise outcome
                done[position] = outcome
    return [
        _joined([each for share, each in zip(shares, done, strict=True) if share.course == course])
        for course in range(len(courses))
    ]


def _shares(
    courses: Sequence[Course], settings: Settings, numbers: np.ndarray, threads: int
) -> list[Share]:
    shares = []
    for position, course in enumerate(courses):
        most = _MOST_IN_A_SHARE if course.stays_compiled(settings) else _MOST_ALONE
        rounds = -(-len(numbers) // (most * threads * _SHARES_PER_THREAD))
        count = min(rounds * threads * _SHARES_PER_THREAD, len(numbers))
        shares += [Share(position, part) for part in np.array_split(numbers, count)]
    return shares


def _joined(parts: Sequence[Records]) -> Records:
    columns = {n: np.concatenate([part.columns[n] for part in parts]) for n in parts[0].columns}
    return Records(columns, [note for part in parts for note in part.notes])


def _run_share(
    paths: PathSource, courses: Sequence[Course], settings: Settings, share: Share
) -> Records:
    course, numbers, extra = courses[share.course], share.numbers, {}
    size = min(max(_PRICES_IN_A_BLOCK // (paths.rows * len(course.symbols)), 1), _MOST_IN_A_BLOCK)
    blocks = [numbers[first : first + size] for first in range(0, len(numbers), size)]
    notes: list[tuple[int, str]] = []
    if (lane := paths.lane(course, settings)) is None:
        alone, values = zip(*(_alone(paths, course, settings, n) for n in numbers), strict=True)
        accounts, tallies = [each.accounts for each in alone], [each.tallies for each in alone]
        notes = [(n, note) for n, each in zip(numbers, alone, strict=True) for note in each.notes]
        if settings.tax is not None:
            extra["value_after_tax"] = np.array([each.value_after_tax for each in alone])
    else:
        accounts, tallies, values, failed = zip(*map(lane, blocks), strict=True)
        for number in numbers[np.concatenate(failed)][:1]:
            _alone(paths, course, settings, number)
            raise AssertionError(f"{paths.name(number)} failed only among others.")
    if paths.inflation is not None:
        extra["price_levels"] = np.vstack([paths.price_levels(block) for block in blocks])
    books, rules, assets = (
        joined([getattr(each, name).ravel() for each in accounts])
        for name in ("books", "rules", "assets")
    )
    every = Account(course.symbols, books, rules, assets.reshape(len(books), -1))
    columns = figures(books, tally := joined(tallies)) | extra | {"values": np.vstack(values)}
    columns |= {name: books[name] for name in ("first_time", "time", "capital", "flows", "tax")}
    columns["stopped_at"] = np.where(books["status"] == RUNNING, _NO_TIME, books["restart_time"])
    notes += _notes_on(numbers, every, tally, settings)
    return Records({name: np.array(column) for name, column in columns.items()}, notes)


def _alone(
    paths: PathSource, course: Course, settings: Settings, number: int
) -> tuple[Noted, np.ndarray]:
    """Run one path as a backtest would, and return it with its values at the span's points."""
    try:
        prices, own = paths.inputs(number, course, settings)
        table = course.instructions.table
        if table is not None and table.labels is None and (problem := reordered_rows(prices)):
            raise problem
        start = start_at(trading_begins(prices, [course.policy], own), prices)
        place = (course.symbols, paths.zone)
        simulation = Simulation(course.policy, own, *place, start=start, keep_weights=False)
        tallied = TalliedSimulation(simulation, False, paths.moments(np.array([number]))[0])
        for prepared in prepared_chunks(prices, *place, course.reading):
            tallied.step(prepared)
        return tallied.finish(prices.label)[0], tallied.values
    except (InputError, StrategyError) as error:
        raise type(error)(f"On {paths.name(number)}: {error}") from error.__cause__


def is_spent(accounts: Account) -> np.ndarray:
    """Mark the accounts whose ruin was only the fixed fees on what withdrawals had left."""
    books, rules = accounts.books, accounts.rules
    fees = 2 * len(accounts.symbols) * (rules["fixed_fee"] + rules["minimum_fee"])
    return (books["status"] == RUINED) & (books["flows"] < 0) & (-books["value"] < fees)


def _notes_on(
    numbers: np.ndarray, every: Account, tallies: np.ndarray, settings: Settings
) -> Iterator[tuple[int, str]]:
    books, assets = every.books, every.assets
    has_held = tallies["held_row"] <= books["row"]
    wait = np.where(has_held, tallies["held_time"], tallies["start_time"]) - tallies["start_time"]
    is_late = is_long_wait(wait, books["time"] - tallies["start_time"])
    is_stale = books["dates"][:, None] - assets["priced_date"] > MOST_DATES_UNPRICED
    for note, applies in (
        (_NEVER_TRADED, ~has_held & (books["trade_count"] == 0)),
        (_HELD_CASH, is_late & (tallies["held_row"] > tallies["start_row"] + 1)),
        (_SPENT, is_spent(every)),
        (_STALE, (is_stale & (assets["units"] != 0)).any(axis=1)),
    ):
        yield from ((number, note) for number in numbers[applies].tolist())
    if settings.has_impact or settings.limits_volume or settings.costs.yearly_fee:
        for run, number in enumerate(numbers.tolist()):
            yield from ((number, note) for _, note in notes_on_size(every.one(run)))
