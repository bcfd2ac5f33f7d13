"""Checks of the numbers that the distributions take as arguments."""

import math
from numbers import Real
from typing import Any

import numpy as np

from ...engine.errors import InputError


def finite(argument: str, given: Any) -> float:
    """Return `given` as a float, or raise `InputError` if it is not one finite number."""
    if isinstance(given, bool) or not isinstance(given, Real) or not math.isfinite(given):
        raise InputError(f"{argument}={given!r} must be a finite number.")
    return float(given)


def positive(argument: str, given: Any) -> float:
    """Return `given` as a float, or raise `InputError` unless it is finite and above zero."""
    if finite(argument, given) <= 0:
        raise InputError(f"{argument}={given!r} must be greater than zero.")
    return float(given)


def whole(argument: str, given: Any) -> int:
    """Return `given` as an int, or raise `InputError` unless it is one of 1, 2, 3, ..."""
    if positive(argument, given) != int(given):
        raise InputError(f"{argument}={given!r} must be a whole number.")
    return int(given)


def fraction(argument: str, given: Any) -> float:
    """Return `given` as a float, or raise `InputError` unless it is strictly between 0 and 1."""
    if not 0 < finite(argument, given) < 1:
        raise InputError(f"{argument}={given!r} must be between 0 and 1, as in 0.95 for 95%.")
    return float(given)


def probabilities(given: Any) -> np.ndarray:
    """Return one probability or several as an array of the same shape."""
    values = np.asarray(given)
    if values.dtype.kind not in "iuf" or not ((values >= 0) & (values <= 1)).all():
        raise InputError(f"q={given!r} must be between 0 and 1, as in 0.05 for 5%.")
    return values.astype(np.float64)
