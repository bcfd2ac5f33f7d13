"""The loop's state: how it is opened, and given weights."""

from dataclasses import dataclass

import numpy as np

from .errors import InputError
from .kernel import state
from .kernel.logs import copied
from .kernel.state import ASSET, BOOKS, NEVER, RULES
from .rules.costs import for_each_asset
from .rules.settings import RECORD_SPANS, Settings
from .rules.triggers import Trigger, ValueBoundary, WeightBand

MOST_ASSETS_WITH_INTRADAY_WEIGHTS = 20
MOST_DATES_UNPRICED = 5  # longer than a holiday, so the asset is taken to be suspended or delisted
_MOST_DAYS_UNPRICED = 30  # the same, for data with few dates

NEW_BOOKS = np.zeros(1, BOOKS)
NEW_BOOKS[["row", "recorded", "flow_scale", "wake_row", "wake_time"]] = (-1, 1, 1.0, NEVER, NEVER)
NEW_BOOKS[["time", "day_end", "record_end", "known_until", "ended_until"]] = (-NEVER,) * 5
NEW_ASSET = np.zeros(1, ASSET)
NEW_ASSET[["priced_row", "priced_date", "priced_time"]] = (-1, -1, -NEVER)
NEW_ASSET[["watch_scale", "band"]] = (1.0, np.inf)
_MARKS = ["price", "bid_gap", "ask_gap", "priced_time", "priced_day"]
_PLANS = ("started", "due", "known_until", "wake_time", "watching", "watch_lower", "watch_upper")


@dataclass(frozen=True, eq=False)
class Account:
    """One portfolio's books and rules (one record each) and its assets (a record each)."""

    symbols: tuple[str, ...]
    books: np.ndarray
    rules: np.ndarray
    assets: np.ndarray

    @classmethod
    def open(
        cls, symbols: tuple[str, ...], trigger: Trigger, settings: Settings, asks_python: bool
    ) -> "Account":
        """Start with the capital in cash, or with the holdings."""
        books, assets = copied(NEW_BOOKS), copied(NEW_ASSET, len(symbols))
        if settings.holdings is not None:
            assets["units"] = [settings.holdings.units.get(symbol, 0.0) for symbol in symbols]
            books["cash"], books["has_held"] = settings.holdings.cash, assets["units"].any()
        elif settings.capital > 0:
            books["cash"] = books["value"] = settings.capital
        else:
            books["status"] = state.UNFUNDED
        assets["fee"] = for_each_asset("fee", settings.costs.fee, symbols)
        assets["short_fee"] = for_each_asset("short_fee", settings.costs.short_fee, symbols)
        assets["lot"] = for_each_asset("lot_size", settings.lot_size, symbols)
        return cls(symbols, books, _rules(len(symbols), trigger, settings, asks_python), assets)

    def copy(self) -> "Account":
        """Return an account that can change without changing this one."""
        return Account(self.symbols, copied(self.books), copied(self.rules), copied(self.assets))

    def onlooker(self) -> "Account":
        """Return an account with no money and no rules, which only follows the prices."""
        books, rules = copied(NEW_BOOKS), np.zeros(1, RULES)
        books["status"], rules["record_span"] = state.UNFUNDED, state.DAY
        return Account(self.symbols, books, rules, copied(NEW_ASSET, len(self.symbols)))

    def take_marks(self, onlooker: "Account", first_time: int) -> None:
        """Know the prices that `onlooker` has seen, before a first row at `first_time`."""
        seen, books = onlooker.books[0], self.books[0]
        books["day"], books["day_end"] = seen["day"], seen["day_end"]
        books["dates"] = first_time < seen["day_end"]
        self.assets[_MARKS] = onlooker.assets[_MARKS]
        dates = onlooker.assets["priced_date"] - seen["dates"] + books["dates"]
        self.assets["priced_date"] = np.where(self.assets["price"] > 0, dates, -1)

    @property
    def has_ended(self) -> bool:
        """Whether ruin or withdrawals have stopped it for good."""
        return self.books[0]["status"] in (state.RUINED, state.DEPLETED)

    @property
    def awaits_money(self) -> bool:
        """Whether it has begun without capital, and has had no deposit yet."""
        return bool(self.books[0]["status"] == state.UNFUNDED and self.books[0]["row"] >= 0)

    @property
    def awaits_rebalance(self) -> bool:
        """Whether its first purchase, or a rebalance that is due, has yet to be ordered."""
        return bool(self.books[0]["due"] or not self.books[0]["started"])

    def call_for_rebalance(self) -> None:
        """Make a calendar rebalance due on the next row."""
        self.books["due"] = state.DUE_TRADE

    def weights_held(self) -> np.ndarray:
        """Return the weights after drift, as they would be with every order filled."""
        assets, value = self.assets, self.books[0]["value"]
        if value <= 0:
            return np.zeros(len(assets))
        drifted = (assets["units"] * assets["price"] + assets["amount"]) / value
        weights = np.where(assets["by_weight"], assets["weight"], drifted)
        is_on_target = np.abs(weights - assets["target"]) <= 2 * state.DUST
        return np.where(is_on_target, assets["target"], weights)

    def inherit(self, earlier: "Account") -> None:
        """Take the money, positions and orders of `earlier`, but not what its strategy awaited."""
        asked, has_own_weights = self.assets["asked"].copy(), self.books[0]["new_weights"]
        self.books[:], self.assets[:] = earlier.books, earlier.assets
        self.books[["watching", "wake_row", "wake_time", "due"]] = (0, NEVER, NEVER, 0)
        if has_own_weights:
            self.ask_for(asked)

    def take_plans(self, model: "Account") -> None:
        """Take the targets, watch and timer of an account that has some of these symbols."""
        books, theirs = self.books[0], model.books[0]
        own = [self.symbols.index(symbol) for symbol in model.symbols]
        self.assets[["asked", "watch_weight"]] = (0.0, 0.0)
        for name in ("asked", "watch_weight", "watch_scale"):
            self.assets[name][own] = model.assets[name]
        self.ask_for(self.assets["asked"].copy())
        for name in _PLANS:
            books[name] = theirs[name]
        if theirs["wake_row"] != NEVER:
            books["wake_row"] = books["row"] + theirs["wake_row"] - theirs["row"]

    def take_place_in_corridor(self, model: "Account") -> None:
        """Stand as far from each value boundary as `model` does."""
        books, theirs = self.books[0], model.books[0]
        if theirs["started"] and theirs["value"] > 0:
            books["reference"] = books["value"] * (theirs["reference"] / theirs["value"])

    def ask_for(self, weights: np.ndarray) -> None:
        """Pass the loop new weights, unless the costs or the margin rule them out."""
        rules, books, sizes = self.rules[0], self.books[0], np.abs(weights)
        gross = float(sizes.sum())
        entry_cost = float(sizes @ self.assets["fee"]) + gross * rules["slippage"]
        if entry_cost >= 0.5:
            raise InputError(
                f"Buying a gross weight of {gross:g} would cost {entry_cost:.0%} of the capital. "
                "Weights and fees are fractions: 0.6 is 60%, and 0.001 is 10 basis points."
            )
        if gross * rules["maintenance_margin"] >= 1:
            raise InputError(
                f"A gross weight of {gross:g} is at once below a maintenance_margin of "
                f"{rules['maintenance_margin']:g}; lower one of them."
            )
        if rules["has_boundary"]:
            # Later on, a run that has shrunk must be allowed to reach its end.
            if books["row"] <= 0 < books["value"]:
                least_fee = max(rules["fixed_fee"], rules["minimum_fee"])
                entry_cost += np.count_nonzero(weights) * least_fee / books["value"]
            width = min(rules["up_ratio"], 1 / rules["down_ratio"]) - 1
            if width <= entry_cost * (1 + 1e-9):
                raise InputError(
                    f"The boundary {width:.6g} is so narrow that fees alone cross it: buying the "
                    f"targets costs {entry_cost:.6g} of the value. Widen it, or lower the fees."
                )
        self.assets["asked"], books["new_weights"] = weights, 1


