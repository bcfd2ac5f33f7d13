"""How long a path lasts, the points at which its value is kept, and the dates of drawn rows."""

import numpy as np
import pandas as pd

from ...engine import limits
from ...engine.errors import InputError, require_number
from ...engine.inputs.calendar import first_days, months_later, months_of, weekday
from ...engine.results.metrics import DAYS_PER_YEAR

_SHORTEST_MONTH = 26  # in days between rows
_LATE_IN_THE_MONTH = 25
_NEIGHBOURS, _SHORTEST_WEEK = 11, 5
MUCH_SPARSER = 2.5
_USUAL_WEEKDAY = 0.2  # of the rows of the commonest


class Span:
    """A length in `years`, with `points` from 0 to it: years, quarters or months apart."""

    def __init__(self, years: object) -> None:
        self.years = require_number("years", years, above=0)
        limits.YEARS.require("years", self.years)
        months = round(12 * self.years, 6)
        step = 12 if self.years >= 10 else 3 if self.years > 2 else 1
        self._months = np.r_[np.arange(0, months, step), months]
        self.points = self._months / 12

    def __str__(self) -> str:
        return f"{self.years:g} year" + "s" * (self.years != 1)

    def days_from(self, firsts: np.ndarray, by_month: bool) -> np.ndarray:
        """Return the date of each point after each first date.

        A monthly row stands for its month whatever its day, so `by_month` gives the months' ends.
        """
        whole = self._months.astype(np.int64)
        if by_month:
            return first_days(months_of(firsts)[:, None] + whole + 1) - 1
        rest = np.round((self._months - whole) * DAYS_PER_YEAR / 12).astype(np.int64)
        return months_later(firsts[:, None], whole) + rest


def month_ends(days: np.ndarray) -> np.ndarray:
    """Return the last day of each date's month."""
    return first_days(months_of(days) + 1) - 1


def is_monthly(days: np.ndarray) -> bool:
    """Tell whether the rows are a month or more apart."""
    is_sparse = len(days) > 1 and np.median(np.diff(days)) >= _SHORTEST_MONTH
    return bool(is_sparse and np.mean(np.diff(months_of(days)) > 0) > 0.9)


def local_spacing(days: np.ndarray) -> np.ndarray:
    """Return the usual days between the rows around each date; 1 where they are daily."""
    gaps = pd.Series(days).diff().bfill().fillna(1.0)
    usual = gaps.rolling(_NEIGHBOURS, center=True, min_periods=1).median().to_numpy()
    return np.where(usual < _SHORTEST_WEEK, 1.0, usual)


def rows_on(days: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the last row up to each date; or the next, if that is the first of the date's month.

    Otherwise a holiday would take a month's or a year's flows out of some paths.
    """
    rows = days.searchsorted(wanted, "right") - 1
    later = np.minimum(rows + 1, len(days) - 1)
    month_begins = first_days(months_of(days))[later]
    return np.where((days[rows] < month_begins) & (month_begins <= wanted), later, rows)


def days_to_come(past: np.ndarray, today: int, span: Span) -> np.ndarray:
    """Return dates from `today` to the span's end, with as many in a year as the past had.

    More would raise the yearly return, as each stands for one step of the past.
    """
    by_month = is_monthly(past)
    last = int(span.days_from(np.array([today]), by_month)[0, -1])
    if by_month:
        months, elapsed = months_of(np.array([today, last])), np.ptp(months_of(past))
        open_days = months_later(np.array([today]), np.arange(1, np.ptp(months) + 1))
        if np.median(past - first_days(months_of(past))) >= _LATE_IN_THE_MONTH:
            open_days = month_ends(open_days)
    else:
        counts, before = np.bincount(weekday(past), minlength=7), np.arange(past[0], past[-1]) + 1
        is_open = counts >= _USUAL_WEEKDAY * counts.max()
        if is_open[weekday(before)].sum() < len(past) - 1:
            is_open = counts > 0
        elapsed, later = (
            is_open[weekday(before)].sum(),
            np.arange(today, last + _SHORTEST_MONTH) + 1,
        )
        open_days = later[is_open[weekday(later)]]
    spacing = max(elapsed / (len(past) - 1), 1.0)
    places = np.floor(np.arange(1, len(open_days) + 1) * spacing + 0.5).astype(np.int64)
    days = np.r_[today, open_days[places[places <= len(open_days)] - 1]]
    if not (rows := int(rows_on(days, np.array([last]))[0])):
        raise InputError(f"years={span.years:g} is less than one row of the prices; give more.")
    return days[: rows + 1]
