"""What a simulation returns."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...engine.errors import InputError, require_count, require_number, suggest
from ...engine.inputs.calendar import timestamp
from ...engine.inputs.prices import Prices, time_index
from ...engine.kernel.state import DAY
from ...engine.results.display import ShownAsSummary, Summary
from ...engine.results.metrics import DAYS_PER_YEAR
from ...engine.results.result import Result
from ...engine.rules.currency import also_for
from ...engine.rules.settings import Settings
from ...engine.run import describe_run, run
from ..sweeping.runner import Effort
from .paths import Course, PathSource
from .running import Records, run_paths
from .starts import HistoricalPaths
from .summary import notes_on, summary_of_one, summary_of_several
from .withdrawal import highest_amount, withdrawal_place, withdrawing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_AS_IN_A_SWEEP = (
    *("total_return", "growth", "volatility", "sharpe", "sortino", "max_drawdown"),
    *("turnover", "costs_paid", "trades", "margin_calls"),
)
_SPREAD_OUT = ("final_value", "real_final_value", "value_after_tax", "growth", "max_drawdown")


class SimulatedPaths(ShownAsSummary):
    """One strategy's outcomes on many paths.

    Attributes
    ----------
    years : float
    independent_histories : float
        How many times the years fit into the history behind the paths.
    """

    def __init__(
        self, paths: PathSource, course: Course, settings: Settings, effort: Effort, kept: Records
    ) -> None:
        self._paths, self._course, self._settings, self._effort = paths, course, settings, effort
        self._columns, self._path_notes = kept
        self.years = paths.span.years
        self.independent_histories = float(paths.history_years / self.years)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row per path, with the figures of its backtest. Historical ones have their dates."""
        columns = self._columns
        table: dict[str, Any] = {}
        start, end, stopped = (
            time_index(columns[name], self._paths.zone)
            for name in ("first_time", "time", "stopped_at")
        )
        if isinstance(self._paths, HistoricalPaths):
            table |= {"start": start, "end": end}
        table["final_value"] = columns["final_value"]
        if "price_levels" in columns:
            table["real_final_value"] = columns["final_value"] / columns["price_levels"][:, -1]
        if self._settings.tax is not None:
            table |= {name: columns[name] for name in ("value_after_tax", "tax")}
        lasted = (stopped - start).to_numpy() / np.timedelta64(DAY, "ns") / DAYS_PER_YEAR
        table |= {name: columns[name] for name in ("depleted", "ruined")}
        table |= {"stopped_at": stopped, "years_lasted": np.fmin(lasted, self.years)}
        table |= {name: columns[name] for name in (*_AS_IN_A_SWEEP, "flows")}
        return pd.DataFrame(table).rename_axis("path")

    @property
    def _ran_out(self) -> np.ndarray:
        return self._columns["depleted"] | self._columns["ruined"]

    @property
    def chance_of_depletion(self) -> float:
        """The share of paths on which the money ran out, through withdrawals or ruin."""
        return float(self._ran_out.mean())

    @cached_property
    def depletion_by_year(self) -> pd.Series:
        """The chance that it has run out after so many years."""
        numbers = np.flatnonzero(self._ran_out)
        had = self._columns["stopped_at"][numbers, None] <= self._paths.moments(numbers)
        return pd.Series(had.sum(axis=0) / self._paths.count, self._points, name="depleted")

    @property
    def _points(self) -> pd.Index:
        return pd.Index(self._paths.span.points, name="years")

    @cached_property
    def quantiles(self) -> pd.DataFrame:
        """The quantiles of the final value, the growth, the drawdown and the years lasted."""
        names = [name for name in (*_SPREAD_OUT, "years_lasted") if name in self.table]
        return self.table[names].quantile(list(QUANTILES)).rename_axis("quantile")

    def value_by_year(self, *, real: bool = False) -> pd.DataFrame:
        """Return each path's value after each year; on short paths, each quarter or month.

        Parameters
        ----------
        real : bool
            In the money of the path's first date. It needs ``inflation=`` or indexed flows.
        """
        values = self._columns["values"]
        if real and "price_levels" not in self._columns:
            raise InputError("Real terms need a price index; simulate with inflation=.")
        values = values / self._columns["price_levels"] if real else values
        return pd.DataFrame(values, columns=self._points).rename_axis("path")

    def fan(self, q: Any = QUANTILES, *, real: bool = False) -> pd.DataFrame:
        """Return the quantiles `q` of the value, by years from the start.

        Parameters
        ----------
        q : sequence of float
        real : bool
            As for `value_by_year`.
        """
        levels = [require_number("q", each, above=0, below=1) for each in np.ravel(q).tolist()]
        return self.value_by_year(real=real).quantile(levels).T.rename_axis(columns="quantile")

    def safe_withdrawal(self, probability: float = 0.95, *, flow: int | None = None) -> float:
        """Return the highest withdrawal with which the money lasts, with at least this probability.

        The same paths are run again with other amounts in the `Flows` that withdraws.

        Parameters
        ----------
        probability : float
            Above 0, and at most 1.
        flow : int, optional
            Which of several withdrawals is to vary, by its place in ``flows``.

        Returns
        -------
        float
            The size of each payment; if it is indexed, in the money of the first date. NaN if
            too many paths are ruined even without it.
        """
        hint = " It is a fraction: 0.95 means 95%."
        if probability != 1:
            require_number("probability", probability, above=0, below=1, hint=hint)
        place = withdrawal_place(self._settings, flow)

        def survives(amount: float, numbers: np.ndarray) -> np.ndarray:
            settings = withdrawing(self._settings, place, amount)
            (kept,) = run_paths(self._paths, [self._course], settings, self._effort, numbers)
            return ~(kept.columns["depleted"] | kept.columns["ruined"])

        tried = -self._settings.flows[place].amount
        return highest_amount(survives, tried, ~self._ran_out, probability)

    def _inputs(self, path: int) -> tuple[Prices, Settings]:
        if require_count("path", path) >= self._paths.count:
            raise InputError(f"path={path} must be a row of the table, below {self._paths.count}.")
        return self._paths.inputs(path, self._course, self._settings)

    def prices(self, path: int) -> Prices:
        """Return the prices of one row of the table, after any history that the strategy sees."""
        return self._inputs(path)[0]

    def backtest(self, path: int) -> Result:
        """Return the whole backtest of one row of the table."""
        prices, settings = self._inputs(path)
        if settings.currency is not None:  # it may name symbols that the path has left out
            named = also_for(settings.currency, settings.currency.quoted_in)
            settings = replace(settings, currency=named)
        return run(prices, self._course.policy, settings)

    @property
    def settings(self) -> dict[str, Any]:
        """The strategy and options, as plain data."""
        end = timestamp(self._columns["time"].max(), self._paths.zone)
        return describe_run(self._course.policy, self._settings, end)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What should be known before the figures are used."""
        found = notes_on(self._paths, self._settings, self._columns, self._path_notes)
        return tuple(dict.fromkeys(found))

    def summary(self) -> Summary:
        """Return the main figures and the notes, as text that also displays in a notebook."""
        return summary_of_one(self, self._paths, self._settings)

    def plot(self) -> "Figure":
        """Draw the fan of the value, the chance of running out, and the worst drawdowns."""
        from ...reports.simulations import plot_simulation

        return plot_simulation(self)


class SimulatedStrategies(ShownAsSummary, Mapping[str, SimulatedPaths]):
    """Several strategies on the same paths: a mapping from their names to `SimulatedPaths`.

    Its tables are theirs, with the strategy as the first level of the index.
    """

    def __init__(
        self, each: dict[str, SimulatedPaths], paths: PathSource, settings: Settings
    ) -> None:
        self._each, self._paths, self._settings = each, paths, settings
        first = next(iter(each.values()))
        self.years, self.independent_histories = first.years, first.independent_histories

    def __getitem__(self, name: str) -> SimulatedPaths:
        if name not in self._each:
            raise KeyError(f"No strategy is called {name!r}.{suggest(name, self._each)}")
        return self._each[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._each)

    def __len__(self) -> int:
        return len(self._each)

    def _stacked(self, frames: Iterator[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(dict(zip(self, frames, strict=True)), names=["strategy"])

    def _by_name(self, figures: Iterator[float], name: str) -> pd.Series:
        return pd.Series(list(figures), pd.Index(list(self), name="strategy"), name=name)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row per strategy and path."""
        return self._stacked(each.table for each in self.values())

    @property
    def quantiles(self) -> pd.DataFrame:
        """A row per strategy and quantile."""
        return self._stacked(each.quantiles for each in self.values())

    @property
    def chance_of_depletion(self) -> pd.Series:
        """Each strategy's share of paths on which the money ran out."""
        chances = (each.chance_of_depletion for each in self.values())
        return self._by_name(chances, "chance_of_depletion")

    @property
    def depletion_by_year(self) -> pd.DataFrame:
        """The chance that it has run out after so many years, in a column per strategy."""
        return pd.DataFrame({name: each.depletion_by_year for name, each in self.items()})

    @property
    def chance_ahead(self) -> pd.Series:
        """The share of paths on which each did better than the first, with ties counting half.

        Better is more money at the end, after any tax on selling, or else money that lasts longer.
        """
        tables = [each.table for each in self.values()]
        value = "value_after_tax" if "value_after_tax" in tables[0] else "final_value"

        def share(table: pd.DataFrame) -> float:
            longer = np.sign(table["years_lasted"] - tables[0]["years_lasted"])
            richer = np.sign(table[value].round(6) - tables[0][value].round(6))
            return float((longer.where(longer != 0, richer).mean() + 1) / 2)

        return self._by_name(map(share, tables), "chance_ahead")

    def fan(self, q: Any = QUANTILES, *, real: bool = False) -> pd.DataFrame:
        """Return each strategy's `SimulatedPaths.fan`."""
        return self._stacked(each.fan(q, real=real) for each in self.values())

    def safe_withdrawal(self, probability: float = 0.95, *, flow: int | None = None) -> pd.Series:
        """Return each strategy's `SimulatedPaths.safe_withdrawal`."""
        amounts = (each.safe_withdrawal(probability, flow=flow) for each in self.values())
        return self._by_name(amounts, "safe_withdrawal")

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes that all share, then each one's own after its name."""
        every = [each.notes for each in self.values()]
        shared = [note for note in every[0] if all(note in notes for notes in every)]
        own = [
            f"{name}: {note}"
            for name, notes in zip(self, every, strict=True)
            for note in notes
            if note not in shared
        ]
        return (*shared, *own)

    def summary(self) -> Summary:
        """Return a line for each strategy, and the notes."""
        return summary_of_several(self, self._paths, self._settings)

    def plot(self) -> "Figure":
        """Draw each strategy's median and low values, chance of running out, and drawdowns."""
        from ...reports.simulations import plot_simulation

        return plot_simulation(self)
