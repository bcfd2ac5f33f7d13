"""The start of a run, and each row in order."""

from collections.abc import Callable
from dataclasses import dataclass, field

from . import (
    actions,
    bars,
    charges,
    dates,
    exchange,
    executor,
    flows,
    harvests,
    real,
    rules,
    signals,
    size,
    stops,
    taxes,
    trips,
)
from .assets import Asset
from .books import Books
from .inputs import Row, for_symbol
from .paths import Bar
from .records import Close


def keep_books(rows, plan, terms, trader=None):
    """Run `plan` over `rows`, and return the books.

    Before each close of a real account, a `trader` may look at the books and add to its fills.
    """
    rows = [r for r in rows if (terms.start or r.date) <= r.date <= (terms.end or r.date)]
    filled = [fill.symbol for fill in sorted(terms.fills or (), key=lambda fill: str(fill.when))]
    symbols = [*plan.symbols, *(terms.holdings or ()), *filled, *terms.substitutes.values()]
    symbols = list(dict.fromkeys(symbols))
    assets = [Asset(symbol, for_symbol(terms.lot_size, symbol)) for symbol in symbols]
    books, first = Books(plan, terms, assets, cash=terms.capital), first_row(rows, plan, terms)
    harvests.pair_up(books)
    real.take_up(books)
    has_opens = any(tick.open is not None for row in rows for tick in row.ticks.values())
    has_ranges = any(tick.low or tick.high for row in rows for tick in row.ticks.values())
    run = Run(books, rows[first], has_opens, has_bars=has_opens or has_ranges, trader=trader)
    following = [*rows[1:], dates.expected_after(rows, terms.sessions)]
    for number, row in enumerate(rows):
        books.dates_so_far += books.row is None or books.row.date != row.date
        books.row, books.row_number = row, number - first
        run.rows_of_history += 1
        size.read_row(books)
        if number < first:
            run.take_marks()
        else:
            run.step(rows[number - 1] if number > first else None, following[number])
    return books


def first_row(rows, plan, terms):
    """Return the number of the first row that is more than history."""
    needed, earliest = list(terms.holdings or ()), 0
    if terms.trade_from == "ready":
        needed, earliest = (
            needed + plan.symbols + list(terms.substitutes.values()),
            max(plan.warmup - 1, 0),
        )
        if plan.table:
            label = plan.table[0]
            since = label.ends - dates.DAY if label.ends else label.begins
            earliest = next(n for n, row in enumerate(rows) if row.time >= since)
    elif terms.trade_from is not None:
        earliest = next(n for n, row in enumerate(rows) if row.date >= terms.trade_from)
        if (
            terms.fills is not None and terms.holdings
        ):  # as of their date's close, or the one before
            held = [n for n, row in enumerate(rows) if terms.holdings.keys() & row.ticks.keys()]
            earliest = max((n for n in held if rows[n].date <= terms.trade_from), default=earliest)
    listings = [next(n for n, row in enumerate(rows) if s in row.priced) for s in needed]
    time = rows[max([earliest, *listings])].time
    first = next(number for number, row in enumerate(rows) if row.time == time)
    if all(any(s in row.priced for row in rows[: first + 1]) for s in terms.holdings or ()):
        return first
    return next(number for number, row in enumerate(rows) if row.time > time)


