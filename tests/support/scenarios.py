"""Random mixtures of every feature of a backtest, each made from one whole number.

``print(scenario(17))`` describes one. Accounts are small and numbers irregular, so that rare
branches are common and exact ties are not.
"""

import math
from dataclasses import MISSING, dataclass, fields
from datetime import datetime, timedelta
from functools import cache
from random import Random
from zoneinfo import ZoneInfo

import exchange_calendars
from ledger import Band, Boundary, Flow, Label, Period, Plan, Position, Row, Terms, Tick
from ledger.dates import DAY, midnight

ZONE = "America/New_York"
EXCHANGE = "XNYS"
CLOCKS = ("days", "weekdays", "sparse", "weeks", "hours", "ticks", "two markets") * 3 + ("months",)


@dataclass
class Wording:
    """How a plan's signals are handed to the engine."""

    shared: Position  # the numbers that are the same for every entry
    varying: tuple[str, ...] = ()  # the names of those that are given by row instead
    weights: dict[str, float] | None = None  # by symbol
    max_leverage: float | None = None
    one_column: bool = False
    zoned: bool = False  # the index is in the market's zone, if there is one
    only_new: bool = False  # a resumed run is not given the earlier signals again


@dataclass
class Scenario:
    seed: int
    rows: list[Row]
    plan: Plan
    terms: Terms
    zone: str | None = None
    stamped_in: str | None = None  # if not in the market's zone
    record: str = "row"
    layout: str = "wide"
    streamed: bool = False
    chunk_rows: int | None = None
    resume_at: tuple[float, ...] = ()  # shares of the run's rows
    wording: Wording | None = None

    def __str__(self):
        priced = {s: sum(s in row.priced for row in self.rows) for s in self.rows[0].ticks}
        lines = [
            f"{len(self.rows)} rows from {self.rows[0].time} to {self.rows[-1].time}",
            f"prices by symbol: {priced}; fields: {', '.join(self.price_fields)}",
            *(line for part in (self.plan, self.terms, self) for line in settings_of(part)),
        ]
        return "\n  ".join([f"Scenario {self.seed}", *lines])

    @property
    def price_fields(self):
        ticks = [tick for row in self.rows for tick in row.ticks.values()]
        return [f.name for f in fields(Tick) if any(getattr(t, f.name) != f.default for t in ticks)]


def settings_of(part):
    """Describe the fields of a dataclass that have a default and differ from it."""
    for field in fields(part):
        value = getattr(part, field.name)
        default = field.default if field.default_factory is MISSING else field.default_factory()
        if default is not MISSING and value != default:
            yield f"{field.name} = {value if field.repr else '...'}"


@dataclass
class Menu:
    """A strategy's function, whose choice depends on all that it is told."""

    choices: list[dict[str, float]]

    def __call__(self, question):
        question.memory["calls"] = question.memory.get("calls", 0) + 1
        told = [
            question.memory["calls"],
            question.row,
            question.direction > 0,
            *map(ord, question.trigger),
            int(sum(question.prices.values()) * 0.731),
            int(question.value * 0.0173 + 0.31),
            int(abs(question.cash) * 0.0173 + 0.31),
        ]
        return self.choices[sum(told) % len(self.choices)]


class Dice(Random):
    def chance(self, probability):
        return self.random() < probability

    def between(self, low, high):
        """An irregular number, uniform in its logarithm."""
        return float(f"{math.exp(self.uniform(math.log(low), math.log(high))):.6g}")

    def maybe(self, probability, low, high):
        return self.between(low, high) if self.chance(probability) else 0.0

    def by_symbol(self, symbols, draw):
        return {self.choice(symbols): draw(), "*": draw()} if self.chance(0.3) else draw()

    def moment_among(self, rows, timed=False):
        """A date, or a time, on or near one of the rows."""
        time = self.choice(rows).time
        if timed:
            return time + timedelta(minutes=self.choice([0, 0, 7, -190, 611]))
        return midnight(time.date()) + DAY * self.choice([0, 0, 0, 1, -1])


