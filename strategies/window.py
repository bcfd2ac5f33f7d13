"""What strategies that look back share: waiting for history, and yearly moments of its returns."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from ..engine.account import MOST_DATES_UNPRICED
from ..engine.errors import InputError
from ..engine.inputs.calendar import day_starts, local_days
from ..engine.kernel.state import DAY, HEED_BOUNDARY
from ..engine.results.metrics import DAYS_PER_YEAR
from ..engine.rules.policy import Context, Decision, Policy, WarmUp, dates_unpriced, moment_of, past
from ..engine.rules.triggers import Trigger, as_trigger

YEAR = DAYS_PER_YEAR * DAY


@dataclass(frozen=True, eq=False)
class Window:
    """Simple returns between closes, of the assets that have a full and current history."""

    times: np.ndarray
    returns: np.ndarray
    usable: np.ndarray  # which of the run's symbols the columns stand for

    @property
    def years(self) -> float:
        """The time that passed between the first close and the last."""
        return float(self.times[-1] - self.times[0]) / YEAR

    def yearly_mean(self) -> np.ndarray:
        """Return each asset's arithmetic mean return."""
        return self.returns.sum(axis=0) / self.years

    def deviations(self) -> np.ndarray:
        """Return the returns less their means."""
        return self.returns - self.returns.sum(axis=0) / len(self.returns)

    def yearly_covariance(self) -> np.ndarray:
        """Return the sample covariance of the returns."""
        deviations, count = self.deviations(), len(self.returns)
        return deviations.T @ deviations * (count / (count - 1) / self.years)


class RollingPolicy(Policy):
    """Base of strategies whose weights follow from the last `lookback` returns between closes."""

    rebalance: Trigger | None
    lookback: int

    def choose(self, window: Window, context: Context) -> np.ndarray:
        """Return a weight for each column of the window."""
        raise NotImplementedError

    def trigger(self) -> Trigger:
        """Return the rule for when to estimate again and trade."""
        return as_trigger(self.rebalance)

    def history_needed(self) -> tuple[int | None, bool]:
        """Ask for one close more than there are returns."""
        return self.lookback + 1, True

    def warm_up(self, zone: tzinfo | None) -> WarmUp:
        """Wait for the first window."""
        return WarmUp(self.lookback + 1, daily=True)

    def decide(self, context: Context) -> Decision:
        """Estimate from the window, once there is one."""
        if waiting := wait_for_history(context, self.lookback + 1, daily=True):
            return waiting
        times, marks = past(context)
        usable = ~np.isnan(marks[0]) & (dates_unpriced(context) <= MOST_DATES_UNPRICED)
        weights = np.zeros(len(usable))
        if count := np.count_nonzero(usable):
            closes = marks if count == len(usable) else marks[:, usable]
            window = Window(times, closes[1:] / closes[:-1] - 1, usable)
            weights[usable] = self.choose(window, context)
        # Cash crosses no band and hardly a boundary, so without a calendar it would stay for ever.
        is_stuck = not count or not (np.count_nonzero(weights) or has_calendar(self.trigger()))
        return Decision(weights, wake_after=until_midnight(context, 1) if is_stuck else None)


def has_calendar(trigger: Trigger) -> bool:
    """Tell whether a rule fires even when nothing is held."""
    return any(bits != HEED_BOUNDARY for _, bits in trigger.calendar())


def wait_for_history(context: Context, rows: int, daily: bool) -> Decision | None:
    """Return a decision to hold until the history has `rows` rows, or None if it has them."""
    return wait_for_rows(context, rows - len(past(context)[0]), daily)


def wait_for_rows(context: Context, missing: int, daily: bool) -> Decision | None:
    """Return a decision to hold until the history has gained `missing` rows, or None for none."""
    if missing <= 0:
        return None
    # A daily history gains at most one row a date, so that midnight is never too late.
    return Decision(None, wake_after=until_midnight(context, missing) if daily else missing)


def until_midnight(context: Context, days: int) -> np.timedelta64:
    """Return the time from now to the start of the date `days` ahead."""
    now, zone, *_ = moment_of(context)
    midnight = day_starts(local_days(np.array([now]), zone) + days, zone)[0]
    return np.timedelta64(int(midnight) - now, "ns")


def checked_symbols(symbols: object) -> tuple[str, ...] | None:
    """Return one symbol, or several, as a tuple; None stands for all."""
    if symbols is None:
        return None
    listed = [symbols] if isinstance(symbols, str) else symbols
    names = tuple(map(str, listed)) if isinstance(listed, Iterable) else ()
    if not names or len(set(names)) < len(names):
        raise InputError(f"symbols={symbols!r} must list one or more symbols, each once.")
    return names


def require_flag(argument: str, given: object) -> None:
    """Raise `InputError` unless `given` is True or False."""
    if not isinstance(given, bool | np.bool_):
        raise InputError(f"{argument}={given!r} must be True or False.")
