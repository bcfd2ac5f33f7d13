"""Figures and tables from one series of time-weighted growth."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..inputs.calendar import local_days
from ..inputs.prices import time_index
from ..kernel.logs import copied
from ..kernel.state import DAY, ROUNDING
from ..kernel.tally import NEW_TALLY, add_closes
from ..rules.flows import checked_index, index_growth
from . import periods
from .display import ShownAsSummary, Summary
from .metrics import Metrics, loss_figures, risk_figures, yearly_growth, years_between
from .summary import figure, when


@dataclass(frozen=True, eq=False, repr=False)
class Performance(ShownAsSummary):
    """How one unit of money fared, leaving out deposits and withdrawals.

    Attributes
    ----------
    growth : Series
        What the unit had grown to at each time, up to any ruin or depletion.
    cash : ndarray, optional
        What cash earned up to each date's close from the one before. The ratios are net of it.
    began : Timestamp, optional
        When the unit was worth 1, if that was earlier than the first time.
    is_intraday : bool
        Whether years are measured by the clock, and not in whole days.
    invested : bool
        Whether anything but cash was held.
    notes : tuple of str
    """

    growth: pd.Series
    cash: np.ndarray | None = None
    began: pd.Timestamp | None = None
    is_intraday: bool = False
    invested: bool = True
    notes: tuple[str, ...] = ()

    @property
    def start(self) -> pd.Timestamp:
        """When the unit was worth 1."""
        return self.began or self.growth.index[0]

    @property
    def end(self) -> pd.Timestamp:
        """The last time."""
        return self.growth.index[-1]

    @cached_property
    def _times(self) -> np.ndarray:
        return self.growth.index.as_unit("ns").asi8

    @cached_property
    def _close_rows(self) -> np.ndarray:
        days = local_days(self._times, self.end.tz)
        return np.flatnonzero(np.r_[days[1:] != days[:-1], True])

    @cached_property
    def _days(self) -> np.ndarray:
        return local_days(self._times[self._close_rows], self.end.tz)

    @cached_property
    def closes(self) -> pd.Series:
        """The growth at the close of each date."""
        dates = time_index(self._days * DAY, None).rename("date")
        return pd.Series(self.growth.to_numpy()[self._close_rows], dates, name="growth")

    @property
    def period(self) -> str:
        """The usual time between closes, such as "day", which the value at risk is for."""
        return periods.step_name(self._days)

    @property
    def years(self) -> float:
        """The time from start to end; NaN within a single date."""
        days, elapsed = self._days[-1] - self._days[0], self.end.value - self.start.value
        return float(years_between(elapsed, days, self.is_intraday)) if days else np.nan

    @cached_property
    def drawdown(self) -> pd.Series:
        """The fall from the highest growth so far."""
        return (self.growth / self.growth.cummax().clip(lower=1.0) - 1).rename("drawdown")

    @cached_property
    def metrics(self) -> dict[str, float]:
        """The figures of `Result.metrics` that follow from growth alone."""
        closes, tallies = self.closes.to_numpy(float, copy=True), copied(NEW_TALLY)
        add_closes(tallies, closes, np.zeros(len(closes)) if self.cash is None else self.cash)
        risk = risk_figures(tallies, self._days[-1] - self._days[0], tallies["cash"], self.invested)
        growth, deepest = float(yearly_growth(closes[-1], self.years)), float(self.drawdown.min())
        return Metrics(
            total_return=float(closes[-1] - 1),
            growth=growth,
            **{name: float(values[0]) for name, values in risk.items()},
            max_drawdown=deepest,
            **loss_figures(closes, growth, deepest),
        )

    @cached_property
    def yearly_returns(self) -> pd.Series:
        """The return in each year. The name and ``attrs["partial"]`` list the partial years."""
        return periods.by_year(self._days, self.closes.to_numpy())

    @cached_property
    def monthly_returns(self) -> pd.DataFrame:
        """Returns by year and month. ``attrs["partial"]`` lists partial ones as [year, month]."""
        return periods.by_month(self._days, self.closes.to_numpy())

    @cached_property
    def rolling_returns(self) -> pd.DataFrame:
        """The yearly rate over the 1, 3, 5, 10 and 20 years to each date, where so many fit."""
        return periods.rolling(self._days, self.closes.to_numpy())

    @cached_property
    def drawdowns(self) -> pd.DataFrame:
        """A row per fall from a peak, worst first. Without a ``recovery``, ``days`` is so far."""
        falls = np.r_[0.0, self.drawdown.to_numpy()]
        times = time_index(np.r_[self.start.value, self._times], self.end.tz)
        is_under = falls < -ROUNDING
        peaks, lasts = np.flatnonzero(np.diff(np.r_[is_under, False])).reshape(-1, 2).T
        spans = zip(peaks, lasts + 1, strict=True)
        troughs = peaks + np.array([falls[peak:end].argmin() for peak, end in spans], int)
        ends, recovered = np.minimum(lasts + 1, len(falls) - 1), lasts + 1 < len(falls)
        clock = times.asi8 / DAY if self.is_intraday else local_days(times.asi8, times.tz) * 1.0
        table = pd.DataFrame(
            {
                "depth": falls[troughs],
                "peak": times[peaks],
                "trough": times[troughs],
                "recovery": times[ends].where(recovered),
                "days_to_trough": clock[troughs] - clock[peaks],
                "days_to_recover": np.where(recovered, clock[ends] - clock[troughs], np.nan),
                "days": clock[ends] - clock[peaks],
            }
        )
        return table.sort_values("depth", kind="stable", ignore_index=True)

    def on_dates(self, dates: pd.DatetimeIndex, *, from_close: bool = False) -> "Performance":
        """Keep only the closes of some dates, and measure from the first of them.

        Parameters
        ----------
        dates : DatetimeIndex
            Where they are weeks or months apart, one on a weekend or a holiday takes the close
            before it.
        from_close : bool
            Leave out the cost of the first purchase, even if the first date is kept.

        Returns
        -------
        Performance
            It has those closes alone, and no times within a day.
        """
        days = np.unique(pd.DatetimeIndex(dates).as_unit("ns").asi8 // DAY)
        rows = periods.closing_rows(self._days, days)
        rows, days = rows[rows >= 0], days[rows >= 0]
        closes = self.closes.iloc[rows].set_axis(time_index(days * DAY, None).rename("date"))
        cash = None if self.cash is None else np.r_[0.0, np.diff(self.cash.cumsum()[rows])]
        base = closes.iloc[0] if rows[0] or self.is_intraday or from_close else 1.0
        return replace(self, growth=closes / base, cash=cash, began=None, is_intraday=False)

    def in_real_terms(self, inflation: Any) -> "Performance":
        """Return the same in money of constant buying power.

        Parameters
        ----------
        inflation : Series or float
            A dated price index, or a yearly rate. Each level holds until the next, and the last
            for one more of the index's periods. Dates beyond it are left out, with a note.

        Returns
        -------
        Performance
        """
        index = checked_index("inflation", inflation)
        kept = self
        if isinstance(index, pd.Series):  # a level holds from the start of its date, in any zone
            index = index.set_axis(index.index.tz_localize(None).normalize())
            kept = self._covered_by(index)
        levels = index_growth(index, kept.start.value, kept._times, kept.end.tz)
        at_closes = levels[kept._close_rows]
        earned = 1 + (np.zeros(len(at_closes)) if kept.cash is None else kept.cash)
        cash = np.r_[0.0, earned[1:] * at_closes[:-1] / at_closes[1:] - 1]
        return replace(kept, growth=kept.growth / levels, cash=cash)

    def _covered_by(self, index: pd.Series) -> "Performance":
        days = index.index.asi8 // DAY
        reach = np.diff(days)[-12:].max(initial=1)
        covered = (self._days >= days[0]) & (self._days < days[-1] + reach)
        if covered.all():
            return self
        span = f"from {when(index.index[0])} to {when(index.index[-1])}"
        if covered.sum() < 2:
            raise InputError(
                f"inflation runs {span}, and the returns from {when(self.start)} to "
                f"{when(self.end)}. Give a price index for those dates, or a yearly rate."
            )
        kept = self.on_dates(self.closes.index[covered])
        note = (
            f"The price index runs {span}, so the real figures cover only {when(kept.start)} to "
            f"{when(kept.end)}."
        )
        return replace(kept, notes=(*self.notes, note))

    def summary(self) -> Summary:
        """Return the figures and the notes, as text that also displays in a notebook."""
        metrics, tail = self.metrics, f" in the worst 5% of periods ({self.period})"
        rows = [
            ("Total return", figure(metrics["total_return"], ",.2%")),
            ("Growth", figure(metrics["growth"], ",.2%", " a year")),
            ("Volatility", figure(metrics["volatility"], ".2%", " a year")),
            ("Sharpe ratio", figure(metrics["sharpe"], ".2f")),
            ("Max drawdown", figure(metrics["max_drawdown"], ".2%")),
            ("Calmar ratio", figure(metrics["calmar"], ".2f")),
            ("Value at risk", figure(metrics["value_at_risk"], ".2%", " or worse" + tail)),
            ("Expected shortfall", figure(metrics["expected_shortfall"], ".2%", tail)),
        ]
        return Summary(f"Performance, {when(self.start)} to {when(self.end)}", rows, self.notes)
