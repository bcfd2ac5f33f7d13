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
