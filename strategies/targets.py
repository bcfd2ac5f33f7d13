"""A strategy that follows a dated table of weights."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..engine.errors import InputError
from ..engine.inputs.calendar import on_clock
from ..engine.rules.labels import Labels
from ..engine.rules.policy import (
    Circumstances,
    Policy,
    WarmUp,
    checked_weights,
    weight_vector,
)
from ..engine.rules.table import Table
from ..engine.rules.triggers import Trigger, as_trigger
from .signal_notes import notes_on_zone

_TABLE = "The table of weights"


@dataclass(frozen=True, eq=False)
class TargetWeights(Policy):
    """Trade to each row of a table once it is known. A date or a period means its close.

    Before the first row the portfolio is cash. A row dated today trades at today's close, so
    weights that were computed from that close need ``fill="next"``. A row whose date has no
    prices, or that has a time of day, trades at the first price at or after it.

    Parameters
    ----------
    weights : DataFrame, Series or mapping
        Dates by symbols, without missing values; a dated Series for a single series; or
        ``{date: {symbol: weight}}``, where a symbol left out is sold.
    rebalance : WeightBand, ValueBoundary, Every, On, or several joined with ``|``, optional
        Also restores the latest row's weights between the table's dates.
    """

    weights: Any
    rebalance: Trigger | None = None
    if TYPE_CHECKING:  # no field, so that stored runs and sweeps do not list it
        _labels: Labels = field(init=False)

    def __post_init__(self) -> None:
        table, labels = _checked_table(self.weights)
        object.__setattr__(self, "weights", table)
        object.__setattr__(self, "_labels", labels)
        self.trigger()

    def trigger(self) -> Trigger:
        """Return the rule for the time between the table's dates."""
        return as_trigger(self.rebalance)

    def traded_symbols(self) -> tuple[str, ...] | None:
        """Return the table's columns."""
        return tuple(self.weights.columns.tolist()) if self.weights.ndim == 2 else None

    def table(self, symbols: tuple[str, ...], zone: tzinfo | None) -> Table:
        """Return the weights."""
        if self.weights.ndim == 1:
            weight_vector(self.weights.iloc[0], symbols)  # refuses several symbols
        numbers = self.weights.to_numpy().ravel()
        return Table(self._labels, len(self.weights), len(symbols), numbers=numbers)

    def notes(self, run: Circumstances) -> tuple[str, ...]:
        """Mention dates of another time zone than the prices'."""
        return tuple(notes_on_zone("weights", self._labels, run.end.tz))

    def warm_up(self, zone: tzinfo | None) -> WarmUp:
        """Wait for the table's first date."""
        return WarmUp(time=int(on_clock(self.weights.index[:1], zone)[0]))


def _checked_table(table: object) -> tuple[pd.DataFrame | pd.Series, Labels]:
    if isinstance(table, Mapping):
        table = _table_from_rows(table)
    if not isinstance(table, pd.DataFrame | pd.Series) or table.empty:
        raise InputError(
            "weights must be a table with a row per date and a column per symbol, or "
            "{date: {symbol: weight}}, and not empty."
        )
    frame = pd.DataFrame(table).rename(columns=str)
    labels = Labels.read(_TABLE, frame.index)
    dates = labels.stamps.rename(None)
    for kind, names in (("date", dates), ("symbol", frame.columns)):
        if names.has_duplicates:
            twice = names[names.duplicated()][0]
            raise InputError(f"The table of weights has the {kind} {twice} twice; keep one.")
    values = frame.to_numpy()
    if values.dtype.kind not in "fiub":
        values = frame.apply(pd.to_numeric, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if not (is_finite := np.isfinite(values)).all():
        row, column = np.argwhere(~is_finite)[0]
        raise InputError(
            f"The weight of {frame.columns[column]!r} on {dates[row]} is {frame.iat[row, column]}. "
            "Give a number: fillna(0) sells, ffill() keeps the target, dropna() skips the date."
        )
    if not dates.is_monotonic_increasing:
        order = dates.argsort()
        values, dates, labels = values[order], dates[order], labels.take(order)
    by_row = np.array(values, np.float64, order="C")
    checked = pd.DataFrame(by_row, dates, frame.columns, copy=False)
    return checked if table.ndim == 2 else checked.iloc[:, 0].rename(None), labels


def _table_from_rows(rows: Mapping[Any, Any]) -> pd.DataFrame | pd.Series:
    dates = pd.Index(list(rows), dtype=object)
    Labels.read(_TABLE, dates)  # before the weights, in case the keys are symbols
    weights = [checked_weights(row) for row in rows.values()]
    if all(isinstance(row, float) for row in weights):
        return pd.Series(weights, dates, dtype=float)
    if not all(isinstance(row, dict) for row in weights):
        raise InputError("weights mixes bare numbers with weights by symbol; use one or the other.")
    return pd.DataFrame(weights, dates).fillna(0.0)
