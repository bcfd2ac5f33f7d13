"""Rules for when to rebalance. Join them with ``|`` and ``&``."""

from dataclasses import KW_ONLY, dataclass
from datetime import tzinfo
from numbers import Integral
from typing import Any, ClassVar, TypeVar

import numpy as np

from ..describe import added_field
from ..errors import InputError, require_choice, require_number
from ..inputs.calendar import PERIODS, as_dates, on_clock, period_starts
from ..kernel.state import DUE_TRADE, HEED_BAND, HEED_BOUNDARY

_NARROWEST = 1e-9  # anything less is lost in rounding
_AS_FRACTION = " It is a fraction: 0.05 means 5%."
Kind = TypeVar("Kind", bound="Trigger")


class Trigger:
    """A rule for when to rebalance. ``a | b`` fires when either does.

    ``calendar & limit`` looks at a band or a boundary only on the calendar's dates.
    """

    HEED: ClassVar[int] = 0  # for a band or a boundary, the bit that has the loop look at it

    def __or__(self, other: "Trigger") -> "Trigger":
        if not isinstance(other, Trigger):
            return NotImplemented
        return AnyOf(self.parts() + other.parts())

    def __and__(self, other: "Trigger") -> "Trigger":
        if not isinstance(other, Trigger):
            return NotImplemented
        dates, limit = (other, self) if any(part.HEED for part in self.parts()) else (self, other)
        is_calendar = all(isinstance(part, Every | On) for part in dates.parts())
        if not is_calendar or not all(part.HEED for part in limit.parts()):
            raise InputError(
                f"Cannot join {self!r} & {other!r}. & takes a calendar and a band or boundary, "
                "as in Every('quarter') & WeightBand(0.05); | fires on either rule."
            )
        return CheckedOn(dates, limit)

    def parts(self) -> tuple["Trigger", ...]:
        """Return the simple rules that make up this one."""
        return (self,)

    def find(self, kind: type[Kind]) -> Kind | None:
        """Return the part of the given kind, if there is one."""
        for part in self.parts():
            if isinstance(part, kind):
                return part
            if isinstance(part, CheckedOn) and (found := part.limit.find(kind)):
                return found
        return None

    def calendar(self) -> list[tuple["Trigger", int]]:
        """Return the calendar rules in this one, each with the bits that say what it calls for."""
        return []

    def needs_next_time(self) -> bool:
        """Tell whether it fires on the last row of something, which only the next row shows."""
        return False

    def due_times(self, after: int, until: int, zone: tzinfo | None) -> np.ndarray:
        """Return the sorted times in (`after`, `until`] at which the calendar calls for a trade."""
        return np.empty(0, np.int64)


@dataclass(frozen=True)
class ValueBoundary(Trigger):
    """Rebalance when the portfolio's value has moved by a given ratio.

    Parameters
    ----------
    boundary : float
        Fires when the value, net of the cost of rebalancing, reaches ``1 + boundary`` or
        ``1 / (1 + boundary)`` times its value after the last rebalance.
    lower : float, optional
        Makes the lower ratio ``1 / (1 + lower)`` instead.
    """

    HEED: ClassVar[int] = int(HEED_BOUNDARY)
    boundary: float
    _: KW_ONLY
    lower: float | None = None

    def __post_init__(self) -> None:
        require_number("ValueBoundary", self.boundary, at_least=_NARROWEST, hint=_AS_FRACTION)
        if self.lower is not None:
            require_number("lower", self.lower, at_least=_NARROWEST, hint=_AS_FRACTION)

    @property
    def ratios(self) -> tuple[float, float]:
        """The lower and upper boundaries, as multiples of the value after the last rebalance."""
        return 1 / (1 + (self.lower or self.boundary)), 1 + self.boundary


@dataclass(frozen=True)
class WeightBand(Trigger):
    """Rebalance when some weight has drifted from its target.

    Parameters
    ----------
    band : float
        Fires when a weight is more than this, absolute, from its target.
    relative : float, optional
        Also fires beyond this share of the target. The 5/25 rule is
        ``WeightBand(0.05, relative=0.25)``.
    to : {"target", "edge"} or float
        Trade all the way back; or move every weight the same share of the way, just far enough
        for all to be within their bands, or within this distance of their targets.
    """

    HEED: ClassVar[int] = int(HEED_BAND)
    band: float
    _: KW_ONLY
    relative: float | None = None
    to: str | float = "target"

    def __post_init__(self) -> None:
        require_number("WeightBand", self.band, at_least=_NARROWEST, hint=_AS_FRACTION)
        if self.relative is not None:
            require_number("relative", self.relative, at_least=_NARROWEST, hint=_AS_FRACTION)
        if isinstance(self.to, str):
            require_choice("to", self.to, ("target", "edge"))
        elif require_number("to", self.to, at_least=0, hint=_AS_FRACTION) > self.band:
            raise InputError(
                f"to={self.to!r} lies outside the band of {self.band!r}; give a distance within it."
            )

    @property
    def share_kept(self) -> float:
        """The drift that a rebalance leaves, as a share of the band."""
        return float(self.to == "edge") if isinstance(self.to, str) else self.to / self.band