@dataclass
class Run:
    books: Books
    first: Row
    has_opens: bool
    has_bars: bool
    trader: Callable | None = None
    rows_of_history: int = 0
    signals_passed: int = 0
    signals_due: list = field(default_factory=list)
    labels_in_effect: int = 0
    calendar_is_due: bool = False
    rules_due: set[str] = field(default_factory=set)  # of those joined to a calendar
    label_is_due: bool = False
    warming_up: bool = False

    def step(self, previous, following):
        books = self.books
        books.rows.append(books.row)
        self.read_calendar(previous, following)
        self.read_signals(following)
        books.has_withdrawn = False
        if books.status == "not begun":
            self.take_marks()
            exchange.take_closing_rates(books, following)
            self.try_to_begin(previous, following)
        elif books.running:
            books.life.append(books.row)
            bar = self.move_to_close(previous)
            exchange.take_closing_rates(books, following)
            self.settle_at_close(following, *self.flows_due(previous), bar)
        elif books.is_real:  # it has ended, but may still hold and trade
            self.take_marks()
            exchange.take_closing_rates(books, following)
            real.book_fills(books, following, None)
        charges.raise_cash(books)
        for asset in books.assets:
            if asset.anchor:
                asset.anchor.best_at_close = asset.anchor.best
        positions = [asset.position for asset in books.assets]
        books.closes.append(Close(books.row.time, books.value, books.cash, books.growth, positions))

    def read_calendar(self, previous, following):
        books, plan = self.books, self.books.plan
        self.calendar_is_due |= dates.calendar_fires(plan, previous, books.row, following)
        for name, rule in (("boundary", plan.boundary), ("band", plan.band)):
            period = rule and rule.only_on
            if period and dates.period_falls_on(period, previous, books.row, following):
                self.rules_due.add(name)
        in_effect = sum(
            dates.has_taken_effect(label, books.row, following, books.terms.fill, self.has_opens)
            for label in plan.table or ()
        )
        self.label_is_due |= in_effect > self.labels_in_effect
        self.labels_in_effect = max(in_effect, self.labels_in_effect)

    def read_signals(self, following):
        books, given = self.books, self.books.plan.signals or []
        if books.status == "not begun":
            self.signals_due = []
        for number, row in enumerate(given[self.signals_passed :], self.signals_passed):
            time = dates.last_moment(row.label) if row.label else row.row.time
            if books.row_number or time >= books.row.time:
                if not signals.has_come(books, given, number, following, self.has_opens):
                    break
                self.signals_due.append(row)
            self.signals_passed += 1

    def take_marks(self):
        """Follow the prices while nothing is held."""
        actions.apply_splits_and_dividends(self.books)
        self.mark_closes()

    def mark_closes(self):
        books = self.books
        for asset in books.assets:
            if tick := books.row.priced.get(asset.symbol):
                books.set_price(asset, tick.close, tick)
                trips.live_through(asset, tick.close)

    def flows_due(self, previous):
        """Return the row's flows as an amount and a share, and whether they go to underweights."""
        books, amount, share, underweight = self.books, 0.0, 0.0, False
        for flow in books.terms.flows:
            for factor in dates.payments_due(flow, self.first, previous, books.row):
                amount, share = amount + flow.amount * factor, share + flow.share
                underweight |= flow.underweight
        return amount, share, underweight

    def try_to_begin(self, previous, following):
        books, holdings = self.books, self.books.terms.holdings
        amount, share, underweight = self.flows_due(previous)
        if holdings is not None:
            for asset in books.assets:
                asset.units = holdings.get(asset.symbol, 0.0)
                if asset.units:
                    trips.open_trip(books, asset, asset.mark)
            books.ever_held = True
        elif not books.cash:
            if amount <= 0:
                return
            books.flows.append((books.row_number, amount))
            books.cash, amount, share = amount, 0.0, 0.0
        books.status, books.capital = "running", books.value
        taxes.open_lots(books)
        books.life.append(books.row)
        books.restart()
        if books.plan.weights is not None:
            rules.choose(books, books.plan.weights)
        if books.plan.signals is not None:
            books.borrowed_share = max(books.plan.gross_limit - 1, 0.0)
        self.settle_at_close(following, amount, share, underweight, bar=None)

    def move_to_close(self, previous):
        """Steps 1 to 4."""
        books, fill = self.books, self.books.terms.fill
        bar = Bar(books, may_ask=books.plan.function is not None and not self.warming_up)
        bar.has_bars = self.has_bars
        stops.expire_limits(books)
        taxes.turn_year(books, previous)
        books.accruing = actions.interest_due(books, previous)
        charges.note_fee(books, previous)
        may_reinvest = actions.covers_initial_margin(books)
        if fill not in ("stop", "boundary"):
            books.accrue_interest()
        actions.apply_splits_and_dividends(books, may_reinvest)
        real.move_model_prices(books)
        if fill in ("stop", "boundary"):
            bar.follow()
        elif books.plan.has_stops and self.has_bars and books.row.priced:
            ranges = bars.ranges_of(books)
            bars.take_open(books, ranges)
            bars.take_range(books, ranges)
        elif fill == "next" and books.row.priced:
            self.trade_at_open()
        self.mark_closes()
        return bar

    def trade_at_open(self):
        books = self.books
        for asset in books.assets:
            if tick := books.row.priced.get(asset.symbol):
                books.set_price(asset, tick.open or tick.close, tick)
        if not self.has_opens:
            exchange.take_early_rates(books)
        harvests.swap_at_open(books)
        bars.fill_with_waiting_orders(
            books, bars.with_time_stops(books, bars.found_at_marks(books))
        )

    def settle_at_close(self, following, amount, share, underweight, bar):
        """Steps 5 to 10. The row on which the run begins has no `bar`."""
        books = self.books
        if books.is_real:
            flow = amount + share * books.value
            if real.take_deposit_and_fills(books, following, flow, underweight, self.trader):
                amount = share = 0.0
        if bar is None and books.plan.signals is not None:
            signals.enter_holdings(books, books.plan.signals[: self.signals_passed])
        if books.running and books.lots:
            taxes.pay_for_past_years(books)
            harvests.find(books)
        was_unfunded = bar is None and books.terms.holdings is None and not books.terms.capital
        if books.running and following.date != books.row.date and not was_unfunded:
            actions.recognise_delistings(books)
        rules.end_if_ruined(books)
        has_stopped = books.running and bar and bars.order_at_close(books)
        harvests.swap_at_close(books)
        self.share_dividends()
        has_weights = any(asset.has_weight_order for asset in executor.awaited_prices(books))
        may_trade = self.trade_is_due or (stops.limits_volume(books) and not books.is_real)
        replaces_them = has_weights and may_trade and books.terms.fill != "next"
        defers = replaces_them and not rules.is_below_margin(books) and not has_stopped
        if not defers:
            self.fill_and_pay(amount, share, underweight)
            rules.end_if_ruined(books)
        if books.running and rules.is_below_margin(books):
            rules.call_margin(books)
        if books.running and books.plan.signals is not None:
            if bar is None:
                books.restart()
            signals.act_on(books, self.signals_due)
            self.signals_due = []
        elif books.running and not books.awaits_first_chance:
            self.let_a_rule_fire(bar) if bar else self.start()
        if defers:
            self.fill_and_pay(amount, share, underweight)

    def share_dividends(self):
        books = self.books
        if books.running and books.dividends_to_share:
            parts = flows.toward_targets(books, books.dividends_to_share, books.value)
            for asset, part in parts.items():
                asset.add_amount(part, "dividend")
            books.dividends_to_share = 0.0

    def fill_and_pay(self, amount, share, underweight):
        """Steps 7 and 8."""
        books = self.books
        if books.running and executor.awaited_prices(books):
            rules.fill_and_record(books)
        if books.running and books.value > 0:
            make = real.withdraw if books.is_real else flows.make_flows
            make(books, amount + share * books.value, underweight)

    @property
    def trade_is_due(self):
        return self.label_is_due or self.calendar_is_due

    def ask(self, trigger, direction):
        """Have the strategy set the targets, if it has any. Tell whether it changed them."""
        books, plan = self.books, self.books.plan
        if plan.function is not None and self.rows_of_history >= plan.warmup:
            self.warming_up = False
            return rules.choose(books, rules.ask_function(books, trigger, direction))
        if self.labels_in_effect:
            return rules.choose(books, plan.table[self.labels_in_effect - 1].weights)
        return False

    def start(self):
        books, plan = self.books, self.books.plan
        self.warming_up = self.rows_of_history < plan.warmup
        label = plan.table[self.labels_in_effect - 1] if self.labels_in_effect else None
        self.ask("start", 1)
        if books.terms.holdings is not None:
            self.label_is_due &= bool(label) and dates.last_moment(label).date() >= books.row.date
            books.restart()
            return self.let_a_rule_fire(Bar(books))
        self.clear_calendar()
        was_known = plan.weights is not None or (
            label and dates.last_moment(label) < books.row.time
        )
        rules.rebalance(books, "start", 1, waits=books.terms.fill == "next" and not was_known)

    def let_a_rule_fire(self, bar):
        books, plan = self.books, self.books.plan
        if not any(map(books.priced_today, books.assets)):
            return
        timer = self.warming_up and self.rows_of_history >= plan.warmup
        on_schedule = "calendar" if self.trade_is_due else "timer" if timer else None
        has_had_its_fill = books.terms.fill == "stop" and bar.has_crossed
        heeded = self.rules_due | (set() if has_had_its_fill else rules.always_heeded(plan))
        band_follows_answer = "band" in self.rules_due and plan.weights is None
        self.clear_calendar()
        direction = rules.direction(books)

        before_asking = heeded - {"band"} if band_follows_answer else heeded
        if trigger := rules.broken_rule(books, before_asking) or on_schedule:
            self.ask(trigger, direction)
        elif bar.question_for_close or band_follows_answer:
            told, direction = bar.question_for_close or ("calendar", direction)
            has_changed = self.ask(told, direction)
            if band_follows_answer and rules.band_is_broken(books):
                trigger = "band"
            elif has_changed and bar.question_for_close:
                trigger = "signal"
        only_ends_warm_up = trigger == "timer" and books.terms.holdings is not None
        if trigger and not only_ends_warm_up:
            partial = trigger == "band" and plan.band.to > 0 and not on_schedule
            waits = books.terms.fill == "next"
            rules.rebalance(books, trigger, direction, partial=partial, waits=waits)

    def clear_calendar(self):
        self.calendar_is_due, self.label_is_due, self.rules_due = False, False, set()
