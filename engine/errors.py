"""The errors and warnings that the package raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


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


def suggest(given: object, choices: Iterable[str]) -> str:
    """Return " Did you mean ...?" for the nearest of `choices`, or "" when none is near."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(str(given).lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
