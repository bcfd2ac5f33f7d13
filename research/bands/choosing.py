"""Chooses the rule that best balances the cost of trading against straying from the weights."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...engine import limits
from ...engine.errors import InputError, require_count, require_number
from ...engine.inputs.flaws import warn_of_flaws
from ...engine.results.metrics import DAYS_PER_YEAR
from ...engine.rules.costs import Costs
from ...engine.rules.settings import Settings
from ...engine.threads import map_in_threads
from ...strategies.constant import ConstantMix
from ..options import as_seed, opened_for_one_account
from ..simulating.drawn import DrawnPaths
from ..simulating.paths import Course
from ..simulating.span import Span
from .candidates import (
    HALF_WAY,
    LADDER,
    TO_EDGE,
    TO_TARGET,
    Candidate,
    checked_widths,
    with_bands,
    without_bands,
)
from .measuring import Measures, measured
from .outcome import BandChoice

_FIRST_WIDTHS = (0.01, 0.1)
_NARROWEST, _WIDEST, _RUNGS_ADDED = 0.0005, 0.5, 4
_NO_COST, _NO_VARIANCE, _FEW_TRADES = 1e-12, 1e-18, 6
_FEW_YEARS = 5
_NOT_FOR_A_CHOICE = {
    "tax": "Tax depends on the lots and on when they are sold; compare the rules with compare or "
    "simulate, which give the value after tax.",
    "holdings": "Give their value as capital.",
    "scheduler": "It runs on this machine.",
}


def choose_band(
    prices: Any,
    weights: Any,
    *,
    costs: Costs | None = None,
    risk_aversion: float = 3.0,
    bands: Any = None,
    calendars: Any = None,
    tolerance: float = 0.1,
    years: float = 10,
    paths: int = 100,
    seed: int | np.random.SeedSequence | None = 0,
    block: Any = None,
    **options: Any,
) -> BandChoice:
    """Measure the cost and the tracking error of bands and calendars, and recommend a rule.

    The best has the least yearly loss, ``cost + risk_aversion / 2 * tracking_error**2``, on paths
    that are drawn as `simulate` draws them.

    Parameters
    ----------
    prices : Series, wide DataFrame, Prices, or anything `read_prices` takes
    weights : float or mapping
        As for `ConstantMix`.
    costs : Costs
        Fixed and minimum fees, and impact, also depend on ``capital``.
    risk_aversion : float
        The higher it is, the more a tracking error hurts, and the narrower the band.
    bands : list of float, optional
        The widths to try. By default, round ones from 1% to 10%, and further if the best is there.
    calendars : list of str or Every, optional
        The periods to try, such as "6 months". By default, from a week to two years.
    tolerance : float
        A rule is as good as the best if its loss is at most this share higher, or cannot be told
        from the best's on these paths.
    years, paths, seed, block
        Those of the drawn paths. Each starts on target, from the last prices.
    **options
        ``capital``, ``flows``, ``lot_size``, ``threads`` and the other settings of `simulate`,
        apart from ``tax``, ``holdings`` and ``scheduler``.

    Returns
    -------
    BandChoice

    Examples
    --------
    >>> choice = choose_band(prices, {"SPY": 0.6, "TLT": 0.4}, costs=Costs(fee=0.001))
    >>> backtest(prices, choice.strategy, costs=Costs(fee=0.001))
    """
    aversion = require_number("risk_aversion", risk_aversion, above=0)
    tolerance = require_number("tolerance", tolerance, at_least=0, hint=" 0.1 means 10%.")
    widths = None if bands is None else checked_widths(bands)
    for name, remedy in _NOT_FOR_A_CHOICE.items():
        if options.get(name) is not None:
            raise InputError(f"choose_band takes no {name}. {remedy}")
    options |= {"costs": costs, "record": "day"}
    source, settings, effort = opened_for_one_account(prices, options, "choose_band")
    _require_fill_at_rows(settings)
    course = Course.of(ConstantMix(weights, None), source, settings)
    if isinstance(paths, str):
        raise InputError(f"paths={paths!r} must be a number. For the real history, use compare.")
    count = require_count("paths", paths, at_least=2)
    drawn = DrawnPaths(
        source, [course], settings, Span(years), count=count, seed=as_seed(seed), block=block
    )
    warn_of_flaws(drawn.notes, stacklevel=2)

    def measure(candidates: Sequence[Candidate]) -> Measures:
        size = count * drawn.rows * len(course.symbols) * len(candidates)
        limits.PATH_PRICES.require("The number of prices on all paths, times the rules", size)
        mixes = [ConstantMix(weights, each.rule) for each in candidates]

        def on_path(number: int) -> Measures:
            own_prices, own_settings = drawn.inputs(number, course, settings)
            return measured(own_prices, mixes, own_settings)

        by_path = map_in_threads(on_path, range(count), effort.threads)
        return Measures(*map(np.array, zip(*by_path, strict=True)))

    spacing = drawn.span.years * DAYS_PER_YEAR / (drawn.rows - 1)
    first = [each for each in LADDER if _FIRST_WIDTHS[0] <= each <= _FIRST_WIDTHS[1]]
    candidates = with_bands(widths or first, spacing) + without_bands(calendars, spacing)
    measures = measure(candidates)
    _require_trade_off(measures)
    if widths is None:
        leverage = max(np.abs(course.instructions.weights).sum(), 1.0)  # type: ignore[arg-type]
        ladder = [each for each in LADDER if _NARROWEST <= each <= _WIDEST * leverage**2]
        candidates, measures = _widened(candidates, measures, measure, ladder, aversion, spacing)
    table = _table(candidates, measures, aversion, tolerance)
    rules = {each.name: each.rule for each in candidates}
    notes = (*_notes(table, drawn), *drawn.notes)
    basis = f"{count:,} drawn paths of {drawn.span}, from {drawn.history_years:.1f} of history"
    return BandChoice(table, rules, weights, aversion, basis, notes)


def _require_fill_at_rows(settings: Settings) -> None:
    if settings.fill in ("stop", "boundary"):
        raise InputError(
            f"fill={settings.fill!r} would let bands trade between the rows, and calendars not. "
            "Use 'observed' or 'next'."
        )


def _require_trade_off(measures: Measures) -> None:
    if np.nanmax(measures.tracking_variance) < _NO_VARIANCE:
        raise InputError(
            "These weights never drift, so there is nothing to rebalance. Give two or more assets, "
            "or a weight other than 1, whose rest is cash."
        )
    if np.nanmax(np.abs(measures.cost)) < _NO_COST:
        raise InputError(
            "Trading costs nothing, so the narrowest band is always best. Give its costs, as in "
            "costs=Costs(fee=0.001)."
        )


def _losses(measures: Measures, aversion: float) -> np.ndarray:
    losses = measures.cost + aversion / 2 * measures.tracking_variance
    return np.where(measures.ruined, np.inf, losses)


def _widened(
    candidates: list[Candidate],
    measures: Measures,
    measure: Callable[[Sequence[Candidate]], Measures],
    ladder: list[float],
    aversion: float,
    spacing: float,
) -> tuple[list[Candidate], Measures]:
    """Add widths until each kind of band has two more on either side of its best."""
    while True:
        tried = pd.DataFrame(candidates).assign(loss=_losses(measures, aversion).mean(axis=0))
        tried = tried[tried["kind"].isin((TO_TARGET, HALF_WAY, TO_EDGE))].sort_values("band")
        best = tried.loc[tried.groupby("kind")["loss"].idxmin(), "band"]
        low, high = (ladder.index(width) for width in tried["band"].iloc[[0, -1]])
        more = ladder[max(low - _RUNGS_ADDED, 0) : low] * bool(best.min() <= ladder[low + 1])
        more += ladder[high + 1 :][:_RUNGS_ADDED] * bool(best.max() >= ladder[high - 1])
        if not more:
            return candidates, measures
        further = with_bands(more, spacing)
        both = zip(measures, measure(further), strict=True)
        candidates, measures = candidates + further, Measures(*map(np.hstack, both))


def _table(
    candidates: Sequence[Candidate], measures: Measures, aversion: float, tolerance: float
) -> pd.DataFrame:
    losses, lasted = _losses(measures, aversion), ~measures.ruined.any(axis=0)
    if not lasted.any():
        raise InputError("Every rule is ruined on some path. Lower the leverage, or the costs.")
    loss = losses.mean(axis=0)
    cost, variance = (np.where(lasted, each.mean(axis=0), np.nan) for each in measures[:2])
    with np.errstate(invalid="ignore"):
        excess_error = (losses - losses[:, [loss.argmin()]]).std(axis=0, ddof=1)
    excess_error /= np.sqrt(len(losses))
    avoidable = loss.min() - max(np.nanmin(cost), 0.0)  # even no rule pays to trade the flows
    is_beaten = ((cost[:, None] < cost) & (variance[:, None] <= variance)).any(axis=0)
    is_beaten |= ((cost[:, None] <= cost) & (variance[:, None] < variance)).any(axis=0)
    table = pd.DataFrame(candidates, pd.Index([each.name for each in candidates], name="rule"))
    table = table.drop(columns="rule").assign(
        cost=cost,
        tracking_error=np.sqrt(variance),
        loss=loss,
        excess_error=excess_error,
        trades=measures.trades.mean(axis=0),
        turnover=measures.turnover.mean(axis=0),
        ruined=measures.ruined.mean(axis=0),
        on_frontier=lasted & ~is_beaten,
        as_good=loss - loss.min() <= np.fmax(tolerance * avoidable, 2 * excess_error),
    )
    kinds = pd.Categorical(table["kind"], table["kind"].unique()).codes
    return table.iloc[np.lexsort([table["band"].fillna(0), kinds])]


def _notes(table: pd.DataFrame, drawn: DrawnPaths) -> Iterator[str]:
    best = table.loc[table["loss"].idxmin()]
    if pd.notna(best["band"]) and table["band"].nunique() > 1:
        for side, end in (("narrowest", table["band"].min()), ("widest", table["band"].max())):
            if best["band"] == end:
                yield f"The best band is the {side} that was tried; give bands= to look beyond it."
    if best["trades"] * drawn.span.years < _FEW_TRADES:
        yield (
            f"The best rule hardly trades in {drawn.span}, so the choice depends on that horizon. "
            "Set years= to your own."
        )
    if round(drawn.history_years, 1) < _FEW_YEARS:
        yield (
            f"The paths rearrange only {drawn.history_years:.1f} years of history, whose trends "
            "and volatility may not last. Give more prices."
        )
    if ruined := int((table["ruined"] > 0).sum()):
        yield f"{ruined} of the rules were ruined on some paths, and are ruled out."
