"""An account that fills each night's orders holds what the portfolio holds."""

from collections import Counter

import numpy as np
import pytest
from batches import MIX, PRICES, TREND, statuses, write_batch

import crossings as cx

DAILY = MIX | {"band": None, "every": "day"}


def tonight(folder, portfolio, prices):
    result = cx.run_batch(write_batch(folder, portfolio, prices=prices))
    assert result.ok, result.failures
    return result


def positions(result):
    (name,) = result.table.index
    return result.store.load(name).trades.groupby("symbol")["units"].sum().to_dict()


def without_last(prices, symbol):
    return prices.assign(**{symbol: prices[symbol][:-1]})


@pytest.mark.parametrize("portfolio", [DAILY, TREND | {"every": "day"}], ids=["mix", "function"])
def test_following_orders_through_late_prices_and_edits(tmp_path, portfolio):
    random, states = np.random.default_rng(0), set()
    account = Counter(positions(tonight(tmp_path, portfolio, PRICES[:30])))
    for rows in range(31, 43):
        prices = PRICES[:rows]
        if rows % 2:
            prices = without_last(prices, random.choice(["A", "B"]))
        if rows == 38:
            edit = (
                {"weights": {"C": 1.0}} if "weights" in portfolio else {"parameters": {"rows": 2}}
            )
            portfolio = portfolio | edit
        result = tonight(tmp_path, portfolio, prices)
        account.update(dict(zip(result.orders["symbol"], result.orders["units"], strict=True)))
        states |= {*result.orders["state"]}
        held = positions(result)
        for symbol, price in PRICES.iloc[rows - 1].items():
            gap = (account[symbol] - held.get(symbol, 0)) * price
            assert abs(gap) <= 0.001 * result.outcomes[0].value
    assert states == {"booked", "corrected"}


@pytest.mark.parametrize("factor", [0.99, 0.25], ids=["dividend", "split"])
def test_adjusting_past_prices_takes_no_order(tmp_path, factor):
    yearly = DAILY | {"every": "year"}
    tonight(tmp_path, yearly, PRICES[:30])
    result = tonight(tmp_path, yearly, PRICES[:31].assign(A=PRICES["A"] * factor))
    assert statuses(result) == {"mix": "recomputed"}
    assert result.orders.empty


def test_a_trade_on_a_bad_price_is_undone(tmp_path):
    wrong = PRICES[:200].copy()
    wrong.iloc[-1, 0] *= 2
    before = positions(tonight(tmp_path, MIX, wrong))
    result = tonight(tmp_path, MIX, PRICES[:200])
    assert {*result.orders["state"]} == {"corrected"}
    for order in result.orders.itertuples():
        assert before[order.symbol] + order.units == pytest.approx(positions(result)[order.symbol])


def test_a_symbol_left_out_of_a_waiting_rebalance_is_ordered_once_filled(tmp_path):
    thirds = DAILY | {"weights": dict.fromkeys("ABC", 0.3), "every": "month", "fill": "next"}
    prices = PRICES.assign(B=PRICES["B"].drop("2023-02-01"))
    announced = tonight(tmp_path, thirds, prices[:"2023-02-01"]).orders
    assert sorted(announced["symbol"]) == ["A", "C"]
    result = tonight(tmp_path, thirds, prices[:"2023-02-02"])
    assert statuses(result) == {"mix": "resumed"}
    (order,) = result.orders.query("state == 'booked'").itertuples()
    trades = result.store.load("mix").trades.query("symbol == 'B'")
    assert (order.symbol, order.units) == ("B", trades["units"].iloc[-1])


def test_orders_of_missed_nights_are_netted_in_shares_after_a_split(tmp_path):
    raw = PRICES[:36].assign(close=PRICES["A"], split=1.0)[["close", "split"]]
    raw.loc[raw.index[33], "split"] = 4.0
    raw["close"] /= raw["split"].cumprod()
    portfolio = DAILY | {"weights": 0.5, "actions": "apply"}
    held = tonight(tmp_path, portfolio, raw[:30]).store.load("mix").positions.item()
    (order,) = tonight(tmp_path, portfolio, raw).orders.itertuples()
    assert 4 * held + order.units == pytest.approx(order.position)
