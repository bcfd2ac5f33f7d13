"""Round trips rebuilt from an old run's trades are those of the same backtest run today."""

import pickle

import numpy as np
import pandas as pd
import pytest
from earlier import EXCURSIONS, as_version_2, assert_same_trips
from markets import random_prices

import crossings as cx
from crossings.engine.results.result import restore_result

ROWS = 24
CLOSE = random_prices(3, rows=ROWS, assets=3)
WEIGHTS = pd.DataFrame(
    np.random.default_rng(1).choice([-0.3, 0, 0.2, 0.3], CLOSE.shape), CLOSE.index, CLOSE.columns
)
SPLITS = pd.DataFrame(1.0, CLOSE.index, CLOSE.columns)
SPLITS.iloc[[4, 9, 15]] = [[1.5, 3, 0.1], [7, 1, 2], [0.25, 1.1, 1]]
COSTS = cx.Costs(fee=0.001, slippage=0.002, fixed_fee=1, rate=0.02)
HOLDINGS = cx.Holdings({"A": 300, "B": -100, "C": 50}, cash=60_000)
CASES = {
    "plain": {},
    "next": {"fill": "next"},
    "lots": {"lot_size": 10},
    "holdings": {"holdings": HOLDINGS},
    "flows": {"flows": cx.Flows(-900.0, every="week")},
}


def backtest(rows, costs=COSTS, dividends=None, **options):
    prices = cx.Prices.from_frames(
        (CLOSE / SPLITS.cumprod())[rows],
        splits=SPLITS[rows],
        dividends=None if dividends is None else dividends[rows],
    )
    return cx.backtest(prices, cx.TargetWeights(WEIGHTS), costs=costs, **options)


def reopened(result):
    return restore_result(**as_version_2(result))


@pytest.mark.parametrize("cut", [1, 2, 5, 10, 17])
@pytest.mark.parametrize("case", CASES)
def test_an_old_run_has_its_trips_and_keeps_them_when_resumed(case, cut):
    first = backtest(slice(cut), **CASES[case])
    old = reopened(first)
    assert_same_trips(old, first)
    assert old.round_trips[EXCURSIONS].isna().all(axis=None)
    assert old.summary() == first.summary()
    resumed = backtest(slice(cut, None), resume=pickle.loads(pickle.dumps(old)), **CASES[case])
    whole = backtest(slice(None), **CASES[case])
    assert whole.metrics["round_trips"] > 10
    assert_same_trips(resumed, whole)
    later = resumed.round_trips[resumed.round_trips["entry_time"] > old.end]
    assert later[EXCURSIONS].notna().all(axis=None)


@pytest.mark.parametrize("record", ["minute", "day"])
@pytest.mark.parametrize("spacing", ["10s", "1D"])
@pytest.mark.parametrize("assets", [1, 2, 22])
@pytest.mark.parametrize("rule", [cx.WeightBand(0.9), cx.Every("day", 5)])
def test_holdings_enter_at_the_first_close(rule, assets, spacing, record):
    walk = random_prices(0, rows=12, spacing=spacing)["A"]
    prices = pd.DataFrame({f"S{n}": walk + 10 * n for n in range(assets)})
    holdings = cx.Holdings(dict.fromkeys(prices.columns, 10), cash=500)
    mix = cx.ConstantMix(dict.fromkeys(prices.columns, 0.9 / assets), rule)
    result = cx.backtest(prices, mix, holdings=holdings, record=record)
    old = reopened(result)
    assert old.round_trips["entry_price"].tolist() == pytest.approx(prices.iloc[0].tolist())
    assert_same_trips(old, result)


def test_ruin_closes_the_trip():
    result = cx.backtest(CLOSE["A"] * np.linspace(1, 0.1, ROWS), cx.BuyAndHold(3.0))
    assert result.ruined
    assert_same_trips(reopened(result), result)


def test_money_that_no_trip_can_be_given_is_noted_for_good():
    options = {"costs": cx.Costs(short_fee=0.5), "dividends": 0.05 + 0 * CLOSE}
    first = backtest(slice(10), **options)
    old, paid, fees = reopened(first), first.attribution["dividends"], first.costs["short_fees"]
    later = backtest(slice(10, 15), resume=old, **options)
    last = backtest(slice(15, None), resume=pickle.loads(pickle.dumps(later)), **options)
    note = f"leave out {paid:,.2f} of dividends and {fees:,.2f} of short fees"
    for result in (old, pickle.loads(pickle.dumps(old)), later, last):
        assert sum(note in one for one in result.notes) == 1
    whole = backtest(slice(None), **options)
    assert last.profit_by_symbol.sum() + paid - fees == pytest.approx(whole.profit_by_symbol.sum())
