"""Every column of the orders that are proposed, and of the prices at which something fires."""

import numpy as np
import pytest
from markets import daily, table

import crossings as cx

NAN = np.nan


def test_the_columns_of_orders():
    costs = cx.Costs(fixed_fee=5)
    found = cx.orders({"A": 8}, {"A": 100, "B": 50}, {"B": 0.6, "A": 0.2}, cash=210, costs=costs)
    assert found.to_dict("index") == {
        "A": pytest.approx(
            {"units": -6, "price": 100, "value": -600, "fee": 5, "position": 2, "weight": 0.2}
        ),
        "B": pytest.approx(
            {"units": 12, "price": 50, "value": 600, "fee": 5, "position": 12, "weight": 0.6}
        ),
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"A": 1}, {"A": 1}, 0.5), "by symbol"),
        (({"A": 1}, {"A": 0}, {"A": 1}), r"prices\['A'\]"),
        (({"A": 1}, {"A": 1}, {"B": 1}), r"prices\['B'\]"),
        (({"A": -1}, {"A": 1}, {"A": 1}), "value of holdings and cash"),
        (({}, {"A": 1}, {"A": 1}), "value of holdings and cash"),
    ],
)
def test_orders_that_cannot_be_worked_out(arguments, message):
    with pytest.raises(cx.InputError, match=message):
        cx.orders(*arguments)


@pytest.mark.parametrize(
    ("weight", "rule", "margin", "expected"),
    [
        (1, cx.ValueBoundary(0.5, lower=0.25), 0, (80, 150, "boundary", "boundary", 0.2)),
        (1, cx.ValueBoundary(0.1, lower=0.25), 0, (80, 110, "boundary", "boundary", 0.1)),
        (0.5, cx.WeightBand(0.1), 0, (200 / 3, 150, "band", "band", 1 / 3)),
        (2, None, 0.375, (80, NAN, "margin", None, 0.2)),
        (-1, None, 0, (NAN, 200, None, "ruin", 1)),
    ],
)
def test_the_columns_of_the_next_crossing(weight, rule, margin, expected):
    costs = cx.Costs(maintenance_margin=margin)
    row = (
        cx.backtest(daily(100), cx.ConstantMix(weight, rule), costs=costs).next_crossing().loc["A"]
    )
    lower, upper, below, above, distance = expected
    figures = row[["price", "lower", "upper", "distance"]].tolist()
    assert figures == pytest.approx([100, lower, upper, distance], nan_ok=True)
    assert row[["lower_trigger", "upper_trigger"]].tolist() == [below, above]


def test_nothing_is_proposed_for_an_asset_without_a_price_from_the_last_date():
    prices = table(A=[100, 150], B=[100, NAN], C=[NAN, NAN])
    result = cx.backtest(prices, cx.BuyAndHold({"A": 0.4, "B": 0.4, "C": 0.1}), capital=1000)
    assert result.orders()["position"].to_dict() == pytest.approx({"A": 3.2})
    assert result.next_crossing()["price"].tolist() == pytest.approx([150, 100, NAN], nan_ok=True)
