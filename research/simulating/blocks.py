"""The stationary block bootstrap of Politis and Romano (1994), for any path on its own."""

from typing import NamedTuple

import numpy as np

from ...engine.jit import entry_point, inlined, streaming

# SplitMix64 (Steele, Lea and Flood 2014). To make a numpy generator takes as long as a whole path.
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


class Blocks(NamedTuple):
    """The paths with the given `numbers`, each of so many `rows`, in blocks of a mean length."""

    key: np.uint64
    mean_length: float
    rows: int
    numbers: np.ndarray

    def compounded(self, levels: np.ndarray, today: np.ndarray) -> np.ndarray:
        """Go on from `today` by the changes of `levels`, which are by series and row.

        The result is by path, series and row. Levels of the same length take the same steps.
        """
        return self._followed(levels, today, True)

    def gathered(self, values: np.ndarray, today: np.ndarray) -> np.ndarray:
        """Do the same with the `values` themselves, each step bringing that of its later row."""
        return self._followed(values, today, False)

    def _followed(self, past: np.ndarray, today: np.ndarray, compounds: bool) -> np.ndarray:
        paths = np.empty((len(self.numbers), len(past), self.rows))
        paths[:, :, 0] = today
        states = self.key + self.numbers.astype(np.uint64) * _STRIDE
        _follow(states, self.mean_length, np.array(past, order="C"), compounds, paths)
        return paths


@inlined
def _mixed(state: np.uint64) -> np.uint64:
    state = (state ^ (state >> np.uint64(30))) * _MIXERS[0]
    state = (state ^ (state >> np.uint64(27))) * _MIXERS[1]
    return state ^ (state >> np.uint64(31))


@inlined
def _uniform(state: np.uint64) -> float:
    """Return a number from 0 up to, but not including, 1."""
    return float(_mixed(state) >> np.uint64(11)) / 2.0**53


@streaming
def _copy_scaled(source: np.ndarray, scale: float, target: np.ndarray, count: int) -> None:
    for index in range(count):
        target[index] = scale * source[index]


@entry_point
def _follow(
    states: np.ndarray, mean_length: float, past: np.ndarray, compounds: bool, paths: np.ndarray
) -> None:
    """A block that reaches the end of the past goes on at its start, so all steps are as likely."""
    steps, rows = past.shape[1] - 1, paths.shape[2]
    per_log = 1 / np.log1p(-1 / mean_length) if mean_length > 1 else 0.0
    for path in range(len(paths)):
        state, row, step, left = _mixed(states[path]), 0, 0, 0
        while row < rows - 1:
            if left == 0:
                step = int(_uniform(state) * steps)
                left = 1 + int(np.log1p(-_uniform(state + _STRIDE)) * per_log)
                state = state + _STRIDE + _STRIDE
            count = min(left, steps - step, rows - 1 - row)
            for series in range(len(past)):
                scale = paths[path, series, row] / past[series, step] if compounds else 1.0
                _copy_scaled(past[series, step + 1 :], scale, paths[path, series, row + 1 :], count)
            row, left, step = row + count, left - count, (step + count) % steps
