"""Sets rules or results side by side, and tells their differences from luck."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...engine import limits
from ...engine.errors import require_count, require_number
from ...engine.results.display import ShownAsSummary, Summary
from ...engine.results.performance import Performance
from ...engine.results.periods import PARTIAL, with_partial
from ...engine.results.result import Result
from ...engine.results.summary import figure, listed, when
from ...engine.results.taxes import STILL_OWED
from ..options import as_seed, inflation_for
from ..sweeping.runner import Effort
from .differences import adrift, differences_table, has_other_rate, verdicts
from .entries import finished_results, run_strategies
from .intervals import FEWEST_RETURNS
from .shared import on_shared_dates
from .table import AFTER_TAX, HOLDING_COSTS, figures_table, share_flows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = {
    "growth": ("growth", "z.2%"),
    AFTER_TAX: ("after tax", "z.2%"),
    "real_growth": ("real", "z.2%"),
    "volatility": ("vol", ".1%"),
    "sharpe": ("Sharpe", "z.2f"),
    "max_drawdown": ("max fall", "z.1%"),
    "cost_rate": ("trading", ".3%"),
    HOLDING_COSTS: ("holding", ".2%"),
    "trades": ("trades", ",.0f"),
    "drift": ("drift", ".1%"),
}
_LINE, _ROOM_FOR_NAMES = 80, 12
_FEWEST_DRAWS = 100
_FAR = 0.05


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(ShownAsSummary):
    """Several runs on the dates that they share.

    Attributes
    ----------
    table : DataFrame
        By name: the columns of ``Result.metrics``, with costs, tax, drift and real growth.
    differences : DataFrame
        By name and figure, each entry less the first: the ``estimate``, its interval from
        ``lower`` to ``upper``, and whether it is ``distinct`` from zero once the number of rows
        is allowed for.
    results : dict of Result
        The whole runs.
    performances, real : dict of Performance
        Each run on the shared dates; and the same in real terms, if there was ``inflation``.
    level : float
        Of the intervals.
    notes : tuple of str
    """

    table: pd.DataFrame
    differences: pd.DataFrame
    results: dict[str, Result]
    performances: dict[str, Performance]
    real: dict[str, Performance]
    level: float
    notes: tuple[str, ...]

    def _each(self, attribute: str) -> dict[str, Any]:
        return {name: getattr(each, attribute) for name, each in self.performances.items()}

    def _with_partial(self, attribute: str, axis: Any) -> tuple[pd.DataFrame, list[Any]]:
        tables = self._each(attribute)
        listed_twice = sorted(period for each in tables.values() for period in each.attrs[PARTIAL])
        partial = [each for n, each in enumerate(listed_twice) if each not in listed_twice[:n]]
        table = pd.concat(tables, axis=axis, names=["name"], sort=bool(axis))
        table.attrs[PARTIAL] = partial
        return table, partial

    @property
    def yearly_returns(self) -> pd.DataFrame:
        """Years by names. ``attrs["partial"]`` lists the years that any entry has only in part."""
        table, partial = self._with_partial("yearly_returns", 1)
        return table.rename_axis(columns=with_partial("name", partial))

    @property
    def monthly_returns(self) -> pd.DataFrame:
        """Names and years by months, with ``attrs["partial"]`` as a result has it."""
        table, partial = self._with_partial("monthly_returns", 0)
        months = [f"{year}-{month:02}" for year, month in partial]
        return table.rename_axis(columns=with_partial("month", months))

    @property
    def drawdowns(self) -> pd.DataFrame:
        """By name, each entry's drawdowns from the worst."""
        return pd.concat(self._each("drawdowns"), names=["name", "rank"])

    @property
    def rolling_returns(self) -> pd.DataFrame:
        """Yearly rates by date, with a column for each name and window."""
        return pd.concat(self._each("rolling_returns"), axis=1, names=["name"], sort=True)

    @property
    def verdicts(self) -> dict[str, str]:
        """For each entry after the first, what its differences come to in words."""
        return dict(verdicts(self.table, self.differences))

    def summary(self) -> Summary:
        """Return the verdicts, the main figures and the notes, as text."""
        shown = pd.DataFrame(
            {
                heading: [figure(value, form) for value in self.table[column]]
                for column, (heading, form) in _SHOWN.items()
                if column in self.table
            }
        )
        widths = [max(len(name) + 1, *(len(cell) + 2 for cell in shown[name])) for name in shown]
        while _LINE - sum(widths) < min(self.table.index.str.len().max(), _ROOM_FOR_NAMES):
            shown, widths = shown.iloc[:, :-1], widths[:-1]  # `table` has them all
        stopped = self.table["ruined"] | self.table["depleted"]
        shown.index = pd.Index(_labels(stopped, _LINE - sum(widths)))
        first = next(iter(self.performances.values())).closes.index[0]
        span = f"{when(first)} to {when(self.table['end'].max())}"
        heading = f"Comparison, {span}, with {self.level * 100:g}% intervals"
        return Summary(heading, self.verdicts.items(), self.notes, [shown])

    def plot(self) -> "Figure":
        """Draw growth, drawdowns, rolling returns, and the differences with their intervals."""
        from ...reports import plot_comparison

        return plot_comparison(self)


