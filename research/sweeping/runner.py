"""Runs many trials over one source of prices, in threads or on a cluster."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import partial
from itertools import chain
from typing import Any

from ...engine import limits
from ...engine.cluster import connected, run_on_cluster, worker_threads
from ...engine.errors import InputError
from ...engine.inputs.chunk import PriceSource
from ...engine.inputs.feed import Prepared, fields_to_check, whole_rows
from ...engine.inputs.flaws import Lookout, notes_on_flaws, warn_of_flaws
from ...engine.inputs.prices import Prices, symbol_positions
from ...engine.inputs.window import calendars_differ
from ...engine.instructions import instructions_for
from ...engine.rules.policy import Policy, in_account, reading_for
from ...engine.rules.settings import Settings
from ...engine.run import prepared_chunks, reordered_rows
from ...engine.start import start_at, symbols_for
from ...engine.threads import map_in_threads, thread_count
from .readiness import shared_beginning
from .trial import Job, Outcome, Trial, dealt, detached, trials_for

Symbols = tuple[str, ...]
Entry = tuple[Policy, Settings]  # the settings of one sweep differ only in costs, capital and tax
View = tuple[Symbols, str]  # what some strategies read of the prices: symbols, and a fill's fields
_SHARES_PER_THREAD = 4  # enough to even out slow strategies, few enough to cost nothing


@dataclass(frozen=True, kw_only=True)
class Effort:
    """Where and in what portions a sweep runs. It never changes the results."""

    threads: int | None = None
    scheduler: Any = None
    chunk_rows: int | None = None

    def __post_init__(self) -> None:
        for name in ("threads", "chunk_rows"):
            given = getattr(self, name)
            if given is not None and not (hasattr(given, "__index__") and given >= 1):
                raise InputError(f"{name}={given!r} must be a whole number, 1 or more.")
        if self.threads is not None and self.scheduler is not None:
            raise InputError(
                "A cluster's workers set their own threads; give threads or scheduler."
            )


def run_entries(
    source: PriceSource, entries: Sequence[Entry], effort: Effort, keep_closes: bool
) -> tuple[list[Outcome], tuple[str, ...]]:
    """Return each entry's outcome, and the notes on how the prices were read."""
    begins, failures = shared_beginning(source, entries)
    ready = [entry for position, entry in enumerate(entries) if position not in failures]
    run = _run_here if effort.scheduler is None else _run_on_cluster
    outcomes, notes = run(source, ready, effort, keep_closes, begins) if ready else ([], ())
    for position, error in failures.items():
        outcomes.insert(position, error)
    warn_of_flaws(notes, stacklevel=4)
    return outcomes, notes


def _run_here(
    source: PriceSource, entries: Sequence[Entry], effort: Effort, keep_closes: bool, begins: int
) -> tuple[list[Outcome], tuple[str, ...]]:
    shared = entries[0][1]
    zone, start = shared.zone_for(source.zone), start_at(begins, source)
    outcomes: list[Any] = [None] * len(entries)
    jobs: dict[View, list[Job]] = {}
    for position, (policy, settings) in enumerate(entries):
        try:
            symbols = symbols_for(policy, source, settings)
            instructions = instructions_for(
                in_account(policy, symbols, settings), symbols, settings, zone
            )
        except Exception as error:
            outcomes[position] = detached(error)
        else:
            view = (symbols, reading_for(policy, settings))
            jobs.setdefault(view, []).append(Job(position, policy, settings, instructions))
    shares = thread_count(effort.threads) * _SHARES_PER_THREAD
    groups = {view: trials_for(own, shares, keep_closes, start) for view, own in jobs.items()}
    flaws = {}
    if groups:
        is_apart = isinstance(source, Prices) or calendars_differ(source, [s for s, _ in groups])
        run = _run_in_memory if is_apart else _run_streamed
        lookouts = run(source, groups, zone, effort, len(entries) * keep_closes)
        flaws = {repr(flaw): flaw for lookout in lookouts for flaw in lookout.saved()}
    problem = reordered_rows(source)
    for trial in chain.from_iterable(groups.values()):
        for job, outcome in zip(trial.jobs, trial.outcomes or (), strict=True):
            table = job.instructions.table
            is_by_row = table is not None and table.labels is None
            outcomes[job.position] = problem if problem and is_by_row else outcome
    return outcomes, (*notes_on_flaws(flaws.values(), zone), *source.notes)


def _require_room_for_closes(keepers: int, dates: int) -> None:
    limits.KEPT_CLOSES.require(f"{keepers:,} strategies times {dates:,} dates", keepers * dates)


