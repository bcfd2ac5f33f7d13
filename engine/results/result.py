"""What a backtest returns."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..checkpoint import FIRST_WITH_TRIPS, restored_account
from ..inputs.calendar import as_zone, dated_amounts, local_days, timestamp
from ..inputs.prices import time_index
from ..kernel.logs import copied, empty_log
from ..kernel.state import DAY, NEVER, SIGNALS_TABLE, TRADE, Log
from ..kernel.tally import NEW_TALLY, add_closes
from ..logbook import Logbook
from ..replay import with_round_trips
from . import tables
from .benchmark import AgainstBenchmark, against_benchmark
from .display import ShownAsSummary, Summary
from .drift import drift_from_target
from .interest import cash_returns, constant_rate
from .life import Life, life_of
from .metrics import (
    Metrics,
    listed_trade_figures,
    loss_figures,
    money_weighted_return,
    risk_figures,
    was_invested,
    yearly_growth,
)
from .notes import Evidence, notes_on, notes_on_benchmark
from .performance import Performance
from .proposals import next_crossing, orders_to_target, orders_waiting
from .recorded import RecordedRun
from .summary import summarise
from .taxes import notes_on_tax

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(RecordedRun, ShownAsSummary):
    """A finished backtest. Its tables are built when first asked for.

    Attributes
    ----------
    symbols : tuple of str
    capital : float
        The value at the start, before any purchase or deposit.
    memory : dict
        What the strategy left in ``context.memory``.
    benchmark : Series or None
        The benchmark's value at the close of each date that it shares with the run. It grows
        from `starting_value`.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_result, tuple(result_parts(self).values())

    @cached_property
    def _growth(self) -> np.ndarray:
        return tables.growth_index(self._equity, self._log.flows, self.capital)

    @cached_property
    def _life(self) -> Life:
        return life_of(self._equity, self._growth, self._log.flows, self._books, self.zone)

    @cached_property
    def returns(self) -> pd.Series:
        """Time-weighted returns by date. The first is measured from `starting_value`."""
        days, closes = self._life.days, self._life.growth
        before = np.r_[1.0, closes[:-1]]
        returns = np.divide(closes, before, out=np.ones(len(closes)), where=before > 0) - 1
        return pd.Series(returns, time_index(days * DAY, None).rename("date"), name="returns")

    @cached_property
    def drawdown(self) -> pd.Series:
        """The fall from the highest value so far, leaving out flows, on each recorded row."""
        peaks = np.maximum(np.maximum.accumulate(self._growth), 1.0)
        return self._series(self._growth / peaks - 1, "drawdown")

    @cached_property
    def performance(self) -> Performance:
        """The time-weighted growth while the run had money, with its figures and tables."""
        life, times = self._life.while_alive(), self._equity["time"]
        first = np.searchsorted(times, life.start_time)
        last = max(np.searchsorted(times, life.times[-1], "right"), first + 1)
        if times[last - 1] < life.times[-1]:  # it ended between two recorded rows
            last += 1
        index = time_index(np.minimum(times[first:last], life.times[-1]), self.zone)
        cash = self._cash_returns(life)
        if cash is None:
            days = np.diff(life.days, prepend=life.days[0])
            cash = self._total_cash_return * days / max(days.sum(), 1)
        growth = pd.Series(self._growth[first:last], index, name="growth")
        began = timestamp(life.start_time, self.zone)
        return Performance(growth, cash, began, life.is_intraday, self._was_invested)

    @property
    def yearly_returns(self) -> pd.Series:
        """The return in each year. The name and ``attrs["partial"]`` list the partial years."""
        return self.performance.yearly_returns

    @property
    def monthly_returns(self) -> pd.DataFrame:
        """Returns by year and month. ``attrs["partial"]`` lists partial ones as [year, month]."""
        return self.performance.monthly_returns

    @property
    def rolling_returns(self) -> pd.DataFrame:
        """The yearly rate over the 1, 3, 5, 10 and 20 years to each date, where so many fit."""
        return self.performance.rolling_returns

    @property
    def drawdowns(self) -> pd.DataFrame:
        """A row per fall from a peak, worst first, with its trough and any recovery."""
        return self.performance.drawdowns

    @cached_property
    def drift(self) -> pd.Series:
        """The largest distance of any of `weights` from its target; NaN where that is unknown."""
        events = self._logbook.events
        return drift_from_target(self.weights, self._equity, events, self._account, self.settings)

    def in_real_terms(self, inflation: Any) -> Performance:
        """Return the figures and tables in money of constant buying power.

        Parameters
        ----------
        inflation : Series or float
            A dated price index, or a yearly rate.

        Returns
        -------
        Performance
        """
        return self.performance.in_real_terms(inflation)

    @cached_property
    def metrics(self) -> dict[str, float]:
        """The figures of the summary. Rates are yearly fractions; NaN means too little data."""
        books, against = self._books, self._against_benchmark
        counts = {"up": books["ups"], "down": books["downs"], "margin_calls": books["margin_calls"]}
        own = self._own_figures()
        return Metrics(
            {
                **own,
                **(against.figures if against else {}),
                **{name: int(count) for name, count in counts.items()},
                **listed_trade_figures(self._account.books),
                **loss_figures(self._life.while_alive().growth, own["growth"], own["max_drawdown"]),
            }
        )

    def _own_figures(self) -> dict[str, float]:
        life, elapsed = self._life.while_alive(), self._log.crossings["elapsed"]
        years = np.nan  # less than a date is too little to speak of a year
        if len(life.days) > 1 and self.starting_value:
            years = float(life.years_until(-1, life.start_time, life.days[0]))
        growth = yearly_growth(life.growth[-1], years)
        peaks = np.maximum(np.maximum.accumulate(self._growth), 1.0)
        figures = {
            "final_value": self.final_value,
            "total_return": life.growth[-1] - 1,
            "growth": growth,
            **self._risk(life),
            "max_drawdown": np.min(self._growth / peaks) - 1,
            "turnover": self._books["turnover"] / years,
            "mean_days_between_crossings": elapsed.mean() / DAY if len(elapsed) else np.nan,
            "money_weighted_return": growth,
        }
        if len(flows := self._log.flows) and years > 0:
            times = np.r_[life.start_time, flows["time"]]
            years_ago = life.years_until(-1, times, local_days(times, self.zone))
            paid_in = np.r_[self.capital, flows["amount"]]
            figures["money_weighted_return"] = money_weighted_return(
                years_ago, paid_in, self.final_value
            )
        return {name: float(value) for name, value in figures.items()}

    def _risk(self, life: Life) -> dict[str, float]:
        cash, tallies = self._cash_returns(life), copied(NEW_TALLY)
        add_closes(tallies, life.growth, np.zeros(len(life.growth)) if cash is None else cash)
        earned = self._total_cash_return if cash is None else tallies["cash"]
        figures = risk_figures(tallies, life.days[-1] - life.days[0], earned, self._was_invested)
        return {name: values[0] for name, values in figures.items()}

    def _cash_returns(self, life: Life) -> np.ndarray | None:
        """Return None for a run stored without its dated rate, which knows only the sum."""
        rates = self._rates
        if rates is None:
            rate = self.settings["costs"]["rate"] if self._books["rate_days"] else 0.0
            if isinstance(rate, dict):
                return None
            rates = constant_rate(rate)
        return cash_returns(rates, life.times, life.days, self._account.rules[0]["year_days"])

    @property
    def _total_cash_return(self) -> float:
        return self._books["rate_days"] / self._account.rules[0]["year_days"]

    @property
    def _was_invested(self) -> bool:
        holds = self._equity["value"] != self._equity["cash"]
        return bool(was_invested(self._equity["row"][holds].min(initial=NEVER), self._books))

    @property
    def _against_benchmark(self) -> AgainstBenchmark | None:
        if self.benchmark is None:
            return None
        return against_benchmark(self._life, self.benchmark, self.starting_value)

    @property
    def notes(self) -> tuple[str, ...]:
        """What should be known before the figures are used: ruin, gaps, assumptions."""
        run = Evidence(self._account, self._log, self._life, self.zone, lambda: self.settings)
        against = self._against_benchmark
        on_benchmark = notes_on_benchmark(against) if against else ()
        book = self._tax_book
        on_tax = notes_on_tax(book, self._account, self._input_notes) if book else ()
        return (*notes_on(run), *on_benchmark, *on_tax, *self._input_notes)

    def summary(self) -> Summary:
        """Return the main figures and the notes, as text that also displays in a notebook."""
        rules = self._account.rules[0]
        return summarise(
            symbols=self.symbols,
            start=self.start,
            end=self.end,
            capital=self.capital,
            metrics=self.metrics,
            crossings=self._log.crossings,
            by_trigger=bool(rules["has_stops"] or rules["chooser"] == SIGNALS_TABLE),
            costs=self.costs,
            value_after_tax=self.value_after_tax if self._tax_book else None,
            flows=self.flows,
            against=self._against_benchmark,
            notes=self.notes,
        )

    def orders(self) -> pd.DataFrame:
        """Return the orders that would bring the final holdings to target, as `orders` does.

        With real fills, they are the proposals that were still open on the last row.
        """
        if self._account.rules[0]["follows_fills"]:
            return self._priced(orders_waiting(self._account))
        return self._priced(orders_to_target(self._account))

    def next_crossing(self) -> pd.DataFrame:
        """Return the prices at which the next crossing would fire.

        Returns
        -------
        DataFrame
            By symbol: the last ``price``; the ``lower`` and ``upper`` prices at which something
            fires if that asset alone moves (NaN if nothing does), with what fires; and the
            ``distance`` to the nearer, as a share of the price. A band or boundary that is joined
            to a calendar by ``&`` fires at these prices only on its dates.
        """
        return self._priced(next_crossing(self._account))

    def plot(self, *, label: str | None = None, ax: Any = None) -> "Figure":
        """Draw equity, drawdown, the boundary corridor and the weights, as `overview` does."""
        from ...reports import overview

        return overview(self, label=label, ax=ax)