@dataclass(frozen=True)
class Every(Trigger):
    """Rebalance on the first row, or the last, of each calendar period.

    Parameters
    ----------
    period : {"minute", "hour", "day", "week", "month", "quarter", "year"}
        Weeks begin on Monday.
    count : int
        Periods between rebalances, counted from 1970: ``Every("month", 6)`` is January and July.
    at : {"start", "end"}
    """

    period: str
    count: int = 1
    _: KW_ONLY
    at: str = added_field("start")

    def __post_init__(self) -> None:
        require_choice("period", self.period, PERIODS)
        if not isinstance(self.count, Integral) or self.count < 1:
            raise InputError(f"count={self.count!r} must be a whole number of periods, 1 or more.")
        require_choice("at", self.at, ("start", "end"))

    def __repr__(self) -> str:
        at_end = ", at='end'" * (self.at == "end")
        return f"Every(period={self.period!r}, count={self.count!r}{at_end})"

    def calendar(self) -> list[tuple[Trigger, int]]:
        """Return this rule, which calls for a trade."""
        return [(self, int(DUE_TRADE))]

    def needs_next_time(self) -> bool:
        """Tell whether it fires at the ends of periods."""
        return self.at == "end"

    def due_times(self, after: int, until: int, zone: tzinfo | None) -> np.ndarray:
        """Return the first moments of periods in (`after`, `until`], or their last."""
        if self.at == "end":
            return period_starts(self.period, self.count, after + 1, until + 1, zone) - 1
        return period_starts(self.period, self.count, after, until, zone)


@dataclass(frozen=True, eq=False)
class On(Trigger):
    """Rebalance on the first row at or after each of the given dates.

    Parameters
    ----------
    dates : sequence of dates or times
        Naive ones are read in the data's zone.
    """

    dates: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "dates", as_dates("On", self.dates).sort_values())

    def calendar(self) -> list[tuple[Trigger, int]]:
        """Return this rule, which calls for a trade."""
        return [(self, int(DUE_TRADE))]

    def due_times(self, after: int, until: int, zone: tzinfo | None) -> np.ndarray:
        """Return the dates in (`after`, `until`]."""
        times = on_clock(self.dates, zone)
        return times[(times > after) & (times <= until)]


@dataclass(frozen=True)
class CheckedOn(Trigger):
    """Fires when a band or a boundary is broken on one of a calendar's dates."""

    dates: Trigger
    limit: Trigger

    def __repr__(self) -> str:
        sides = (self.dates, self.limit)
        return " & ".join(f"({side!r})" if len(side.parts()) > 1 else repr(side) for side in sides)

    def calendar(self) -> list[tuple[Trigger, int]]:
        """Return the calendar rules, which call for a look at the limits."""
        bits = sum(part.HEED for part in self.limit.parts())
        return [(rule, bits) for rule in self.dates.parts()]

    def needs_next_time(self) -> bool:
        """Tell whether the calendar does."""
        return self.dates.needs_next_time()

    def due_times(self, after: int, until: int, zone: tzinfo | None) -> np.ndarray:
        """Return the calendar's times."""
        return self.dates.due_times(after, until, zone)


@dataclass(frozen=True)
class AnyOf(Trigger):
    """Fires when any of its rules does; with none, never."""

    rules: tuple[Trigger, ...] = ()

    def __post_init__(self) -> None:
        for kind in (ValueBoundary, WeightBand):
            if sum(rule.find(kind) is not None for rule in self.rules) > 1:
                raise InputError(f"Only one {kind.__name__} can apply; keep the narrower.")

    def __repr__(self) -> str:
        return " | ".join(map(repr, self.rules)) or "never"

    def parts(self) -> tuple[Trigger, ...]:
        """Return the simple rules that make up this one."""
        return self.rules

    def calendar(self) -> list[tuple[Trigger, int]]:
        """Return the calendar rules in all of its own."""
        return [entry for rule in self.rules for entry in rule.calendar()]

    def needs_next_time(self) -> bool:
        """Tell whether any of the rules does."""
        return bool(self.rules) and any(rule.needs_next_time() for rule in self.rules)

    def due_times(self, after: int, until: int, zone: tzinfo | None) -> np.ndarray:
        """Return the times at which any of the rules is due."""
        times = [rule.due_times(after, until, zone) for rule in self.rules]
        return np.unique(np.concatenate([np.empty(0, np.int64), *times]))


def as_trigger(rebalance: object) -> Trigger:
    """Check a `rebalance=` argument; None means never."""
    if rebalance is None:
        return AnyOf()
    if not isinstance(rebalance, Trigger):
        raise InputError(
            f"rebalance={rebalance!r} must be a rule such as WeightBand(0.02), "
            "ValueBoundary(0.05) or Every('month'), or None."
        )
    return rebalance
