"""Paths that are stretches of the history itself, one from each start."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np
import pandas as pd

from ...engine.errors import InputError, require_choice
from ...engine.inputs.calendar import (
    PERIODS,
    day_starts,
    local_days,
    months_of,
    on_clock,
    period_starts,
    timestamp,
)
from ...engine.inputs.chunk import PriceSource
from ...engine.inputs.feed import Prepared
from ...engine.inputs.prices import Prices
from ...engine.inputs.ticks import widen
from ...engine.kernel.state import DAY
from ...engine.results.metrics import DAYS_PER_YEAR
from ...engine.rules.flows import Flows, index_growth
from ...engine.rules.settings import Settings
from ...engine.rules.triggers import Every
from ...engine.start import AT_ONCE, trading_begins
from ...engine.stretches import Arrivals, Stretches
from .layouts import with_payments
from .notes import checked_prices
from .paths import Course, Inflation, Lane, PathSource, date_text, first_moments, loaded
from .span import MUCH_SPARSER, Span, is_monthly, local_spacing, rows_on

_SHORTEST_HOLE = 25  # days, which is longer than any holiday
_LONG_WEEKEND = 4
_PERIODS_BY_DAYS = (("week", 8), ("month", 33), ("quarter", 95), ("year", np.inf))


class HistoricalPaths(PathSource):
    """Each path is the backtest from one date to `span` later.

    With ``trade_from``, the first is from then on, and each has all earlier rows as its history.
    """

    def __init__(
        self,
        source: PriceSource,
        courses: Sequence[Course],
        settings: Settings,
        span: Span,
        inflation: Inflation,
        every: str | None,
    ) -> None:
        super().__init__(span, settings.zone_for(source.zone), inflation)
        self._has_history, self._prices, dates = settings.trade_from is not None, {}, []
        for symbols in dict.fromkeys(course.symbols for course in courses):
            readings = [course.reading for course in courses if course.symbols == symbols]
            prices = loaded(source, symbols, readings)
            days = checked_prices(prices, settings, self.notes).feed.dates["day"]
            if prices.chunk.codes is not None:
                wide = widen(prices.chunk, len(symbols))
                prices = replace(prices, chunk=wide) if len(wide) == len(days) else prices
            self._prices[symbols] = prices
            dates.append(days)
        days = reduce(np.union1d, dates)
        first = max(self._first_day(course, settings) for course in courses)
        self._days = days[(days >= first) & (days <= min(own[-1] for own in dates))]
        self._by_month = is_monthly(self._days)
        self._spacing = local_spacing(self._days)
        starts = self._complete(self._thinned(every), source.label)
        self._starts, known_days = self._clear_of_holes(starts, source.label)
        self.count, self.history_years = len(self._starts), known_days / DAYS_PER_YEAR
        self.rows = int(self._rows_at(np.arange(1))[0, -1]) + 1
        if self.rows < 2:
            raise InputError(f"years={span.years:g} is less than one row of the prices; give more.")
        self._check_flows(settings)

    def _first_day(self, course: Course, settings: Settings) -> int:
        """Return the first date on which a path of this strategy can begin."""
        prices = self._prices[course.symbols]
        times, close = prices.chunk.times.astype("M8[ns]").view(np.int64), prices.chunk.close
        waits = list(first_moments(settings, self.inflation, course.symbols, self.zone))
        # A strategy that names no symbols and sets its own weights chooses among those listed.
        is_bound = course.policy.traded_symbols() or course.instructions.weights is not None
        for column, symbol in enumerate(course.symbols if is_bound else ()):
            own = close[:, column] if close.ndim == 2 else close[prices.chunk.codes == column]
            own_times = times if close.ndim == 2 else times[prices.chunk.codes == column]
            if symbol not in settings.substitutes.values() and len(own):
                day = local_days(own_times[[np.isnan(own).argmin()]], self.zone)
                waits.append((int(day_starts(day, self.zone)[0]), symbol))
        asked = trading_begins(prices, [course.policy], settings) if self._has_history else AT_ONCE
        begins, name = max(waits, default=(AT_ONCE, ""))
        days = local_days(times, self.zone)
        first, unhindered = (
            int(days[-1] + 1 if (row := times.searchsorted(time)) == len(days) else days[row])
            + bool(0 < row < len(days) and days[row - 1] == days[row])
            for time in (max(begins, asked), asked)
        )
        if first > unhindered:
            self.notes.append(f"No path starts before {date_text(first)}, where {name} begins.")
        return first

    def _thinned(self, every: str | None) -> np.ndarray:
        if not len(self._days):
            return self._days
        if every is None:
            if (widest := self._spacing.max()) <= MUCH_SPARSER * self._spacing.min():
                return self._days
            every = next(period for period, most in _PERIODS_BY_DAYS if widest <= most)
            self.notes.append(
                f"The rows are closer in some years than in others, so there is one start a "
                f"{every}, and every year counts alike. start_every= chooses another period."
            )
        require_choice("start_every", every, PERIODS[PERIODS.index("day") :])
        first, last = self._days[[0, -1]] * DAY
        periods = period_starts(every, 1, first, last, None) // DAY
        return self._days[np.unique(np.r_[0, self._days.searchsorted(periods)])]

    def _complete(self, starts: np.ndarray, label: str) -> np.ndarray:
        """Keep the starts that the history follows for the whole span."""
        ends = self.span.days_from(starts, self._by_month)[:, -1]
        measure = months_of if self._by_month else np.asarray
        if len(starts := starts[measure(ends) <= measure(self._days[-1:])]):
            return starts
        years = np.ptp(self._days) / DAYS_PER_YEAR if len(self._days) else 0.0
        raise InputError(
            f"{label} covers {years:.4g} years, so no start has {self.span} after it. Give fewer "
            "years or more prices, or draw paths with paths=10_000."
            + "".join(f" {note}" for note in self.notes if note.startswith("No path"))
        )

    def _clear_of_holes(self, starts: np.ndarray, label: str) -> tuple[np.ndarray, int]:
        """Drop the starts whose ends have no prices. Also count the days outside such holes."""
        gaps, usual = np.diff(self._days), np.maximum(self._spacing[1:], self._spacing[:-1])
        is_hole = gaps > np.maximum(1.5 * usual, _SHORTEST_HOLE)
        wanted = self.span.days_from(starts, self._by_month)[:, -1]
        rows = rows_on(self._days, wanted)
        is_short = np.r_[is_hole, False][rows]
        if self._by_month:
            missed = months_of(wanted) - months_of(self._days[rows])
            is_short &= missed >= np.round(12 * self._spacing[rows] / DAYS_PER_YEAR)
        else:
            is_short &= wanted - self._days[rows] > np.maximum(self._spacing[rows], _LONG_WEEKEND)
        if is_hole.any():
            longest = int((gaps * is_hole).argmax())
            self.notes.append(
                f"The prices have {is_hole.sum():,} hole(s), the longest of {gaps[longest]:,} days "
                f"after {date_text(self._days[longest])}. Nothing is traded or paid in them, and "
                f"{is_short.sum():,} starts are left out because they would end in one."
            )
        if is_short.all():
            raise InputError(f"Every path would end where {label} has no rows; change years.")
        return starts[~is_short], int(np.where(is_hole, usual, gaps).sum())

    def _check_flows(self, settings: Settings) -> None:
        latest = day_starts(self._starts[-1:], self.zone)[0]
        remedy = "Give Flows a length such as start='20 years' or end='20 years' in place of dates"
        for item in settings.flows:
            if isinstance(item, Flows):
                dates = [at for at in (item.start, item.end) if isinstance(at, pd.Timestamp)]
                times = on_clock(pd.DatetimeIndex(dates).as_unit("ns"), self.zone)
            elif len(times := on_clock(item.index, self.zone)) and times[0] <= latest - DAY:
                raise InputError(
                    f"flows has a payment on {item.index[0]:%Y-%m-%d}, before some paths start. "
                    f"{remedy}, which count from each start."
                )
            if len(times) and self.count > 1:
                self.notes.append(
                    f"Some flows are tied to dates, so paths differ in what they pay. {remedy}."
                )

    def name(self, number: int) -> str:
        """Name a path by its first date."""
        return f"the path from {date_text(self._starts[number])}"

    def facts(self) -> list[tuple[str, str]]:
        """Return the range of the starts, and how few histories they amount to."""
        first, last = map(date_text, self._starts[[0, -1]])
        apart = f"{self.history_years / self.span.years:.1f} in {self.history_years:.1f} years"
        return [("Starts", f"{first} to {last}"), ("Independent histories", apart)]

    def _rows_at(self, numbers: np.ndarray) -> np.ndarray:
        days = self.span.days_from(self._starts[numbers], self._by_month)
        return rows_on(self._days, days)

    def moments(self, numbers: np.ndarray) -> np.ndarray:
        """Return for each path the end of the date at each of the span's points."""
        return self._ends_of(self._days)[self._rows_at(numbers)]

    def price_levels(self, numbers: np.ndarray) -> np.ndarray:
        """Return for each path what the price index has grown by at those points."""
        times = self._ends_of(self._days)
        levels = index_growth(self.inflation, times[0], times, self.zone)[self._rows_at(numbers)]
        return levels / levels[:, :1]

    def _ticks(self, prices: Prices, numbers: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Return each path's first tick, and the one after its last."""
        times = prices.chunk.times.astype("M8[ns]", copy=False).view(np.int64)
        return times.searchsorted(
            [day_starts(self._starts[numbers], self.zone), moments[:, -1] + 1]
        )

    def inputs(self, number: int, course: Course, settings: Settings) -> tuple[Prices, Settings]:
        """Return the path's rows, after any history."""
        prices, numbers = self._prices[course.symbols], np.array([number])
        first, end = self._ticks(prices, numbers, self.moments(numbers))[:, 0].tolist()
        if self._has_history:
            time = int(prices.chunk.times[first].astype("M8[ns]").view(np.int64))
            settings, first = replace(settings, trade_from=timestamp(time, self.zone)), 0
        cut, given = prices.cut_from
        cut_from = (cut + first, len(prices.chunk) if given < 0 else given)
        chunk = prices.chunk.take(slice(first, end))
        return replace(prices, chunk=chunk, cut_from=cut_from), settings

    def lane(self, course: Course, settings: Settings) -> Lane | None:
        """Return a way to run many paths at once, if nothing before a start bears on its path."""
        prices, table = self._prices[course.symbols], course.instructions.table
        if not course.stays_compiled(settings) or (table is not None and table.labels is None):
            return None
        prepared = Prepared(prices.chunk, course.symbols, self.zone, course.reading, prices.label)
        feed, rules = prepared.feed, [rule for rule, _ in course.instructions.trigger.calendar()]
        if len(feed.codes) or len(feed.dates) < len(feed.times):
            return None
        if settings.limits_volume and not len(feed.volume):
            return None
        if settings.holdings is not None and not all(isinstance(rule, Every) for rule in rules):
            return None
        needs_marks = self._has_history or settings.holdings is not None
        first = feed.dates["day"].searchsorted(self._starts[0])
        quoted = [prepared.chunk.close, prepared.chunk.bid, prepared.chunk.ask]
        if needs_marks and any(np.isnan(each[first:]).any() for each in quoted if each is not None):
            return None
        earliest = int(feed.times[first]) * feed.time_unit
        stretches = Stretches(course.instructions, settings, prepared, earliest)
        return partial(self._run, stretches, prices, settings)

    def _run(
        self, stretches: Stretches, prices: Prices, settings: Settings, numbers: np.ndarray
    ) -> Arrivals:
        moments = self.moments(numbers)
        firsts, ends = self._ticks(prices, numbers, moments)
        layout = stretches.laid_out(firsts, ends, self._has_history)
        begins, lasts = layout.feed.times[[firsts, ends - 1]] * layout.feed.time_unit

        def growth(place: int, times: np.ndarray, chosen: np.ndarray) -> np.ndarray:
            index, both = settings.flows[place].indexed, np.r_[begins, times]
            levels = index_growth(index, begins.min(), both, self.zone)
            return levels[len(begins) + chosen] / levels[: len(begins), None]

        layout = with_payments(layout, settings.flows, (begins, lasts), self.zone, growth)
        return stretches.run(layout, moments)
