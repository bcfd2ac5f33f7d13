"""Each entry's differences from the first, and what can be said of them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...engine.results.performance import Performance
from ...engine.results.summary import listed, when
from .intervals import FEWEST_RETURNS, FIGURES, Returns, reaches
from .shared import Entry
from .table import AFTER_TAX, HOLDING_COSTS

_NO_DIFFERENCE = 1e-9
_SMALL_IN_POINTS, _SLIGHT_VOLATILITY = 0.1, 0.0005
_TAX_RATES = ("short_term", "long_term", "dividends", "interest")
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
        is_adrift = bool(adrift(table)[[first_name, name]].any())
        reach = _reaches(*pair, levels, resampling | {"is_adrift": is_adrift})
        # Tax and a hurdle move a figure by an amount whose luck the returns do not show.
        if is_taxed_apart(first, other):
            reach[:, :, [FIGURES.index("growth"), FIGURES.index("sharpe")]] = np.nan
        elif has_other_rate(first, other):
            reach[:, :, FIGURES.index("sharpe")] = np.nan
        for figure in figures:
            base, found = own[figure]
            usual, joint = reach[:, :, FIGURES.index(figure.removesuffix("_after_tax"))].T
            lower, upper = _interval(figure, base, found, usual)
            lowest, highest = _interval(figure, base, found, joint)
            is_distinct = lowest > _NO_DIFFERENCE or highest < -_NO_DIFFERENCE
            rows[name, figure] = found - base, lower, upper, is_distinct
    index = pd.MultiIndex.from_tuples(rows, names=["name", "figure"])
    return pd.DataFrame(list(rows.values()), index, ["estimate", "lower", "upper", "distinct"])


def adrift(table: pd.DataFrame) -> pd.Series:
    """Mark the entries whose weights drifted, and were never restored."""
    return (table["max_drift"] > _NO_DIFFERENCE) & (table["up"] + table["down"] == 0)


def is_taxed_apart(one: Entry, other: Entry) -> bool:
    """Tell whether two entries pay different rates of tax, or only one pays any."""
    taxes = [each.result.settings.get("tax") or {} for each in (one, other)]
    return any((taxes[0].get(name) or 0) != (taxes[1].get(name) or 0) for name in _TAX_RATES)


def has_other_rate(one: Entry, other: Entry) -> bool:
    """Tell whether their Sharpe ratios are net of different returns on cash."""
    cash = [each.performance.cash for each in (one, other)]
    rows = min(len(each.performance.closes) for each in (one, other)) - 1
    earned = [0.0 if each is None else each[:rows].sum() for each in cash]
    return not np.isclose(earned[0], earned[1], rtol=0.02, atol=1e-9)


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
            yield name, " ".join([_verdict(own, first, len(differences)), *_certain(pair)])
        elif pair["ruined"].any():
            yield name, " ".join(fates)
        else:
            yield name, " ".join([*fates, "Until then:", _verdict(own, first, len(differences))])


def _verdict(own: pd.DataFrame, first: str, comparisons: int) -> str:
    if own["lower"].isna().all():
        return f"Too short a history to be told apart from {first}."
    if not (own["estimate"].abs() > _NO_DIFFERENCE).any():
        return f"The same returns as {first}."
    figure = AFTER_TAX if pd.notna(own["estimate"].get(AFTER_TAX)) else "growth"
    estimate, lower, upper = 100 * own.loc[figure, ["estimate", "lower", "upper"]]
    form = "+z.3f" if max(abs(lower), abs(upper)) < _SMALL_IN_POINTS else "+z.2f"
    is_slight = (own.index == "volatility") & (own["estimate"].abs() < _SLIGHT_VOLATILITY)
    shown = [
        f"{'higher' if row.estimate > 0 else 'lower'} {_WORDS[str(each)]}"
        for each, row in own[own["distinct"] & ~is_slight].iterrows()
    ]
    found = f"{listed(shown).capitalize().replace('sharpe', 'Sharpe')} than {first}, beyond luck."
    growth = f"The difference in {_WORDS[figure]} is {estimate:{form}} points a year"
    if np.isnan(lower):
        growth += ", which has no interval because they are taxed differently."
        return f"{found} {growth}" if shown else growth
    growth += f" ({lower:{form}} to {upper:{form}})"
    if not own.loc[figure, "distinct"]:
        growth += ", which may be luck"
        if lower * upper > 0:
            growth += f" among {comparisons} comparisons"
    if figure != AFTER_TAX and AFTER_TAX in own.index:
        growth += ". That is before the tax that each still owes"
    return f"{found if shown else f'Cannot be told apart from {first}.'} {growth}."


def _certain(pair: pd.DataFrame) -> Iterator[str]:
    paid = []
    for column, words in (("cost_rate", "trades"), (HOLDING_COSTS, "interest and yearly fees")):
        if column in pair and pair[column].notna().all():
            base, own = pair[column].map("{:.3%}".format)
            paid += [f"its {words} cost {own} a year, against {base}"] * (own != base)
    if paid:
        yield f"What is certain is that {', and '.join(paid)}."