def _rules(asset_count: int, trigger: Trigger, settings: Settings, asks_python: bool) -> np.ndarray:
    costs = settings.costs
    boundary, band = trigger.find(ValueBoundary), trigger.find(WeightBand)
    on_every_row = [type(part) for part in trigger.parts()]
    on_path = settings.fill in ("stop", "boundary") and WeightBand in on_every_row
    if band is not None and band.share_kept == 1 and on_path:
        raise InputError(
            f"fill={settings.fill!r} already trades at the band's edge, so to={band.to!r} would "
            "trade nothing; use fill='observed' or 'next'."
        )
    down_ratio, up_ratio = boundary.ratios if boundary else (1.0, 1.0)
    has_rate = not isinstance(costs.rate, float) or costs.rate != 0
    has_short_fee = costs.short_fee != 0
    holdings = state.HOLDINGS_ALWAYS
    if asset_count == 1:  # its weight follows from the cash
        holdings = state.HOLDINGS_NEVER
    elif asset_count > MOST_ASSETS_WITH_INTRADAY_WEIGHTS:
        holdings = state.HOLDINGS_DAILY
    sells_delisted = settings.delisting == "cash"
    write_off_days = settings.write_off_after or _MOST_DAYS_UNPRICED * sells_delisted
    values = {
        "fill": state.FILLS.index(settings.fill),
        "asks_python": asks_python,
        "has_boundary": boundary is not None,
        "has_band": band is not None,
        "heeds": sum(kind.HEED for kind in (ValueBoundary, WeightBand) if kind in on_every_row),
        "looks_ahead": write_off_days > 0 or trigger.needs_next_time(),
        "from_holdings": settings.holdings is not None,
        "accrues": bool(has_rate or has_short_fee or costs.borrow_spread or costs.deposit_spread),
        "has_short_fee": has_short_fee,
        "floors_deposit_rate": bool(costs.deposit_floor),
        "reinvests": state.DIVIDENDS.index(settings.dividends),
        "max_price_age": settings.max_price_age.value,
        "write_off_days": write_off_days,
        "write_off_dates": NEVER if settings.write_off_after else MOST_DATES_UNPRICED + 1,
        "sells_delisted": sells_delisted,
        "record_span": RECORD_SPANS[settings.record],
        "holdings": holdings,
        "up_ratio": up_ratio,
        "down_ratio": down_ratio,
        "band": band.band if band else np.inf,
        "relative_band": (band.relative or 0.0) if band else 0.0,
        "band_kept": band.share_kept if band else 0.0,
        "slippage": costs.slippage,
        "fixed_fee": costs.fixed_fee,
        "minimum_fee": costs.minimum_fee,
        "minimum_trade": settings.minimum_trade,
        "borrow_spread": costs.borrow_spread,
        "deposit_spread": costs.deposit_spread,
        "year_days": int(costs.day_count),
        "maintenance_margin": costs.maintenance_margin,
    }
    return np.array([tuple(values[name] for name in RULES.names or ())], RULES)
