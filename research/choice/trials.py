"""The backtests of candidates, and the figures by which they are ranked."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...engine import limits
from ...engine.errors import InputError
from ...engine.inputs.prices import Prices
from ...engine.results.result import Result
from ...engine.results.view import AccountView
from ...engine.rules.costs import for_each_asset
from ...engine.rules.settings import Settings
from ...engine.run import run
from ...engine.threads import map_in_threads
from .candidates import distinct, neighbours
from .corridor import boundary_after
from .forecasting import FEWEST_CROSSINGS
from .growth import certainty_equivalent
from .horizon import TRADING_DAYS, YEAR
from .path import ValuePath, value_path
from .renewal import spell_densities
from .selection import Objective, Row, constant_mix

# A boundary that is wider, or seldom crossed, wins or loses by the date of the first purchase.
WIDEST_BOUNDARY = 0.5
_MARGIN_USED = np.array([0.99, 1.0])  # of the value, by the maintenance and the initial margin
_SEARCH_STEPS, _MOST_MOVES = (0.05, 0.01), 20


@dataclass(frozen=True, eq=False)
class Trials:
    """Backtests candidates on one set of prices, with boundaries of the given `sizes`.

    The `optional` sizes are tried where they suit.
    """

    prices: Prices
    settings: Settings
    objective: Objective
    covariance: np.ndarray
    sizes: list[float]
    in_deviations: bool
    optional: tuple[float, ...]
    threads: int | None

    def of(self, vectors: np.ndarray, size: float | None = None) -> tuple[list[Row], list[str]]:
        """Return a row for each vector and boundary, and the reasons why others cannot be run."""
        sizes = self.sizes if size is None else [size]
        limits.RUNS.require("The number of weights times boundaries", len(vectors) * len(sizes))
        pairs = [(each, size) for each in vectors for size in (sizes if each.any() else sizes[:1])]
        outcomes = map_in_threads(lambda pair: self._try(*pair), pairs, self.threads)
        rows = [outcome for outcome in outcomes if isinstance(outcome, dict)]
        return rows, [outcome for outcome in outcomes if isinstance(outcome, str)]

    def improvements(self, best: Row, most: float) -> list[Row]:
        """Climb from `best` through its neighbours, and return each step up."""
        climbed = []
        for step in _SEARCH_STEPS:
            for _ in range(_MOST_MOVES):
                rows, _ = self.of(neighbours(best["vector"], step, most), best["size"])
                better = max([best, *rows], key=self.objective.merit)
                if better is best:
                    break
                climbed.append(best := better)
        return climbed

    def backtest(self, row: Row) -> Result:
        """Run the candidate of a row."""
        return run(self.prices, constant_mix(row["weights"], row["boundary"]), self.settings)

    def cost(self, name: str) -> np.ndarray:
        """Return a field of the costs for each asset."""
        symbols, given = self.prices.symbols, getattr(self.settings.costs, name)
        return np.full(len(symbols), for_each_asset(name, given, symbols))

    @cached_property
    def friction(self) -> np.ndarray:
        """The share of each asset's trades that goes to slippage and to converting money."""
        currency = self.settings.currency
        return self.cost("slippage") + (currency.fees(self.prices.symbols) if currency else 0.0)

    def room_for(self, vector: np.ndarray) -> float:
        """Return the largest multiple of the weights that the margins allow."""
        needed = self._margins @ np.abs(vector)
        return float(np.min(_MARGIN_USED[needed > 0] / needed[needed > 0], initial=math.inf))

    def within_margins(self, vectors: np.ndarray) -> np.ndarray:
        """Scale down, to hundredths, the long-only weights that the margins would refuse."""
        rooms = np.array([[min(self.room_for(vector), 1)] for vector in vectors])
        return distinct(np.where(rooms < 1, np.floor(100 * vectors * rooms) / 100, vectors))

    @cached_property
    def _margins(self) -> np.ndarray:
        return np.array([self.cost("maintenance_margin"), self.cost("initial_margin")])

    def _try(self, vector: np.ndarray, size: float) -> Row | str | None:
        symbols = self.prices.symbols
        weights: Any = dict(zip(symbols, vector.tolist(), strict=True))
        leverage = _leverage(vector)
        if len(symbols) == 1:
            weights = leverage
        boundary = self.boundary(vector, size) if leverage else None
        is_optional = boundary is not None and size in self.optional
        if is_optional and (boundary or 0) > WIDEST_BOUNDARY:
            return None
        if boundary == math.inf:
            return f"A leverage of {leverage:g} is ruined before {size:g} deviations."
        row = {"weights": weights, "leverage": leverage, "boundary": boundary}
        try:
            result = self.backtest(row)
        except InputError as error:  # the prices have been checked, so it is this candidate's
            return str(error)
        if is_optional and result.metrics["up"] + result.metrics["down"] < FEWEST_CROSSINGS:
            return None
        return row | {"vector": vector, "size": size} | _figures(result, self.objective)

    def boundary(self, vector: np.ndarray, size: float) -> float:
        """Return the boundary of a size, treating the assets as one held at their leverage."""
        if not self.in_deviations:
            return size
        leverage = _leverage(vector)
        shares = vector / abs(leverage)
        cost = float(np.sum(np.abs(shares) * (self.cost("fee") + self.friction)))
        daily = math.sqrt(max(shares @ self.covariance @ shares, 0.0) / TRADING_DAYS)
        return boundary_after(leverage, size * daily, cost)


def _leverage(vector: np.ndarray) -> float:
    return float(vector[0]) if len(vector) == 1 else round(float(np.abs(vector).sum()), 10)


def _figures(result: Result, objective: Objective) -> Row:
    if result.ruined or result.depleted:
        return {"log_growth": -math.inf, "certainty_equivalent": -math.inf}
    years, metrics = years_with_money(result), result.metrics
    crossings = metrics["up"] + metrics["down"]
    account = AccountView(result)
    first, last = account.growth[account.equity["value"] > 0][[0, -1]]
    growth = math.log(last / first) / years
    row = {"log_growth": growth, "certainty_equivalent": growth, "frequency": crossings / years}
    row["kelly_ratio"] = (metrics["up"] - metrics["down"]) / crossings if crossings else math.nan
    if objective.risk_aversion != 1:
        path = risk_path(result, "years")
        row["certainty_equivalent"] = certainty_equivalent(path, objective.risk_aversion)
    if objective.var_limit is not None:
        path = risk_path(result, objective.horizon.unit)
        (density,) = spell_densities(path, objective.horizon).values()
        row["value_at_risk"] = density.value_at_risk(objective.level)
    return row


def years_with_money(result: Result) -> float:
    """Return the length of a run, from its first row with money."""
    return (result.end.value - AccountView(result).life.start_time) / YEAR.value


def risk_path(result: Result, unit: str) -> ValuePath:
    """Cut every candidate's path alike. Its own few crossings could make it look safe by luck."""
    return value_path(result, unit=unit, fewest=math.inf)
