"""Drives a simulation through a source of prices."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from datetime import tzinfo
from functools import partial, reduce

import pandas as pd

from .checkpoint import ACCOUNTING_RULES, changes_since
from .describe import compare_for_resuming, describe
from .errors import CrossingsWarning, InputError
from .inputs.calendar import timestamp, zone_name
from .inputs.chunk import NEWEST_FIRST, OUT_OF_ORDER, PriceSource
from .inputs.feed import Prepared, fields_to_check, whole_rows
from .inputs.fingerprint import Fingerprint
from .inputs.flaws import notes_on_flaws, warn_of_flaws
from .inputs.prices import Prices
from .kernel.state import Log
from .logbook import Logbook, Page
from .results.fills import notes_on_dividends, notes_on_fills, require_open_account
from .results.rate_notes import notes_on_rates
from .results.result import Result, add_notes, result_parts
from .results.size_notes import notes_on_volume
from .results.view import AccountView
from .rules.flows import Flows, kept_index
from .rules.policy import Circumstances, Policy, reading_for
from .rules.settings import RECORD_SPANS, Settings
from .simulation import Simulation, settled_log
from .start import AT_ONCE, start_at, symbols_for, trading_begins

_MANY_VALUES = 1 << 18  # from here on, equity is worked out only if someone asks
_FEW_ROWS = 20  # a frame so short was typed in, and its user has seen every move


def run(
    source: PriceSource,
    policy: Policy,
    settings: Settings,
    *,
    resume: Result | None = None,
    chunk_rows: int | None = None,
) -> Result:
    """Backtest `policy` on `source`, from the start or from where `resume` ended."""
    symbols, zone = symbols_for(policy, source, settings), settings.zone_for(source.zone)
    logs: list[Log | Page] = []
    fingerprint, checkpoint, begins = Fingerprint(), None, AT_ONCE
    if resume is None:
        begins = trading_begins(source, [policy], settings)
    else:
        _check_same_run(resume, policy, settings, symbols, zone)
        checkpoint, fingerprint = resume.checkpoint, Fingerprint.parse(resume.fingerprint)
        logs = [settled_log(result_parts(resume)["log"], checkpoint)]
    start, reading = start_at(begins, source), reading_for(policy, settings)
    simulation = Simulation(policy, settings, symbols, zone, start=start, checkpoint=checkpoint)
    unhashed = []
    for prepared in prepared_chunks(source, symbols, zone, reading, chunk_rows):
        if resume is not None and prepared.first_time <= resume.end.value:
            raise InputError(
                f"{source.label}: resume= ended at {resume.end}, but the prices begin at "
                f"{timestamp(prepared.first_time, zone)}. Give only later rows."
            )
        if isinstance(source, Prices):  # still there later, so hashed only if someone asks
            if _values_recorded(prepared, settings) >= _MANY_VALUES:
                with prepared.sealing():
                    logs += simulation.draft_step(prepared)
            else:
                logs.append(simulation.step(prepared))
            unhashed.append(prepared)
        else:
            logs.append(simulation.step(prepared))
            fingerprint = fingerprint.including(prepared)

    # Holding on to the source makes pandas copy before a later edit can reach these arrays.
    def digest(_held: PriceSource = source) -> str:
        return str(reduce(Fingerprint.including, unhashed, fingerprint))

    return finished(simulation, logs, source, digest)


def _values_recorded(prepared: Prepared, settings: Settings) -> int:
    """Estimate how many positions' values the log of a wide chunk will hold."""
    intervals = (prepared.last_time - prepared.first_time) // max(RECORD_SPANS[settings.record], 1)
    is_wide = prepared.chunk.codes is None
    return min(len(prepared.chunk), intervals + 1) * len(prepared.symbols) * is_wide


def finished(
    simulation: Simulation,
    logs: Sequence[Log | Page],
    source: PriceSource,
    fingerprint: Callable[[], str],
    notes: tuple[str, ...] | None = None,
) -> Result:
    """Make the result of a simulation that has stepped through all of `source`.

    `notes` replace those of the source, for a caller that has read only some of its files.
    """
    notes = source.notes if notes is None else notes
    logs = [*logs, *simulation.draft_finish(source.label, resumable=True)]
    account, policy, settings = simulation.account, simulation.policy, simulation.settings
    zone = simulation.zone
    if account.rules[0]["by_row"] and (problem := reordered_rows(source)):
        raise problem
    start, end = (timestamp(account.books[0][key], zone) for key in ("first_time", "time"))
    result = Result(
        account,
        Logbook(logs, source),
        zone=zone,
        memory=simulation.memory,
        input_notes=(
            *_flaws_found(simulation, source),
            *notes,
            *policy.notes(Circumstances(start, end, notes, simulation.memory)),
            *unused_inputs(settings, end),
            *notes_on_volume(settings, notes),
            *_older_rules(simulation),
            *simulation.lasting_notes,
        ),
        rates=simulation.planner.rates,
        tax_book=simulation.tax_book,
        settings=partial(describe_run, policy, settings, end),
        checkpoint=lambda: simulation.checkpoint() | kept_index(settings.flows, start, end),
        fingerprint=fingerprint,
    )
    if settings.fills is not None:
        require_open_account(settings, AccountView(result), zone)
        add_notes(result, notes_on_fills(settings, AccountView(result), zone))
        add_notes(result, notes_on_dividends(AccountView(result), notes))
    if settings.currency is not None:
        add_notes(result, notes_on_rates(settings.currency, zone, AccountView(result)))
    if any(map(callable, vars(policy).values())):
        _ = result.settings  # now, before the user can change what the function reads
    return result


