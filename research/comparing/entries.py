"""Turns what `compare` is given into finished results by name."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import pandas as pd

from ...datastore.door.sources import as_source, dated_by_close, dated_by_labels
from ...engine import limits
from ...engine.errors import InputError, StrategyError, suggest
from ...engine.inputs.calendar import timestamp
from ...engine.inputs.chunk import PriceSource
from ...engine.inputs.window import between
from ...engine.results.result import Result
from ...engine.rules.costs import Costs
from ...engine.rules.currency import also_for, for_measuring
from ...engine.rules.policy import Policy
from ...engine.rules.settings import READY, Settings
from ...engine.rules.triggers import Every
from ...engine.run import run
from ...engine.start import AT_ONCE
from ...strategies.constant import BuyAndHold, ConstantMix
from ..options import opened_for_one_account
from ..sweeping.grids import distinct, short_names
from ..sweeping.readiness import shared_beginning
from ..sweeping.sweeps import as_strategies
from ..sweeping.walking import WalkForward

BENCHMARK = "benchmark"


def finished_results(given: Any, options: dict[str, Any]) -> dict[str, Result]:
    """Check results that are given by name, or in a list."""
    if not isinstance(given, Mapping | list | tuple):
        raise InputError(
            "Give compare the prices and strategies by name, or else results by name, as in "
            "compare({'bands': one, 'yearly': other})."
        )
    pairs = given.items() if isinstance(given, Mapping) else enumerate(given, 1)
    names, results = [], []
    for key, item in pairs:
        names.append(str(key) if isinstance(given, Mapping) else f"run {key}")
        results.append(item.result if isinstance(item, WalkForward) else item)
        if not isinstance(results[-1], Result):
            raise InputError(
                f"{names[-1]!r} is a {type(item).__name__}, not the result of a backtest. To run "
                "strategies, give the prices first: compare(prices, strategies)."
            )
    if options:
        raise InputError(
            f"{', '.join(options)} cannot change results that are finished. Give the options to "
            "backtest, or give compare the prices and the strategies."
        )
    _require_several(len(results))
    return dict(zip(distinct(names), results, strict=True))


def run_strategies(prices: Any, given: Any, options: dict[str, Any]) -> dict[str, Result]:
    """Backtest each strategy under the same options, and then any benchmark."""
    strategies, benchmark = as_strategies(given), options.pop(BENCHMARK, None)
    benchmark = dated_by_close(dated_by_labels(benchmark), prices)
    _require_several(len(strategies) + (benchmark is not None))
    if options.get("scheduler") is not None:
        raise InputError("compare keeps every result, and so runs here; leave out scheduler.")
    source, settings, effort = opened_for_one_account(prices, options, "compare")
    names = distinct(short_names(strategies) + [BENCHMARK] * (benchmark is not None))
    if settings.trade_from == READY:
        begins, failures = shared_beginning(source, [(each, settings) for each in strategies])
        for position, failure in failures.items():
            raise InputError(f"{names[position]}: {failure}")
        if begins != AT_ONCE:
            zone = settings.zone_for(source.zone)
            settings = replace(settings, trade_from=timestamp(begins, zone))
    results: dict[str, Result] = {}
    for name, policy in zip(names, [*strategies, None], strict=False):
        try:
            results[name] = (
                _benchmark(benchmark, source, settings, results[names[0]])
                if policy is None
                else run(source, policy, settings, chunk_rows=effort.chunk_rows)
            )
        except (InputError, StrategyError) as error:
            error.args = (f"{name}: {error}",)
            raise
    return results


def _benchmark(given: Any, source: PriceSource, settings: Settings, first: Result) -> Result:
    """Run a benchmark with the money of the others, but without their costs and tax."""
    if isinstance(given, Result | WalkForward):
        return given if isinstance(given, Result) else given.result
    free = replace(
        settings,
        costs=Costs(rate=settings.costs.rate, day_count=settings.costs.day_count),
        currency=for_measuring(settings.currency),
        capital=first.capital,
        trade_from=first.start,
        holdings=None,
        tax=None,
        lot_size=0.0,
        minimum_trade=0.0,
    )
    if isinstance(given, Policy):
        return run(source, given, free)
    free = replace(free, fill="observed", dividends="reinvest")
    if isinstance(given, str) and given in source.symbols:
        return run(source, BuyAndHold({given: 1.0}), free)
    if isinstance(given, Mapping | pd.Series) and all(
        isinstance(symbol, str) and isinstance(weight, Real) for symbol, weight in given.items()
    ):
        return run(source, ConstantMix(dict(given), Every("day", at="end")), free)
    try:
        own = as_source(given)
        if len(own.symbols) != 1:
            raise InputError(f"It has {len(own.symbols)} symbols; give just one.")
    except InputError as error:
        hint = suggest(given, source.symbols) if isinstance(given, str) else ""
        raise InputError(f"It is no symbol of the prices, nor one series. {error}{hint}") from None
    currency = free.currency and also_for(free.currency, own.symbols)
    zone = None if own.zone is None else settings.market_zone
    free = replace(free, trade_from=None, currency=currency, market_zone=zone)
    cut = between(own, first.start.date(), first.end.date(), free.zone_for(own.zone))
    return run(cut, BuyAndHold(), free)


def _require_several(count: int) -> None:
    if count < 2:
        raise InputError(f"A comparison needs two or more entries, not {count}; add another.")
    limits.COMPARED.require("The number of entries", count)