def _run_in_memory(
    source: PriceSource,
    groups: dict[View, list[Trial]],
    zone: tzinfo | None,
    effort: Effort,
    keepers: int,
) -> Iterable[Lookout]:
    """Take each trial to its end before the next, so that only one a thread holds any history."""
    lookouts = {view: Lookout(view[0]) for view in groups}

    def prepare(view: View) -> list[Prepared]:
        chunks = list(prepared_chunks(source, view[0], zone, view[1], effort.chunk_rows))
        _require_room_for_closes(keepers, sum(len(chunk.feed.dates) for chunk in chunks))
        for each in chunks:
            lookouts[view].see(each.chunk, each.impossible_bars)
        return chunks

    _advance(groups, prepare, effort.threads, ending=source.label)
    return lookouts.values()


def _run_streamed(
    source: PriceSource,
    groups: dict[View, list[Trial]],
    zone: tzinfo | None,
    effort: Effort,
    keepers: int,
) -> Iterable[Lookout]:
    """Read the source once, and take every trial through each chunk."""
    wanted = tuple(dict.fromkeys(symbol for symbols, _ in groups for symbol in symbols))
    fields = tuple(dict.fromkeys(field for _, fill in groups for field in fields_to_check(fill)))
    chunks = whole_rows(source.chunks(wanted, fields), effort.chunk_rows)
    dates, lookouts = dict.fromkeys(groups, 0), {view: Lookout(view[0]) for view in groups}

    def prepare(view: View, chunk: Any) -> list[Prepared]:
        own = chunk.select(symbol_positions(view[0], wanted, source.label), len(wanted))
        if not len(own):
            return []
        prepared = Prepared(own, view[0], zone, view[1], source.label)
        dates[view] += len(prepared.feed.dates)
        _require_room_for_closes(keepers, dates[view])
        lookouts[view].see(prepared.chunk, prepared.impossible_bars)
        return [prepared]

    try:
        for chunk in chunks:
            _advance(groups, partial(prepare, chunk=chunk), effort.threads)
    except InputError:
        if len(groups) == 1 or not (known := _without_unknown_symbols(groups, source)):
            raise
        return _run_streamed(source, known, zone, effort, keepers)
    _advance(groups, lambda view: [], threads=1, ending=source.label)
    return lookouts.values()


def _without_unknown_symbols(
    groups: dict[View, list[Trial]], source: PriceSource
) -> dict[View, list[Trial]]:
    """Fail the trials that name unknown symbols and rewind the rest; {} if there are no such."""
    known = {}
    for view, trials in groups.items():
        try:
            symbol_positions(view[0], source.symbols, source.label)
        except InputError as error:
            for trial in trials:
                trial.fail(error)
        else:
            known[view] = trials
            for trial in trials:
                trial.rewind()
    return known if len(known) < len(groups) else {}


def _advance(
    groups: dict[View, list[Trial]],
    prepare: Callable[[View], list[Prepared]],
    threads: int | None,
    ending: str | None = None,
) -> None:
    """Take each group of trials through the chunks prepared for its view."""
    threads = thread_count(threads)

    def advance_group(view: View, threads: int) -> None:
        trials = [trial for trial in groups[view] if trial.outcomes is None]
        try:
            chunks = prepare(view) if trials else []
        except InputError as error:
            for trial in trials:
                trial.fail(error)
            return
        shares = dealt(trials, threads * _SHARES_PER_THREAD)
        map_in_threads(lambda share: [t.advance(chunks, ending) for t in share], shares, threads)

    # Each group may need its own copy of some columns, so only one a thread is prepared at a time.
    small = [view for view, trials in groups.items() if len(trials) < 2 * threads]
    alone = small if len(small) >= threads else []
    map_in_threads(partial(advance_group, threads=1), alone, threads)
    for view in groups.keys() - alone:
        advance_group(view, threads)


def _run_on_cluster(
    source: PriceSource, entries: Sequence[Entry], effort: Effort, keep_closes: bool, begins: int
) -> tuple[list[Outcome], tuple[str, ...]]:
    """Send prices in memory once to each worker; a file is read once by each worker's thread."""
    shares_per_thread = 1
    if isinstance(source, Prices):
        source, shares_per_thread = replace(source, _view=None), _SHARES_PER_THREAD
    on_worker = Effort(threads=1, chunk_rows=effort.chunk_rows)
    work = partial(_run_here, source, effort=on_worker, keep_closes=keep_closes, begins=begins)
    outcomes: list[Any] = [None] * len(entries)
    notes: tuple[str, ...] = ()
    with connected(effort.scheduler) as client:
        hands = worker_threads(client) * shares_per_thread
        for first, answer in run_on_cluster(work, dealt(entries, hands), client):
            if isinstance(answer, Exception):
                outcomes[first::hands] = [answer] * len(outcomes[first::hands])
            else:
                outcomes[first::hands], notes = answer[0], answer[1] or notes
    return outcomes, notes