def _flaws_found(simulation: Simulation, source: PriceSource) -> list[str]:
    """Return the notes on splits and impossible bars, and warn of those in the new rows."""
    if (lookout := simulation.lookout) is None or not (saved := lookout.saved()):
        return []
    if source.label != "prices" or simulation.account.books[0]["row"] >= _FEW_ROWS:
        warn_of_flaws(notes_on_flaws(saved, simulation.zone, lookout.known_until), stacklevel=5)
    return notes_on_flaws(saved, simulation.zone)


def reordered_rows(source: PriceSource) -> InputError | None:
    """Say so if the rows were sorted on their way in, which signals by row cannot follow."""
    was_sorted = any(note.startswith((NEWEST_FIRST, OUT_OF_ORDER)) for note in source.notes)
    if not (source.was_reordered if isinstance(source, Prices) else was_sorted):
        return None
    return InputError(
        f"The rows of {source.label} had to be sorted, so signals by row would fall on the wrong "
        "ones. Give the signals a time index, or make them from read_prices(...) and pass that."
    )


def prepared_chunks(
    source: PriceSource,
    symbols: tuple[str, ...],
    zone: tzinfo | None,
    fill: str,
    chunk_rows: int | None = None,
) -> Iterator[Prepared]:
    """Yield the source's rows for `symbols`, ready for `Simulation.step`."""
    if chunk_rows is not None and chunk_rows < 1:
        raise InputError(f"chunk_rows={chunk_rows!r} must be 1 or more.")
    chunks = source.chunks(symbols, fields_to_check(fill))
    for chunk in whole_rows(chunks, chunk_rows, source.label):
        yield Prepared(chunk, symbols, zone, fill, source.label)


def describe_run(policy: Policy, settings: Settings, until: pd.Timestamp) -> dict[str, object]:
    """Return all that decides a run's records up to `until`, apart from the prices."""
    described = describe(settings, until)
    del described["type"]
    return {"strategy": describe(policy, until), **described}


def _check_same_run(
    earlier: Result,
    policy: Policy,
    settings: Settings,
    symbols: tuple[str, ...],
    zone: tzinfo | None,
) -> None:
    now = describe_run(policy, settings, earlier.end)
    changed, unknown = compare_for_resuming(earlier.settings, now)
    unchecked = [f"strategy.{name}" for name in policy.unchecked_on_resuming(earlier.end)]
    changed = [place for place in changed if place not in unchecked]
    changed += ["the symbols"] * (symbols != earlier.symbols)
    changed += ["the time zone"] * (zone_name(zone) != zone_name(earlier.zone))
    if changed:
        raise InputError(
            f"resume= needs the run's own settings, but these differ: {', '.join(changed)}. "
            "Pass the same ones, or run from the start."
            + " Signals may also be given for the new rows alone."
            * ("strategy.signals" in changed)
        )
    if unknown:
        warnings.warn(
            f"The function in {', '.join(unknown)} may have changed: resume= was saved by an "
            "earlier release, which kept too little to tell. If it has, run from the start.",
            CrossingsWarning,
            stacklevel=4,
        )


def _older_rules(simulation: Simulation) -> Iterator[str]:
    if simulation.accounting_rules < ACCOUNTING_RULES:
        yield (
            "The run was begun under older accounting rules, and its earlier records stand. Since "
            f"then {changes_since(simulation.accounting_rules)}. Run from the start to apply that."
        )


def unused_inputs(settings: Settings, end: pd.Timestamp) -> tuple[str, ...]:
    """Mention dated inputs that end long before the prices, or after them."""
    notes, last_day = [], end.tz_localize(None)
    rate = settings.costs.rate
    if isinstance(rate, pd.Series) and _ends_long_before(rate, last_day):
        notes.append(f"The last rate, of {rate.index[-1]:%Y-%m-%d}, was carried to the end.")
    for flows in settings.flows:
        index = flows.indexed if isinstance(flows, Flows) else None
        if isinstance(index, pd.Series) and _ends_long_before(index, last_day):
            notes.append(f"The last index of flows, of {index.index[-1]:%Y-%m-%d}, was carried on.")
    return (*notes, *unpaid_flows(settings, end))


def unpaid_flows(settings: Settings, end: pd.Timestamp) -> Iterator[str]:
    """Mention the dated deposits and withdrawals that come after the last row."""
    for flows in settings.flows:
        if isinstance(flows, pd.Series):
            later = (flows.index.tz_localize(None) > end.tz_localize(None)).sum()
            if later:
                yield f"{later} of the flows fall after the last row and have not been paid."


def _ends_long_before(series: pd.Series, last_day: pd.Timestamp) -> bool:
    return bool((last_day - series.index[-1].tz_localize(None)).days > 400)
