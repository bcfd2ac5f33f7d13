"""The daily closes of a run, and the clock on which its yearly figures are measured."""

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from ..inputs.calendar import local_days
from ..kernel.state import RUNNING, Record
from .metrics import years_between


@dataclass(frozen=True, eq=False)
class Life:
    """A run from the row on which it first had money.

    Attributes
    ----------
    start_time : int
        The time of that row.
    times, days, growth : ndarray
        Each date's close, and what one unit had grown to by then. Where ruin or depletion ended
        the run, that moment is the close of its date.
    dates_alive : int
        How many of the closes come before the flat line that follows such an end.
    is_intraday : bool
        Whether any of those dates had more than one row.
    """

    start_time: int
    times: np.ndarray
    days: np.ndarray
    growth: np.ndarray
    dates_alive: int
    is_intraday: bool

    def while_alive(self) -> "Life":
        """Leave out the dates after ruin or depletion, which say nothing of the strategy."""
        alive = slice(self.dates_alive)
        return replace(
            self, times=self.times[alive], days=self.days[alive], growth=self.growth[alive]
        )

    def years_until(self, close: int, times: np.ndarray | int, days: np.ndarray) -> np.ndarray:
        """Return the years from given moments, with their dates, to the close at a position."""
        return years_between(self.times[close] - times, self.days[close] - days, self.is_intraday)


def life_of(
    equity: np.ndarray, growth: np.ndarray, flows: np.ndarray, books: Record, zone: tzinfo | None
) -> Life:
    """Pick the daily closes out of the recorded rows and their growth."""
    start_row, start_time = 0, books["first_time"]
    if begins_with_deposit(flows):
        start_row, start_time = flows["row"][0], flows["time"][0]
    first = np.searchsorted(equity["row"], start_row)
    times, growth = equity["time"][first:], growth[first:]
    days = local_days(times, zone)
    is_close = np.r_[days[1:] != days[:-1], True]
    times, days, growth = times[is_close], days[is_close], growth[is_close]
    end_row, dates_alive = books["row"], len(days)
    if books["status"] != RUNNING:
        end_row = books["restart_row"]
        dates_alive = int(np.searchsorted(times, books["restart_time"])) + 1
        times[dates_alive - 1] = books["restart_time"]
    is_intraday = bool(end_row - start_row >= dates_alive)
    return Life(int(start_time), times, days, growth, dates_alive, is_intraday)


def begins_with_deposit(flows: np.ndarray) -> bool:
    """Tell whether a run had no money until its first flow."""
    return bool(len(flows) and flows["value_before"][0] == 0)
