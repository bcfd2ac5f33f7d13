"""Mean reversion in one series, or in the spread of a pair."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from datetime import tzinfo
from typing import Any

import numpy as np

from ..engine.account import MOST_DATES_UNPRICED
from ..engine.errors import InputError, require_count, require_number
from ..engine.rules.policy import (
    Context,
    Decision,
    Policy,
    WarmUp,
    Watch,
    calendar_time,
    dates_unpriced,
    moment_of,
    past,
    watched_prices,
)
from ..engine.rules.triggers import Every, Trigger, as_trigger
from ..stats.halflife import point_half_life
from ..stats.unitroot import bcc_test
from .spreads import FEWEST_ROWS, LEAST_DEVIATION, ROWS_PER_LAG, hedged, spread_tests
from .window import checked_symbols, has_calendar, require_flag, wait_for_rows

_MONTHLY = Every("month")
_COUNTED = ("fits", "passed", "entries", "exits", "stops", "time_stops")
# The loop and Python sum the logs apart; both must agree that a boundary was reached.
_ROUNDING = 1e-12
_LONGEST_WAIT = 2**61  # nanoseconds: 73 years


@dataclass(frozen=True)
class MeanReversion(Policy):
    """Sell a spread when it is far above its mean and buy it when far below, until it returns.

    The spread is ``log(first) - hedge_ratio * log(second)``, or the log of a single series. It is
    traded only if the last fit passed the BCC test and found a finite half-life. After a stop or
    a time stop, nothing is traded until the next fit. ``result.memory`` holds the last fit, and
    counts of fits, entries, exits and stops.

    Parameters
    ----------
    symbols : str or pair of str, optional
        By default, the one or two in the prices.
    rebalance : Every or On, optionally joined with WeightBand or ValueBoundary
        When to fit again. A trade keeps its fit to the end; during one, this restores the weights.
    lookback : int
        The closes from which the hedge ratio, the test and the half-life are taken.
    entry, exit, stop : float
        Distances of the spread from its mean, in standard deviations. An infinite stop is none.
    gate : float
        The largest p-value at which to trade; 1 skips the test.
    window : float
        The mean and standard deviation are taken over so many half-lives, within 30 closes and
        `lookback`.
    time_stop : float
        Close a trade after so many half-lives; infinite for never.
    leverage : float
        What the absolute weights add up to during a trade.
    daily : bool
        False fits to every row instead of daily closes. Boundaries are watched on every row.
    lags, draws, seed : int
        The test's lagged differences, its number of draws, and their seed.
    """

    symbols: str | Sequence[str] | None = None
    rebalance: Trigger = _MONTHLY
    _: KW_ONLY
    lookback: int = 504
    entry: float = 2.0
    exit: float = 0.0
    stop: float = 4.0
    gate: float = 0.05
    window: float = 20.0
    time_stop: float = 4.0
    leverage: float = 1.0
    daily: bool = True
    lags: int = 1
    draws: int = 199
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "symbols", checked_symbols(self.symbols))
        _require_one_or_two(self.symbols or ())
        if not has_calendar(self.trigger()):
            raise InputError(
                f"rebalance={self.rebalance!r} must say when to fit again; include a calendar "
                "rule such as Every('month')."
            )
        self._check_distances()
        self._check_test()
        require_number("window", self.window, above=0)
        require_number("leverage", self.leverage, above=0)
        require_flag("daily", self.daily)

    def _check_distances(self) -> None:
        require_number("entry", self.entry, above=0)
        require_number("exit", self.exit, above=-self.entry, below=self.entry)
        for name, least in (("stop", self.entry), ("time_stop", 0)):
            if getattr(self, name) != math.inf:
                require_number(name, getattr(self, name), above=least, hint=" Use inf for none.")

    def _check_test(self) -> None:
        require_count("lags", self.lags, 0)
        require_count("lookback", self.lookback, max(FEWEST_ROWS, ROWS_PER_LAG * self.lags))
        require_count("draws", self.draws, 19)
        require_count("seed", self.seed, 0)
        if self.gate != 1:
            hint = " It is a p-value, which more draws let be smaller; 1 skips the test."
            require_number("gate", self.gate, at_least=1 / (self.draws + 1), below=1, hint=hint)

    def trigger(self) -> Trigger:
        """Return the rule for when to fit again."""
        return as_trigger(self.rebalance)

    def traded_symbols(self) -> tuple[str, ...] | None:
        """Return the symbols to read."""
        return checked_symbols(self.symbols)

    def fixed_weights(self, symbols: tuple[str, ...]) -> None:
        """Have none, and refuse prices that do not say which spread is meant."""
        _require_one_or_two(symbols)

    def history_needed(self) -> tuple[int | None, bool]:
        """Return the length and the frequency of the history."""
        return self.lookback, self.daily

    def warm_up(self, zone: tzinfo | None) -> WarmUp:
        """Wait for the first window in which both legs have prices."""
        return WarmUp(self.lookback, self.daily, needs_every_price=True)

    def decide(self, context: Context) -> Decision:
        """Close a trade that has ended, fit again if that is due, and open one if called for."""
        memory = context.memory
        if not memory:
            priced_rows = np.count_nonzero(~np.isnan(past(context)[1]).any(axis=1))
            if waiting := wait_for_rows(context, self.lookback - int(priced_rows), self.daily):
                return waiting
            memory.update(side=0, deadline=None, fit=None, fitted=None)
            memory["counts"] = dict.fromkeys(_COUNTED, 0)
        if memory["fit"]:  # the history has been restated for splits and dividends; follow it
            restated_by = watched_prices(context)[1]
            memory["fit"]["mean"] -= float(np.log(restated_by) @ memory["fit"]["weights"])
        was_trading = memory["side"] != 0
        if was_trading:
            self._close_if_ended(context)
        if not memory["side"] and self._fit_is_due(context):
            memory.update(fit=self._fit(context), fitted=calendar_time(context))
        if not memory["side"] and memory["fit"]:
            self._open_if_far(context)
        if memory["side"]:
            return self._in_trade(context)
        fit = memory["fit"]
        watch = _corridor(fit, -self.entry, self.entry) if fit else None
        return Decision({} if was_trading else None, watch=watch)

    def _fit_is_due(self, context: Context) -> bool:
        fitted, now, zone = (
            context.memory["fitted"],
            calendar_time(context),
            moment_of(context).zone,
        )
        return fitted is None or len(self.trigger().due_times(fitted, now, zone)) > 0

    def _fit(self, context: Context) -> dict[str, Any] | None:
        """Return the spread's weights, mean and scale, or None if it is not to be traded."""
        times, marks = past(context)
        logs, counts = np.log(np.ascontiguousarray(marks.T)), context.memory["counts"]
        counts["fits"] += 1
        if dates_unpriced(context).max() > MOST_DATES_UNPRICED:
            return None
        if logs.std(axis=1).min() < LEAST_DEVIATION:
            return None
        weights = [1.0] if len(logs) == 1 else [1.0, -float(hedged(*logs)[0])]
        spread = np.array(weights) @ logs
        half_life = point_half_life(spread)
        if not math.isfinite(half_life):
            return None
        recent = spread[-max(math.ceil(self.window * half_life), FEWEST_ROWS) :]
        if recent.std() < LEAST_DEVIATION or not (pvalue := self._pvalue(logs)) <= self.gate:
            return None
        counts["passed"] += 1
        return {
            "weights": weights,
            "mean": float(recent.mean()),
            "deviation": float(recent.std(ddof=1)),
            "half_life": half_life,
            "pvalue": None if self.gate == 1 else pvalue,
            "row_span": float(times[-1] - times[0]) / (len(times) - 1),
        }

    def _pvalue(self, logs: np.ndarray) -> float:
        if self.gate == 1:
            return 1.0
        options = {"lags": self.lags, "draws": self.draws, "seed": self.seed, "threads": 1}
        if len(logs) == 1:
            return bcc_test(logs[0], **options).pvalue  # type: ignore[arg-type]
        return float(spread_tests(logs, np.array([[0, 1]]), **options)[1][0])

    def _open_if_far(self, context: Context) -> None:
        memory, fit = context.memory, context.memory["fit"]
        if not (side := -_side_reached(context, -self.entry, self.entry)):
            return
        if _side_reached(context, -self.stop, self.stop):  # it would be stopped out at once
            memory.update(fit=None)
            return
        wait = max(self.time_stop * fit["half_life"], 1) * (fit["row_span"] if self.daily else 1)
        deadline = self._clock(context) + math.ceil(wait) if wait < _LONGEST_WAIT else None
        memory.update(side=side, deadline=deadline)
        memory["counts"]["entries"] += 1

    def _close_if_ended(self, context: Context) -> None:
        memory = context.memory
        reached = _side_reached(context, *self._trade_limits(memory["side"]))
        is_late = memory["deadline"] is not None and self._clock(context) >= memory["deadline"]
        if reached == memory["side"]:
            memory["counts"]["exits"] += 1
            memory.update(side=0, deadline=None)
        elif reached or is_late:
            memory["counts"]["stops" if reached else "time_stops"] += 1
            memory.update(side=0, deadline=None, fit=None, fitted=calendar_time(context))

    def _in_trade(self, context: Context) -> Decision:
        side, fit, deadline = (context.memory[key] for key in ("side", "fit", "deadline"))
        weights = np.array(fit["weights"])
        wait = None if deadline is None else deadline - self._clock(context)
        return Decision(
            side * self.leverage * weights / np.abs(weights).sum(),
            watch=_corridor(fit, *self._trade_limits(side)),
            wake_after=np.timedelta64(wait, "ns") if self.daily and wait is not None else wait,
        )

    def _trade_limits(self, side: int) -> tuple[float, float]:
        return (-self.stop, -self.exit) if side > 0 else (self.exit, self.stop)

    def _clock(self, context: Context) -> int:
        """Return the time where the half-life is in dates, and the row where it is in rows."""
        return moment_of(context).time if self.daily else context.row


def _corridor(fit: dict[str, Any], lower: float, upper: float) -> Watch:
    edges = (fit["mean"] + distance * fit["deviation"] for distance in (lower, upper))
    return Watch(np.array(fit["weights"]), *edges, log=True)


def _side_reached(context: Context, lower: float, upper: float) -> int:
    """Return +1 or -1 if the spread is at or beyond that edge; 0 if not, or if a leg is stale."""
    if dates_unpriced(context).any():
        return 0
    fit = context.memory["fit"]
    corridor, logs = _corridor(fit, lower, upper), np.log(watched_prices(context)[0])
    level, slack = logs @ fit["weights"], _ROUNDING * np.abs(fit["weights"]).sum()
    return 1 if level >= corridor.upper - slack else -1 if level <= corridor.lower + slack else 0


def _require_one_or_two(symbols: Sequence[str]) -> None:
    if len(symbols) > 2:
        raise InputError(
            f"MeanReversion trades one series or a pair, not {len(symbols)}; give symbols such as "
            f"{tuple(symbols[:2])}, or find pairs with screen_pairs."
        )