def compare(
    prices: Any,
    strategies: Any = None,
    *,
    inflation: Any = None,
    level: float = 0.95,
    draws: int = 2000,
    seed: int | np.random.SeedSequence | None = 0,
    threads: int | None = None,
    **options: Any,
) -> Comparison:
    """Compare strategies, or finished results, on the dates that they share.

    Parameters
    ----------
    prices : anything that `backtest` takes; or results by name, or in a list
        Results may come from `backtest`, `walk_forward` or `Store.load`.
    strategies : mapping from names, list or `grid`, optional
        Each later one is measured against the first.
    inflation : Series or float, optional
        A dated price index or a yearly rate, for real terms. By default, the one that ``flows``
        are indexed to.
    level : float
        Of the intervals.
    draws : int
        Of the paired block bootstrap.
    seed : int, optional
    threads : int, optional
        For the bootstrap. It never changes the answer.
    **options
        ``costs``, ``tax``, ``flows`` and the other settings of `backtest`, for every strategy.
        ``trade_from="ready"`` waits until all are ready. ``benchmark`` adds a last entry, which
        pays no costs or tax.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> mix = {"SPY": 0.6, "TLT": 0.4}
    >>> rules = {"band": WeightBand(0.05), "yearly": Every("year")}
    >>> compare(prices, {name: ConstantMix(mix, rule) for name, rule in rules.items()})
    """
    level = require_number("level", level, above=0, below=1, hint=" 0.95 means 95%.")
    limits.DRAWS.require("draws", require_count("draws", draws, at_least=_FEWEST_DRAWS))
    resampling = {"draws": draws, "seed": as_seed(seed), "threads": Effort(threads=threads).threads}
    index = inflation_for(inflation, options.get("flows"))
    if strategies is None:
        results = finished_results(prices, options)
    else:
        results = run_strategies(prices, strategies, options)
    entries, notes = on_shared_dates(results)
    own = {name: entry.performance for name, entry in entries.items()}
    real = {} if index is None else {name: each.in_real_terms(index) for name, each in own.items()}
    table = figures_table(entries, real)
    if max(len(each.closes) for each in own.values()) <= FEWEST_RETURNS:
        notes.append(f"The differences have no intervals, which need {FEWEST_RETURNS} returns.")
    if far := table.index[adrift(table) & (table["max_drift"] > _FAR)].tolist():
        notes.append(
            f"{listed(far)} drifted far without rebalancing, and other histories would drift "
            "elsewhere. The intervals of such a rule can be too narrow, most of all for volatility."
        )
    first = next(iter(entries.values()))
    if others := [name for name, entry in entries.items() if has_other_rate(first, entry)]:
        notes.append(
            f"The Sharpe ratios of {listed(others)} are net of another rate on cash than the first "
            "entry's, so their differences have no interval. Give all the same Costs(rate=)."
        )
    if "tax" in table and share_flows(entries):
        notes.append("Growth after tax is money-weighted, so that it ranks as the money left does.")
    if untaxed := [name for name, each in results.items() if "tax" not in each.costs]:
        notes += [f"No tax was charged to {listed(untaxed)}."] * ("tax" in table)
    notes += _gathered({name: each.notes for name, each in real.items()})
    notes += _gathered({name: result.notes for name, result in results.items()})
    differences = differences_table(entries, table, level, **resampling)
    return Comparison(table, differences, results, own, real, level, tuple(notes))


def _gathered(notes: Mapping[str, tuple[str, ...]]) -> Iterator[str]:
    """Give each note once, and say whose it is unless it is everyone's."""
    for note in dict.fromkeys(note for each in notes.values() for note in each):
        if note.endswith(STILL_OWED):  # the table has the value after tax
            continue
        names = [name for name, each in notes.items() if note in each]
        yield note if len(names) == len(notes) else f"{listed(names)}: {note}"


def _labels(stopped: pd.Series, room: int) -> list[str]:
    """Fit the names to a column, and number them if that makes any alike."""

    def fitted(name: str, end: str) -> str:
        most = max(room - len(end), 4)
        return (name if len(name) <= most else name[: most - 1] + "~") + end

    ends = [" (ended)" * ended for ended in stopped]
    labels = list(map(fitted, stopped.index, ends))
    if len(set(labels)) == len(labels):
        return labels
    return list(map(fitted, (f"{n}. {name}" for n, name in enumerate(stopped.index, 1)), ends))
