"""Rules for when to rebalance. Join them with ``|``."""

from dataclasses import KW_ONLY, dataclass
from datetime import tzinfo
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError, require_choice, require_number
from ..inputs.calendar import PERIODS, as_dates, on_clock, period_starts

_NARROWEST = 1e-9  # anything less is lost in rounding
_AS_FRACTION = " It is a fraction: 0.05 means 5%."
Kind = TypeVar("Kind", bound="Trigger")


class Trigger:
    """A rule for when to rebalance. ``a | b`` fires when either does."""

    def __or__(self, other: "Trigger") -> "Trigger":
        if not isinstance(other, Trigger):
            return NotImplemented
        return AnyOf(self.parts() + other.parts())

    def parts(self) -> tuple["Trigger", ...]:
        """Return the simple rules that make up this one."""
        return (self,)

    def find(self, kind: type[Kind]) -> Kind | None:
        """Return the part of the given kind, if there is one."""
        return next((part for part in self.parts() if isinstance(part, kind)), None)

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
    to : {"target", "edge"}
        Trade all the way back, or move every weight the same share of the way, just far enough
        for all to be within their bands.
    """

    band: float
    _: KW_ONLY
    relative: float | None = None
    to: str = "target"

    def __post_init__(self) -> None:
        require_number("WeightBand", self.band, at_least=_NARROWEST, hint=_AS_FRACTION)
        if self.relative is not None:
            require_number("relative", self.relative, at_least=_NARROWEST, hint=_AS_FRACTION)
        require_choice("to", self.to, ("target", "edge"))

    def widths(self, targets: np.ndarray) -> np.ndarray | float:
        """Return the distance from each target to the edge of its band."""
        if self.relative is None:
            return self.band
        return np.minimum(self.band, self.relative * np.abs(targets))


@dataclass(frozen=True)
class Every(Trigger):
    """Rebalance on the first row of each calendar period.

    Parameters
    ----------
    period : {"minute", "hour", "day", "week", "month", "quarter", "year"}
        Weeks begin on Monday.
    count : int
        Periods between rebalances, counted from 1970: ``Every("month", 6)`` is January and July.
    """

    period: str
    count: int = 1

    def __post_init__(self) -> None:
        require_choice("period", self.period, PERIODS)
        if not isinstance(self.count, Integral) or self.count < 1:
            raise InputError(f"count={self.count!r} must be a whole number of periods, 1 or more.")

    def due_times(self, after: int, until: int, zone: tzinfo | None) -> np.ndarray:
        """Return the starts of periods in (`after`, `until`]."""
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

    def due_times(self, after: int, until: int, zone: tzinfo | None) -> np.ndarray:
        """Return the dates in (`after`, `until`]."""
        times = on_clock(self.dates, zone)
        return times[(times > after) & (times <= until)]


@dataclass(frozen=True)
class AnyOf(Trigger):
    """Fires when any of its rules does; with none, never."""

    rules: tuple[Trigger, ...] = ()

    def __post_init__(self) -> None:
        for kind in (ValueBoundary, WeightBand):
            if sum(isinstance(rule, kind) for rule in self.rules) > 1:
                raise InputError(f"Only one {kind.__name__} can apply; keep the narrower.")

    def __repr__(self) -> str:
        return " | ".join(map(repr, self.rules)) or "never"

    def parts(self) -> tuple[Trigger, ...]:
        """Return the simple rules that make up this one."""
        return self.rules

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
