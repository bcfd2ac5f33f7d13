"""Paths that go on from the last prices, in blocks of steps that are drawn from the past."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...engine.errors import InputError
from ...engine.inputs.calendar import day_starts, on_clock, timestamp
from ...engine.inputs.chunk import Chunk, PriceSource
from ...engine.inputs.feed import Prepared, fields_for
from ...engine.inputs.prices import Prices, time_index
from ...engine.inputs.ticks import read_only
from ...engine.kernel.state import ACTION, DATED, DAY
from ...engine.results.metrics import DAYS_PER_YEAR
from ...engine.rules.flows import Flows, index_growth
from ...engine.rules.pairs import major_unit, pair_name
from ...engine.rules.settings import Settings
from ...engine.stretches import Arrivals, Layout, Stretches
from ..choice.horizon import as_horizon
from .blocks import Blocks, Bootstrap
from .notes import checked_prices
from .past import exchange_history, past_of
from .paths import Course, Inflation, Lane, PathSource, date_text, loaded
from .payments import with_payments
from .span import Span, days_to_come, is_monthly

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
        self._bootstrap = Bootstrap(seed, len(used) - 1, self._block_length(block), self.rows)
        self._exchange = exchange_history(settings.currency, symbols, self.zone)
        self._beside_close = self._relative_fields()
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

    def _relative_fields(self) -> dict[str, np.ndarray]:
        """Return the other fields as shares of the close, and the volume at its latest level."""
        fields = self._past.fields
        shares = {name: each / fields["close"] for name, each in fields.items() if name != "close"}
        if "volume" in fields:
            year = max(round(len(self._past.days[self._past.used]) / self.history_years), 1)
            usual = (
                pd.DataFrame(fields["volume"].T).rolling(year, min_periods=1).mean().T.to_numpy()
            )
            shares["volume"] = fields["volume"] * usual[:, -1:] / np.where(usual > 0, usual, 1.0)
        return shares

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
        length = self._bootstrap.mean_length
        return [
            ("Dates", " to ".join(map(date_text, self._days[[0, -1]]))),
            ("Drawn from", f"{first} to {last}, in blocks of {length:,.0f} rows on average"),
        ]

    def _point_rows(self) -> np.ndarray:
        days = self.span.days_from(self._days[:1], self._by_month)[0]
        return self._days.searchsorted(days, "right") - 1

    def moments(self, numbers: np.ndarray) -> np.ndarray:
        """Return the end of the date at each of the span's points, for each path the same."""
        return np.tile(self._ends_of(self._days[self._point_rows()]), (len(numbers), 1))

    def price_levels(self, numbers: np.ndarray) -> np.ndarray:
        """Return for each path what the price index has grown by at those points."""
        rows = self._point_rows()
        if isinstance(self.inflation, pd.Series):
            return self._index(self._bootstrap.blocks(numbers), self.inflation)[:, rows]
        levels = index_growth(self.inflation, self._times[0], self._times[rows], self.zone)
        return np.tile(levels, (len(numbers), 1))

    def _latest(self, series: pd.Series) -> np.ndarray:
        """Return a dated series on the rows that steps are drawn from, as a single series."""
        closes = self._past.times[self._past.used] + DAY - 1
        rows = on_clock(series.index, self.zone).searchsorted(closes, "right") - 1
        return series.to_numpy()[None, np.maximum(rows, 0)]

    def _index(self, blocks: Blocks, index: pd.Series) -> np.ndarray:
        return blocks.compounded(self._latest(index), np.ones(1))[:, 0]

    def _rates(self, blocks: Blocks, rate: pd.Series) -> np.ndarray:
        """Return the rate on each row but the last: that in force when the next step began."""
        return blocks.gathered(np.roll(self._latest(rate), 1), np.zeros(1))[:, 0, 1:]

    def _exchange_rates(self, blocks: Blocks) -> np.ndarray:
        past, known = self._past, self._exchange
        # A month's rate is that of a monthly row, whichever of its days the row is dated on.
        closes = self.span.days_from(past.days, self._by_month)[:, 0]
        if np.median(np.diff(known.index)) < np.median(np.diff(past.days)) / 2:
            closes = past.days
        levels = known.to_numpy().T[:, np.maximum(known.index.searchsorted(closes, "right") - 1, 0)]
        return blocks.compounded(levels[:, past.used], levels[:, -1])

    def _fields(self, blocks: Blocks, course: Course) -> dict[str, np.ndarray]:
        """Return the prices that a strategy reads, by path, symbol and row."""
        columns = [self._past.symbols.index(symbol) for symbol in course.symbols]
        closes = self._past.fields["close"][columns]
        fields = {"close": blocks.compounded(closes[:, self._past.used], closes[:, -1])}
        for name in self._beside_close.keys() & set(fields_for(course.reading)):
            shares = self._beside_close[name][columns]
            fields[name] = blocks.gathered(shares[:, self._past.used], shares[:, -1])
            if name != "volume":
                fields[name] *= fields["close"]
        return fields

    def inputs(self, number: int, course: Course, settings: Settings) -> tuple[Prices, Settings]:
        """Return the path's rows, after the real ones if anything looks back at those."""
        blocks, times = self._bootstrap.blocks(np.array([number])), self._times
        fields = {name: each[0] for name, each in self._fields(blocks, course).items()}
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
            rates = pd.Series(self._rates(blocks, rate)[0], dates[:-1])
            changes["costs"] = replace(settings.costs, rate=rates)
        changes["flows"] = [
            replace(item, indexed=pd.Series(self._index(blocks, item.indexed)[0], dates))
            if isinstance(item, Flows) and isinstance(item.indexed, pd.Series)
            else item
            for item in settings.flows
        ]
        if settings.currency is not None and not (known := self._exchange).empty:
            rates = pd.DataFrame(self._exchange_rates(blocks)[0].T, self._days, known.columns)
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
        if settings.limits_volume and "volume" not in self._beside_close:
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
        blocks, count = self._bootstrap.blocks(numbers), len(numbers)
        layout = model._replace(
            places=model.places.repeat(count), labels_taken=model.labels_taken.repeat(count)
        )
        layout = self._with_rates(
            self._with_prices(layout, blocks, course), blocks, course, settings
        )

        def growth(place: int, times: np.ndarray, chosen: np.ndarray) -> np.ndarray:
            index = settings.flows[place].indexed
            if not isinstance(index, pd.Series):
                return index_growth(index, self._times[0], times, self.zone)[chosen]
            rows = self._times.searchsorted(times[chosen[0]], "right") - 1
            return self._index(blocks, index)[:, rows]

        ends = np.full(count, self._times[0]), np.full(count, self._times[-1])
        layout = with_payments(layout, settings.flows, ends, self.zone, growth)
        return stretches.run(layout, self.moments(numbers))

    def _with_prices(self, layout: Layout, blocks: Blocks, course: Course) -> Layout:
        fields, places = self._fields(blocks, course), layout.places
        places["cell"] = np.arange(len(places)) * fields["close"][0].size
        changes: dict[str, Any] = {"row_stride": 1, "asset_stride": self.rows}
        if (dividends := fields.pop("dividend", None)) is not None:
            paths, ticks, assets = np.nonzero(dividends.transpose(0, 2, 1))
            changes["actions"] = actions = np.ones(len(paths), ACTION)
            actions["tick"], actions["asset"] = ticks, assets
            actions["dividend"] = dividends[paths, assets, ticks]
            limits = paths.searchsorted(np.arange(len(places) + 1))
            places["actions"], places["actions_end"] = limits[:-1], limits[1:]
        if "bid" in fields:
            sides = np.abs(np.r_[self._beside_close["bid"], self._beside_close["ask"]] - 1)
            changes["widest_spread"] = float(np.fmax.reduce(sides, axis=None, initial=0)) * 1.001
        read = {name: each for name, each in fields.items() if len(getattr(layout.feed, name))}
        changes |= {name: read_only(each.ravel()) for name, each in read.items()}
        return layout._replace(feed=layout.feed._replace(**changes))

    def _with_rates(
        self, layout: Layout, blocks: Blocks, course: Course, settings: Settings
    ) -> Layout:
        places, pooled = layout.places, {}
        if isinstance(rate := settings.costs.rate, pd.Series):
            pooled["rates"] = rates = np.empty((len(places), self.rows - 1), DATED)
            rates["time"], rates["amount"] = self._times[:-1], self._rates(blocks, rate)
        currency = settings.currency
        if (
            currency is not None
            and not self._exchange.empty
            and (codes := currency.foreign(course.symbols))
        ):
            drawn = dict(
                zip(self._exchange, self._exchange_rates(blocks).swapaxes(0, 1), strict=True)
            )
            table = np.tile(
                layout.schedule.exchange_rates.reshape(-1, len(codes)), (len(places), 1, 1)
            )
            for column, (major, parts) in enumerate(map(major_unit, codes)):
                if major in drawn:
                    table[:, :, column] = drawn[major] * (major_unit(currency.base)[1] / parts)
            pooled["exchange_rates"] = read_only(table)
        for name, each in pooled.items():
            places[name] = np.arange(len(places)) * each[0].size
            places[f"{name}_end"] = places[name] + each[0].size
        schedule = layout.schedule._replace(**{name: each.ravel() for name, each in pooled.items()})
        return layout._replace(schedule=schedule)
