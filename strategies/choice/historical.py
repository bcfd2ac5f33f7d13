"""Portfolio choice from data: every candidate is a backtest."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...engine.errors import InputError, require_number, suggest
from ...engine.inputs.chunk import join_chunks
from ...engine.inputs.feed import fields_for
from ...engine.inputs.prices import Prices
from ...engine.inputs.window import between
from ...engine.results.metrics import DAYS_PER_YEAR
from ...engine.results.result import Result
from ...engine.results.view import AccountView
from ...engine.rules.costs import Costs, for_each_asset
from ...engine.rules.settings import Settings
from ...engine.run import run
from ...engine.threads import map_in_threads
from ..constant import BuyAndHold
from .candidates import as_vectors, frontier, listed, named_symbols, neighbours
from .corridor import boundary_after
from .forecasting import FEWEST_CROSSINGS, forecast
from .growth import certainty_equivalent
from .horizon import TRADING_DAYS, YEAR
from .path import ValuePath, value_path
from .renewal import spell_densities
from .selection import Objective, PortfolioChoice, Row, chosen, constant_mix, left_out, widths

_DEVIATIONS = (4, 7, 12, 20)
# A boundary that is wider, or seldom crossed, wins or loses by the date of the first purchase.
_WIDEST_BOUNDARY = 0.5
_MAX_LEVERAGE = 5.0
_FEWEST_DATES = 30
_SEARCH_STEPS, _MOST_MOVES = (0.05, 0.01), 20


def optimal_portfolio(
    prices: Any,
    *,
    costs: Costs | None = None,
    risk_aversion: float = 1.0,
    weights: Any = None,
    max_leverage: float | None = None,
    boundaries: Any = None,
    deviations: Any = None,
    var_limit: float | None = None,
    level: float = 0.95,
    horizon: Any = "1y",
    start: Any = None,
    end: Any = None,
    threads: int | None = None,
    **options: Any,
) -> PortfolioChoice:
    """Find the weights and `ValueBoundary` that did best on past prices, after all costs.

    Parameters
    ----------
    prices : Series, wide DataFrame, Prices, or anything `read_prices` takes
        They are held in memory.
    costs : Costs, optional
    risk_aversion : float
        Of CRRA utility; 1 is log utility, which maximises growth.
    weights : optional
        The candidates: numbers for one series; a list of mappings or a DataFrame with a row each;
        or a grid for each symbol, as in ``{"SPY": [0.5, 1], "TLT": [-0.5, 0, 0.5]}``. By default,
        long-only weights are searched to the nearest 0.01.
    max_leverage : float, optional
        The most that the searched weights may sum to; 5 by default.
    boundaries : float or sequence of float, optional
        The value boundaries to try with every candidate.
    deviations : float or sequence of float, optional
        Or size each candidate's boundary to an adverse move in its prices of so many daily
        standard deviations. By default 4, and also 7, 12 and 20 where they give a boundary that
        is under 50% and was crossed 10 times.
    var_limit : float, optional
        The most value at risk allowed, as a share of the value.
    level, horizon
        Of that value at risk, as in `forecast`.
    start, end : date or str, optional
        Use only this part of the prices.
    threads : int, optional
    **options
        Passed to each backtest: `fill`, `capital`, `trade_from` and the like, but not `holdings`.

    Returns
    -------
    PortfolioChoice

    References
    ----------
    Farkas (2016), section 3.3.2.
    """
    objective = Objective.checked(risk_aversion, var_limit, level, horizon)
    if weights is not None and max_leverage is not None:
        raise InputError("max_leverage limits the search; leave it out when you give weights=.")
    given = _MAX_LEVERAGE if max_leverage is None else max_leverage
    most = require_number("max_leverage", given, above=0, below=1000)
    sizes, in_deviations = widths(boundaries, deviations, _DEVIATIONS)
    settings = _checked_settings(costs, options)
    candidates = [] if weights is None else listed(weights)
    data = _in_memory(prices, named_symbols(candidates), settings, start, end)
    excess, covariance = _moments(data, settings)
    optional = _DEVIATIONS[1:] if boundaries is None and deviations is None else ()
    trials = _Trials(data, settings, objective, covariance, in_deviations, optional, threads)
    if weights is None:
        vectors = frontier(excess, covariance, settings.costs.borrow_spread, risk_aversion, most)
    else:
        vectors = as_vectors(candidates, data.symbols)
    rows, reasons = trials.of(vectors, sizes)
    notes = left_out(reasons, len(rows))
    if weights is None:
        rows += trials.improvements(objective.best(rows), most)
    best = objective.best(rows)
    result = run(data, constant_mix(best["weights"], best["boundary"]), settings)
    notes = (*result.notes, *notes, *_cautions(result, best))
    boundary = math.expm1(_risk_path(result, objective.horizon.unit).width)
    return chosen(rows, objective, partial(forecast, result, boundary=boundary), notes, result)


def _checked_settings(costs: Costs | None, options: dict[str, Any]) -> Settings:
    known = [field.name for field in fields(Settings)]
    for name in options.keys() - set(known):
        raise InputError(f"{name} is not an option of optimal_portfolio.{suggest(name, known)}")
    if options.get("holdings") is not None:
        raise InputError(
            "holdings would stand in for each candidate's weights until its first crossing. Give "
            "their value as capital; orders() tells how to trade from them to the choice."
        )
    return Settings(costs=costs, **options)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class _Trials:
    """Backtests candidates on one set of prices. `optional` sizes are tried where they suit."""

    prices: Prices
    settings: Settings
    objective: Objective
    covariance: np.ndarray
    in_deviations: bool
    optional: tuple[float, ...]
    threads: int | None

    def of(self, vectors: np.ndarray, sizes: list[float]) -> tuple[list[Row], list[str]]:
        """Return a row for each vector and boundary, and the reasons why others cannot be run."""
        pairs = [(each, size) for each in vectors for size in (sizes if each.any() else sizes[:1])]
        outcomes = map_in_threads(lambda pair: self._try(*pair), pairs, self.threads)
        rows = [outcome for outcome in outcomes if isinstance(outcome, dict)]
        return rows, [outcome for outcome in outcomes if isinstance(outcome, str)]

    def improvements(self, best: Row, most: float) -> list[Row]:
        """Climb from `best` through its neighbours, and return each step up."""
        climbed = []
        for step in _SEARCH_STEPS:
            for _ in range(_MOST_MOVES):
                rows, _ = self.of(neighbours(best["vector"], step, most), [best["size"]])
                better = max([best, *rows], key=self.objective.merit)
                if better is best:
                    break
                climbed.append(best := better)
        return climbed

    def _try(self, vector: np.ndarray, size: float) -> Row | str | None:
        symbols = self.prices.symbols
        weights: Any = dict(zip(symbols, vector.tolist(), strict=True))
        leverage = round(float(np.abs(vector).sum()), 10)
        if len(symbols) == 1:
            weights = leverage = float(vector[0])
        boundary = self._boundary(vector, leverage, size) if leverage else None
        is_optional = boundary is not None and size in self.optional
        if is_optional and (boundary or 0) > _WIDEST_BOUNDARY:
            return None
        if boundary == math.inf:
            return f"A leverage of {leverage:g} is ruined before {size:g} deviations."
        try:
            result = run(self.prices, constant_mix(weights, boundary), self.settings)
        except InputError as error:  # the prices have been checked, so it is this candidate's
            return str(error)
        if is_optional and result.metrics["up"] + result.metrics["down"] < FEWEST_CROSSINGS:
            return None
        row = {"weights": weights, "leverage": leverage, "boundary": boundary}
        return row | {"vector": vector, "size": size} | _figures(result, self.objective)

    def _boundary(self, vector: np.ndarray, leverage: float, size: float) -> float:
        """Treat the assets as one, held at the candidate's leverage."""
        if not self.in_deviations:
            return size
        shares, costs = vector / abs(leverage), self.settings.costs
        fee = np.sum(np.abs(shares) * for_each_asset("fee", costs.fee, self.prices.symbols))
        daily = math.sqrt(max(shares @ self.covariance @ shares, 0.0) / TRADING_DAYS)
        return boundary_after(leverage, size * daily, float(fee) + costs.slippage)


