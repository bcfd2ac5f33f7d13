"""The rules among which a band is chosen."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...engine import limits
from ...engine.errors import InputError
from ...engine.rules.triggers import AnyOf, Every, Trigger, WeightBand

TO_TARGET, HALF_WAY, TO_EDGE = "band to target", "band half way", "band to edge"
CHECKED, CALENDAR, NEVER = "band checked quarterly", "calendar", "never"
USUAL_CALENDARS = ("week", "month", "quarter", "6 months", "year", "2 years")
# Round widths, each about a quarter above the last.
LADDER = [
    round(step * 10.0**power, 6)
    for power in range(-4, 1)
    for step in (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
]
_DAYS = {"day": 1, "week": 7, "month": 28, "quarter": 89, "year": 365}


class Candidate(NamedTuple):
    """A rule, with its kind and its width or period."""

    kind: str
    rule: Trigger
    band: float = math.nan
    every: str | None = None

    @property
    def name(self) -> str:
        """The rule in a few words."""
        if self.kind == CALENDAR:
            return f"every {self.every}"
        return self.kind.replace("band", f"{100 * self.band:g}%")


def with_bands(widths: Sequence[float], spacing: float) -> list[Candidate]:
    """Return each kind of band at each width, for rows that are `spacing` days apart."""
    rules: dict[str, Callable[[float], Trigger]] = {
        TO_TARGET: WeightBand,
        HALF_WAY: lambda width: WeightBand(width, to=width / 2),
        TO_EDGE: lambda width: WeightBand(width, to="edge"),
    }
    if spacing < _DAYS["quarter"]:
        rules[CHECKED] = lambda width: Every("quarter") & WeightBand(width)
    return [Candidate(kind, make(each), each) for kind, make in rules.items() for each in widths]


def without_bands(calendars: Any, spacing: float) -> list[Candidate]:
    """Return the calendars, and never rebalancing. Usual ones must be no finer than the rows."""
    given = USUAL_CALENDARS if calendars is None else _listed("calendars", calendars)
    rules = [_calendar(each) for each in given]
    if calendars is None:
        rules = [rule for rule in rules if 1.2 * rule.count * _DAYS[rule.period] >= spacing]
    named = {_period_name(rule): rule for rule in rules}
    listed = [Candidate(CALENDAR, rule, every=name) for name, rule in named.items()]
    return [*listed, Candidate(NEVER, AnyOf())]


def checked_widths(bands: Any) -> list[float]:
    """Check the widths that a user gave, and sort them."""
    return sorted({float(WeightBand(width).band) for width in _listed("bands", bands)})


def _listed(argument: str, given: Any) -> list[Any]:
    values: Any = [given] if isinstance(given, str | Every) or not np.iterable(given) else given
    if not hasattr(values, "__len__") or not len(values):
        raise InputError(f"{argument} must be a list with at least one value, or left out.")
    limits.CANDIDATES.require(f"The number of {argument}", len(values))
    return list(values)


def _calendar(given: Any) -> Every:
    if isinstance(given, Every):
        return given
    if not (parts := re.fullmatch(r"(\d*)\s*([a-z]+?)s?", str(given).strip())):
        raise InputError(f"calendars has {given!r}; give periods such as 'year' or '6 months'.")
    return Every(parts[2], int(parts[1] or 1))


def _period_name(rule: Every) -> str:
    period = rule.period if rule.count == 1 else f"{rule.count} {rule.period}s"
    return period + "'s end" * (rule.at == "end")
