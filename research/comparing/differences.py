"""Each entry's differences from the first, and what can be said of them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...engine.results.performance import Performance
from ...engine.results.summary import listed, when
from .intervals import FEWEST_RETURNS, FIGURES, Returns, reaches
from .shared import Entry
from .table import AFTER_TAX

_NO_DIFFERENCE = 1e-9
_WORDS = {"growth": "growth", AFTER_TAX: "growth after tax", "volatility": "volatility"}
_WORDS |= {"sharpe": "Sharpe ratio"}


def differences_table(
    entries: Mapping[str, Entry], table: pd.DataFrame, level: float, **resampling: Any
) -> pd.DataFrame:
    """Return a row for each later entry and figure."""
    (first_name, first), *others = entries.items()
    figures = [figure for figure in _WORDS if figure in table]
    # Bonferroni's level, at which all the intervals hold together.
    levels = level, 1 - (1 - level) / (len(others) * len(figures))
    rows = {}
    for name, other in others:
        pair, own = (first.performance, other.performance), table.loc[[first_name, name], figures]
        if table.loc[[first_name, name], "ruined"].any():
            own[:] = np.nan
        elif first.has_stopped or other.has_stopped:
            dates = pair[0].closes.index.intersection(pair[1].closes.index)
            pair = pair[0].on_dates(dates), pair[1].on_dates(dates)
            own = pd.DataFrame([each.metrics for each in pair]).reindex(columns=figures)
        reach = _reaches(*pair, levels, resampling)
        for figure in figures:
            base, found = own[figure]
            usual, joint = reach[:, :, FIGURES.index(figure.removesuffix("_after_tax"))].T
            lower, upper = _interval(figure, base, found, usual)
            lowest, highest = _interval(figure, base, found, joint)
            is_distinct = lowest > _NO_DIFFERENCE or highest < -_NO_DIFFERENCE
            rows[name, figure] = found - base, lower, upper, is_distinct
    index = pd.MultiIndex.from_tuples(rows, names=["name", "figure"])
    return pd.DataFrame(list(rows.values()), index, ["estimate", "lower", "upper", "distinct"])


def _reaches(
    first: Performance, other: Performance, levels: tuple[float, float], resampling: dict[str, Any]
) -> np.ndarray:
    """A ruin has no interval, as its growth is minus infinity in logarithms."""
    closes = [each.closes.to_numpy() for each in (first, other)]
    if len(closes[0]) <= FEWEST_RETURNS or min(map(np.min, closes)) <= 0:
        return np.full((2, len(levels), len(FIGURES)), np.nan)
    one, two = (
        Returns(own[1:] / own[:-1] - 1, np.zeros(len(own) - 1) if cash is None else cash[1:])
        for own, cash in zip(closes, (first.cash, other.cash), strict=True)
    )
    found = reaches(one, two, len(one.own) / first.years, levels, **resampling)
    return np.array([-found.below, found.above])


def _interval(figure: str, base: float, found: float, ends: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        shifts = (1 + found) * np.expm1(ends) if figure.startswith("growth") else ends
    return found - base + shifts


def verdicts(table: pd.DataFrame, differences: pd.DataFrame) -> Iterator[tuple[str, str]]:
    """Say for each later entry what the history shows, and what it leaves to luck."""
    first = table.index[0]
    for name in table.index[1:]:
        pair, own = table.loc[[first, name]], differences.loc[name]
        fates = [
            f"{who} {'was ruined' if row.ruined else 'ran out of money'} on {when(row.end)}."
            for who, row in pair.iterrows()
            if row.ruined or row.depleted
        ]
        if not fates:
            yield name, " ".join([_verdict(own, first), *_certain(pair)])
        elif pair["ruined"].any():
            yield name, " ".join(fates)
        else:
            yield name, " ".join([*fates, "Until then:", _verdict(own, first)])


def _verdict(own: pd.DataFrame, first: str) -> str:
    if own["lower"].isna().all():
        return f"Too short a history to be told apart from {first}."
    if not (own["estimate"].abs() > _NO_DIFFERENCE).any():
        return f"The same returns as {first}."
    figure = AFTER_TAX if pd.notna(own["lower"].get(AFTER_TAX)) else "growth"
    estimate, lower, upper = 100 * own.loc[figure, ["estimate", "lower", "upper"]]
    growth = f"{estimate:+z.2f} points a year ({lower:+z.2f} to {upper:+z.2f})"
    shown = [
        f"{'higher' if row.estimate > 0 else 'lower'} {_WORDS[str(each)]}"
        for each, row in own[own["distinct"]].iterrows()
    ]
    if not shown:
        luck = f"The difference in {_WORDS[figure]}, {growth}, may be luck."
        return f"Cannot be told apart from {first}. {luck}"
    found = f"{listed(shown).capitalize().replace('sharpe', 'Sharpe')} than {first}, beyond luck."
    if own.loc[figure, "distinct"]:
        return f"{found} The difference in {_WORDS[figure]} is {growth}."
    return f"{found} In {_WORDS[figure]} they cannot be told apart: {growth}."


def _certain(pair: pd.DataFrame) -> Iterator[str]:
    base, own = pair["cost_rate"].map("{:.3%}".format)
    if own != base and pair["cost_rate"].notna().all():
        yield f"What is certain is that its trades cost {own} a year, against {base}."
