"""The weight vectors to try: those asked for, the efficient frontier, and a vector's neighbours."""

from collections.abc import Iterable, Mapping, Sequence, Sized
from itertools import permutations, product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from ...engine import limits
from ...engine.errors import InputError
from ...engine.rules.policy import checked_weights, weight_vector
from .selection import numbers

_FRONTIER_POINTS = 40


def listed(weights: Any) -> list[float | dict[str, float]]:
    """Spell out a grid by symbol, a table with a row each, or a list of numbers or mappings."""
    if isinstance(weights, pd.DataFrame):
        weights = weights.to_dict("records")
    elif isinstance(weights, Mapping | pd.Series):
        grids = {str(name): numbers(f"weights[{name!r}]", grid) for name, grid in weights.items()}
        limits.WEIGHT_VECTORS.require(
            "The number of weight vectors", prod(map(len, grids.values()))
        )
        weights = [dict(zip(grids, each, strict=True)) for each in product(*grids.values())]
    elif isinstance(weights, str) or not isinstance(weights, Iterable):
        weights = [weights]
    elif isinstance(weights, Sized):
        limits.WEIGHT_VECTORS.require("The number of weight vectors", len(weights))
    candidates = [checked_weights(each) for each in weights]
    if not candidates or {} in candidates:
        raise InputError("weights is empty; give some to try, or leave it out for a search.")
    return candidates


def named_symbols(candidates: list[float | dict[str, float]]) -> tuple[str, ...]:
    """Return the symbols that any candidate names."""
    return tuple(dict.fromkeys(s for each in candidates if isinstance(each, dict) for s in each))


def as_vectors(candidates: list[Any], symbols: Sequence[str]) -> np.ndarray:
    """Return a row for each distinct candidate."""
    return distinct(np.array([weight_vector(each, symbols) for each in candidates]))


def distinct(vectors: np.ndarray) -> np.ndarray:
    """Drop repeats, and the rounding noise of grids such as ``np.arange``."""
    return np.unique(vectors.round(10) + 0.0, axis=0)


def frontier(
    excess: np.ndarray, covariance: np.ndarray, spread: float, aversion: float, most: float
) -> np.ndarray:
    """Return long-only mean-variance portfolios, from cash to twice the investor's tolerance.

    They are only where the search starts: fees, jumps and limits are judged by backtests.
    """
    from scipy.optimize import minimize

    count = len(excess)
    if count == 1:
        return distinct(np.r_[np.arange(0, most, 0.1), most][:, None])
    # The last variable is the borrowing, which is at least the weights' sum less 1.
    reward, risk = np.r_[excess, -spread], np.pad(covariance, (0, 1))
    limits = np.array([np.r_[-np.ones(count), 1], np.r_[-np.ones(count), 0]])
    room = {"type": "ineq", "fun": lambda x: limits @ x + (1, most), "jac": lambda x: limits}
    scale = max(np.trace(covariance) / count, 1e-12)

    def loss(x: np.ndarray, tolerance: float) -> tuple[float, np.ndarray]:
        return (x @ risk @ x / 2 - tolerance * reward @ x) / scale, (
            risk @ x - tolerance * reward
        ) / scale

    points = [np.zeros(count + 1)]
    settings = {"jac": True, "method": "SLSQP", "bounds": [(0, None)] * (count + 1), "tol": 1e-10}
    for tolerance in np.linspace(0, 2 / aversion, _FRONTIER_POINTS + 1)[1:]:
        points.append(minimize(loss, points[-1], (tolerance,), constraints=room, **settings).x)
    return distinct(np.array([in_hundredths(point[:-1].clip(0), most) for point in points]))


def in_hundredths(vector: np.ndarray, most: float) -> np.ndarray:
    """Round the running total, so that a fully invested portfolio stays so."""
    return np.diff(np.minimum(vector.cumsum().round(2), most), prepend=0)


def neighbours(vector: np.ndarray, step: float, most: float) -> np.ndarray:
    """Return the long-only vectors one purchase, sale or switch between holdings away."""
    units = step * np.eye(len(vector))
    switches = [units[a] - units[b] for a, b in permutations(np.flatnonzero(vector), 2)]
    near = distinct(vector + np.array([*units, *-units, *switches]))
    return near[(near >= 0).all(axis=1) & (near.sum(axis=1) <= most + 1e-9)]
