"""What happens within a bar under `stop` and `boundary`."""

from collections import Counter
from dataclasses import dataclass, field

from . import actions, bars, executor, rules, stops
from .books import Books


@dataclass
class Bar:
    """The way from the previous closes to those of the current row."""

    books: Books
    may_ask: bool = False  # there is a function, and it is past its warm-up
    reads_ranges: bool = False  # for stops and limits
    interest: Counter = field(default_factory=Counter)
    interest_left: float = 1.0  # the share of it that has not accrued yet
    heeded: set[str] = field(default_factory=set)  # of the boundary and the band
    heeds_margin: bool = True
    has_crossed: bool = False
    question_for_close: tuple[str, int] | None = None  # the trigger and its direction

    def follow(self):
        books, ticks = self.books, self.books.row.priced
        self.heeded = rules.always_heeded(books.plan)
        moving = {asset: ticks[asset.symbol] for asset in books.assets if asset.symbol in ticks}
        ranges = bars.ranges_of(books)
        for asset, tick in moving.items():
            books.set_price(asset, asset.mark or tick.close, tick)
        if self.reads_ranges and len(books.assets) == 1 and moving:
            return self.follow_with_stops(ranges)
        if self.reads_ranges:
            bars.take_open(books, ranges)
            bars.take_range(books, ranges)
            self.note_crossing()
        corners = [{asset: tick.close for asset, tick in moving.items()}] if moving else []
        if len(books.assets) == 1 and moving:
            ((asset, tick),) = moving.items()
            prices = (tick.open, tick.low, tick.high, tick.close)
            corners = [{asset: price} for price in prices if price is not None]
        if corners and self.prices_are_real:
            self.move(corners[0], 1.0)
            is_stopped = bars.found_at_marks(books)
            if len(corners) == 1 and (is_stopped or self.event() in ("ruin", "margin")):
                return  # this is the close, where they have their own steps
        for corner in corners:
            self.follow_leg(corner)
        self.move({}, 1.0)

    def follow_with_stops(self, ranges):
        """Take a lone asset through the steps of its bar."""
        books, ((asset, bar),) = self.books, ranges.items()

        def travel(price):
            self.note_crossing()
            self.follow_leg({asset: price})

        if self.prices_are_real:
            self.move({asset: bar.open}, 1.0)
            bars.take_open(books, ranges)
        elif stop := stops.reached(books, asset, bar.open):
            travel(stop[1])
            if stop := stops.reached(books, asset, bar.open):
                bars.fill(books, {asset: stop})
        travel(bar.open)
        bars.take_range(books, ranges, travel)
        travel(bar.close)

    def note_crossing(self):
        books = self.books
        self.has_crossed = bool(books.crossings) and books.crossings[-1].row == books.row_number
        if books.terms.fill == "stop" and self.has_crossed:
            self.heeded = set()

    @property
    def prices_are_real(self):
        return len(self.books.assets) == 1 and self.books.terms.fill == "stop"

    def move(self, corner, share):
        """Move the marks a share of the way to `corner`, and accrue as much of the interest."""
        for asset, price in corner.items():
            asset.mark = price if share == 1 else asset.mark + share * (price - asset.mark)
        actions.post_interest(self.books, self.interest, share * self.interest_left)
        self.interest_left *= 1 - share

    def event_on_the_way(self, corner, share):
        """Look ahead, and leave the books as they were."""
        books = self.books
        saved = books.cash, books.totals.copy(), self.interest_left
        marks = {asset: asset.mark for asset in corner}
        self.move(corner, share)
        event = self.event()
        books.cash, books.totals, self.interest_left = saved
        for asset, mark in marks.items():
            asset.mark = mark
        return event

    def follow_leg(self, corner):
        """Move along a straight line, stopping wherever something happens."""
        while self.books.running and self.event_on_the_way(corner, 1.0):
            share = 1 - executor.largest(lambda back: self.event_on_the_way(corner, 1 - back))
            event = self.event_on_the_way(corner, share)
            self.move(corner, share)
            self.act_on(event)
        self.move(corner, 1.0)
        for asset, price in corner.items():
            bars.live_through(asset, price)

    def event(self):
        books = self.books
        if books.value <= 0:
            return "ruin"
        if self.heeds_margin and rules.is_below_margin(books):
            return "margin"
        return rules.broken_rule(books, self.heeded)

    def act_on(self, event):
        books = self.books
        books.seen[f"{event} within a bar"] += 1
        if event == "ruin":
            observed = books.level_now
            self.move({}, 1.0)
            return rules.ruin(books, observed)
        if event == "margin":
            rules.call_margin(books)
        else:
            direction = rules.direction(books)
            if self.may_ask and self.prices_are_real:
                rules.choose(books, rules.ask_function(books, event, direction))
            elif not self.prices_are_real:
                self.question_for_close = event, direction
            partial = event == "band" and books.plan.band.to > 0
            rules.rebalance(books, event, direction, partial=partial, at_close=False)
        self.note_crossing()
        if event == "margin" and rules.is_below_margin(books):
            self.heeded, self.heeds_margin = set(), False
        elif books.value <= 0:
            self.heeded = set()
        self.heeded = {rule for rule in self.heeded if not rules.broken_rule(books, {rule})}