def add_notes(result: Result, notes: Iterable[str], replacing: tuple[str, ...] = ()) -> None:
    """Add notes that are stored with a result, in place of any that begin as `replacing` do."""
    kept = (note for note in result._input_notes if not note.startswith(replacing))
    result._input_notes = (*kept, *notes)


def result_parts(result: Result) -> dict[str, Any]:
    """Return all that a result consists of: the arguments of `restore_result`."""
    return {
        "log": result._log,
        "checkpoint": result.checkpoint,
        "settings": result.settings,
        "fingerprint": result.fingerprint,
        "input_notes": result._input_notes,
        "benchmark": result.benchmark,
    }


def restore_result(
    log: Log | None,
    checkpoint: dict[str, Any],
    settings: dict[str, Any],
    fingerprint: str,
    input_notes: tuple[str, ...],
    benchmark: pd.Series | None,
) -> Result:
    """Rebuild a result from its parts. Without a log it has only its final state, as saved."""
    if log is None:
        log = empty_log(len(checkpoint["symbols"]))
    elif checkpoint["version"] < FIRST_WITH_TRIPS:
        log, checkpoint = with_round_trips(log, checkpoint, settings)
        input_notes = (*input_notes, *checkpoint.get("notes", ()))
    if "fx" not in (log.trades.dtype.names or ()):  # pickled before there were currencies
        trades: np.ndarray = np.ones(len(log.trades), TRADE)
        for name in log.trades.dtype.names or ():
            trades[name] = log.trades[name]
        log = log._replace(trades=trades)
    zone, tax_book = as_zone(checkpoint["zone"]), None
    if "tax" in checkpoint:
        from ..tax.book import TaxBook

        tax_book = TaxBook.restore(checkpoint["tax"], tuple(checkpoint["symbols"]), zone)
    result = Result(
        restored_account(checkpoint, settings["capital"]),
        Logbook([log]),
        zone=zone,
        memory=checkpoint["memory"],
        input_notes=tuple(input_notes),
        settings=lambda: settings,
        checkpoint=lambda: checkpoint,
        fingerprint=lambda: fingerprint,
        rates=dated_amounts(**checkpoint["rates"]) if "rates" in checkpoint else None,
        tax_book=tax_book,
    )
    result.benchmark = benchmark
    return result
