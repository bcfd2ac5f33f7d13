"""What is asked of a portfolio, and the choice of the best among those tried."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...engine import limits
from ...engine.errors import InputError, require_number
from ...engine.results.display import ShownAsSummary, Summary
from ...engine.results.result import Result
from ...engine.rules.triggers import ValueBoundary
from ...strategies.constant import ConstantMix
from .forecasting import Forecast, checked_level
from .horizon import Horizon, as_horizon

if TYPE_CHECKING:
    from .hindsight import Hindsight

COVERAGE = 0.9
_MOST_SYMBOLS_SHOWN = 20
FIGURES = (
    "leverage",
    "boundary",
    "log_growth",
    "certainty_equivalent",
    "value_at_risk",
    "frequency",
    "kelly_ratio",
)
Row = dict[str, Any]  # "weights", and any of FIGURES


class NotFromHindsightError(InputError, AttributeError):
    """Asked of a choice that has no hindsight to allow for. `hasattr` takes it as a no."""


@dataclass(frozen=True)
class Objective:
    """Most certainty-equivalent growth, within an optional limit on the value at risk."""

    risk_aversion: float
    var_limit: float | None
    level: float
    horizon: Horizon

    @classmethod
    def checked(cls, risk_aversion: Any, var_limit: Any, level: Any, horizon: Any) -> "Objective":
        """Check the arguments of the same names."""
        aversion = require_number(
            "risk_aversion", risk_aversion, above=0, hint=" 1 is log utility."
        )
        if var_limit is not None:
            hint = " It is a share of the value: 0.2 allows a loss of 20%."
            var_limit = require_number("var_limit", var_limit, above=-1, below=1, hint=hint)
        return cls(aversion, var_limit, checked_level(level), as_horizon(horizon))

    def allows(self, row: Row) -> bool:
        """Tell whether a candidate survived and is within the limit."""
        within = self.var_limit is None or row.get("value_at_risk", math.inf) <= self.var_limit
        return within and row["certainty_equivalent"] > -math.inf

    def merit(self, row: Row) -> tuple[bool, float]:
        """Rank candidates: any that is allowed beats all that are not."""
        return self.allows(row), row["certainty_equivalent"]

    def best(self, rows: list[Row]) -> Row:
        """Return the best candidate, or say why none will do."""
        best = max(rows, key=self.merit)
        if self.allows(best):
            return best
        if best["certainty_equivalent"] == -math.inf:
            raise InputError(
                "Every candidate was ruined or emptied; try smaller weights or withdrawals."
            )
        least = min(row.get("value_at_risk", math.inf) for row in rows)
        raise InputError(
            f"No candidate meets var_limit={self.var_limit:g}: the least value at risk is "
            f"{least:.4f}. Raise the limit, or try smaller weights."
        )


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PortfolioChoice(ShownAsSummary):
    """The best weights and boundary among those tried. Growth is yearly, in logarithms.

    From `optimal_portfolio`, these are the best in hindsight. `held_out`, `weight_intervals` and
    `shrunk` allow for that. They are computed when first read, as by the summary.

    Attributes
    ----------
    weights : float or dict
        One number for a single asset; otherwise by symbol.
    boundary : float or None
        For `ValueBoundary`; None if it is best to hold only cash.
    log_growth : float
    certainty_equivalent : float
        The sure growth that is worth as much in the long run. Under log utility it is `log_growth`.
    table : DataFrame
        A row per candidate: ``weights``, ``leverage`` (their absolute sum, or the weight itself
        for one asset), ``boundary``, ``log_growth``, ``certainty_equivalent``, ``value_at_risk``
        (if limited), crossing ``frequency``, ``kelly_ratio`` and ``allowed``. Ruin or
        depletion gives -inf.
    result : Result or None
        The backtest of the choice, if it was made from data.
    notes : tuple of str
    """

    weights: Any
    boundary: float | None
    log_growth: float
    certainty_equivalent: float
    table: pd.DataFrame
    result: Result | None = None
    notes: tuple[str, ...] = ()
    _objective: Objective
    _best: Row
    _forecast: Callable[..., Forecast]
    _hindsight: "Hindsight | None" = None
    _is_shrunk: bool = False

    @property
    def strategy(self) -> ConstantMix:
        """The choice, ready to backtest."""
        return constant_mix(self.weights, self.boundary)

    @property
    def curve(self) -> pd.DataFrame:
        """The best row of `table` at each leverage, indexed by it."""
        ranked = self.table.sort_values(["allowed", "certainty_equivalent"], ascending=False)
        return ranked.drop_duplicates("leverage").set_index("leverage").sort_index()

    @property
    def held_out(self) -> pd.DataFrame:
        """Growth on each of up to ten blocks of dates, under a choice made without that block.

        The rows are "best", "shrunk" and "equal weights". The columns are ``log_growth``, its
        ``standard_error``, ``certainty_equivalent``, ``blocks``, and how many were ``ruined``.
        """
        return self._made_in_hindsight("held_out").held_out

    @property
    def weight_intervals(self) -> pd.DataFrame:
        """For each symbol, its ``weight`` and a 90% interval from ``low`` to ``high``.

        The interval is for the weight that is truly best. ``standard_error`` and ``share_held``
        tell how much the choice varies over bootstrap samples, and how often it holds the symbol.
        """
        return self._made_in_hindsight("weight_intervals").weight_intervals

    @property
    def shrunk(self) -> "PortfolioChoice":
        """The choice to act on: the best under the same terms, with luck taken out of the means.

        Its growth, certainty equivalent, value at risk and `table` are those to expect.
        """
        return self._made_in_hindsight("shrunk").shrunk

    def forecast(
        self, horizon: Any = "1y", *, level: float = 0.95, volatility: str | float | None = None
    ) -> Forecast:
        """Forecast the chosen portfolio's value, allowing for its having been picked.

        The arguments are those of `crossings.forecast`.
        """
        return self._forecast(horizon, level=level, volatility=volatility)

    def summary(self) -> Summary:
        """Return the main figures as readable text."""
        aim, best = self._objective, self._best
        expected = ", expected" if self._is_shrunk else ""
        rows = [("Weights", self._held), (f"Log growth{expected}", f"{self.log_growth:.2%} a year")]
        if self.boundary is not None:
            crossed = f"crossed {best['frequency']:,.1f} times a year"
            rows.insert(1, ("Boundary", f"{self.boundary:.2%}, {crossed}"))
        if aim.risk_aversion != 1:
            rows.append(("Certainty equivalent", f"{self.certainty_equivalent:.2%} a year"))
        if aim.var_limit is not None:
            label = f"Value at risk, {100 * aim.level:g}% in {aim.horizon.words}"
            rows.append((label, f"{best['value_at_risk']:.2%}, limit {aim.var_limit:.2%}"))
        rows.append(("Candidates", f"{len(self.table):,}, {self.table['allowed'].sum():,} allowed"))
        utility = f"risk aversion {aim.risk_aversion:g}"
        heading = f"{'Shrunken' if self._is_shrunk else 'Best'} portfolio under "
        heading += "log utility" if aim.risk_aversion == 1 else utility
        if self._hindsight is None:
            return Summary(heading, rows, self.notes)
        notes = list(self.notes)
        for describe in (self._held_out_rows, self._shrunk_rows):
            try:
                rows += describe()
            except InputError as error:
                notes.append(str(error))
        return Summary(heading, rows, notes, self._interval_tables())

    @property
    def _held(self) -> str:
        by_symbol = self.weights if isinstance(self.weights, dict) else {"": self.weights}
        held = ", ".join(f"{symbol} {w:g}".strip() for symbol, w in by_symbol.items() if w)
        return held or "all cash"

    def _made_in_hindsight(self, name: str) -> "Hindsight":
        if self._hindsight is None:
            source = "is already shrunken" if self._is_shrunk else "was made from known parameters"
            raise NotFromHindsightError(
                f"This choice {source}, so it has no {name}; read that from what "
                "optimal_portfolio returns."
            )
        return self._hindsight

    def _held_out_rows(self) -> list[tuple[str, str]]:
        rows = []
        for rule, growth, error, _, blocks, ruined in self.held_out.itertuples():
            figure = f"{growth:z.2%} a year, standard error {error:.2%}"
            label = "Held-out growth" + ("" if rule == "best" else f", {rule}")
            rows.append((label, f"ruined in {ruined} of {blocks} blocks" if ruined else figure))
        return rows

    def _shrunk_rows(self) -> list[tuple[str, str]]:
        shrunk = self.shrunk
        rows = [("Shrunken weights", shrunk._held)]
        if shrunk.boundary is not None:
            rows.append(("Shrunken boundary", f"{shrunk.boundary:.2%}"))
        return [*rows, ("Shrunken growth", f"{shrunk.log_growth:z.2%} a year, expected")]

    def _interval_tables(self) -> list[pd.DataFrame]:
        """Lay out the intervals that say something, and of many only the largest weights'."""
        table = self.weight_intervals[["weight", "low", "high"]]
        table = table[table["low"] < table["high"]]
        title = f"{COVERAGE:.0%} interval"
        if len(table) > _MOST_SYMBOLS_SHOWN:
            table = table.loc[table["weight"].abs().nlargest(_MOST_SYMBOLS_SHOWN).index]
            title += f", largest {_MOST_SYMBOLS_SHOWN}"
        shown = table.map("{:z.2f}".format).rename_axis(index=None, columns=title)
        return [shown] if len(shown) else []


