"""The history that paths are drawn from: a row for each date on which every symbol has a price."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from ...engine.errors import InputError
from ...engine.inputs.calendar import day_starts, local_days, on_clock, span_of
from ...engine.inputs.chunk import Chunk
from ...engine.inputs.prices import Prices
from ...engine.inputs.ticks import widen
from ...engine.kernel.state import DAY, NEVER
from ...engine.results.summary import listed
from ...engine.rules.settings import READY, Settings
from ..choice.spacing import holes
from .paths import Inflation, date_text, first_moments, price_indices
from .span import MUCH_SPARSER, local_spacing

# How the ticks of several dates make one row.
_JOINED = dict.fromkeys(("close", "bid", "ask"), "last") | {"open": "first", "high": "max"}
_JOINED |= {"low": "min", "dividend": "sum", "volume": "sum"}
_FEW_DATES = 0.01  # such as one market's holidays
_FEWEST_STEPS = 2
_USUAL_DELAY = 62  # days by which a monthly price index ends before the prices
_FEW_ODD_STEPS = 0.1


@dataclass(frozen=True, eq=False)
class Past:
    """Prices in today's shares, by field, symbol and date. Steps are drawn from the rows `used`."""

    symbols: tuple[str, ...]
    days: np.ndarray
    times: np.ndarray
    fields: dict[str, np.ndarray]
    used: slice


def past_of(
    prices: Prices, settings: Settings, inflation: Inflation, zone: tzinfo | None, notes: list[str]
) -> Past:
    """Reduce the prices to the dates that all share, and add to `notes` what that leaves out."""
    chunk = widen(prices.chunk, len(prices.symbols))
    tick_days = local_days(chunk.times.astype("M8[ns]").view(np.int64), zone)
    is_priced = pd.DataFrame(~np.isnan(chunk.close)).groupby(tick_days).any()
    dates, is_priced = is_priced.index.to_numpy(), is_priced.to_numpy()
    days = dates[is_priced.all(axis=1)]
    if len(days) <= _FEWEST_STEPS:
        fewest = prices.symbols[is_priced.sum(axis=0).argmin()]
        raise InputError(
            f"{prices.label} has {len(days)} dates with a price for every symbol, too few to draw "
            f"paths from. Give more prices, or leave out a symbol: {fewest!r} has the fewest."
        )
    notes += _notes_on_dates(prices.symbols, dates, is_priced, days)
    if len(dates) < len(chunk):
        notes.append("Paths are drawn from daily bars, so rules see no moves within a day.")
    kept = (tick_days >= days[0]) & (tick_days <= days[-1])
    fields = _joined(chunk.take(kept), days.searchsorted(tick_days[kept]))
    times = day_starts(days, zone)
    used = _rows_used(days, times, prices.symbols, settings, inflation, zone, notes)
    return Past(prices.symbols, days, times, fields, used)


def _notes_on_dates(
    symbols: tuple[str, ...], dates: np.ndarray, is_priced: np.ndarray, days: np.ndarray
) -> Iterator[str]:
    def lacking(rows: np.ndarray) -> str:
        return listed([symbols[n] for n in np.flatnonzero(~is_priced[rows].all(axis=0))])

    first, last = dates.searchsorted(days[[0, -1]])
    if first > _FEW_DATES * len(dates):
        late = lacking(np.array([first - 1]))
        yield f"Nothing is drawn from before {date_text(days[0])}, where {late} begins."
    if last < len(dates) - 1:
        early = lacking(np.array([last + 1]))
        yield f"The paths go on from {date_text(days[-1])}, the last date with a price for {early}."
    if (missed := last + 1 - first - len(days)) > _FEW_DATES * len(days):
        yield (
            f"{missed:,} dates lack a price for {lacking(np.arange(first, last))}. Their moves are "
            "drawn together with those of the next date that has every price."
        )


