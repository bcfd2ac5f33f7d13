"""A sweep: every strategy under every set of conditions, and the tables of the outcomes."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...datastore.door.panels import warn_of
from ...engine import limits
from ...engine.errors import CrossingsWarning
from ...engine.fleet import Finished, gathered
from ...engine.inputs.calendar import timestamp
from ...engine.inputs.chunk import NEWEST_FIRST, OUT_OF_ORDER, PriceSource
from ...engine.results.notes import has_gaps, notes_on_bars, notes_on_listings, notes_on_widths
from ...engine.results.rate_notes import notes_on_rates
from ...engine.results.size_notes import notes_on_size, notes_on_volume
from ...engine.results.summary import listed
from ...engine.results.tables import gaps_table
from ...engine.results.taxes import ON_VALUES_AFTER_TAX
from ...engine.rules.policy import Policy, own_symbols
from ...engine.rules.settings import Settings
from ...engine.rules.triggers import ValueBoundary, WeightBand
from ...engine.run import unused_inputs
from ..options import opened
from .conditions import Conditions
from .figures import daily_returns, figures, notes_on_idle_trials
from .grids import Grid, as_grid
from .named import with_names
from .runner import Effort, Entry, run_entries
from .trial import Noted, Outcome, value_after_tax

_TEXT = pd.StringDtype("pyarrow", na_value=np.nan)
_MOST_NOTES = 5
_SORTED = (NEWEST_FIRST, OUT_OF_ORDER)


def sweep(prices: Any, strategies: Any, *, costs: Any = None, **options: Any) -> pd.DataFrame:
    """Backtest many strategies on all cores, reading the prices once.

    Parameters
    ----------
    prices : Series, wide DataFrame, Prices, or anything `read_prices` takes
        Files are streamed.
    strategies : list, `grid`, or mapping from names
    costs : Costs, or a list, `grid` or mapping of them, optional
        Each strategy is run under each.
    capital, tax : optional
        One value, as for `backtest`, or several in the same way. A tax of None is no tax.
    threads : int, optional
        By default, every core.
    scheduler : str or distributed.Client, optional
        Run on this Dask cluster. Its workers must see any price file at the same path.
    **options
        ``fill``, ``start``, ``end`` and the other settings of `backtest`. Here ``record`` is
        "day" by default, so ``max_drawdown`` sees daily closes and events; it changes nothing
        else. ``trade_from="ready"`` waits until every strategy is ready.

    Returns
    -------
    DataFrame
        A row per strategy, tax, capital and set of costs, with the last varying fastest:
        ``strategy``, a column for each parameter that varies, ``final_value`` and other figures
        of `backtest`, ``value_after_tax`` if there is tax, and ``error``. ``crossings`` counts
        calendar dates, signals and stops too. ``attrs["notes"]`` holds the notes on the data.

    Warns
    -----
    CrossingsWarning
        If some strategies fail. Their rows hold the error. If all fail, the first is raised.
    """
    source, conditions, effort = opened(prices, {"record": "day", "costs": costs} | options)
    swept = run_sweep(source, strategies, conditions, effort)
    swept.warn_of_failures()
    return swept.table()


def sweep_returns(
    prices: Any, strategies: Any, *, costs: Any = None, excess: bool = True, **options: Any
) -> pd.DataFrame:
    """Run a `sweep`, and return each strategy's daily returns, net of the return on cash.

    Parameters
    ----------
    prices, strategies, costs, **options
        As for `sweep`.
    excess : bool
        Subtract the ``rate`` of the costs, as Sharpe ratios need. False gives total returns.

    Returns
    -------
    DataFrame
        A row per date, and a column for each row of the sweep's table. Strategies given as a
        mapping keep their names, followed by any costs, capital or tax that vary; others are
        numbered as the rows are. Either way ``returns[row]`` is the column of a row. A failed
        strategy's column is NaN; a ruined one's returns are 0 after its ruin.
    """
    source, conditions, effort = opened(prices, {"record": "day", "costs": costs} | options)
    swept = run_sweep(source, strategies, conditions, effort, keep_closes=True)
    swept.warn_of_failures()
    if isinstance(prices, pd.Series | pd.DataFrame):
        warn_of("prices", [note for note in source.notes if note.startswith(_SORTED)])
    warn_of("currency", swept.rate_notes())
    returns, given = swept.returns(excess), swept.strategies
    return with_names(returns, given, conditions) if given.has_given_names else returns


def as_strategies(strategies: Any) -> Grid:
    """Check a `strategies` argument."""
    return as_grid("strategies", strategies, Policy, "ConstantMix(0.6, WeightBand(0.02))")


def run_sweep(
    source: PriceSource,
    strategies: Any,
    conditions: Conditions,
    effort: Effort,
    *,
    keep_closes: bool = False,
    suited: Callable[[Policy, Settings], Settings] | None = None,
) -> "Sweep":
    """Run each strategy under each of the conditions. If every one fails, raise the first error.

    `suited` adapts the settings to a strategy.
    """
    strategies = as_strategies(strategies)
    count = len(strategies) * len(conditions.settings)
    limits.RUNS.require("The number of strategies times costs", count)
    conditions.settings[0].zone_for(source.zone)
    entries = [
        (policy, suited(policy, each) if suited else each)
        for policy in strategies.items
        for each in conditions.settings
    ]
    outcomes, notes = run_entries(source, entries, effort, keep_closes)
    if all(isinstance(outcome, Exception) for outcome in outcomes):
        raise outcomes[0]  # type: ignore[misc]
    return Sweep(source, strategies, conditions, entries, outcomes, notes)


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The outcomes of a sweep, with the conditions varying fastest."""

    source: PriceSource
    strategies: Grid
    conditions: Conditions
    entries: list[Entry]
    outcomes: list[Outcome]
    input_notes: tuple[str, ...]

    def failures(self) -> dict[int, Exception]:
        """Return the error of each row that has one."""
        return {n: each for n, each in enumerate(self.outcomes) if isinstance(each, Exception)}

    def warn_of_failures(self) -> None:
        """Warn once, on behalf of the caller's caller, if any strategy failed."""
        if failures := self.failures():
            row, error = next(iter(failures.items()))
            name = self.strategies.names[row // len(self.conditions.settings)]
            warnings.warn(
                f"{len(failures)} of {len(self.entries)} strategies failed, and have no figures. "
                f"The first is row {row}, {name}: {error}",
                CrossingsWarning,
                stacklevel=3,
            )

    def table(self) -> pd.DataFrame:
        """Return a row for each trial: what was varied, the figures, and any error."""
        rows = [n for n, outcome in enumerate(self.outcomes) if isinstance(outcome, Finished)]
        books, tallies = gathered(self._finished())
        results: dict[str, Any] = figures(books, tallies)
        if self._is_taxed:
            after_tax = np.array([value_after_tax(each) for each in self._finished()])
            results = {"final_value": books["value"], "value_after_tax": after_tax} | results
        failures = self.failures()
        if failures:
            results = {
                name: _with_gaps(values, rows, len(self.entries))
                for name, values in results.items()
            }
        errors = [str(failures[n]) if n in failures else None for n in range(len(self.entries))]
        results["error"] = pd.array(errors, _TEXT)
        table = pd.DataFrame(named_columns(self.strategies, self.conditions, results) | results)
        table.attrs["notes"] = list(dict.fromkeys(self._notes(books, tallies)))
        return table

    def returns(self, excess: bool) -> pd.DataFrame:
        """Return daily returns, with a column for each row of the table."""
        runs = [
            (outcome if isinstance(outcome, Finished) else None, settings.costs)
            for outcome, (_, settings) in zip(self.outcomes, self.entries, strict=True)
        ]
        return daily_returns(runs, self.entries[0][1].zone_for(self.source.zone), excess)

    def strategy_notes(self, label: str) -> Iterator[str]:
        """Yield what the strategies say of their own runs, each after `label` and its positions."""
        positions: dict[str, list[str]] = {}
        for position, outcome in enumerate(self.outcomes):
            for note in outcome.notes if isinstance(outcome, Noted) else ():
                positions.setdefault(note, []).append(str(position))
        notes = list(positions)
        for note in notes[:_MOST_NOTES]:
            yield f"{label} {listed(positions[note])}: {note}"
        if others := {each for note in notes[_MOST_NOTES:] for each in positions[note]}:
            yield f"{label} {listed(sorted(others, key=int))}: backtest these for further notes."

    def rate_notes(self) -> Iterator[str]:
        """Yield the doubts about the exchange rates, and refuse any that were far too old."""
        settings = self.entries[0][1]
        if settings.currency is not None:
            zone = settings.zone_for(self.source.zone)
            for each in {each.accounts.symbols: each for each in self._finished()}.values():
                yield from notes_on_rates(settings.currency, zone, each.account)

    @property
    def _is_taxed(self) -> bool:
        return any(settings.tax is not None for settings in self.conditions.settings)

    def _finished(self) -> list[Finished]:
        return [outcome for outcome in self.outcomes if isinstance(outcome, Finished)]

    def _size_notes(self) -> Iterator[str]:
        """Yield each kind of note once, in the words of the first row that has it."""
        sized = {
            each
            for each in self.conditions.settings
            if each.has_impact or each.limits_volume or each.costs.yearly_fee
        }
        found: dict[str, tuple[str, list[str]]] = {}
        for row, outcome in enumerate(self.outcomes if sized else ()):
            if isinstance(outcome, Finished) and self.entries[row][1] in sized:
                for kind, note in notes_on_size(outcome.account):
                    found.setdefault(kind, (note, []))[1].append(str(row))
        for note, (first, *others) in found.values():
            yield f"Row {first}{f', and likewise {listed(others)}' if others else ''}: {note}"

    def _substitute_notes(self) -> Iterator[str]:
        """Mention the rows whose strategy trades what other rows keep from it for harvests."""
        hidden = {each for one in self.conditions.settings for each in one.substitutes.values()}
        rows, seen = [], set()
        for row, outcome in enumerate(self.outcomes if hidden else ()):
            policy, settings = self.entries[row]
            if isinstance(outcome, Finished) and not policy.traded_symbols():
                own = own_symbols(policy, outcome.accounts.symbols, settings)
                if traded := hidden.intersection(own):
                    rows.append(str(row))
                    seen |= traded
        if rows:
            yield (
                f"Row {listed(rows)}: the strategy also sees {listed(sorted(seen))}, which other "
                "rows keep from it as a substitute, so they differ by more than their tax. Name "
                "the strategy's symbols to compare like with like."
            )

    def _notes(self, books: np.ndarray, tallies: np.ndarray) -> Iterator[str]:
        """Yield what holds for the whole sweep, and what no column of a row can say."""
        yield from self.input_notes
        yield from self.rate_notes()
        finished = self._finished()
        by_symbols = {each.accounts.symbols: each for each in finished}
        accounts = {symbols: each.account for symbols, each in by_symbols.items()}
        settings = self.entries[0][1]
        last_time = max(account.books[0]["time"] for account in accounts.values())
        end = timestamp(last_time, settings.zone_for(self.source.zone))
        for each in self.conditions.settings:
            yield from unused_inputs(each, end)
            yield from notes_on_volume(each, self.input_notes)
        yield from self._size_notes()
        if settings.fill == "boundary" or (settings.fill == "stop" and max(map(len, accounts)) > 1):
            yield f"fill={settings.fill!r} trades at prices between the rows, ignoring gap risk."
        yield from notes_on_bars(finished[books["odd_bars"].argmax()].account)
        with_gaps: dict[str, None] = {}
        for account in accounts.values():
            length = last_time - account.books[0]["first_time"]
            yield from notes_on_listings(account, length, end.tz)
            if has_gaps(account):
                with_gaps |= dict.fromkeys(gaps_table(account).index)
        if with_gaps:
            named = listed(list(with_gaps))
            yield f"Gaps: the last price, if any, stood in on dates missing for {named}."
        yield from notes_on_idle_trials(books, tallies, settings.zone_for(self.source.zone))
        yield from self.strategy_notes("Row")
        if self._is_taxed:
            yield from self._substitute_notes()
            yield ON_VALUES_AFTER_TAX
        by_row = zip(self.entries, self.outcomes, strict=True)
        triggers = [policy.trigger() for (policy, _), each in by_row if isinstance(each, Finished)]
        triggers = [trigger for trigger in triggers if trigger.parts()]
        found = (trigger.find(kind) for trigger in triggers for kind in (WeightBand, ValueBoundary))
        for rule in dict.fromkeys(filter(None, found)):
            yield from notes_on_widths(type(rule).__name__, vars(rule))


def named_columns(strategies: Grid, conditions: Conditions | None, taken: Any) -> dict[str, Any]:
    """Return the strategies' names and the varied parameters, under names not already `taken`."""
    repeats = len(conditions.settings) if conditions else 1
    varied = [
        (name, [cell for cell in cells for _ in range(repeats)])
        for name, cells in [("strategy", strategies.names), *strategies.columns.items()]
    ]
    if conditions is not None:
        varied += [(name, cells * len(strategies)) for name, cells in conditions.columns]
    columns: dict[str, Any] = {}
    for name, cells in varied:
        while name in columns or name in taken:
            name += "_parameter"
        columns[name] = _of_one_type(cells)
    return columns


def _of_one_type(cells: list[Any]) -> list[Any]:
    """Write a mix of text and numbers as text, so that the table can be sorted and saved."""
    kinds = set(map(type, cells)) - {type(None)}
    if len(kinds) < 2 or kinds == {int, float}:
        return cells
    return [None if cell is None else str(cell) for cell in cells]


def _with_gaps(values: np.ndarray, rows: list[int], length: int) -> np.ndarray:
    """Spread values over the rows that have them. Failed rows were not ruined, and have NaN."""
    spread = np.zeros(length, bool) if values.dtype == bool else np.full(length, np.nan)
    spread[rows] = values
    return spread
