"""An asset, with its position and the orders that wait for it."""

import math
from dataclasses import dataclass, field
from datetime import date, datetime
from enum import Enum

from . import size, trips
from .inputs import Position


class State(Enum):
    WAITS_FOR_PRICE = 1
    WAITS_FOR_SALE = 2
    RESTS = 3


@dataclass
class Order:
    """An order to a weight or, if `weight` is None, for an amount of money."""

    reason: str
    weight: float | None = None
    amount: float = 0.0
    state: State = State.WAITS_FOR_PRICE
    first_row: int | None = None  # only a price from this row or a later one will do
    first_purchase: bool = False
    is_own: bool = False  # given to this asset alone by a signal, a stop or a limit, and untraded
    due: float = 0.0  # in a real account, the least units that were proposed, less those filled
    model_price: float | None = None
    proposed_on: int | None = None  # the row, until the model's price has moved to the next open


@dataclass
class Limit:
    """An entry that waits for its price."""

    position: Position
    row: int
    price: float

    @property
    def side(self):
        return trips.sign(self.position.weight)


@dataclass(eq=False)
class Asset:
    symbol: str
    lot: float
    units: float = 0.0
    mark: float = 0.0
    to_bid: float = 0.0  # from the mark
    to_ask: float = 0.0
    priced_at: datetime | None = None
    priced_on: date | None = None
    priced_row: int = -1
    restated: bool = False  # the last price is from before a split or dividend
    dates_at_last_price: int = 0
    delisted: bool = False
    chosen_weight: float = 0.0  # by the strategy, before delisted assets' weights are shared
    order: Order | None = None
    had_money_taken_over: bool = False  # by an order to a weight, from a flow or the like
    trip: trips.Trip | None = None
    anchor: trips.Anchor | None = None
    stops: Position = Position(0.0)
    limit: Limit | None = None
    stance: int = 0  # +1 after one of the entries, -1 after one of the short entries
    stopped_on: int | None = None  # the row
    rate: float = 1.0  # of its currency
    counted_rate: float = 1.0  # up to which the currency's profit has been counted
    room: float = math.inf  # the units that the volume limit still allows on this row
    impact: float = 0.0  # of a trade worth 1 in its own currency
    history: size.History = field(default_factory=size.History)
    substitute: "Asset | None" = field(default=None, repr=False)
    serves: "Asset | None" = field(default=None, repr=False)  # the asset whose substitute this is
    away_until: date | None = None  # the last day of its wash window, until it is bought back
    to_swap: float = 0.0
    swaps_from: int = 0  # the row

    @property
    def stand_in(self):
        return self.substitute if self.away_until else None

    @property
    def is_standing_in(self):
        return bool(self.serves and self.serves.away_until)

    @property
    def elsewhere(self):
        """What a substitute holds for it, which for the substitute itself counts against it."""
        if self.is_standing_in:
            return -max(self.position, 0.0)
        return max(self.stand_in.position, 0.0) if self.stand_in else 0.0

    @property
    def side(self):
        return trips.sign(self.units or self.elsewhere)

    @property
    def is_waiting(self):
        return self.order is not None and self.order.state is not State.RESTS

    @property
    def is_ordered(self):
        return self.has_weight_order or bool(self.stand_in and self.stand_in.is_waiting)

    @property
    def unit_value(self):
        return self.mark * self.rate

    def within_room(self, units):
        return math.copysign(min(abs(units), self.room), units)

    @property
    def position(self):
        return self.units * self.unit_value

    @property
    def has_weight_order(self):
        return self.order is not None and self.order.weight is not None

    @property
    def amount(self):
        return self.order.amount if self.order else 0.0

    def is_in(self, state):
        return self.order is not None and self.order.state is state

    def add_amount(self, amount, reason):
        if self.has_weight_order:
            self.had_money_taken_over, self.order.due = True, 0.0
        else:
            model_price = self.order and self.order.model_price
            self.order = Order(reason, amount=self.amount + amount, model_price=model_price)