def _figures(result: Result, objective: Objective) -> Row:
    if result.ruined or result.depleted:
        return {"log_growth": -math.inf, "certainty_equivalent": -math.inf}
    years, metrics = _years_with_money(result), result.metrics
    crossings = metrics["up"] + metrics["down"]
    account = AccountView(result)
    first, last = account.growth[account.equity["value"] > 0][[0, -1]]
    growth = math.log(last / first) / years
    row = {"log_growth": growth, "certainty_equivalent": growth, "frequency": crossings / years}
    row["kelly_ratio"] = (metrics["up"] - metrics["down"]) / crossings if crossings else math.nan
    if objective.risk_aversion != 1:
        path = _risk_path(result, "years")
        row["certainty_equivalent"] = certainty_equivalent(path, objective.risk_aversion)
    if objective.var_limit is not None:
        path = _risk_path(result, objective.horizon.unit)
        (density,) = spell_densities(path, objective.horizon).values()
        row["value_at_risk"] = density.value_at_risk(objective.level)
    return row


def _years_with_money(result: Result) -> float:
    return (result.end.value - AccountView(result).life.start_time) / YEAR.value


def _risk_path(result: Result, unit: str) -> ValuePath:
    """Cut every candidate's path alike. Its own few crossings could make it look safe by luck."""
    return value_path(result, unit=unit, fewest=math.inf)


