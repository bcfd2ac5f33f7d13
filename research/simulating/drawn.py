"""Paths that go on from the last prices, in blocks of steps that are drawn from the past."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...engine.errors import InputError
from ...engine.inputs.calendar import day_starts, timestamp
from ...engine.inputs.chunk import Chunk, PriceSource
from ...engine.inputs.feed import Prepared
from ...engine.inputs.prices import Prices, time_index
from ...engine.kernel.state import DAY
from ...engine.results.metrics import DAYS_PER_YEAR
from ...engine.rules.flows import Flows, index_growth
from ...engine.rules.pairs import major_unit, pair_name
from ...engine.rules.settings import Settings
from ...engine.stretches import Arrivals, Layout, Stretches
from ..choice.horizon import as_horizon
from .blocks import Blocks
from .layouts import with_exchange_rates, with_payments, with_prices, with_rates
from .notes import checked_prices
from .past import past_of
from .paths import Course, Inflation, Lane, PathSource, date_text, loaded
from .series import DrawnSeries
from .span import Span, days_to_come, is_monthly, rows_on

_FEWEST_BLOCKS = 10  # in the past, by default: longer ones would make the paths too alike
_LAST_DAY = 104_000  # of 2254, near the end of what nanoseconds can count


class DrawnPaths(PathSource):
    """Every field of every symbol, rates and inflation take the same steps of the past."""

    def __init__(
        self,
        source: PriceSource,
        courses: Sequence[Course],
        settings: Settings,
        span: Span,
        inflation: Inflation = None,
        *,
        count: int,
        seed: np.random.SeedSequence,
        block: Any = None,
    ) -> None:
        super().__init__(span, settings.zone_for(source.zone), inflation)
        symbols = tuple(dict.fromkeys(symbol for course in courses for symbol in course.symbols))
        prices = loaded(source, symbols, [course.reading for course in courses])
        checked_prices(prices, settings, self.notes)
        self._past = past = past_of(prices, settings, inflation, self.zone, self.notes)
        used = past.days[past.used]
        if past.days[-1] + span.years * DAYS_PER_YEAR > _LAST_DAY:
            raise InputError(f"years={span.years:g} would take the paths past 2254; give fewer.")
        self._days = days_to_come(used, int(past.days[-1]), span)
        self._times, self._by_month = day_starts(self._days, self.zone), is_monthly(used)
        self.count, self.rows = count, len(self._days)
        self.history_years = np.ptp(used) / DAYS_PER_YEAR
        self._key, self._mean_length = (
            seed.generate_state(1, np.uint64)[0],
            self._block_length(block),
        )
        self._series = DrawnSeries(past, settings.currency, self.zone)
        self._price_notes = prices.notes
        for course in courses:
            self._require_future(course)

    def _block_length(self, block: Any) -> float:
        steps = len(self._past.days[self._past.used]) - 1
        if block is None:
            return max(min(steps / self.history_years, steps / _FEWEST_BLOCKS), 1.0)
        try:
            asked = as_horizon(block)
        except InputError:
            raise InputError(
                f"block={block!r} must be a length with its unit, such as '5 years' or '1 row'."
            ) from None
        length = asked.length * (steps / self.history_years if asked.unit == "years" else 1)
        if length > steps:
            raise InputError(
                f"block={block!r} is longer than the {self.history_years:.3g} years of history. "
                "Give a shorter one, or use paths='history'."
            )
        return max(length, 1.0)

    def _blocks(self, numbers: np.ndarray) -> Blocks:
        return Blocks(self._key, self._mean_length, self.rows, numbers)

    def _require_future(self, course: Course) -> None:
        """Refuse a strategy whose decisions were written down for the real prices."""
        table, today = course.instructions.table, int(self._ends_of(self._days[:1])[0])
        remedy = "Decide from context.history in a Strategy, or use paths='history'."
        if table is not None and (len(table.signals) or table.labels is None):
            raise InputError(f"Signals belong to the real prices, not to drawn ones. {remedy}")
        if table is not None and table.labels is not None and table.rows > 1:
            starts, _, unit, *_ = table.labels.on_clock(self.zone)
            if starts.max() * unit <= today:
                raise InputError(
                    f"The table of weights ends before the paths begin, on "
                    f"{date_text(self._days[0])}. Give it later dates. {remedy}"
                )
        for rule, _ in course.instructions.trigger.calendar():
            if not len(rule.due_times(today, int(self._times[-1]), self.zone)):
                self.notes.append(
                    f"A rule's calendar has no date between {date_text(self._days[0])} and "
                    f"{date_text(self._days[-1])}, so it never fires on these paths."
                )

    def name(self, number: int) -> str:
        """Name a path by its number."""
        return f"path {number}"

    def facts(self) -> list[tuple[str, str]]:
        """Return the dates of the paths, and what they were drawn from."""
        first, last = map(date_text, self._past.days[self._past.used][[0, -1]])
        length = self._mean_length
        return [
            ("Dates", " to ".join(map(date_text, self._days[[0, -1]]))),
            ("Drawn from", f"{first} to {last}, in blocks of {length:,.0f} rows on average"),
        ]

    def _point_rows(self) -> np.ndarray:
        days = self.span.days_from(self._days[:1], self._by_month)[0]
        return rows_on(self._days, days)

    def moments(self, numbers: np.ndarray) -> np.ndarray:
        """Return the end of the date at each of the span's points, for each path the same."""
        return np.tile(self._ends_of(self._days[self._point_rows()]), (len(numbers), 1))

    def price_levels(self, numbers: np.ndarray) -> np.ndarray:
        """Return for each path what the price index has grown by at those points."""
        rows = self._point_rows()
        if isinstance(self.inflation, pd.Series):
            return self._series.index(self._blocks(numbers), self.inflation)[:, rows]
        levels = index_growth(self.inflation, self._times[0], self._times[rows], self.zone)
        return np.tile(levels, (len(numbers), 1))

    def inputs(self, number: int, course: Course, settings: Settings) -> tuple[Prices, Settings]:
        """Return the path's rows, after the real ones if anything looks back at those."""
        blocks, times = self._blocks(np.array([number])), self._times
        fields = {name: each[0] for name, each in self._series.prices(blocks, course).items()}
        changes = self._drawn_settings(blocks, settings, with_old_rates=settings.tax is not None)
        if course.instructions.asks_python or settings.has_impact:
            columns = [self._past.symbols.index(symbol) for symbol in course.symbols]
            real = {name: self._past.fields[name][columns, :-1] for name in fields}
            fields = {name: np.hstack([real[name], drawn]) for name, drawn in fields.items()}
            changes["trade_from"] = timestamp(times[0], self.zone)
            times = np.r_[self._past.times[:-1], times]
        chunk = Chunk(times.view("M8[ns]"), **{name: each.T for name, each in fields.items()})
        prices = Prices(chunk, course.symbols, self.zone, self.name(number), self._price_notes)
        return prices, replace(settings, **changes)

    def _drawn_settings(
        self, blocks: Blocks, settings: Settings, with_old_rates: bool
    ) -> dict[str, Any]:
        """Return what one path changes in the settings. Old exchange rates price the lots held."""
        changes: dict[str, Any] = {"trade_from": None}
        dates = time_index(self._days * DAY, None)
        if isinstance(rate := settings.costs.rate, pd.Series):
            rates = pd.Series(self._series.rates(blocks, rate)[0], dates[:-1])
            changes["costs"] = replace(settings.costs, rate=rates)
        changes["flows"] = [
            replace(item, indexed=pd.Series(self._series.index(blocks, item.indexed)[0], dates))
            if isinstance(item, Flows) and isinstance(item.indexed, pd.Series)
            else item
            for item in settings.flows
        ]
        if settings.currency is not None and not (known := self._series.known_exchange_rates).empty:
            rates = pd.DataFrame(
                self._series.exchange_rates(blocks)[0].T, self._days, known.columns
            )
            if with_old_rates:
                rates = pd.concat([known[known.index < self._days[0]], rates])
            base = major_unit(settings.currency.base)[0]
            rates.columns = [pair_name((major, base)) for major in rates]
            rates.index = time_index(rates.index.to_numpy() * DAY, None)
            changes["currency"] = replace(settings.currency, rates=rates)
        return changes

    def lane(self, course: Course, settings: Settings) -> Lane | None:
        """Return a way to run many paths at once, unless the loop must return to Python."""
        if not course.stays_compiled(settings):
            return None
        if settings.limits_volume and "volume" not in self._past.fields:
            return None
        prices, first = self.inputs(0, course, settings)
        prepared = Prepared(prices.chunk, course.symbols, self.zone, course.reading, prices.label)
        stretches = Stretches(course.instructions, first, prepared, prepared.first_time)
        model = stretches.laid_out(np.array([0]), np.array([self.rows]))
        return partial(self._run, stretches, model, course, settings)

    def _run(
        self,
        stretches: Stretches,
        model: Layout,
        course: Course,
        settings: Settings,
        numbers: np.ndarray,
    ) -> Arrivals:
        """Lay out the paths as `model` has the first, each with its own series."""
        blocks, count = self._blocks(numbers), len(numbers)
        layout = model._replace(
            places=model.places.repeat(count), labels_taken=model.labels_taken.repeat(count)
        )
        layout = with_prices(
            layout, self._series.prices(blocks, course), self._series.widest_spread
        )
        if isinstance(rate := settings.costs.rate, pd.Series):
            layout = with_rates(layout, self._times[:-1], self._series.rates(blocks, rate))
        if settings.currency is not None and len(
            known := self._series.known_exchange_rates.columns
        ):
            drawn = dict(
                zip(known, self._series.exchange_rates(blocks).swapaxes(0, 1), strict=True)
            )
            layout = with_exchange_rates(layout, settings.currency, course.symbols, drawn)

        def growth(place: int, times: np.ndarray, chosen: np.ndarray) -> np.ndarray:
            index = settings.flows[place].indexed
            if not isinstance(index, pd.Series):
                return index_growth(index, self._times[0], times, self.zone)[chosen]
            rows = self._times.searchsorted(times[chosen[0]], "right") - 1
            return self._series.index(blocks, index)[:, rows]

        ends = np.full(count, self._times[0]), np.full(count, self._times[-1])
        layout = with_payments(layout, settings.flows, ends, self.zone, growth)
        return stretches.run(layout, self.moments(numbers))