def scenario(seed, length=1):
    """Return the scenario of a seed, with about `length` times the usual number of rows."""
    dice = Dice(seed)
    symbols = list("ABCD"[: dice.choice([1, 1, 2, 2, 3, 3, 4])])
    clock, layout = dice.choice(CLOCKS), dice.choice(["wide", "wide", "ticks"])
    times = random_times(dice, clock, dice.randint(12, 60) * length)
    is_risky = dice.chance(0.2)  # crashes, and weights that borrow or go short
    rows = random_rows(dice, times, symbols, clock, layout, is_risky)
    zone = ZONE if dice.chance(0.2) else None
    for row in rows if zone else ():
        row.utc_offset = ZoneInfo(zone).utcoffset(row.time)
    terms = Terms(fill=dice.choice(["observed", "observed", "next", "stop", "boundary"]))
    unknown = len(symbols) > 1 and dice.chance(0.04)  # the strategy does not know what is held
    plan = random_plan(dice, rows, symbols[:-1] if unknown else symbols, clock, is_risky)
    if plan.band and plan.band.to == plan.band.width and terms.fill in ("stop", "boundary"):
        plan.band.to /= 2  # these fills are at the edge already, so it is refused
    add_costs(dice, terms, rows, plan, largest_gross_weight(plan))
    add_start(dice, terms, rows, plan)
    if unknown or dice.chance(0.12):
        add_holdings(dice, terms, rows, symbols)
    add_flows(dice, terms, rows, clock, has_boundary=plan.boundary is not None)
    if zone and clock not in ("weeks", "months", "sparse") and length == 1 and dice.chance(0.5):
        terms.sessions = exchange_closes()
    if terms.maintenance_margin and terms.capital and dice.chance(0.3):
        terms.flows.append(Flow(amount=terms.capital * dice.between(0.002, 0.05), every="day"))
    if is_risky and terms.fill in ("stop", "boundary") and dice.chance(0.3):
        plan.boundary = plan.band = None  # nothing then stands between a crash and ruin
        terms.maintenance_margin = 0.0
    return Scenario(
        seed,
        rows,
        plan,
        terms,
        zone=zone,
        layout=layout,
        **way_to_run(dice, zone),
    )


def way_to_run(dice, zone):
    """Draw how the prices are fed, recorded and interrupted."""
    return {
        "streamed": dice.chance(0.2),
        "stamped_in": dice.choice([None, "UTC", "Asia/Tokyo"]) if zone else None,
        "record": dice.choice(["row", "row", "minute", "hour", "day"]),
        "chunk_rows": dice.choice([None, None, 1, 3, 17]),
        "resume_at": tuple(sorted(dice.random() for _ in range(dice.choice([0, 0, 1, 2])))),
    }


@cache
def exchange_closes():
    closes = exchange_calendars.get_calendar(EXCHANGE, start="2023-10", end="2025-06").closes
    local = closes.dt.tz_convert(ZONE).dt.tz_localize(None)
    return {close.date(): close.to_pydatetime() for close in local}


def random_times(dice, clock, count):
    day, times = datetime(2023, 11, 20) + DAY * dice.randrange(150), []
    while len(times) < count:
        day += DAY * {"sparse": dice.choice([1, 1, 2, 3, 6, 11]), "weeks": 7}.get(clock, 1)
        if clock == "months":
            day = (day + 32 * DAY).replace(day=1) - DAY
        if day.weekday() > 4 and clock in ("weekdays", "hours", "two markets"):
            continue
        if clock == "ticks":
            waits = [dice.choice([0, 20, 200, 500, 900, 3000]) for _ in range(dice.randint(1, 9))]
            seconds = [36_000 + sum(waits[: tick + 1]) for tick in range(len(waits))]
        else:
            hours = {"hours": [10, 12, 14, 16], "two markets": [6, 21]}.get(clock, [0])
            seconds = [3600 * hour for hour in hours]
        times += [day + timedelta(seconds=second) for second in seconds]
    return times[:count]


