"""Where the spacing of a history's rows changes, and where it has holes."""

import numpy as np
import pandas as pd

_BLOCK, _FEWEST_ALIKE = 21, 5
_ALIKE, _APART = 1.15, 1.5
# In days. Quiet hours come round again within a week, and no holiday lasts as long as a hole.
_WEEK, _SHORTEST_HOLE = 7.0, 15.0
_HOLE_IN_BARS, _HOLE_IN_TICKS = 5, 100
_LATEST_GAPS = 5000


def days_between(times: pd.DatetimeIndex) -> np.ndarray:
    """Return the gap before each time but the first."""
    return np.asarray((times[1:] - times[:-1]) / pd.Timedelta(days=1))


def mostly_even(gaps: np.ndarray) -> bool:
    """Tell whether the latest gaps are those of bars, nights and weekends aside."""
    gaps = gaps[-_LATEST_GAPS:]
    usual = np.median(gaps)
    return bool(np.mean(np.abs(gaps - usual) < 0.15 * usual) > 0.5)


def holes(days: np.ndarray) -> np.ndarray:
    """Mark the gaps that are far too long for a weekend, a holiday or a quiet spell."""
    if not len(days) or days.max() <= _SHORTEST_HOLE:
        return np.zeros(len(days), bool)
    longest = np.median(days) * (_HOLE_IN_BARS if mostly_even(days) else _HOLE_IN_TICKS)
    return days > max(longest, _SHORTEST_HOLE)


def last_change(gaps: np.ndarray) -> int:
    """Return the position from which gaps, in days or rows, are like the latest; 0 if all are.

    Blocks of gaps are compared by their middle third, which weekends and nights do not reach.
    Ticks come fast and slow by nature, so one of two blocks must be of bars for them to differ.
    """
    positions = np.flatnonzero(gaps)  # ticks may share a time
    if len(positions) <= _BLOCK:
        return 0
    positions = np.pad(positions, (-len(positions) % _BLOCK, 0), "symmetric")
    gaps = gaps[positions]
    blocks = np.sort(gaps.reshape(-1, _BLOCK))
    lows, highs = blocks[:, _BLOCK // 3], blocks[:, -1 - _BLOCK // 3]
    low, high = gaps[-_FEWEST_ALIKE:].min(), gaps[-_FEWEST_ALIKE:].max()
    if not high < _ALIKE * low:
        low, high = lows[-1], highs[-1]
    differs = (lows > _APART * high) | (_APART * highs < low)
    differs &= (highs < _ALIKE * lows) | (high < _ALIKE * low)
    runs = np.flatnonzero(np.diff(np.r_[False, differs, False])).reshape(-1, 2)
    lengths, busy = (
        np.diff(np.r_[0, each.cumsum()][runs])[:, 0] for each in (blocks.sum(axis=1), _BLOCK * lows)
    )
    lasting = (lengths >= _WEEK) | (high >= 1) | (busy > gaps.sum() / 4)
    lasting |= np.diff(runs)[:, 0] > len(blocks) / 2
    if not lasting.any():
        return 0
    block = runs[lasting][-1, 1] - 1
    start = block * _BLOCK
    near = gaps[start : start + 2 * _BLOCK]
    old = near >= highs[block] / _ALIKE if lows[block] > high else near <= lows[block] * _ALIKE
    start += np.flatnonzero(old)[-1] + 1
    new = (gaps[start:] >= low / _ALIKE) & (gaps[start:] <= high * _ALIKE)
    return int(positions[start + new.argmax()]) if new.any() else 0
