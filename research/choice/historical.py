"""Portfolio choice from data: every candidate is a backtest."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from ...datastore.door.panels import prices_in_memory
from ...engine.errors import InputError, require_number, suggest
from ...engine.inputs.chunk import join_chunks
from ...engine.inputs.feed import fields_for
from ...engine.inputs.prices import Prices
from ...engine.inputs.window import between
from ...engine.rules.costs import Costs
from ...engine.rules.currency import also_for
from ...engine.rules.settings import Settings
from ...stats.resampling import Seed
from .candidates import as_vectors, distinct, frontier, listed, named_symbols
from .forecasting import FEWEST_CROSSINGS
from .hindsight import Hindsight
from .sample import Sample
from .selection import Objective, PortfolioChoice, chosen, left_out, widths
from .trials import Trials, years_with_money

_DEVIATIONS = (4, 7, 12, 20)
_MAX_LEVERAGE = 5.0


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
    seed: Seed = 0,
    threads: int | None = None,
    **options: Any,
) -> PortfolioChoice:
    """Find the weights and `ValueBoundary` that did best on past prices, after all costs.

    That answer is flattered by hindsight. Beside it stand its growth on held-out dates, intervals
    for its weights, and a shrunken choice to act on.

    Parameters
    ----------
    prices : Series, wide DataFrame, Prices, or anything `read_prices` takes
        They are held in memory.
    costs : Costs, optional
        Without `impact` or `volume_limit`.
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
        The most value at risk allowed, as a share of the value. The best candidate is judged with
        its past growth, and the shrunken choice with the growth to expect.
    level, horizon
        Of that value at risk, as in `forecast`.
    start, end : date or str, optional
        Use only this part of the prices.
    seed : int or None
        Of the bootstrap behind `weight_intervals`. Nothing else is random.
    threads : int, optional
    **options
        Passed to each backtest: `fill`, `capital`, `currency` and the like, but not `holdings`,
        `fills` or `tax`.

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
    if not isinstance(seed, np.random.SeedSequence | None) and not (
        isinstance(seed, Integral) and seed >= 0
    ):
        raise InputError(f"seed={seed!r} must be a whole number, 0 or more, or None.")
    sizes, in_deviations = widths(boundaries, deviations, _DEVIATIONS)
    settings = _checked_settings(costs, options)
    candidates = [] if weights is None else listed(weights)
    prices = prices_in_memory(prices)
    if settings.currency is not None:
        settings = replace(settings, currency=also_for(settings.currency, prices.symbols))
    data = _selected(prices, named_symbols(candidates), settings, start, end)
    sample = Sample.of(data, settings)
    excess, covariance = sample.moments(sample.returns - sample.cash[:, None])
    optional = _DEVIATIONS[1:] if boundaries is None and deviations is None else ()
    trials = Trials(data, settings, objective, covariance, sizes, in_deviations, optional, threads)
    if weights is None:
        vectors = frontier(excess, covariance, settings.costs.borrow_spread, risk_aversion, most)
        if settings.costs.initial_margin or isinstance(settings.costs.maintenance_margin, Mapping):
            vectors = trials.within_margins(vectors)
    else:
        vectors = as_vectors(candidates, data.symbols)
    rows, reasons = trials.of(vectors)
    notes = left_out(reasons, len(rows))
    if weights is None:
        rows += trials.improvements(objective.best(rows), most)
    best = objective.best(rows)
    result = trials.backtest(best)
    tried = None if weights is None else distinct(np.array([row["vector"] for row in rows]))
    hindsight = Hindsight(trials, sample, tried, most, rows, best, result, seed, prices)
    notes = (*result.notes, *notes, *_cautions(hindsight))
    choice = chosen(rows, objective, partial(hindsight.forecast, best, result), notes, result)
    return replace(choice, _hindsight=hindsight)


def _checked_settings(costs: Costs | None, options: dict[str, Any]) -> Settings:
    known = [field.name for field in fields(Settings)]
    for name in options.keys() - set(known):
        raise InputError(f"{name} is not an option of optimal_portfolio.{suggest(name, known)}")
    if options.get("holdings") is not None:
        raise InputError(
            "holdings would stand in for each candidate's weights until its first crossing. Give "
            "their value as capital; orders() tells how to trade from them to the choice."
        )
    settings = Settings(costs=costs, **options)  # type: ignore[arg-type]
    if settings.fills is not None:
        raise InputError("Real fills are the same for every candidate; give them to backtest.")
    unmodelled = {
        "impact": settings.has_impact,
        "volume_limit": settings.limits_volume,
        "tax": settings.tax is not None,
    }
    if named := [name for name, is_given in unmodelled.items() if is_given]:
        raise InputError(
            f"optimal_portfolio cannot allow for {' or '.join(named)}: its shrunken choice, "
            "intervals and forecasts need costs that do not depend on the account's size or past. "
            "Choose without, and then compare the candidates with sweep, which takes them all."
        )
    return settings


def _selected(
    given: Prices, symbols: tuple[str, ...], settings: Settings, start: Any, end: Any
) -> Prices:
    symbols = symbols or given.symbols
    within = between(given, start, end, settings.zone_for(given.zone))
    chunks = list(within.chunks(symbols, fields_for(settings.fill)))
    if not chunks:
        raise InputError(f"{given.label} has no rows; give some prices.")
    return Prices(join_chunks(chunks), symbols, given.zone, given.label, tuple(given.notes))


def _cautions(hindsight: Hindsight) -> Iterator[str]:
    result, best, limit = hindsight.result, hindsight.best, hindsight.trials.objective.var_limit
    if best["boundary"] is not None and len(result.crossings) < FEWEST_CROSSINGS:
        yield f"With only {len(result.crossings)} crossings, the boundary is barely tested."
    yield from hindsight.warnings(best)
    if limit is not None and (risk := hindsight.expected(best)["value_at_risk"]) > limit + 1e-9:
        yield (
            f"These weights meet var_limit only with their past growth. With the growth to expect, "
            f"their value at risk is {risk:.2%}; .shrunk is held to the limit on those terms."
        )
    years = years_with_money(result)
    error = result.metrics["volatility"] / math.sqrt(years)
    end = f", and being picked flatters it. {hindsight.advice()}" if hindsight.had_choice else "."
    yield (
        f"This did best in hindsight, over {years:.3g} years. Its log growth of "
        f"{best['log_growth']:.2%} has a standard error of {error:.2%}{end}"
    )
