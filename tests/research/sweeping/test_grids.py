import numpy as np
import pytest

import crossings as cx
from crossings import grid


def test_a_grid_has_every_combination_and_holds_other_values_fixed():
    weights = {"A": 0.6, "B": 0.4}
    rules = [cx.Every("month"), None]
    assert list(grid(cx.ConstantMix, weights=weights, rebalance=rules)) == [
        cx.ConstantMix(weights, rule) for rule in rules
    ]
    pairs = grid(lambda a, b: (a, b), a=range(2), b=np.array([5, 6]))
    assert list(pairs) == [(0, 5), (0, 6), (1, 5), (1, 6)]


def test_returning_none_skips_a_combination():
    pairs = grid(lambda fast, slow: (fast, slow) if fast < slow else None, fast=[1, 2], slow=[2, 3])
    assert pairs.columns == {"fast": [1, 1, 2], "slow": [2, 3, 3]}


def test_a_bad_value_is_named():
    with pytest.raises(cx.InputError, match="With fee=-1: fee must be"):
        grid(cx.Costs, fee=[0, -1])
    with pytest.raises(cx.InputError, match="fee has no values"):
        grid(cx.Costs, fee=[])


def test_an_array_of_signals_is_passed_whole_by_following_the_error():
    entries = np.arange(3000) % 7 == 0
    with pytest.raises(cx.InputError, match=r"write entries=\[entries\]"):
        grid(cx.Signals, entries=entries, stop_loss=[0.1, 0.2])
    assert len(grid(cx.Signals, entries=[entries], stop_loss=[0.1, 0.2])) == 2


def test_long_arrays_that_differ_only_in_the_middle_have_different_names():
    first, second = np.arange(3000) == 1000, np.arange(3000) == 2000
    names = grid(cx.Signals, entries=[first, second]).names
    assert names[0] != names[1]
    assert names[0].startswith("entries=3000 rows #")
