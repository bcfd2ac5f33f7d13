"""What happens within a bar under `stop` and `boundary`."""

from collections import Counter
from dataclasses import dataclass, field

from . import actions, executor, rules
from .books import Books


@dataclass
class Bar:
    """The way from the previous closes to those of the current row."""

    books: Books
    may_ask: bool = False  # there is a function, and it is past its warm-up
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
        for asset, tick in moving.items():
            books.set_price(asset, asset.mark or tick.close, tick)
        corners = [{asset: tick.close for asset, tick in moving.items()}] if moving else []
        if len(books.assets) == 1 and moving:
            ((asset, tick),) = moving.items()
            prices = (tick.open, tick.low, tick.high, tick.close)
            corners = [{asset: price} for price in prices if price is not None]
        if corners and self.prices_are_real:
            self.move(corners[0], 1.0)
            if len(corners) == 1 and self.event() in ("ruin", "margin"):
                return  # this is the close, where they have their own steps
        for corner in corners:
            self.follow_leg(corner)
        self.move({}, 1.0)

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
        self.has_crossed = bool(books.crossings) and books.crossings[-1].row == books.row_number
        if event == "margin" and rules.is_below_margin(books):
            self.heeded, self.heeds_margin = set(), False
        elif books.value <= 0 or (books.terms.fill == "stop" and self.has_crossed):
            self.heeded = set()
        self.heeded = {rule for rule in self.heeded if not rules.broken_rule(books, {rule})}
