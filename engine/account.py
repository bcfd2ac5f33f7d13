"""The loop's state: how it is opened, given targets, and written down as a checkpoint."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .errors import InputError
from .kernel import state
from .kernel.logs import copied
from .kernel.state import ASSET, ASSET_STATE, BOOKS, BOOKS_STATE, NEVER, RULES
from .rules.costs import for_each_asset
from .rules.settings import RECORD_SPANS, Settings
from .rules.triggers import Trigger, ValueBoundary, WeightBand

CHECKPOINT_VERSION = 1
MOST_ASSETS_WITH_INTRADAY_WEIGHTS = 20
_SAVED_ASSET_FIELDS = [name for name, _ in ASSET_STATE] + ["band", "fee", "short_fee", "lot"]
_SAVED_BOOKS_FIELDS = [name for name, _ in BOOKS_STATE]
_NEW_BOOKS = np.zeros(1, BOOKS)
_NEW_BOOKS[["row", "recorded", "flow_scale", "wake_row", "wake_time"]] = (-1, 1, 1.0, NEVER, NEVER)
_NEW_BOOKS[["time", "day_end", "record_end"]] = (-NEVER,) * 3
_NEW_ASSET = np.zeros(1, ASSET)
_NEW_ASSET[["priced_row", "priced_date", "watch_scale", "band"]] = (-1, -1, 1.0, np.inf)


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
        """Start with the capital in cash."""
        books, assets = copied(_NEW_BOOKS), copied(_NEW_ASSET, len(symbols))
        for name in ("cash", "value", "reference", "restart_level"):
            books[name] = settings.capital
        assets["fee"] = for_each_asset("fee", settings.costs.fee, symbols)
        assets["short_fee"] = for_each_asset("short_fee", settings.costs.short_fee, symbols)
        assets["lot"] = for_each_asset("lot_size", settings.lot_size, symbols)
        return cls(symbols, books, _rules(len(symbols), trigger, settings, asks_python), assets)

    def copy(self) -> "Account":
        """Return an account that can change without changing this one."""
        return Account(self.symbols, self.books.copy(), self.rules.copy(), self.assets.copy())

    def set_targets(self, targets: np.ndarray, band: WeightBand | None) -> None:
        """Adopt new target weights, unless the costs or the margin rule them out."""
        rules, assets, sizes = self.rules[0], self.assets, np.abs(targets)
        gross = float(sizes.sum())
        entry_cost = float(sizes @ assets["fee"]) + gross * rules["slippage"]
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
            commissions = np.count_nonzero(targets) * max(rules["fixed_fee"], rules["minimum_fee"])
            entry_cost += commissions / self.books[0]["value"]
            width = min(rules["up_ratio"], 1 / rules["down_ratio"]) - 1
            if width <= entry_cost * (1 + 1e-9):
                raise InputError(
                    f"The boundary {width:.6g} is so narrow that fees alone cross it: buying the "
                    f"targets costs {entry_cost:.6g} of the value. Widen it, or lower the fees."
                )
        assets["target"] = targets
        self.books["target_gross"] = gross
        if band is not None:
            assets["band"] = band.widths(targets)

    def saved(self) -> dict[str, Any]:
        """Return the state as plain data."""
        books, rules = self.books[0], self.rules[0]
        return {
            "version": CHECKPOINT_VERSION,
            "symbols": list(self.symbols),
            "books": {name: _finite(books[name].item()) for name in _SAVED_BOOKS_FIELDS},
            "rules": dict(zip(RULES.names or (), rules.item(), strict=True)),
            "assets": {
                name: [_finite(value) for value in self.assets[name].tolist()]
                for name in _SAVED_ASSET_FIELDS
            },
        }

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> "Account":
        """Undo `saved`. A field added since it was written takes its opening value."""
        if saved["version"] > CHECKPOINT_VERSION:
            raise InputError(
                f"This checkpoint has format {saved['version']}, but this release reads up to "
                f"{CHECKPOINT_VERSION}; upgrade crossings."
            )
        symbols = tuple(saved["symbols"])
        account = cls(
            symbols, _NEW_BOOKS.copy(), np.zeros(1, RULES), _NEW_ASSET.repeat(len(symbols))
        )
        for part in ("books", "rules", "assets"):
            records = getattr(account, part)
            for name, values in saved[part].items():
                records[name] = np.array(values, records.dtype[name])
        return account


def _finite(number: float) -> float | str:
    """Strict JSON has no infinities, so they are written as text."""
    return number if abs(number) < np.inf else str(number)


def _rules(asset_count: int, trigger: Trigger, settings: Settings, asks_python: bool) -> np.ndarray:
    costs = settings.costs
    boundary, band = trigger.find(ValueBoundary), trigger.find(WeightBand)
    to_edge = band is not None and band.to == "edge"
    if to_edge and settings.fill in ("stop", "boundary"):
        raise InputError(
            f"fill={settings.fill!r} already trades at the band's edge, so to='edge' would trade "
            "nothing; use fill='observed' or 'next'."
        )
    down_ratio, up_ratio = boundary.ratios if boundary else (1.0, 1.0)
    has_rate = not isinstance(costs.rate, float) or costs.rate != 0
    has_short_fee = costs.short_fee != 0
    holdings = state.HOLDINGS_ALWAYS
    if asset_count == 1:  # its weight follows from the cash
        holdings = state.HOLDINGS_NEVER
    elif asset_count > MOST_ASSETS_WITH_INTRADAY_WEIGHTS:
        holdings = state.HOLDINGS_DAILY
    values = {
        "fill": state.FILLS.index(settings.fill),
        "asks_python": asks_python,
        "has_boundary": boundary is not None,
        "has_band": band is not None,
        "band_to_edge": to_edge,
        "accrues": bool(has_rate or has_short_fee or costs.borrow_spread or costs.deposit_spread),
        "has_short_fee": has_short_fee,
        "floors_deposit_rate": bool(costs.deposit_floor),
        "reinvests": settings.dividends == "reinvest",
        "write_off_days": settings.write_off_after or 0,
        "record_span": RECORD_SPANS[settings.record],
        "holdings": holdings,
        "up_ratio": up_ratio,
        "down_ratio": down_ratio,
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
