"""The plain crossing counter."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markets import daily, random_prices

import crossings as cx
from crossings.engine import count_crossings


def plain_count(values, up, down, at_boundary):
    level, found = values[0], []
    for row, value in enumerate(values):
        while not -down < value - level < up:
            direction = 1 if value > level else -1
            level = level + (up if direction > 0 else -down) if at_boundary else value
            found.append((row, direction))
    return found


@given(st.integers(0, 10**6), st.floats(0.3, 4), st.floats(0.3, 4), st.booleans())
def test_against_a_plain_loop(seed, up, down, at_boundary):
    walk = np.random.default_rng(seed).normal(size=200).cumsum()
    restart = "boundary" if at_boundary else "observation"
    record = count_crossings(walk, up, lower=down, restart=restart)
    found = list(zip(record["row"], record["direction"], strict=True))
    assert found == plain_count(walk, up, down, at_boundary)
    assert record["rows"].sum() + cx.stats.open_spells(record)["rows"].item() == 199


@pytest.mark.parametrize(("restart", "fill"), [("observation", "observed"), ("boundary",) * 2])
def test_the_engine_gives_the_same_record(restart, fill):
    prices = random_prices(1, 400, 1, 0.04)["A"]
    strategy = cx.ConstantMix(1, cx.ValueBoundary(0.05))
    engine = cx.backtest(prices, strategy, capital=prices.iloc[0], fill=fill).crossings
    counted = count_crossings(prices, np.log(1.05), log=True, restart=restart)
    apart = ["series"] if fill == "observed" else ["series", "observed", "price"]
    for read in (lambda record: record, cx.stats.open_spells):
        pd.testing.assert_frame_equal(*(read(r).drop(columns=apart) for r in (engine, counted)))


def test_highs_and_lows_reach_boundaries_that_closes_miss():
    close = daily(0, 0.2, 0.1)
    assert count_crossings(close, 1).empty
    record = count_crossings(close, 1, high=daily(0, 1, 0.3), low=daily(0, 0, -0.9))
    assert record["direction"].tolist() == [1, -1]


def test_a_panel_with_gaps_and_its_own_boundaries():
    panel = pd.DataFrame({"x": [0, 1, np.nan, 2], "y": [np.nan, 5, 3, 4]})
    record = count_crossings(panel, {"x": 1, "y": 2})
    found = record[["series", "time", "direction", "rows"]].to_numpy().tolist()
    assert found == [["x", 1, 1, 1], ["x", 3, 1, 2], ["y", 2, -1, 1]]
    assert cx.stats.open_spells(record)["rows"].tolist() == [0, 1]


def test_a_move_that_equals_the_boundary_but_for_rounding_reaches_it():
    assert len(count_crossings([0.1, 0.3], 0.2)) == 1


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([1, 2], {"boundary": 0}, "positive"),
        ([1, np.inf], {"boundary": 1}, "is inf"),
        ([1, -2], {"boundary": 1, "log": True}, "positive values"),
        ([1, 2], {"boundary": 1, "high": [1, 2]}, "both"),
        (["a", "b"], {"boundary": 1}, "not a number"),
        ([], {"boundary": 1}, "empty"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(cx.InputError, match=message):
        count_crossings(data, **options)


@pytest.mark.parametrize("steps", [1, 2, 3, 15, 16, 17])
def test_crossings_that_just_fill_the_room_for_them(steps):
    record = count_crossings(np.array([0.0, steps + 0.5]), 1.0, restart="boundary")
    assert record["level_after"].tolist() == list(range(1, steps + 1))
    assert cx.stats.open_spells(record)["observed"].tolist() == [steps + 0.5]
