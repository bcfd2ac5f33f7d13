"""A portfolio's options as plain values: the flags of commands, and the keys of batch files."""

import re
from dataclasses import asdict, dataclass, field
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any

from .datastore.reading import ReadOptions, read_rates, read_series
from .engine.errors import InputError
from .engine.rules.costs import Costs
from .engine.rules.flows import Flows
from .engine.rules.triggers import Every, Trigger, ValueBoundary, WeightBand

BySymbol = float | dict[str, float] | str


def option(default: Any, help: str) -> Any:
    """Declare a field that is also a flag and a key."""
    return field(default=default, metadata={"help": help})


@dataclass(frozen=True, kw_only=True)
class RuleOptions:
    """When to rebalance. Several rules together fire when any does."""

    boundary: float | None = option(None, "Rebalance when the value has moved by this ratio.")
    lower_boundary: float | None = option(None, "A different ratio for falls.")
    band: float | None = option(None, "Rebalance when a weight is this far from its target.")
    relative_band: float | None = option(None, "Also when it is this share of its target away.")
    to_edge: bool = option(False, "Trade back to the band's edge, not to the target.")
    every: str | None = option(None, "Rebalance each day, week, month, year, '6 months'...")

    def trigger(self) -> Trigger | None:
        """Return the rule, or None if none was given."""
        _require_together("lower_boundary", self.lower_boundary, "boundary", self.boundary)
        _require_together("relative_band", self.relative_band, "band", self.band)
        _require_together("to_edge", self.to_edge or None, "band", self.band)
        rules: list[Trigger] = []
        if self.boundary is not None:
            rules.append(ValueBoundary(self.boundary, lower=self.lower_boundary))
        if self.band is not None:
            to = "edge" if self.to_edge else "target"
            rules.append(WeightBand(self.band, relative=self.relative_band, to=to))
        if self.every is not None:
            counted = re.fullmatch(r"(\d+)\s*([a-z]+?)s?", self.every.strip())
            rules.append(Every(counted[2], int(counted[1])) if counted else Every(self.every))
        return reduce(or_, rules) if rules else None


@dataclass(frozen=True, kw_only=True)
class CostOptions:
    """The fields of `Costs`, with the rate as a number or a file."""

    fee: BySymbol = option(0.0, "Share of each trade's value; or by symbol, SPY=0.001,*=0.002.")
    slippage: float = option(0.0, "Share of the price by which each fill is worse.")
    fixed_fee: float = option(0.0, "Money added to each trade's commission.")
    minimum_fee: float = option(0.0, "The least commission on a trade.")
    rate: float | str = option(0.0, "Yearly interest as a fraction, or a file of dated rates.")
    borrow_spread: float = option(0.0, "Added to the rate on negative cash.")
    deposit_spread: float = option(0.0, "Taken from the rate on positive cash.")
    short_fee: BySymbol = option(0.0, "Yearly fee on short positions; or by symbol.")
    maintenance_margin: float = option(0.0, "Margin call below this share of gross exposure.")
    day_count: int = option(365, "Days in an interest year: 365 or 360.")
    deposit_floor: bool = option(True, "Keep the rate on positive cash from going below zero.")

    def costs(self, reading: ReadOptions, folder: Path = Path()) -> Costs:
        """Return the costs; a rate file is looked for from `folder`."""
        values = asdict(self)
        for name in ("fee", "short_fee"):
            values[name] = by_symbol(name, values[name])
        return Costs(**values | {"rate": self._rate(reading, folder)})

    def _rate(self, reading: ReadOptions, folder: Path) -> Any:
        try:
            rate = float(self.rate)
        except ValueError:
            if str(self.rate).endswith("%"):
                raise InputError(f"rate={self.rate!r} must be a fraction: 0.05 is 5%.") from None
            path = folder / Path(str(self.rate)).expanduser()
            return read_rates(path, rate_unit=reading.rate_unit, date_order=reading.date_order)
        _require_together("rate_unit", reading.rate_unit, "a rate file", None)
        return rate


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """The other arguments of `backtest`."""

    fill: str = option("observed", "Where trades fill: observed, next, stop or boundary.")
    capital: float = option(100_000.0, "The money at the start.")
    record: str = option("minute", "Keep equity each row, second, minute, hour or day.")
    dividends: str = option("reinvest", "'reinvest' dividends on raw prices, or keep the 'cash'.")
    deposit: float | None = option(None, "A regular deposit, or withdrawal if negative.")
    deposit_every: str = option("month", "Its period: day, week, month, quarter or year.")
    flows: dict[str, float] | str | None = option(None, "A file of dated deposits and withdrawals.")
    lot_size: BySymbol = option(0.0, "Hold multiples of this many units; 1 for whole shares.")
    minimum_trade: float = option(0.0, "Skip trades smaller than this, in money.")
    write_off_after: int | None = option(None, "Value at zero after so many days with no price.")
    market_zone: str | None = option(None, "The zone whose midnight ends a day.")

    def arguments(self, folder: Path = Path()) -> dict[str, Any]:
        """Return keyword arguments for `backtest`; a file of flows is looked for from `folder`."""
        values = asdict(self)
        del values["deposit"], values["deposit_every"]
        flows: list[Any] = []
        if self.deposit is not None:
            flows.append(Flows(self.deposit, every=self.deposit_every))
        if isinstance(self.flows, str):
            flows.append(_read_flows(folder / Path(self.flows).expanduser()))
        elif self.flows is not None:
            flows.append(self.flows)
        return values | {"flows": flows, "lot_size": by_symbol("lot_size", self.lot_size)}


def by_symbol(argument: str, given: BySymbol) -> float | dict[str, float]:
    """Read "0.6" as a number and "SPY=0.6,TLT=0.4" as a mapping; leave other values alone."""
    if not isinstance(given, str):
        return given
    try:
        if "=" not in given:
            return float(given)
        # Symbols may hold "=" themselves, as in EURUSD=X.
        pairs = [item.rsplit("=", 1) for item in given.split(",")]
        numbers = {symbol.strip(): float(number) for symbol, number in pairs}
    except ValueError:
        raise InputError(
            f"{argument}={given!r} must be a fraction such as 0.6, or one for each symbol, as in "
            "SPY=0.6,TLT=0.4."
        ) from None
    if len(numbers) < len(pairs):
        raise InputError(f"{argument}={given!r} names a symbol twice; give each once.")
    return numbers


def _read_flows(path: Path) -> Any:
    amounts = read_series(path)
    if amounts.shape[1] != 1:
        raise InputError(f"{path} has {amounts.shape[1]} columns of numbers; flows need just one.")
    return amounts.iloc[:, 0].dropna()


def _require_together(name: str, given: object, needed: str, other: object) -> None:
    if given is not None and other is None:
        raise InputError(f"{name} has no effect without {needed}; give both, or neither.")
