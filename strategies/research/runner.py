"""Runs many trials over one source of prices, in threads or on a cluster."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ...engine.cluster import connected, run_on_cluster, worker_threads
from ...engine.errors import InputError
from ...engine.inputs.chunk import PriceSource
from ...engine.inputs.feed import Prepared, fields_for, whole_rows
from ...engine.inputs.prices import Prices, symbol_positions
from ...engine.rules.policy import Policy
from ...engine.rules.settings import Settings
from ...engine.run import prepared_chunks
from ...engine.start import symbols_for
from ...engine.threads import map_in_threads, thread_count
from .readiness import shared_beginning
from .trial import Outcome, Trial

Symbols = tuple[str, ...]
Job = tuple[Policy, Settings]  # the settings of one sweep differ only in their costs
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


def run_jobs(
    source: PriceSource, jobs: Sequence[Job], effort: Effort, keep_closes: bool
) -> tuple[list[Outcome], tuple[str, ...]]:
    """Return each job's outcome, and the notes on how the prices were read."""
    begins, failures = shared_beginning(source, [policy for policy, _ in jobs], jobs[0][1])
    ready = [job for position, job in enumerate(jobs) if position not in failures]
    run = _run_here if effort.scheduler is None else _run_on_cluster
    outcomes, notes = run(source, ready, effort, keep_closes, begins) if ready else ([], ())
    for position, error in failures.items():
        outcomes.insert(position, error)
    return outcomes, notes


def _run_here(
    source: PriceSource, jobs: Sequence[Job], effort: Effort, keep_closes: bool, begins: int
) -> tuple[list[Outcome], tuple[str, ...]]:
    trials = [Trial(policy, settings, keep_closes, begins) for policy, settings in jobs]
    groups: dict[Symbols, list[Trial]] = {}
    for trial in trials:
        groups.setdefault(symbols_for(trial.policy, source, trial.settings), []).append(trial)
    run = _run_in_memory if isinstance(source, Prices) else _run_streamed
    run(source, groups, jobs[0][1], effort)
    return [trial.outcome for trial in trials if trial.outcome is not None], source.notes


def _run_in_memory(
    source: PriceSource, groups: dict[Symbols, list[Trial]], settings: Settings, effort: Effort
) -> None:
    """Take each trial to its end before the next, so that only one a thread holds any history."""
    zone = settings.zone_for(source.zone)

    def prepare(symbols: Symbols) -> list[Prepared]:
        return list(prepared_chunks(source, symbols, zone, settings.fill, effort.chunk_rows))

    _advance(groups, prepare, effort.threads, ending=source.label)


def _run_streamed(
    source: PriceSource, groups: dict[Symbols, list[Trial]], settings: Settings, effort: Effort
) -> None:
    """Read the source once, and take every trial through each chunk."""
    zone, fill = settings.zone_for(source.zone), settings.fill
    wanted = tuple(dict.fromkeys(symbol for symbols in groups for symbol in symbols))
    chunks = whole_rows(source.chunks(wanted, fields_for(fill)), effort.chunk_rows)

    def prepare(symbols: Symbols, chunk: Any) -> list[Prepared]:
        own = chunk.select(symbol_positions(symbols, wanted, source.label), len(wanted))
        return [Prepared(own, symbols, zone, fill, source.label)] if len(own) else []

    try:
        for chunk in chunks:
            _advance(groups, partial(prepare, chunk=chunk), effort.threads)
    except InputError:
        if len(groups) == 1 or not (known := _without_unknown_symbols(groups, source)):
            raise
        return _run_streamed(source, known, settings, effort)
    _advance(groups, lambda symbols: [], threads=1, ending=source.label)


def _without_unknown_symbols(
    groups: dict[Symbols, list[Trial]], source: PriceSource
) -> dict[Symbols, list[Trial]]:
    """Fail the trials that name unknown symbols and rewind the rest; {} if there are no such."""
    known = {}
    for symbols, trials in groups.items():
        try:
            symbol_positions(symbols, source.symbols, source.label)
        except InputError as error:
            for trial in trials:
                trial.end(error)
        else:
            known[symbols] = trials
            for trial in trials:
                trial.rewind()
    return known if len(known) < len(groups) else {}


def _advance(
    groups: dict[Symbols, list[Trial]],
    prepare: Callable[[Symbols], list[Prepared]],
    threads: int | None,
    ending: str | None = None,
) -> None:
    """Take each group of trials through the chunks prepared for its symbols."""
    threads = thread_count(threads)

    def advance_group(symbols: Symbols, threads: int) -> None:
        trials = [trial for trial in groups[symbols] if trial.outcome is None]
        try:
            chunks = prepare(symbols) if trials else []
        except InputError as error:
            for trial in trials:
                trial.end(error)
            return
        shares = _dealt(trials, threads * _SHARES_PER_THREAD)
        map_in_threads(lambda share: [t.advance(chunks, ending) for t in share], shares, threads)

    # Each group may need its own copy of some columns, so only one a thread is prepared at a time.
    small = [symbols for symbols, trials in groups.items() if len(trials) < 2 * threads]
    alone = small if len(small) >= threads else []
    map_in_threads(partial(advance_group, threads=1), alone, threads)
    for symbols in groups.keys() - alone:
        advance_group(symbols, threads)


def _dealt(items: Sequence[Any], hands: int) -> Iterator[Any]:
    """Deal items like cards, since neighbours in a grid tend to be equally slow."""
    return (items[first::hands] for first in range(min(hands, len(items))))


def _run_on_cluster(
    source: PriceSource, jobs: Sequence[Job], effort: Effort, keep_closes: bool, begins: int
) -> tuple[list[Outcome], tuple[str, ...]]:
    """Send prices in memory once to each worker; a file is read once by each worker's thread."""
    shares_per_thread = 1
    if isinstance(source, Prices):
        source, shares_per_thread = replace(source, _view=None), _SHARES_PER_THREAD
    on_worker = Effort(threads=1, chunk_rows=effort.chunk_rows)
    work = partial(_run_here, source, effort=on_worker, keep_closes=keep_closes, begins=begins)
    outcomes: list[Any] = [None] * len(jobs)
    notes: tuple[str, ...] = ()
    with connected(effort.scheduler) as client:
        hands = worker_threads(client) * shares_per_thread
        for first, answer in run_on_cluster(work, _dealt(jobs, hands), client):
            if isinstance(answer, Exception):
                outcomes[first::hands] = [answer] * len(outcomes[first::hands])
            else:
                outcomes[first::hands], notes = answer[0], answer[1] or notes
    return outcomes, notes
