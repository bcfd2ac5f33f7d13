"""The accounting rules in plain Python, row by row, sharing no code with the engine."""

from dataclasses import dataclass, field


@dataclass
class Ledger:
    weights: list
    capital: float = 1000.0
    boundary: float | None = None
    band: float | None = None
    monthly: bool = False
    fee: float = 0.0
    slippage: float = 0.0
    fixed_fee: float = 0.0
    rate: float = 0.0
    borrow_spread: float = 0.0
    deposit_spread: float = 0.0
    short_fee: float = 0.0
    maintenance_margin: float = 0.0
    half_spread: float = 0.0
    equity: list = field(default_factory=list)
    crossings: list = field(default_factory=list)

    def __post_init__(self):
        self.cash = self.reference = self.capital
        self.units = [0.0] * len(self.weights)
        self.ruined = False

    def value(self, prices):
        return self.cash + sum(u * p for u, p in zip(self.units, prices, strict=True))

    def gross(self, prices):
        return sum(abs(u * p) for u, p in zip(self.units, prices, strict=True))

    def cash_after(self, prices, positions):
        cash = self.cash
        for held, wanted, price in zip(self.units, positions, prices, strict=True):
            if wanted != held:
                side = 1 if wanted > held else -1
                fill = price * (1 + side * self.half_spread) * (1 + side * self.slippage)
                cash -= (wanted - held) * fill * (1 + side * self.fee) + self.fixed_fee
        return cash

    def after_costs(self, prices, weights):
        """Iterate to the value at which the weights are exact; return it and the positions."""
        value = self.value(prices)
        for _ in range(14):
            positions = [w * value / p for w, p in zip(weights, prices, strict=True)]
            held = sum(u * p for u, p in zip(positions, prices, strict=True))
            value = self.cash_after(prices, positions) + held
        return value, positions

    def trade(self, prices, weights):
        _, positions = self.after_costs(prices, weights)
        self.cash, self.units = self.cash_after(prices, positions), positions
        self.reference = self.value(prices)

    def accrue(self, days, prices):
        yearly = max(self.rate - self.deposit_spread, 0)
        if self.cash < 0:
            yearly = self.rate + self.borrow_spread
        short = sum(-u * p for u, p in zip(self.units, prices, strict=True) if u < 0)
        self.cash += (self.cash * yearly - short * self.short_fee) * days / 365

    def fired(self, prices, new_month=False):
        """Return the trigger and its direction, or None."""
        value, (net, _) = self.value(prices), self.after_costs(prices, self.weights)
        direction = 1 if net >= self.reference else -1
        if self.boundary and not 1 / (1 + self.boundary) < net / self.reference < 1 + self.boundary:
            return "boundary", direction
        held = zip(self.units, prices, self.weights, strict=True)
        if self.band and any(abs(u * p / value - w) > self.band for u, p, w in held):
            return "band", direction
        return ("calendar", direction) if new_month else None

    def sell_if_forced(self, row, prices, margin=True):
        value, gross = self.value(prices), self.gross(prices)
        if value <= 0:
            self.ruined = True
            self.trade(prices, [0.0] * len(prices))
            self.crossings.append((row, "ruin", -1))
        elif margin and value < self.maintenance_margin * gross:
            scale = sum(map(abs, self.weights)) / gross
            self.trade(prices, [u * p * scale for u, p in zip(self.units, prices, strict=True)])
            self.crossings.append((row, "margin", -1))

    def run(self, times, closes, opens=None):
        """Fill at the close that triggered or, given `opens`, at the next row's open."""
        waiting = None
        self.trade(closes[0], self.weights)
        self.equity.append(self.value(closes[0]))
        for row in range(1, len(times)):
            now, before = times[row], times[row - 1]
            if not self.ruined:
                self.accrue((now.date() - before.date()).days, closes[row - 1])
            if waiting:
                self.sell_if_forced(row, opens[row], margin=False)
                if not self.ruined:
                    self.trade(opens[row], self.weights)
                    self.crossings.append((row, *waiting))
                waiting = None
            if not self.ruined:
                self.sell_if_forced(row, closes[row])
            new_month = self.monthly and (now.year, now.month) != (before.year, before.month)
            if not self.ruined and (cause := self.fired(closes[row], new_month)):
                if opens is None:
                    self.trade(closes[row], self.weights)
                    self.crossings.append((row, *cause))
                else:
                    waiting = cause
            self.equity.append(self.value(closes[row]))
        return self

    def run_stops(self, bars):
        """Rest orders at both boundaries of one asset; bars are (open, high, low, close)."""
        self.trade([bars[0][3]], self.weights)
        self.equity.append(self.reference)
        for row, (opening, high, low, close) in enumerate(bars[1:], 1):
            reached = [price for price in (opening, low, high) if self.fired([price])]
            if reached:
                quiet, crossed = opening, reached[0]
                for _ in range(60):
                    middle = (quiet + crossed) / 2
                    quiet, crossed = (quiet, middle) if self.fired([middle]) else (middle, crossed)
                self.crossings.append((row, *self.fired([crossed])))
                self.trade([crossed], self.weights)
            self.equity.append(self.value([close]))
        return self
