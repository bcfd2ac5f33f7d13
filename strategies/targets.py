"""A strategy that follows a dated table of weights."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..engine.errors import InputError
from ..engine.inputs.calendar import as_dates, on_clock
from ..engine.rules.policy import Context, Decision, Policy, checked_weights, past
from ..engine.rules.triggers import On, Trigger, as_trigger


@dataclass(frozen=True, eq=False)
class TargetWeights(Policy):
    """Trade to each row of a table on the first row of prices at or after its date.

    Before the first date the portfolio is cash. A row dated today trades at today's close, so
    weights that were computed from that close need ``fill="next"``.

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

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", _checked_table(self.weights))
        self.trigger()

    def trigger(self) -> Trigger:
        """Return the table's dates, joined with the rule for the time between them."""
        return On(self.weights.index) | as_trigger(self.rebalance)

    def traded_symbols(self) -> tuple[str, ...] | None:
        """Return the table's columns."""
        return tuple(self.weights.columns) if self.weights.ndim == 2 else None

    def history_needed(self) -> tuple[int | None, bool]:
        """Ask for the last finished row only."""
        return 1, False

    def decide(self, context: Context) -> Decision:
        """Look up the row in force."""
        # A band crossed within a bar must not bring forward the row that is due at its close.
        last_close = past(context)[0][-1]
        dates, zone = self.weights.index, context.time.tz
        if dates.tz is None and zone is not None:
            # Only dates within two days of now need converting, which is slow for a long table.
            skipped = dates.asi8.searchsorted(last_close - pd.Timedelta(days=2).value)
            dates = dates[
                skipped : dates.asi8.searchsorted(last_close + pd.Timedelta(days=2).value)
            ]
        else:
            skipped = 0
        row = skipped + on_clock(dates, zone).searchsorted(last_close, "right") - 1
        return Decision(self.weights.to_numpy()[row] if row >= 0 else None)


def _checked_table(table: object) -> pd.DataFrame | pd.Series:
    if isinstance(table, Mapping):
        table = _table_from_rows(table)
    if not isinstance(table, pd.DataFrame | pd.Series) or table.empty:
        raise InputError(
            "weights must be a table with a row per date and a column per symbol, or "
            "{date: {symbol: weight}}, and not empty."
        )
    frame = pd.DataFrame(table).rename(columns=str)
    dates = as_dates("The table of weights", frame.index).rename(None)
    for kind, labels in (("date", dates), ("symbol", frame.columns)):
        if labels.has_duplicates:
            twice = labels[labels.duplicated()][0]
            raise InputError(f"The table of weights has the {kind} {twice} twice; keep one.")
    values = frame.apply(pd.to_numeric, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        raise InputError(
            f"The weight of {frame.columns[column]!r} on {dates[row]} is {frame.iat[row, column]}. "
            "Give a number: fillna(0) sells, ffill() keeps the target, dropna() skips the date."
        )
    checked = pd.DataFrame(values, dates, frame.columns, copy=True).sort_index()
    return checked if table.ndim == 2 else checked.iloc[:, 0].rename(None)


def _table_from_rows(rows: Mapping[Any, Any]) -> pd.DataFrame | pd.Series:
    dates = as_dates("The table of weights", list(rows))
    weights = [checked_weights(row) for row in rows.values()]
    if all(isinstance(row, float) for row in weights):
        return pd.Series(weights, dates, dtype=float)
    if not all(isinstance(row, dict) for row in weights):
        raise InputError("weights mixes bare numbers with weights by symbol; use one or the other.")
    return pd.DataFrame(weights, dates).fillna(0.0)
