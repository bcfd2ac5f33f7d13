"""Runs a plan from every historical start, or on paths drawn from the history."""

from typing import Any

import numpy as np

from ...engine import limits
from ...engine.errors import InputError, require_count
from ...engine.inputs.flaws import warn_of_flaws
from ..options import as_seed, inflation_for, opened_for_one_account
from ..sweeping.grids import distinct, is_several, short_names
from ..sweeping.sweeps import as_strategies
from .drawn import DrawnPaths
from .outcomes import SimulatedPaths, SimulatedStrategies
from .paths import Course, PathSource
from .running import run_paths
from .span import Span
from .starts import HistoricalPaths

HISTORY = "history"


def simulate(
    prices: Any,
    strategy: Any,
    *,
    years: float = 30,
    paths: int | str = 10_000,
    seed: int | np.random.SeedSequence | None = 0,
    block: Any = None,
    start_every: str | None = None,
    inflation: Any = None,
    **options: Any,
) -> Any:
    """Run a strategy, with its costs, flows and tax, on many paths.

    Parameters
    ----------
    prices : Series, wide DataFrame, Prices, or anything `read_prices` takes
    strategy : strategy, or a mapping from names, a list or a `grid` of them
        Several share the same paths.
    years : float
        The length of each path.
    paths : int or "history"
        So many paths go on from the last prices, in blocks drawn from the history. Prices, a dated
        rate, price indices and exchange rates are drawn together. "history" runs a backtest from
        each date that has so many `years` after it.
    seed : int, optional
        The same seed gives the same paths, on any number of threads and on a cluster.
    block : str, optional
        The mean length of the blocks, such as "5 years" or "1 row". By default it is a year, or a
        tenth of a history that is shorter than ten.
    start_every : {"day", "week", "month", "quarter", "year"}, optional
        With "history", start only on the first row of each such period.
    inflation : Series or float, optional
        A dated price index or a yearly rate, for real terms. By default, the one that the
        flows are indexed to.
    threads, scheduler : optional
        As for `sweep`.
    **options
        ``costs``, ``flows``, ``tax``, ``capital`` and the other settings of `backtest`. ``start``
        and ``end`` cut the history. With "history", ``trade_from`` is the first start, and each
        path then has the rows before it as its warm-up.

    Returns
    -------
    SimulatedPaths or SimulatedStrategies
        With a `table` of the paths, the `chance_of_depletion`, `quantiles`, a `fan` and the
        `safe_withdrawal`.

    Examples
    --------
    >>> plan = simulate(
    ...     prices, ConstantMix({"SPY": 0.6, "TLT": 0.4}, WeightBand(0.05)),
    ...     capital=1_000_000, flows=Flows(-40_000, every="year", indexed=cpi),
    ... )
    >>> plan.chance_of_depletion, plan.safe_withdrawal(0.95)
    """
    span, strategies = Span(years), as_strategies(strategy)
    source, settings, effort = opened_for_one_account(prices, options, "simulate")
    courses = [Course.of(policy, source, settings) for policy in strategies.items]
    shared = (source, courses, settings, span, inflation_for(inflation, settings.flows))
    made: PathSource
    if isinstance(paths, str) and paths == HISTORY:
        if block is not None:
            raise InputError("block is for drawn paths; leave it out with paths='history'.")
        made = HistoricalPaths(*shared, start_every)
    else:
        if start_every is not None:
            raise InputError("start_every has no effect without paths='history'.")
        made = DrawnPaths(*shared, count=_count(paths), seed=as_seed(seed), block=block)
    _require_room(made, courses)
    warn_of_flaws(made.notes, stacklevel=2)
    records = run_paths(made, courses, settings, effort, np.arange(made.count))
    each = [
        SimulatedPaths(made, course, settings, effort, kept)
        for course, kept in zip(courses, records, strict=True)
    ]
    if not is_several(strategy):
        return each[0]
    names = distinct(short_names(strategies))
    return SimulatedStrategies(dict(zip(names, each, strict=True)), made, settings)


def _count(paths: Any) -> int:
    try:
        return require_count("paths", paths, at_least=1)
    except InputError:
        raise InputError(f"paths={paths!r} must be a whole number, or 'history'.") from None


def _require_room(paths: PathSource, courses: list[Course]) -> None:
    runs, assets = paths.count * len(courses), sum(len(course.symbols) for course in courses)
    limits.PATHS.require("The number of paths times strategies", runs)
    limits.PATH_VALUES.require("The number of values kept", runs * len(paths.span.points))
    limits.PATH_PRICES.require(
        "The number of prices on all paths", paths.count * paths.rows * assets
    )