def random_rows(dice, times, symbols, clock, layout, is_risky):
    rows = [Row(time, {}) for time in times]
    form = dice.choice(["closes", "closes", "bars", "bars", "quotes", "bars with quotes"])
    volatility, crashes = dice.between(0.005, 0.07), dice.maybe(1 if is_risky else 0.15, 0.03, 0.12)
    dividends, splits = dice.maybe(0.35, 0.03, 0.2), dice.maybe(0.3, 0.03, 0.12)
    for place, symbol in enumerate(symbols):
        listed = dice.randrange(len(rows) // 2) if dice.chance(0.15) else 0
        ended = dice.randrange(listed + 1, len(rows)) if dice.chance(0.2) else len(rows)
        returned = ended + dice.randint(5, 25) if dice.chance(0.4) else len(rows)
        holes = dice.maybe(0.9 if clock == "ticks" else 0.4, 0.05, 0.5)
        price = dice.between(8, 300)
        for number, row in enumerate(rows):
            tick = row.ticks[symbol] = Tick()
            is_closed = clock == "two markets" and (row.time.hour == 6) == place % 2
            is_missing = number > listed + 1 and dice.chance(holes)
            is_priced = not (
                number < listed or ended <= number < returned or is_closed or is_missing
            )
            if number > listed and (is_priced or (layout == "wide" and dice.chance(0.3))):
                price = add_actions(dice, tick, price, dividends, splits)
            if is_priced:
                size = 0.5 if dice.chance(crashes) else volatility
                price = add_prices(dice, tick, price, size, form)
    for symbol in symbols:
        if not any(symbol in row.priced for row in rows):
            add_prices(dice, rows[len(rows) // 2].ticks[symbol], 50.0, volatility, form)
    return as_read_from_ticks(rows) if layout == "ticks" else rows


def add_actions(dice, tick, price, dividends, splits):
    if dice.chance(splits):
        tick.split = dice.choice([2.0, 1.5, 3.0] if price > 50 else [0.1, 0.5, 1 / 3])
    if dice.chance(dividends):
        tick.dividend = price / tick.split * dice.between(0.002, 0.06)
    return price / tick.split - tick.dividend


def add_prices(dice, tick, price, volatility, form):
    homeward = 0.1 * volatility * math.log(60 / price)
    tick.close = price * math.exp(dice.gauss(homeward, volatility))
    if "bars" in form:
        tick.open = price * math.exp(dice.gauss(0, volatility / 2))
        tick.high = max(tick.open, tick.close) * math.exp(abs(dice.gauss(0, volatility / 2)))
        tick.low = min(tick.open, tick.close) * math.exp(-abs(dice.gauss(0, volatility / 2)))
    if "quotes" in form:
        half_spread = dice.between(0.0002, 0.003) * (-1 if dice.chance(0.1) else 1)
        tick.bid, tick.ask = tick.close * (1 - half_spread), tick.close * (1 + half_spread)
    return tick.close


def as_read_from_ticks(rows):
    """Ticks make no empty rows, and a second row at one time only of symbols that tick again."""
    kept = []
    for row in rows:
        if kept and kept[-1].time == row.time:
            for symbol in row.priced.keys() - kept[-1].priced.keys():
                same_time = [other for other in kept if other.time == row.time]
                free = next(other for other in same_time if symbol not in other.priced)
                free.ticks[symbol], row.ticks[symbol] = row.ticks[symbol], Tick()
        if row.priced:
            kept.append(row)
    return kept


def random_weights(dice, symbols, style):
    shares = {s: dice.between(0.2, 1) * (len(symbols) == 1 or dice.chance(0.85)) for s in symbols}
    total = sum(shares.values()) or 1.0
    gross = {"invested": 1.0, "some cash": dice.between(0.4, 0.97)}.get(style, dice.between(1.2, 3))
    weights = {symbol: share / total * gross for symbol, share in shares.items()}
    if style == "short":
        weights[dice.choice(symbols)] *= -dice.between(0.3, 1)
    return weights


def random_plan(dice, rows, symbols, clock, is_risky):
    plan = Plan(symbols)
    safe = [] if is_risky else ["invested"] * 3 + ["some cash"] * 2
    styles = dice.choices([*safe, "borrowing", "short"], k=2)

    def weights():
        chosen = [s for s in symbols if dice.chance(0.7)] if not is_fixed else symbols
        return random_weights(dice, chosen, dice.choice(styles)) if chosen else {}

    kind = dice.choice(["fixed", "fixed", "table", "function"])
    is_fixed = kind == "fixed"
    if is_fixed:
        plan.weights = weights()
    elif kind == "table":
        spans = random_labels(dice, rows)
        plan.table = [Label(weights(), begins, ends) for begins, ends in spans]
    else:
        plan.function = Menu([weights() for _ in range(3)])
        plan.warmup = dice.choice([0, 0, 0, 2, 5])
    add_rules(dice, plan, rows, clock)
    return plan


def random_labels(dice, rows):
    kind, count = dice.choice(["dates", "dates", "months", "instants"]), len(rows) // 6 + 1
    moments = {dice.moment_among(rows, timed=kind == "instants") for _ in range(count)}
    moments |= {midnight(rows[0].date) - DAY * dice.choice([0, 3])} if dice.chance(0.5) else set()
    if kind == "months":
        firsts = {moment.replace(day=1) for moment in moments}
        return [(first, (first + 31 * DAY).replace(day=1)) for first in sorted(firsts)]
    are_dates = all(moment == midnight(moment.date()) for moment in moments)
    return [(moment, moment + DAY if are_dates else None) for moment in sorted(moments)]


def add_rules(dice, plan, rows, clock):
    if dice.chance(0.4):
        upper = dice.between(0.03, 0.2)
        plan.boundary = Boundary(upper, dice.between(0.03, 0.2) if dice.chance(0.3) else upper)
    if dice.chance(0.45):
        width = dice.between(0.01, 0.12)
        to = dice.choice([0.0, 0.0, width, width * dice.between(0.3, 0.9)])
        plan.band = Band(width, dice.maybe(0.3, 0.05, 0.3) or None, to)
    units = {
        "hours": ["hour", "day", "week"],
        "ticks": ["minute", "hour", "day", "week"],
        "weeks": ["week", "month", "quarter", "year"],
        "months": ["month", "quarter", "year"],
    }.get(clock, ["day", "week", "week", "month"])
    for _ in range(dice.choice([0, 0, 1, 1, 1, 2])):
        at = dice.choice(["start", "end"])
        plan.periods.append(Period(dice.choice(units), dice.choice([1, 1, 1, 2, 3]), at))
    if dice.chance(0.2):
        timed = dice.chance(0.5)
        plan.dates = sorted({dice.moment_among(rows, timed) for _ in range(len(rows) // 8 + 1)})
    for rule in (plan.boundary, plan.band):
        if rule and dice.chance(0.25):
            rule.only_on = Period(dice.choice(units), at=dice.choice(["start", "end"]))


def weights_in(plan):
    """Return every set of weights that a plan may ask for."""
    if plan.function:
        return plan.function.choices
    return [label.weights for label in plan.table or ()] or [plan.weights]


def largest_gross_weight(plan):
    return max(sum(map(abs, weights.values())) for weights in weights_in(plan))


def dated_numbers(dice, rows, draw):
    moments = {midnight(rows[0].date) - 40 * DAY, *(dice.moment_among(rows) for _ in range(4))}
    return {moment: draw() for moment in sorted(moments)}


def add_costs(dice, terms, rows, plan, gross):
    symbols, terms.capital = plan.symbols, dice.between(1000, 20_000)
    if dice.chance(0.8):
        terms.fee = dice.by_symbol(symbols, lambda: dice.maybe(0.7, 0.0003, 0.003))
        terms.slippage = dice.maybe(0.3, 0.0002, 0.002)
        terms.fixed_fee = dice.maybe(0.25, 0.05, 1.5)
        terms.minimum_fee = dice.maybe(0.3, 0.3, 3)
    if dice.chance(0.5):
        terms.rate = dice.between(0.01, 0.12) - 0.03
        if dice.chance(0.3):
            terms.rate = dated_numbers(dice, rows, lambda: dice.between(0.01, 0.12) - 0.03)
        terms.borrow_spread = dice.maybe(0.5, 0.005, 0.05)
        terms.deposit_spread = dice.maybe(0.5, 0.005, 0.05)
        terms.short_fee = dice.by_symbol(symbols, lambda: dice.maybe(0.6, 0.01, 0.3))
        terms.day_count, terms.deposit_floor = dice.choice([365, 360]), dice.chance(0.7)
    if gross > 1.1:
        terms.maintenance_margin = dice.maybe(0.7, 0.75, 0.98) / gross
    if dice.chance(0.35):
        terms.lot_size = dice.by_symbol(symbols, lambda: dice.choice([1.0, 1.0, 5.0, 0.25, 0.0]))
    terms.minimum_trade = dice.maybe(0.25, 5, 200)
    terms.dividends = dice.choice(["reinvest", "reinvest", "cash", "underweight"])
    terms.max_price_age = timedelta(minutes=dice.choice([15, 15, 15, 0, 4, 130, 1500]))
    terms.delisting = dice.choice(["hold", "hold", "cash"])
    terms.write_off_after = dice.randint(1, 12) if dice.chance(0.25) else None


def last_listing(rows):
    return max(next(n for n, row in enumerate(rows) if s in row.priced) for s in rows[0].ticks)


def add_start(dice, terms, rows, plan):
    symbols = list(rows[0].ticks)
    listed = last_listing(rows)
    unpriced_later = min(max(n for n, row in enumerate(rows) if s in row.priced) for s in symbols)
    early = rows[: min(len(rows) // 3, unpriced_later) + 1]
    if dice.chance(0.08):
        terms.start = dice.choice(early).date
    elif dice.chance(0.15):
        is_ready_in_time = plan.warmup < len(rows) // 2 and listed <= unpriced_later
        is_ready_in_time &= (
            not plan.table or (plan.table[0].ends or plan.table[0].begins) < early[-1].time
        )
        is_ready = is_ready_in_time and dice.chance(0.4)
        terms.trade_from = "ready" if is_ready else dice.choice(early).date
    if dice.chance(0.08):
        terms.end = dice.choice(rows[max(listed, 2 * len(rows) // 3) :]).date


def add_holdings(dice, terms, rows, symbols):
    shares = random_weights(dice, symbols, dice.choice(["some cash", "some cash", "short"]))
    begun = [row for row in rows if row.date >= (terms.start or row.date)]
    prices = {s: next(row.ticks[s].close for row in begun if s in row.priced) for s in symbols}
    units = {s: float(round(share * terms.capital / prices[s])) for s, share in shares.items()}
    terms.holdings = {symbol: held or 1.0 for symbol, held in units.items() if shares[symbol]}
    terms.holdings.setdefault(symbols[-1], 2.5)
    is_short = min(units.values()) < 0
    terms.capital *= dice.between(6, 9) if is_short else dice.maybe(0.7, 0.01, 1)


def add_flows(dice, terms, rows, clock, has_boundary):
    periods = {"weeks": ["month", "quarter", "year"], "ticks": ["day"], "hours": ["day", "week"]}
    periods["months"] = periods["weeks"]
    scale = max(terms.capital, 1000.0)
    begun = max(len(rows) // 3, last_listing(rows)) + 2
    later = rows[begun:] or rows[-1:]
    for _ in range(dice.choice([0, 0, 1, 1, 1, 2, 3])):
        sign = dice.choice([1, -1])
        flow = Flow(amount=sign * scale * dice.between(0.0005, 0.3))
        if terms.minimum_fee and dice.chance(0.3):
            flow.amount = sign * terms.minimum_fee * dice.between(0.7, 8)
        if dice.chance(0.25):
            flow.on = max(dice.moment_among(later, dice.chance(0.3)), later[0].time)
            flow.amount *= dice.choice([1, 1, 8])
        else:
            flow.every = dice.choice(periods.get(clock, ["day", "week", "week", "month"]))
            flow.underweight = dice.chance(0.35)
            flow.start = dice.moment_among(rows[: len(rows) // 2 + 1]) if dice.chance(0.1) else None
            flow.end = dice.moment_among(later) + 2 * DAY if dice.chance(0.1) else None
            if dice.chance(0.2):
                flow.amount, flow.share = 0.0, sign * dice.between(0.002, 0.2)
            elif dice.chance(0.15):
                flow.indexed = dice.between(0.02, 0.5)
            elif dice.chance(0.15):
                flow.indexed = dated_numbers(dice, rows, lambda: dice.between(90, 130))
        terms.flows.append(flow)
    only_deposits = terms.flows and all(flow.amount > 0 for flow in terms.flows)
    if only_deposits and terms.holdings is terms.end is None and dice.chance(0.3):
        terms.capital = 0.0
        if has_boundary:  # it would be refused if fees alone crossed it on a small first deposit
            terms.fixed_fee = terms.minimum_fee = 0.0
        terms.flows.append(Flow(amount=scale, on=later[0].time))
