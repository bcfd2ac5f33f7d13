"""Chooses a strategy for each period from the returns before it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...engine.errors import InputError, require_choice
from ...engine.kernel.state import DAY
from ...engine.results.metrics import LEAST_DEVIATION
from ...engine.rules.triggers import Every, On
from .returns import dates_in_cash, periods_per_year, sharpe_ratios

_TIE = 1e-9


def _sharpe(returns: pd.DataFrame) -> np.ndarray:
    return sharpe_ratios(returns.to_numpy()) * periods_per_year(returns) ** 0.5


def _sortino(returns: pd.DataFrame) -> np.ndarray:
    values = returns.to_numpy()
    downside = np.sqrt((np.minimum(values, 0) ** 2).mean(axis=0))
    ratios = values.mean(axis=0) / np.where(downside > LEAST_DEVIATION, downside, 0.0)
    return np.where(np.isnan(_sharpe(returns)), np.nan, ratios) * periods_per_year(returns) ** 0.5


def _growth(returns: pd.DataFrame) -> np.ndarray:
    return np.expm1(np.log1p(returns.to_numpy()).mean(axis=0) * periods_per_year(returns))


SCORES = {"sharpe": _sharpe, "sortino": _sortino, "growth": _growth}
_RATIOS = ("sharpe", "sortino")  # which cash does not have


class Choice(NamedTuple):
    """The strategy held from a date on; None is cash."""

    day: int
    strategy: int | None
    score: float


@dataclass(frozen=True, kw_only=True)
class Selection:
    """When and how to choose. `walk_forward` describes the fields."""

    lookback: int
    every: Any
    score: str | Callable[[pd.DataFrame], Any]
    expanding: bool

    def __post_init__(self) -> None:
        if not isinstance(self.lookback, Integral) or self.lookback < 3:
            raise InputError(f"lookback={self.lookback!r} must be a number of dates, 3 or more.")
        if isinstance(self.every, str):
            require_choice("every", self.every, ("day", "week", "month", "quarter", "year"))
            object.__setattr__(self, "every", Every(self.every))
        if not isinstance(self.every, Every | On):
            raise InputError(f"every={self.every!r} must be a period such as 'year', Every or On.")
        if not callable(self.score):
            require_choice("score", self.score, SCORES)

    def choices(
        self, returns: pd.DataFrame, ruined_on: np.ndarray, first_day: int | None = None
    ) -> Iterator[Choice]:
        """Yield the choice on the first date of each period. A tie keeps the strategy held.

        With `first_day`, the first period begins then, whatever the calendar says.
        """
        days, held = returns.index.asi8 // DAY, None
        in_cash = dates_in_cash(returns, returns)
        returns = pd.DataFrame(returns.to_numpy(), returns.index, returns.columns, copy=False)
        for row in self._first_rows(days, first_day):
            past = slice(0 if self.expanding else row - self.lookback, row)
            is_out = ruined_on < days[row]
            if self.score in _RATIOS:
                is_out |= in_cash[past].all(axis=0)
            scores = np.where(is_out, np.nan, self._scores(returns.iloc[past]))
            if np.isnan(scores).all():
                held = None
            else:
                tied = np.isclose(scores, np.nanmax(scores), rtol=_TIE, atol=0)
                held = held if held is not None and tied[held] else int(tied.argmax())
            yield Choice(int(days[row]), held, np.nan if held is None else float(scores[held]))

    def _first_rows(self, days: np.ndarray, first_day: int | None) -> np.ndarray:
        starts = self.every.due_times(int(days[0]) * DAY, int(days[-1]) * DAY, None)
        rows = np.unique(np.searchsorted(days * DAY, starts))
        if first_day is not None:
            first = self._row_of_trade_from(days, first_day)
            return np.r_[first, rows[rows > first]]
        if not (rows >= self.lookback).any():
            raise InputError(
                f"The prices have {len(days):,} dates, and no period of {self.every} begins after "
                f"the first {self.lookback:,}. Shorten lookback or every, or give more prices."
            )
        return rows[rows >= self.lookback]

    def _row_of_trade_from(self, days: np.ndarray, first_day: int) -> int:
        row = int(np.searchsorted(days, first_day))
        if row == len(days):
            raise InputError(
                "The prices end before trade_from. Give an earlier one, or more prices."
            )
        if row < self.lookback:
            raise InputError(
                f"The prices have {row:,} dates before trade_from, and the first choice needs "
                f"lookback={self.lookback:,}. Give a later trade_from, or shorten lookback."
            )
        return row

    def _scores(self, past: pd.DataFrame) -> np.ndarray:
        if not callable(self.score):
            with np.errstate(all="ignore"):
                return SCORES[self.score](past)
        scores = self.score(past.copy())  # a view would reach the later rows
        if isinstance(scores, pd.Series) and scores.index.sort_values().equals(past.columns):
            scores = scores.sort_index()
        if np.shape(scores) != past.columns.shape:
            raise InputError(
                f"score must return a number for each of the {past.shape[1]} columns that it is "
                "given, as `lambda returns: returns.mean()` does."
            )
        return np.asarray(scores, float)