def constant_mix(weights: Any, boundary: float | None) -> ConstantMix:
    """Return the strategy of one candidate."""
    return ConstantMix(weights, None if boundary is None else ValueBoundary(boundary))


def chosen(
    rows: list[Row],
    objective: Objective,
    forecast: Callable[..., Forecast],
    notes: tuple[str, ...],
    result: Result | None = None,
) -> PortfolioChoice:
    """Lay out the candidates and the best of them."""
    best = objective.best(rows)
    table = pd.DataFrame(rows, columns=["weights", *FIGURES]).astype(dict.fromkeys(FIGURES, float))
    table["allowed"] = [objective.allows(row) for row in rows]
    sizes = table["leverage"].abs()
    if sizes.nunique() > 1 and abs(best["leverage"]) == sizes.max():
        notes += ("The best leverage is the highest tried; more might do better.",)
    return PortfolioChoice(
        weights=best["weights"],
        boundary=best["boundary"],
        log_growth=best["log_growth"],
        certainty_equivalent=best["certainty_equivalent"],
        table=table,
        result=result,
        notes=notes,
        _objective=objective,
        _best=best,
        _forecast=forecast,
    )


def numbers(argument: str, given: Any, **bounds: float) -> list[float]:
    """Check one number or several, and drop repeats."""
    if isinstance(given, range | list | tuple):
        limits.RUNS.require(f"The length of {argument}", len(given))
    values = np.atleast_1d(np.asarray(given, object)).tolist()
    if not values:
        raise InputError(f"{argument} is empty; give at least one number.")
    return list(dict.fromkeys(require_number(argument, value, **bounds) for value in values))  # type: ignore[arg-type]


def widths(boundaries: Any, deviations: Any, usual: tuple[float, ...]) -> tuple[list[float], bool]:
    """Return the boundaries to try, and whether they are in daily standard deviations."""
    if boundaries is None:
        return numbers("deviations", usual if deviations is None else deviations, above=0), True
    if deviations is not None:
        raise InputError("Give boundaries= or deviations=, not both.")
    return numbers("boundaries", boundaries, above=0), False


def left_out(reasons: list[str], kept: int) -> tuple[str, ...]:
    """Mention candidates that could not be tried; if that is all of them, raise the reason."""
    if not kept:
        raise InputError(f"No candidate could be tried. {reasons[0]}")
    return (f"{len(reasons)} candidates were left out. The first: {reasons[0]}",) if reasons else ()
