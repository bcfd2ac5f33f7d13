"""The errors and warnings that the package raises on purpose."""

import math
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real


class InputError(ValueError):
    """Data or an argument that cannot be used. The message names it and gives the remedy."""


class StrategyError(RuntimeError):
    """A strategy's function raised, or returned something that is not a set of weights."""


class CrossingsWarning(UserWarning):
    """The work was done, but something about it should be known before the result is used."""


def require_choice(argument: str, given: object, choices: Iterable[str]) -> None:
    """Raise `InputError` unless `given` is one of `choices`."""
    options = list(choices)
    if given not in options:
        listed = ", ".join(map(repr, options))
        raise InputError(f"{argument}={given!r} is not one of {listed}.{suggest(given, options)}")


def require_number(
    argument: str,
    given: object,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    below: float = math.inf,
    hint: str = "",
) -> float:
    """Return `given` as a float, or raise `InputError` unless it is finite and within bounds."""
    is_number = isinstance(given, float | Real) and not isinstance(given, bool)
    number = float(given) if is_number else math.nan  # type: ignore[arg-type]
    if above < number < below and number >= at_least:
        return number
    bounds = {"above": above, "at least": at_least, "below": below}
    limits = " and ".join(f"{word} {at:g}" for word, at in bounds.items() if math.isfinite(at))
    shown = number if is_number else repr(given)
    raise InputError(
        f"{argument} must be a finite number {limits}".strip() + f", not {shown}.{hint}"
    )


def require_count(argument: str, given: object, at_least: int = 0) -> int:
    """Return `given` as an int, or raise `InputError` unless it is whole and large enough."""
    if isinstance(given, bool) or not isinstance(given, Integral) or int(given) < at_least:
        raise InputError(f"{argument}={given!r} must be a whole number, {at_least} or more.")
    return int(given)


def suggest(given: object, choices: Iterable[str]) -> str:
    """Return " Did you mean ...?" for the nearest of `choices`, or "" when none is near."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(str(given).lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
