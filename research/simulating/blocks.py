"""The stationary block bootstrap of Politis and Romano (1994), for any path on its own."""

from typing import NamedTuple

import numpy as np

from ...engine.jit import entry_point, streaming

_PATHS_IN_A_GROUP = 32  # that share a generator, since making one takes as long as a path does
_BLOCKS_AT_A_TIME = 64


class Blocks(NamedTuple):
    """For each path, the step of the past at which each of its blocks begins, and its length."""

    firsts: np.ndarray
    lengths: np.ndarray
    rows: int

    def compounded(self, levels: np.ndarray, today: np.ndarray) -> np.ndarray:
        """Go on from `today` by the changes of `levels`, which are by series and row.

        The result is by path, series and row.
        """
        return self._followed(levels, today, True)

    def gathered(self, values: np.ndarray, today: np.ndarray) -> np.ndarray:
        """Do the same with the `values` themselves, each step bringing that of its later row."""
        return self._followed(values, today, False)

    def _followed(self, past: np.ndarray, today: np.ndarray, compounds: bool) -> np.ndarray:
        paths = np.empty((len(self.firsts), len(past), self.rows))
        paths[:, :, 0] = today
        _follow(self.firsts, self.lengths, np.array(past, order="C"), compounds, paths)
        return paths


class Bootstrap(NamedTuple):
    """Draws paths of so many `rows` from the `steps` of the past, in blocks of a mean length."""

    seed: np.random.SeedSequence
    steps: int
    mean_length: float
    rows: int

    def blocks(self, numbers: np.ndarray) -> Blocks:
        """Return the blocks of the paths with these sorted numbers."""
        groups, places = np.divmod(numbers, _PATHS_IN_A_GROUP)
        drawn = [self._group(group)[:, places[groups == group]] for group in np.unique(groups)]
        both, done = np.zeros((2, len(numbers), max(each.shape[2] for each in drawn)), np.int64), 0
        for each in drawn:
            both[:, done : done + each.shape[1], : each.shape[2]] = each
            done += each.shape[1]
        return Blocks(both[0], both[1], self.rows)

    def _group(self, group: int) -> np.ndarray:
        """Draw in rounds, so that a longer path begins as the shorter one does."""
        key = (*self.seed.spawn_key, int(group))
        random = np.random.default_rng(np.random.SeedSequence(self.seed.entropy, spawn_key=key))
        shape, rounds = (_PATHS_IN_A_GROUP, _BLOCKS_AT_A_TIME), []
        covered = np.zeros(_PATHS_IN_A_GROUP, np.int64)
        while covered.min() < self.rows - 1:
            firsts = random.integers(self.steps, size=shape)
            lengths = random.geometric(1 / self.mean_length, shape)
            rounds.append((firsts, lengths))
            covered += lengths.sum(axis=1)
        return np.concatenate(rounds, axis=2)


@entry_point
def _follow(
    firsts: np.ndarray, lengths: np.ndarray, past: np.ndarray, compounds: bool, paths: np.ndarray
) -> None:
    """A block that reaches the end of the past goes on at its start, so all steps are as likely."""
    steps, rows = past.shape[1] - 1, paths.shape[2]
    for path in range(len(paths)):
        row = block = step = left = 0
        while row < rows - 1:
            if left == 0:
                step, left, block = firsts[path, block], lengths[path, block], block + 1
            count = min(left, steps - step, rows - 1 - row)
            for series in range(len(past)):
                scale = paths[path, series, row] / past[series, step] if compounds else 1.0
                _copy_scaled(past[series, step + 1 :], scale, paths[path, series, row + 1 :], count)
            row, left, step = row + count, left - count, (step + count) % steps


@streaming
def _copy_scaled(source: np.ndarray, scale: float, target: np.ndarray, count: int) -> None:
    for index in range(count):
        target[index] = scale * source[index]
