"""What a backtest returns."""

from collections.abc import Callable
from datetime import tzinfo
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..account import Account
from ..inputs.calendar import as_zone, local_days, timestamp
from ..inputs.prices import time_index
from ..kernel.state import DAY, RUINED, RUNNING, Log
from . import tables
from .display import ShownAsSummary, Summary
from .metrics import DAYS_PER_YEAR, add_closes, money_weighted_return, new_tallies, yearly_figures
from .proposals import next_crossing, orders_to_target
from .record import open_spells
from .summary import notes_on, summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(ShownAsSummary):
    """A finished backtest. Its tables are built when first asked for.

    Attributes
    ----------
    symbols : tuple of str
    capital : float
    memory : dict
        What the strategy left in ``context.memory``.
    benchmark : Series or None
        The benchmark's value at each daily close, starting from the same capital.
    """

    def __init__(
        self,
        account: Account,
        log: Log,
        *,
        zone: tzinfo | None,
        capital: float,
        memory: dict[str, Any],
        input_notes: tuple[str, ...],
        settings: Callable[[], dict[str, Any]],
        checkpoint: Callable[[], dict[str, Any]],
        fingerprint: Callable[[], str],
    ) -> None:
        self._account, self._books, self._log = account, account.books[0], log
        self.symbols, self.zone, self.capital, self.memory = account.symbols, zone, capital, memory
        self._input_notes = input_notes
        self.benchmark: pd.Series | None = None
        # Only stores and resumed runs need these, and they can cost more than the loop did.
        self._deferred = {
            "settings": settings,
            "checkpoint": checkpoint,
            "fingerprint": fingerprint,
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_result, tuple(result_parts(self).values())

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The strategy and options, as plain data."""
        return self._deferred.pop("settings")()  # type: ignore[return-value]

    @cached_property
    def checkpoint(self) -> dict[str, Any]:
        """The final state, as versioned plain data."""
        return self._deferred.pop("checkpoint")()  # type: ignore[return-value]

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the prices that were read."""
        return self._deferred.pop("fingerprint")()  # type: ignore[return-value]

    @property
    def final_value(self) -> float:
        """Cash and holdings at the last marks."""
        return float(self._books["value"])

    @property
    def ruined(self) -> bool:
        """Whether the value fell to zero or below."""
        return bool(self._books["status"] == RUINED)

    @property
    def start(self) -> pd.Timestamp:
        """The time of the first row."""
        return timestamp(self._books["first_time"], self.zone)

    @property
    def end(self) -> pd.Timestamp:
        """The time of the last row."""
        return timestamp(self._books["time"], self.zone)

    @cached_property
    def _equity(self) -> np.ndarray:
        return tables.closed_equity(self._log, self._account)

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, time_index(self._equity["time"], self.zone), name=name)

    @cached_property
    def equity(self) -> pd.Series:
        """The value on each recorded row, after its trades."""
        return self._series(self._equity["value"], "equity")

    @cached_property
    def cash(self) -> pd.Series:
        """Cash on the same rows; negative when borrowing."""
        return self._series(self._equity["cash"], "cash")

    @cached_property
    def weights(self) -> pd.DataFrame:
        """Each asset's share of the value on the same rows.

        With more than 20 assets, rows within a day are kept only at events.
        """
        return tables.weights_table(self._log, self._account, self.zone)

    @cached_property
    def trades(self) -> pd.DataFrame:
        """A row per trade. ``units`` is negative for a sale; ``price`` includes ``slippage``."""
        return tables.trades_table(self._log, self._account, self.zone)

    @cached_property
    def crossings(self) -> pd.DataFrame:
        """A row per crossing, not counting the first purchase."""
        return tables.crossings_table(self._log, self._account, self.zone)

    @property
    def open_spell(self) -> pd.DataFrame:
        """The unfinished spell after the last crossing; no row after ruin."""
        return open_spells(self.crossings)

    @property
    def flows(self) -> pd.Series:
        """Deposits and withdrawals, at the times they were paid."""
        flows = self._log.flows
        return pd.Series(flows["amount"], time_index(flows["time"], self.zone), name="flows")

    @property
    def positions(self) -> pd.Series:
        """The units held at the end."""
        return pd.Series(self._account.assets["units"], list(self.symbols), name="units")

    @cached_property
    def gaps(self) -> pd.DataFrame:
        """Assets that lacked a price on some date, and whether they are ``stale`` at the end."""
        return tables.gaps_table(self._account)

    @property
    def costs(self) -> pd.Series:
        """The money spent, by kind. ``interest`` is that paid on borrowed cash."""
        kinds = {"fees": "fees", "slippage": "slippage", "spread": "spread"}
        kinds |= {"interest": "interest_paid", "short_fees": "short_fees"}
        return pd.Series({kind: self._books[field] for kind, field in kinds.items()}, name="costs")

    @property
    def attribution(self) -> pd.Series:
        """Where the change in value came from; it adds up to ``final_value - capital``."""
        books = self._books
        known = {
            "dividends": books["dividends"],
            "interest_earned": books["interest_earned"],
            "costs": -self.costs.sum(),
            "flows": books["flows"],
        }
        trading = self.final_value - self.capital - sum(known.values())
        return pd.Series({"trading": trading, **known}, name="attribution")

    @cached_property
    def _growth(self) -> np.ndarray:
        return tables.growth_index(self._equity, self._log.flows, self.capital)

    @cached_property
    def _daily_growth(self) -> tuple[np.ndarray, np.ndarray]:
        days = local_days(self._equity["time"], self.zone)
        is_close = np.r_[days[1:] != days[:-1], True]
        return days[is_close], self._growth[is_close]

    @cached_property
    def returns(self) -> pd.Series:
        """Time-weighted returns by date. The first is measured from the capital."""
        days, closes = self._daily_growth
        before = np.r_[1.0, closes[:-1]]
        returns = np.divide(closes, before, out=np.ones(len(closes)), where=before > 0) - 1
        return pd.Series(returns, time_index(days * DAY, None).rename("date"), name="returns")

    @cached_property
    def drawdown(self) -> pd.Series:
        """The fall from the highest value so far, leaving out flows, on each recorded row."""
        peaks = np.maximum(np.maximum.accumulate(self._growth), 1.0)
        return self._series(self._growth / peaks - 1, "drawdown")

    @cached_property
    def metrics(self) -> dict[str, float]:
        """The figures of the summary. Rates are yearly fractions; NaN means too little data."""
        books, (days, closes) = self._books, self._daily_growth
        if books["status"] != RUNNING:  # the flat line after the end says nothing of the strategy
            alive = days <= local_days(np.array([books["restart_time"]]), self.zone)
            days, closes = days[alive], closes[alive]
        years = (days[-1] - days[0]) / DAYS_PER_YEAR or np.nan
        tallies = new_tallies(1)
        add_closes(tallies, 0, closes, 1.0)
        yearly = yearly_figures(tallies, years, riskfree_rate(self._account, years))
        peaks = np.maximum(np.maximum.accumulate(self._growth), 1.0)
        elapsed = self._log.crossings["elapsed"]
        metrics = {
            "final_value": self.final_value,
            "total_return": closes[-1] - 1,
            **{name: values[0] for name, values in yearly.items()},
            "max_drawdown": np.min(self._growth / peaks) - 1,
            "turnover": books["turnover"] / years,
            "mean_days_between_crossings": elapsed.mean() / DAY if len(elapsed) else np.nan,
        }
        metrics["money_weighted_return"] = metrics["growth"]
        if len(self._log.flows) and years > 0:
            flow_days = local_days(self._log.flows["time"], self.zone)
            years_ago = (days[-1] - np.r_[days[0], flow_days]) / DAYS_PER_YEAR
            paid_in = np.r_[self.capital, self._log.flows["amount"]]
            metrics["money_weighted_return"] = money_weighted_return(
                years_ago, paid_in, self.final_value
            )
        if self.benchmark is not None:
            metrics |= self._against(self.benchmark, years)
        counts = {"up": books["ups"], "down": books["downs"], "margin_calls": books["margin_calls"]}
        return {name: float(value) for name, value in metrics.items()} | {
            name: int(count) for name, count in counts.items()
        }

    def _against(self, benchmark: pd.Series, years: float) -> dict[str, float]:
        days, closes = self._daily_growth
        shared = pd.DataFrame({"own": pd.Series(closes, time_index(days * DAY, None))})
        shared = shared.assign(other=benchmark).dropna().pct_change().iloc[1:]
        active = shared["own"] - shared["other"]
        with np.errstate(all="ignore"):
            beta = shared.cov().iloc[0, 1] / shared["other"].var() if len(shared) > 1 else np.nan
            return {
                "benchmark_growth": (benchmark.iloc[-1] / self.capital) ** (1 / years) - 1,
                "beta": beta,
                "tracking_error": active.std() * np.sqrt(len(active) / years),
            }

    @property
    def notes(self) -> tuple[str, ...]:
        """What should be known before the figures are used: ruin, gaps, assumptions."""
        return (*notes_on(self, self._account), *self._input_notes)

    def summary(self) -> Summary:
        """Return the main figures and the notes, as text that also displays in a notebook."""
        return summarise(self)

    def orders(self) -> pd.DataFrame:
        """Return the orders that would bring the final holdings to target, as `orders` does."""
        return orders_to_target(self._account)

    def next_crossing(self) -> pd.DataFrame:
        """Return the prices at which the next crossing would fire.

        Returns
        -------
        DataFrame
            By symbol: the last ``price``; the ``lower`` and ``upper`` prices at which something
            fires if that asset alone moves (NaN if nothing does), with what fires; and the
            ``distance`` to the nearer, as a share of the price.
        """
        return next_crossing(self._account)

    def plot(self) -> "Figure":
        """Draw equity, drawdown, the boundary corridor and the weights."""
        from ...reports import overview

        return overview(self)


def riskfree_rate(account: Account, years: float) -> float:
    """Return the mean yearly rate on cash, before spreads, over a run of `years`."""
    return account.books[0]["rate_days"] / account.rules[0]["year_days"] / years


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
    log: Log,
    checkpoint: dict[str, Any],
    settings: dict[str, Any],
    fingerprint: str,
    input_notes: tuple[str, ...],
    benchmark: pd.Series | None,
) -> Result:
    """Rebuild a result from its parts."""
    result = Result(
        Account.restore(checkpoint),
        log,
        zone=as_zone(checkpoint["zone"]),
        capital=float(settings["capital"]),
        memory=checkpoint["memory"],
        input_notes=tuple(input_notes),
        settings=lambda: settings,
        checkpoint=lambda: checkpoint,
        fingerprint=lambda: fingerprint,
    )
    result.benchmark = benchmark
    return result
