"""Returns by calendar year and month, and over rolling windows, from daily or slower closes."""

import numpy as np
import pandas as pd

from ..inputs.calendar import months_later, months_of, weekday
from ..inputs.prices import time_index
from ..kernel.state import DAY, ROUNDING

PARTIAL = "partial"  # in a table's attrs: the periods that it covers only in part
_LONGEST_BREAK = 11  # days that a market may be shut for a holiday
_MOST_NAMED = 4
WINDOWS = (1, 3, 5, 10, 20)
_STEPS = {"day": (0, 4), "week": (6, 8), "month": (27, 33), "quarter": (88, 94), "year": (360, 370)}


def usual_step(days: np.ndarray) -> float:
    """Return the days that usually pass from one close to the next."""
    return float(np.median(np.diff(days))) if len(days) > 1 else 1.0


def step_name(days: np.ndarray) -> str:
    """Name the usual time between closes: "day", "month", or such as "14 days"."""
    step = usual_step(days)
    named = (name for name, (least, most) in _STEPS.items() if least <= step <= most)
    return next(named, f"{step:.0f} days")


def closing_rows(days: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the row whose close is that of each wanted date, or -1.

    Weeks and months are often dated on a day without trading, and then mean the close before it.
    """
    rows = np.searchsorted(days, wanted, "right") - 1
    found, step, own_step = days[rows], usual_step(wanted), usual_step(days)
    is_same = found == wanted
    if step > _STEPS["day"][1]:
        dates = (np.stack([found, wanted]) + 1).astype("M8[D]")
        is_closed = np.busday_count(*dates) == 0  # only a weekend lies between
        if own_step <= _STEPS["day"][1]:
            is_closed |= (rows < len(days) - 1) & (wanted - found <= _LONGEST_BREAK)
        elif min(step, own_step) >= _STEPS["month"][0]:
            is_closed |= (rows < len(days) - 1) & (wanted - found <= _STEPS["day"][1])
        if step >= _STEPS["month"][0]:  # a row that is dated on the first is of its own month
            is_closed &= months_of(found) == months_of(wanted)
        is_same |= is_closed
    return np.where(is_same & (rows >= 0), rows, -1)


def by_year(days: np.ndarray, closes: np.ndarray) -> pd.Series:
    """Return each calendar year's return. Its name and its ``attrs`` tell the partial ones."""
    years, returns, partial = _by_period(days, closes, "Y")
    table = pd.Series(returns, pd.Index(years + 1970, name="year"))
    table.attrs[PARTIAL] = (partial + 1970).tolist()
    return table.rename(with_partial("return", table.attrs[PARTIAL]))


def by_month(days: np.ndarray, closes: np.ndarray) -> pd.DataFrame:
    """Return years by months. ``attrs`` lists the partial months as [year, month]."""
    months, returns, partial = _by_period(days, closes, "M")
    years = np.unique(months // 12)
    cells = np.full((len(years), 12), np.nan)
    if usual_step(days) <= _STEPS["month"][1]:  # a quarter's return is no month's
        cells[np.searchsorted(years, months // 12), months % 12] = returns
    else:
        partial = partial[:0]
    name = with_partial("month", partial.astype("M8[M]").astype(str).tolist())
    columns = pd.Index(range(1, 13), name=name)
    table = pd.DataFrame(cells, pd.Index(years + 1970, name="year"), columns)
    table.attrs[PARTIAL] = [[month // 12 + 1970, month % 12 + 1] for month in partial.tolist()]
    return table


def with_partial(label: str, partial: list) -> str:
    """Add the partial periods to a label, so that they show wherever the table is printed."""
    return f"{label} ({partial_text(partial)} in part)" if partial else label


def partial_text(partial: list) -> str:
    """Name the partial periods, or the first and last if they are many."""
    if len(partial) > _MOST_NAMED:
        return f"{partial[0]}, {partial[-1]} and {len(partial) - 2:,} between"
    return ", ".join(map(str, partial))


def _by_period(days: np.ndarray, closes: np.ndarray, unit: str) -> tuple[np.ndarray, ...]:
    """Return the periods, counted from 1970, their returns, and those that are partial."""

    def period_of(dates: np.ndarray) -> np.ndarray:
        return dates.astype("M8[D]").astype(f"M8[{unit}]").astype(np.int64)

    periods = period_of(days)
    is_last = np.r_[periods[1:] != periods[:-1], True]
    ends, periods = closes[is_last], periods[is_last]
    returns = ends / np.r_[1.0, ends[:-1]] - 1
    is_partial, (earlier, later) = np.zeros(len(periods), bool), _neighbours(days)
    is_partial[0] = is_last[0] or period_of(earlier) == periods[0]
    # Where a period lacks its last closes, the next one's return holds what they would have.
    patience = int(max(1.2 * usual_step(days), _LONGEST_BREAK))
    ends_early = (period_of(days[is_last] + patience) == periods)[:-1]
    is_partial[:-1] |= ends_early
    is_partial[1:] |= ends_early | (np.diff(periods) > 1)
    is_partial[-1] |= period_of(later) == periods[-1]
    # A period that holds only the opening price has no return, unless a fee was paid in it.
    kept = slice(int(is_last[0] and abs(returns[0]) < ROUNDING), None)
    return periods[kept], returns[kept], periods[kept][is_partial[kept]]


def _neighbours(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the latest date that is missed before the first close, and the next after the last."""
    step, first, last = usual_step(days), days[:1], days[-1:]
    if step >= _STEPS["month"][0]:
        return first[0], months_later(last, round(step / 30.4))[0]
    if step > _STEPS["day"][1]:
        return first[0], last[0] + round(step)
    if (weekday(days) > 4).any():
        return first[0] - 1, last[0] + 1
    opening, closing = first[0].astype("M8[D]"), last[0].astype("M8[D]")
    new_year = np.busday_offset(opening.astype("M8[Y]").astype("M8[D]"), 0, "forward")
    earlier = np.busday_offset(opening, -1, "forward", holidays=[new_year])
    return earlier, np.busday_offset(closing, 1, "backward")


def rolling(days: np.ndarray, closes: np.ndarray) -> pd.DataFrame:
    """Return the yearly rate over the years up to each date, for each window that fits."""
    step, columns = usual_step(days), {}
    # Month-ends and weeks do not fall on the same day each year, so they take the nearest close.
    slack = int(step // 2) if step > _STEPS["day"][1] else 0
    for years in WINDOWS:
        wanted = months_later(days, -12 * years)
        rows = np.searchsorted(days, wanted + slack, "right") - 1
        fits = (rows >= 0) & (np.abs(days[rows] - wanted) <= 7) & (closes[rows] > 0)
        if fits.any():
            multiples = np.divide(closes, closes[rows], out=np.full(len(days), np.nan), where=fits)
            columns[years] = np.maximum(multiples, 0) ** (1 / years) - 1
    dates = time_index(days * DAY, None).rename("date")
    return pd.DataFrame(columns, dates).rename_axis(columns="years")
