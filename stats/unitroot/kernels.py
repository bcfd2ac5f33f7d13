"""Compiled prewhitening, counting and sign flips.

`steps` holds increments with a row per date and a column per *lane*: an independent path, such
as one draw. Lanes are the innermost loop, so the processor works on several at once.
"""

import numpy as np

from ...engine.counter import REACHED
from ...engine.jit import kernel

# Columns of the regression; the step lagged j times is column _STEP + j.
_CONSTANT, _LEVEL, _STEP = 0, 1, 2
_COLLINEAR = 1e-11


@kernel
def fit_lags(steps: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """Regress each step on a constant, the level before it and `lags` earlier steps.

    Returns the coefficients of the lags, and the residual sum of squares as each lag is added.
    """
    lanes = steps.shape[1]
    moments = _cross_products(steps, lags)
    size = len(moments)
    squares = np.empty((size, lanes))
    for column in range(size):
        for lane in range(lanes):
            squares[column, lane] = moments[column, column, lane]
    unexplained = np.empty((lags, lanes))
    for pivot in range(size):
        if pivot != _STEP:
            _eliminate(moments, pivot, squares[pivot])
        if pivot > _STEP:
            for lane in range(lanes):
                unexplained[pivot - _STEP - 1, lane] = moments[_STEP, _STEP, lane]
    return moments[_STEP + 1 :, _STEP].copy(), unexplained


@kernel
def _cross_products(steps: np.ndarray, lags: int) -> np.ndarray:
    rows, lanes = steps.shape
    size = _STEP + lags + 1
    moments = np.zeros((size, size, lanes))
    level = np.zeros(lanes)
    for row in range(lags, rows):
        for lane in range(lanes):
            moments[_CONSTANT, _LEVEL, lane] += level[lane]
            moments[_LEVEL, _LEVEL, lane] += level[lane] * level[lane]
        for lag in range(lags + 1):
            for lane in range(lanes):
                moments[_LEVEL, _STEP + lag, lane] += level[lane] * steps[row - lag, lane]
                moments[_STEP, _STEP + lag, lane] += steps[row, lane] * steps[row - lag, lane]
        for lane in range(lanes):
            level[lane] += steps[row, lane]
    for lane in range(lanes):
        moments[_CONSTANT, _CONSTANT, lane] = rows - lags
        moments[_CONSTANT, _STEP, lane] = level[lane]
    # Lagging two columns once more adds a product at the start and drops one at the end.
    for near in range(1, lags + 1):
        for lane in range(lanes):
            first, last = steps[lags - near, lane], steps[rows - near, lane]
            moments[_CONSTANT, _STEP + near, lane] = (
                moments[_CONSTANT, _STEP + near - 1, lane] + first - last
            )
            for far in range(near, lags + 1):
                moments[_STEP + near, _STEP + far, lane] = (
                    moments[_STEP + near - 1, _STEP + far - 1, lane]
                    + first * steps[lags - far, lane]
                    - last * steps[rows - far, lane]
                )
    for row in range(size):
        for column in range(row):
            for lane in range(lanes):
                moments[row, column, lane] = moments[column, row, lane]
    return moments


@kernel
def _eliminate(moments: np.ndarray, pivot: int, squares: np.ndarray) -> None:
    """Take one Gauss-Jordan step. A regressor that repeats earlier ones gets coefficient 0."""
    size, _, lanes = moments.shape
    factor = np.empty(lanes)
    for lane in range(lanes):
        left = moments[pivot, pivot, lane]
        factor[lane] = 1 / left if left > _COLLINEAR * squares[lane] else 0.0
    for column in range(size):
        if column == _STEP or column > pivot:
            for lane in range(lanes):
                moments[pivot, column, lane] *= factor[lane]
            for row in range(size):
                if row != pivot:
                    for lane in range(lanes):
                        moments[row, column, lane] -= (
                            moments[row, pivot, lane] * moments[pivot, column, lane]
                        )


@kernel
def whiten(steps: np.ndarray, lags: int, demean: bool) -> np.ndarray:
    """Filter `steps` in place and return the coefficients. The first `lags` rows stay as given."""
    rows, lanes = steps.shape
    if demean:
        mean = _mean_and_deviation(steps)[0]
        for row in range(rows):
            for lane in range(lanes):
                steps[row, lane] -= mean[lane]
    if lags == 0:
        return np.empty((0, lanes))
    coefficients = fit_lags(steps, lags)[0]
    for row in range(rows - 1, lags - 1, -1):
        current = steps[row]
        for lag in range(lags):
            earlier, coefficient = steps[row - lag - 1], coefficients[lag]
            for lane in range(lanes):
                current[lane] -= coefficient[lane] * earlier[lane]
    return coefficients


@kernel
def _mean_and_deviation(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rows, lanes = steps.shape
    mean, deviation = np.zeros(lanes), np.zeros(lanes)
    for row in range(rows):
        for lane in range(lanes):
            # Measured from the first step, so that a steep drift costs no precision.
            step = steps[row, lane] - steps[0, lane]
            mean[lane] += step
            deviation[lane] += step * step
    for lane in range(lanes):
        deviation[lane] = np.sqrt(max(deviation[lane] - mean[lane] ** 2 / rows, 0.0) / (rows - 1))
        mean[lane] = mean[lane] / rows + steps[0, lane]
    return mean, deviation


@kernel
def add_crossings(steps: np.ndarray, boundary: float, sums: np.ndarray) -> None:
    """Count each lane and add its -sum(m Z) and sum(m^2) to the two rows of `sums`.

    A `boundary` of NaN stands for each lane's own standard deviation.
    """
    rows, lanes = steps.shape
    width = _mean_and_deviation(steps)[1] if np.isnan(boundary) else np.full(lanes, boundary)
    moved, gap, restarts = np.zeros(lanes), np.zeros(lanes), np.ones(lanes)
    pull, weight = np.zeros(lanes), np.zeros(lanes)
    for row in range(rows):
        for lane in range(lanes):
            move = moved[lane] + steps[row, lane]
            crossed = 1.0 if abs(move) >= width[lane] * REACHED else 0.0
            before, count = gap[lane], restarts[lane]
            pull[lane] -= crossed * (before if move > 0 else -before)
            weight[lane] += crossed * before * before
            gap[lane] = (before + crossed * move) * (count / (count + crossed))
            restarts[lane] = count + crossed
            moved[lane] = move - crossed * move
    for lane in range(lanes):
        if width[lane] > 0:
            sums[0, lane] += pull[lane] / width[lane]
            sums[1, lane] += weight[lane] / width[lane] ** 2


@kernel
def add_spells(moves: np.ndarray, width: float, by_size: bool, sums: np.ndarray) -> None:
    """Do as `add_crossings` where each row is already a spell; `by_size` puts its move for Z."""
    rows, lanes = moves.shape
    for lane in range(lanes):
        gap = pull = weight = squares = 0.0
        for row in range(rows):
            move = moves[row, lane]
            pull -= gap * (move if by_size else np.sign(move))
            weight += gap * gap
            squares += move * move
            gap = (gap + move) * ((row + 1) / (row + 2))
        if squares > 0:
            sums[0, lane] += pull / width / (np.sqrt(squares / rows) if by_size else 1.0)
            sums[1, lane] += weight / width**2


@kernel
def recolour(
    shocks: np.ndarray, dates: np.ndarray, signs: np.ndarray, coefficients: np.ndarray
) -> np.ndarray:
    """Give each shock its date's sign in each lane, and put the autocorrelation back."""
    lanes, lags = signs.shape[1], len(coefficients)
    steps = np.empty((len(shocks), lanes))
    for row in range(len(shocks)):
        current, sign, shock = steps[row], signs[dates[row]], shocks[row]
        for lane in range(lanes):
            current[lane] = shock * sign[lane]
        if row >= lags:
            for lag in range(lags):
                earlier, coefficient = steps[row - lag - 1], coefficients[lag]
                for lane in range(lanes):
                    current[lane] += coefficient * earlier[lane]
    return steps


@kernel
def directions_of(steps: np.ndarray, boundary: float) -> np.ndarray:
    """Return +1 or -1 at each step of one path that ends a spell, and 0 elsewhere."""
    directions = np.zeros(len(steps), np.int64)
    moved = 0.0
    for row in range(len(steps)):
        moved += steps[row]
        if abs(moved) >= boundary * REACHED:
            directions[row] = 1 if moved > 0 else -1
            moved = 0.0
    return directions


@kernel
def next_crossing(steps: np.ndarray, first: int, boundary: float) -> tuple[int, int]:
    """Return the step that ends a spell begun at step `first`, and its direction; 0 if none."""
    moved = 0.0
    for row in range(first, len(steps)):
        moved += steps[row]
        if abs(moved) >= boundary * REACHED:
            return row, 1 if moved > 0 else -1
    return len(steps), 0
