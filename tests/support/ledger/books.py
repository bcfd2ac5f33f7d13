"""Cash, the value and the booking of trades. The cost of a trade is written here, once."""

import math
from collections import Counter
from dataclasses import dataclass, field
from datetime import timedelta

from . import size, trips
from .assets import Asset
from .inputs import Plan, Row, Terms, for_symbol
from .records import Close, Crossing, Rebalance, Trade

ROUNDING = 1e-12  # as a share of the value


@dataclass
class Books:
    plan: Plan
    terms: Terms
    assets: list[Asset]
    cash: float
    capital: float = 0.0
    row: Row | None = None
    row_number: int = -1
    dates_so_far: int = 0
    status: str = "not begun"  # then "running", and perhaps "ruined" or "depleted"

    rows: list[Row] = field(default_factory=list)  # since the first that is more than history
    life: list[Row] = field(default_factory=list)  # the rows from its beginning to its end

    rebalance: Rebalance | None = None
    furthest_outside: list[Asset] = field(default_factory=list)  # at the last look at the band
    borrowed_share: float = 0.0  # of the value, as the last rebalance's weights ask
    level: float = 0.0  # at which the current spell began
    flow_scale: float = 1.0  # value over level
    final_level: float | None = None  # once there is no value to tell it by
    ever_held: bool = False
    has_targets: bool = False
    unpaid_withdrawal: float = 0.0
    unpaid_from_overweight: bool = False
    dividends_to_share: float = 0.0
    fees_this_month: float = 0.0
    unraised: float = 0.0  # charges that have left the cash
    accruing: dict[str, float] = field(default_factory=dict)  # the row's unposted interest, by kind
    memory: dict = field(default_factory=dict)
    lots: object = None  # a `PlainTax`
    tax_due: float = 0.0
    tax_if_sold: float = 0.0
    fills_passed: int = 0
    model_waits: bool = False  # it would have traded at the next open
    rebalance_is_begun: bool = False  # by a real fill
    has_withdrawn: bool = False  # from a real account, on this row

    closes: list[Close] = field(default_factory=list)
    trades: list[Trade] = field(default_factory=list)
    closed_trips: list[trips.Trip] = field(default_factory=list)
    crossings: list[Crossing] = field(default_factory=list)
    flows: list[tuple[int, float]] = field(default_factory=list)
    totals: Counter = field(default_factory=Counter)
    turnover: float = 0.0
    seen: Counter = field(default_factory=Counter)  # how often each rare branch was taken

    @property
    def value(self):
        return self.cash + sum(asset.position for asset in self.assets)

    @property
    def gross(self):
        return sum(abs(asset.position) for asset in self.assets)

    @property
    def dust(self):
        return ROUNDING * max(abs(self.value), self.gross)

    @property
    def running(self):
        return self.status == "running"

    @property
    def growth(self):
        if self.status == "not begun":
            return 1.0
        return self.level_now / self.capital

    @property
    def years(self):
        """The length of its life. Rows that are alone on their dates count in whole days."""
        first, last = self.life[0], self.life[-1]
        is_intraday = len(self.life) > len({row.date for row in self.life})
        span = last.utc - first.utc if is_intraday else last.date - first.date
        return span / timedelta(days=365.25)

    @property
    def level_now(self):
        return self.value / self.flow_scale if self.final_level is None else self.final_level

    @property
    def reference(self):
        """The value that the boundaries are measured from."""
        return self.level * self.flow_scale

    @property
    def boundaries(self):
        """The lower and upper boundaries, as levels."""
        boundary = self.plan.boundary
        if boundary is None:
            return None, None
        return self.level / (1 + boundary.lower), self.level * (1 + boundary.upper)

    def target(self, asset):
        """Return an asset's weight, with its share of those of delisted assets on its side."""
        if asset.delisted or not asset.chosen_weight:
            return 0.0
        if self.plan.signals is not None:
            return asset.chosen_weight if asset.side or asset.is_ordered else 0.0
        side = [other for other in self.assets if other.chosen_weight * asset.chosen_weight > 0]
        listed = sum(other.chosen_weight for other in side if not other.delisted)
        return asset.chosen_weight * (sum(other.chosen_weight for other in side) / listed)

    @property
    def gross_target(self):
        gross = sum(abs(self.target(asset)) for asset in self.assets)
        return gross if self.plan.signals is None else min(gross, self.plan.gross_limit)

    @property
    def share_borrowed_by_targets(self):
        excess = sum(map(self.target, self.assets)) - 1
        return excess if excess > ROUNDING else 0.0

    @property
    def awaits_first_chance(self):
        return self.rebalance is not None and not self.rebalance.had_chance

    def band_width(self, asset):
        band = self.plan.band
        if band.relative is None:
            return band.width
        return min(band.width, band.relative * abs(self.target(asset)))

    def margin_needed(self, setting):
        return sum(abs(a.position) * for_symbol(setting, a.symbol) for a in self.assets)

    def holding(self, asset):
        if asset.has_weight_order:
            return asset.order.weight * self.value
        return asset.position + asset.amount

    @property
    def is_real(self):
        return self.terms.fills is not None

    def priced_today(self, asset):
        return asset.priced_on == self.row.date

    def can_trade(self, asset):
        if asset.priced_at is None or asset.restated:
            return False
        return self.row.utc - asset.priced_at <= self.terms.max_price_age

    def has_price_for_order(self, asset):
        """Under `next`, a price from before the order is of no use, however fresh."""
        first_row = asset.order.first_row if asset.order else None
        return self.can_trade(asset) and (first_row is None or asset.priced_row >= first_row)

    def set_price(self, asset, price, tick):
        """Mark an asset at a price of the current row, whose quote gives the spread."""
        asset.mark, asset.restated = price, False
        asset.priced_at, asset.priced_on = self.row.utc, self.row.date
        asset.priced_row, asset.dates_at_last_price = self.row_number, self.dates_so_far
        asset.to_bid = asset.to_ask = 0.0
        if tick.bid is not None and tick.bid <= tick.ask:
            asset.to_bid, asset.to_ask = tick.bid - tick.close, tick.ask - tick.close

    def accrue_interest(self, share=1.0):
        """Post a share of the interest that is still to come on this row."""
        for kind, money in self.accruing.items():
            self.cash += money * share * (1 if kind == "interest_earned" else -1)
            self.totals[kind] += money * share
        self.accruing = {kind: money * (1 - share) for kind, money in self.accruing.items()}

    def quote(self, asset, units):
        return asset.mark + (asset.to_ask if units > 0 else asset.to_bid)

    def fill_price(self, asset, units):
        worse = for_symbol(self.terms.slippage, asset.symbol) + size.price_move(asset, units)
        return self.quote(asset, units) * (1 + math.copysign(worse, units))

    def conversion_fee(self, asset, money):
        rates = self.terms.currencies.get(asset.symbol)
        return abs(money) * self.terms.conversion_fee if rates and rates.is_converted else 0.0

    def count_currency_profit(self, asset):
        self.totals["currency"] += asset.units * asset.mark * (asset.rate - asset.counted_rate)
        asset.counted_rate = asset.rate

    def commission(self, asset, units):
        terms, value = self.terms, abs(units) * self.fill_price(asset, units) * asset.rate
        return max(for_symbol(terms.fee, asset.symbol) * value + terms.fixed_fee, terms.minimum_fee)

    def cost(self, asset, units):
        """Return by how much a trade lowers the value."""
        if not units:
            return 0.0
        price = self.fill_price(asset, units)
        fees = self.commission(asset, units) + self.conversion_fee(
            asset, units * price * asset.rate
        )
        return units * (price - asset.mark) * asset.rate + fees

    def outlay(self, asset, units):
        """Return by how much a trade lowers the cash."""
        return units * asset.unit_value + self.cost(asset, units)

    def book(self, asset, units, reason):
        """Make a trade at the market, with all its costs."""
        quote, price = self.quote(asset, units), self.fill_price(asset, units)
        quoted = abs(units) * quote * asset.rate
        self.totals["spread"] += units * (quote - asset.mark) * asset.rate
        self.totals["slippage"] += quoted * for_symbol(self.terms.slippage, asset.symbol)
        self.totals["impact"] += quoted * size.price_move(asset, units)
        self.seen["impact past a third"] += size.price_move(asset, units) > 1 / 3
        is_used_up = asset.room - abs(units) <= ROUNDING * (abs(units) + abs(asset.units + units))
        asset.room = 0.0 if is_used_up else asset.room - abs(units)
        self.book_with_fees(asset, units, price, reason, self.commission(asset, units), asset.mark)

    def book_with_fees(self, asset, units, price, reason, commission, fair_price):
        conversion = self.conversion_fee(asset, units * price * asset.rate)
        self.totals["fees"] += commission
        self.totals["conversion"] += conversion
        slippage = units * (price - fair_price) * asset.rate
        self.book_at(asset, units, price, reason, commission + conversion, slippage)

    def book_at(self, asset, units, price, reason, fee=0.0, slippage=0.0):
        self.count_currency_profit(asset)
        self.cash -= units * price * asset.rate + fee
        asset.units += units
        self.ever_held = True
        row, symbol = self.row_number, asset.symbol
        trade = Trade(row, symbol, units, price, fee, slippage, asset.units, reason, asset.rate)
        self.trades.append(trade)
        trips.follow_trade(self, asset, trade)
        if self.lots:
            day, is_harvest = self.row.date, reason == "harvest"
            self.lots.trade(symbol, day, units, price * asset.rate, fee, is_harvest)

    def follow_pairs(self):
        """An asset's stops last for as long as it or its substitute is held, or about to be."""
        for asset in (asset for asset in self.assets if asset.stand_in):
            if asset.side and not (asset.anchor and asset.anchor.side == asset.side):
                trips.drop_anchor(self, asset)
            elif not (asset.side or asset.is_waiting or asset.stand_in.is_waiting):
                asset.anchor = None

    def close_all(self, reason):
        for asset in sorted(self.assets, key=lambda asset: asset.units < 0):
            asset.order, asset.limit, asset.to_swap = None, None, 0.0
            if asset.units and not self.is_real:
                self.book(asset, -asset.units, reason)

    def record_crossing(self, trigger, direction, observed, assets=()):
        """End the spell, now that its trades have been made."""
        lower, upper = self.boundaries
        assets = self.assets if len(self.assets) == 1 else assets
        crossing = Crossing(
            self.row_number,
            trigger,
            direction,
            level_before=self.level,
            level_after=self.level_now,
            observed=observed,
            lower=lower,
            upper=upper,
            prices={asset.symbol: asset.mark for asset in assets},
        )
        self.crossings.append(crossing)
        self.restart()

    def restart(self):
        self.level = self.level_now