def _joined(chunk: Chunk, rows: np.ndarray) -> dict[str, np.ndarray]:
    fields = chunk.fields()
    if (splits := fields.pop("split", None)) is not None:
        shares = np.cumprod(np.where(splits > 0, splits, 1.0), axis=0)
        scale = shares / shares[-1]
        fields = {n: each / scale if n == "volume" else each * scale for n, each in fields.items()}
    if bar := [fields[name] for name in ("open", "high", "low") if name in fields]:
        low, high = (pick.reduce([fields["close"], *bar]) for pick in (np.fmin, np.fmax))
        fields |= {"low": low, "high": high}
    if len(rows) > rows[-1] + 1:
        fields = {
            name: pd.DataFrame(values).groupby(rows).agg(_JOINED[name]).to_numpy()
            for name, values in fields.items()
        }
    if "dividend" in fields:
        fields["dividend"] = np.nan_to_num(fields["dividend"])
    return {name: np.ascontiguousarray(values.T) for name, values in fields.items()}


def _rows_used(
    days: np.ndarray,
    times: np.ndarray,
    symbols: tuple[str, ...],
    settings: Settings,
    inflation: Inflation,
    zone: tzinfo | None,
    notes: list[str],
) -> slice:
    """Keep to evenly spaced rows for which every series that is drawn with them is known."""
    asked = 0
    if settings.trade_from not in (None, READY):
        begins = span_of("trade_from", settings.trade_from, zone)[0]
        asked = int(days.searchsorted(local_days(np.array([begins]), zone)[0]))
    firsts = [
        (int(times.searchsorted(time - DAY, "right")), f"{name} begins")
        for time, name in first_moments(settings, inflation, symbols, zone)
    ]
    first, cause = max(firsts, default=(0, ""))
    ends = [_known_until(index, days, zone) for index in price_indices(settings, inflation)]
    end = int(times.searchsorted(min(ends, default=NEVER)))
    told = []
    if asked < first < len(days):
        told.append(f"Nothing is drawn from before {date_text(days[first])}, where {cause}.")
    if 0 < end < len(days) and days[-1] - days[end - 1] > _USUAL_DELAY:
        last = date_text(days[end - 1])
        told.append(f"Nothing is drawn from after {last}, where the price index ends.")
    if end - (first := max(first, asked)) <= _FEWEST_STEPS:
        raise InputError(
            "Too few dates are left to draw paths from. The prices, trade_from, and any dated "
            f"rate, price index and exchange rates must overlap. {' '.join(told)}".strip()
        )
    even = _evenly_spaced(days[first:end])
    if even.stop - even.start < end - first:
        first, end = first + even.start, first + even.stop
        told.append(
            f"Steps are drawn only from {date_text(days[first])} to {date_text(days[end - 1])}, as "
            "the rows are spaced otherwise in other years. To use those, thin all rows alike."
        )
    gaps = np.diff(days[first:end])
    if holes(gaps).any():
        after = date_text(days[first + gaps.argmax()])
        told.append(f"The {gaps.max():,} days without prices after {after} are drawn as one step.")
    notes += told
    return slice(first, end)


def _evenly_spaced(days: np.ndarray) -> slice:
    """Return all the rows; or if many are spaced unlike most of the time, the longest run alike."""
    gaps, spacing = np.diff(days, prepend=days[0]), local_spacing(days)
    usual = np.quantile(spacing, 0.5, weights=gaps, method="inverted_cdf")
    is_odd = np.maximum(spacing / usual, usual / spacing) > MUCH_SPARSER
    if max(is_odd.mean(), gaps[is_odd].sum() / gaps.sum()) <= _FEW_ODD_STEPS:
        return slice(0, len(days))
    runs = np.flatnonzero(np.diff(np.r_[False, ~is_odd, False])).reshape(-1, 2)
    return slice(*runs[(days[runs[:, 1] - 1] - days[runs[:, 0]]).argmax()])


def is_coarser(index: pd.Series, days: np.ndarray) -> bool:
    """Tell whether a price index has fewer levels than there are rows, and must be interpolated."""
    gaps = np.diff(index.index.asi8) / DAY
    return bool(len(gaps) and np.median(gaps) > 1.5 * np.median(np.diff(days)))


def _known_until(index: pd.Series, days: np.ndarray, zone: tzinfo | None) -> int:
    """Return a time by which a price index has ended. A row within its last period has a level."""
    times = on_clock(index.index, zone)
    if len(times) < 2 or is_coarser(index, days):
        return int(times[-1]) + 1
    return int(times[-1] + np.diff(times[-13:]).min() // 10 * 9)
