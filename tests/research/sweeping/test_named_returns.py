"""Returns keep the names of a mapping, and the rows of the table still find them."""

import pickle

import numpy as np
import pytest
from markets import random_prices

import crossings as cx

PRICES = random_prices(0, rows=200)
NAMED = {
    "sharpe": cx.ConstantMix({"A": 0.5}, cx.WeightBand(0.02)),
    "final_value": cx.BuyAndHold({"B": 1.0}),
    "late": cx.Signals(PRICES["A"] > PRICES["A"].rolling(120).min(), weight={"A": 1.0}),
}
COSTS = cx.Costs(rate=0.03, deposit_spread=0.01)


def test_names_and_rows_find_the_same_columns():
    named, numbered = (cx.sweep_returns(PRICES, given) for given in (NAMED, [*NAMED.values()]))
    assert list(named) == list(NAMED) and list(numbered) == [0, 1, 2]
    table = cx.sweep(PRICES, NAMED)
    for rows in (0, table.sharpe.idxmax(), [2, 0], table.nlargest(2, "sharpe").index):
        for same in (named, named.iloc[:, ::-1], pickle.loads(pickle.dumps(named))):
            np.testing.assert_array_equal(same[rows], numbered[rows])
    with pytest.raises(KeyError):
        named[["late"]][0]


def test_conditions_that_vary_follow_the_name():
    options = {"costs": cx.grid(cx.Costs, fee=[0, 0.01]), "capital": [10, 20]}
    returns = cx.sweep_returns(PRICES, {"mix": NAMED["sharpe"]}, **options)
    assert list(returns)[1:3] == ["mix, capital=10, fee=0.01", "mix, capital=20, fee=0"]
    alike = cx.sweep_returns(PRICES, {1: NAMED["sharpe"], "1": NAMED["final_value"]})
    assert list(alike) == ["1, row 0", "1, row 1"]


def test_the_measures_of_luck_give_rows_as_for_a_list_and_add_the_names():
    named, numbered = (
        cx.sweep_returns(PRICES, given, costs=COSTS) for given in (NAMED, [*NAMED.values()])
    )
    assert {spell[0] for spell in named.attrs["cash_spells"]} == {"late"}
    found, expected = (cx.deflated_sharpe(each.iloc[1:]).details for each in (named, numbered))
    assert found == pytest.approx(expected | {"strategy": list(NAMED)[expected["best"]]})
    splits, plain = (cx.backtest_overfitting(each, blocks=6).splits for each in (named, numbered))
    np.testing.assert_allclose(splits[plain.columns], plain)
    assert splits["strategy"].tolist() == [list(NAMED)[row] for row in plain["best"]]