def _in_memory(
    given: Any, symbols: tuple[str, ...], settings: Settings, start: Any, end: Any
) -> Prices:
    if isinstance(given, pd.Series | pd.DataFrame):
        given = Prices.from_frames(given)
    if not hasattr(given, "chunks"):
        raise InputError(
            f"prices must be a Series, a wide DataFrame or the result of read_prices, not "
            f"{type(given).__name__}."
        )
    symbols = symbols or given.symbols
    within = between(given, start, end, settings.zone_for(given.zone))
    chunks = list(within.chunks(symbols, fields_for(settings.fill)))
    if not chunks:
        raise InputError(f"{given.label} has no rows; give some prices.")
    return Prices(join_chunks(chunks), symbols, given.zone, given.label, tuple(given.notes))


def _moments(prices: Prices, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """Return yearly excess returns and covariances, from holding each asset and holding cash."""
    plain = Settings(record="day", market_zone=settings.market_zone)
    cash = run(prices, BuyAndHold(dict.fromkeys(prices.symbols, 0.0)), settings).returns
    if len(cash) < _FEWEST_DATES:
        raise InputError(
            f"{prices.label} covers {len(cash)} dates, and choosing a portfolio needs at least "
            f"{_FEWEST_DATES}; give a longer history."
        )
    held = [run(prices, BuyAndHold({symbol: 1.0}), plain).returns for symbol in prices.symbols]
    excess = pd.concat(held, axis=1).reindex(cash.index).fillna(0).sub(cash, axis=0).to_numpy()[1:]
    per_year = len(excess) * DAYS_PER_YEAR / (cash.index[-1] - cash.index[0]).days
    return per_year * excess.mean(axis=0), per_year * np.atleast_2d(np.cov(excess.T))


def _cautions(result: Result, best: Row) -> Iterator[str]:
    years = _years_with_money(result)
    error = result.metrics["volatility"] / math.sqrt(years)
    if best["boundary"] is not None and len(result.crossings) < FEWEST_CROSSINGS:
        yield f"With only {len(result.crossings)} crossings, the boundary is barely tested."
    yield (
        f"This did best in hindsight, over {years:.3g} years. Its log growth of "
        f"{best['log_growth']:.2%} has a standard error of {error:.2%}, and being picked "
        "flatters it."
    )
