"""Stops and limits as users give them, and as the loop takes them."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from datetime import timedelta
from numbers import Integral, Real
from operator import attrgetter
from types import NoneType
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, require_number
from ..inputs.calendar import length_of_time
from ..kernel.state import DAY, OF_LIMIT, OF_STOP_LOSS, OF_TAKE_PROFIT, OF_TRAILING_STOP, ROUNDING

DISTANCES = ("stop_loss", "trailing_stop", "take_profit", "limit")
_BITS = dict(
    zip(DISTANCES, (OF_STOP_LOSS, OF_TRAILING_STOP, OF_TAKE_PROFIT, OF_LIMIT), strict=True)
)
_READ_ALL = attrgetter(*DISTANCES, "time_stop", "limit_expires")
_LARGEST_PROFIT = 10  # beyond this it is surely a percentage
_MOST_ROWS, _LONGEST_TIME = 1 << 60, 36_525 * DAY


class Terms(NamedTuple):
    """The fields of `TERMS`, for one asset."""

    stop_loss: float = np.inf
    trailing_stop: float = np.inf
    take_profit: float = np.inf
    limit: float = np.inf
    in_price: int = 0
    hold_rows: int = 0
    hold_time: int = 0
    limit_rows: int = 0
    limit_time: int = 0


NO_TERMS = Terms()


@dataclass(frozen=True, eq=False)
class Distance:
    """A stop or a limit in the asset's own price, where a bare number would be a fraction of it.

    Parameters
    ----------
    amount : float
        For `Signals` it may also vary by row, as in ``Distance(2 * atr)``.
    """

    amount: Any


@dataclass(frozen=True)
class Position:
    """A weight with stops, or a limit to enter at, for the answer of a `Strategy`'s function.

    The loop watches them until the next answer. Stops are measured from the price at which the
    position was opened, so repeating them does not move them.

    Parameters
    ----------
    weight : float
    stop_loss, trailing_stop, take_profit : float or Distance, optional
        Close the position once it has lost this fraction of its entry price, given back this
        fraction of its best price, or gained this fraction of its entry price.
    time_stop : int, str or timedelta, optional
        Close it so many rows, or so long, after it was opened.
    limit : float or Distance, optional
        Open it only once the price has moved this far in its favour: down, for a long.
    limit_expires : int, str or timedelta, optional
        Give the limit up after so many rows, or so long.
    """

    weight: float
    _: KW_ONLY
    stop_loss: float | Distance | None = None
    trailing_stop: float | Distance | None = None
    take_profit: float | Distance | None = None
    time_stop: int | str | timedelta | None = None
    limit: float | Distance | None = None
    limit_expires: int | str | timedelta | None = None

    def __post_init__(self) -> None:
        require_number("weight", self.weight)
        terms_of(self)


def terms_of(given: Any, varies: Callable[[Any], bool] = lambda _: False) -> Terms:
    """Check the stops and limit of a `Position` or `Signals`. A distance that `varies` is left."""
    if set(map(type, _READ_ALL(given))) == {NoneType}:
        return NO_TERMS
    distances, in_price = [np.inf] * len(DISTANCES), 0
    for position, name in enumerate(DISTANCES):
        if (distance := getattr(given, name)) is None:
            continue
        is_price = isinstance(distance, Distance)
        amount = distance.amount if is_price else distance
        in_price |= _BITS[name] * is_price
        if not varies(amount):
            distances[position] = checked_distance(name, amount, is_price)
    if given.limit_expires is not None and given.limit is None:
        raise InputError("limit_expires needs a limit; give one, such as limit=0.01.")
    hold = _rows_or_time("time_stop", given.time_stop)
    return Terms(*distances, in_price, *hold, *_rows_or_time("limit_expires", given.limit_expires))  # type: ignore[call-arg, arg-type]


def distance_limits(name: str, is_price: bool) -> tuple[float, float]:
    """Return the least that a distance may be, and what it must stay below unless it is inf."""
    least = 0.0 if name == "limit" else ROUNDING
    return least, np.inf if is_price else _LARGEST_PROFIT if name == "take_profit" else 1.0


def checked_distance(name: str, amount: Any, is_price: bool, place: str = "") -> float:
    """Return a distance as a float. inf stands for none."""
    least, beyond = distance_limits(name, is_price)
    is_number = isinstance(amount, float | Real) and not isinstance(amount, bool)
    if is_number and (least <= amount < beyond or amount == np.inf):
        return float(amount)
    lower = "at least 0" if name == "limit" else "above 0"
    shown = f"{amount:g}" if is_number else repr(amount)
    if is_price:
        raise InputError(f"The Distance of {name}{place} must be a number {lower}, not {shown}.")
    raise InputError(
        f"{name}{place} must be {lower} and below {beyond:g}, not {shown}. It is a fraction: 0.05 "
        f"means 5%. For a distance in the asset's price, give {name}=Distance(...)."
    )


def _rows_or_time(argument: str, given: Any) -> tuple[int, int]:
    """Return a length as rows and nanoseconds, of which one or both are 0."""
    if given is None:
        return 0, 0
    if (
        isinstance(given, Integral)
        and not isinstance(given, bool | np.timedelta64)
        and int(given) >= 1
    ):
        return min(int(given), _MOST_ROWS), 0
    length = length_of_time(given)
    if length is None or not 0 < length.value <= _LONGEST_TIME:
        raise InputError(
            f"{argument}={given!r} must be a whole number of rows, 1 or more, or a length of time "
            "within a century, such as '10D'."
        )
    return 0, length.value
