"""Runs on real prices, whose answers come from a separate ledger and from the vendor."""

import pandas as pd
import pytest

import crossings as cx


@pytest.fixture(scope="module")
def research(data_dir):
    return data_dir / "research"


@pytest.fixture(scope="module")
def bills(research):
    return pd.read_csv(research / "fred_TB3MS.csv", index_col=0, parse_dates=True).iloc[:, 0] / 100


@pytest.fixture(scope="module")
def funds(research):
    closes = {
        name: pd.read_csv(research / f"funds/{name}.csv", index_col=0, parse_dates=True)[
            "Adj Close"
        ]
        for name in ("SPY", "TLT")
    }
    return pd.DataFrame(closes).dropna()


def outcome(prices, weights, rule, **costs):
    result = cx.backtest(prices, cx.ConstantMix(weights, rule), costs=cx.Costs(**costs))
    return round(result.final_value, 2), result.metrics["up"], result.metrics["down"]


def test_levered_index(research, bills):
    prices = research / "sp500_total_return_daily.csv"
    found = outcome(prices, 1.5, cx.ValueBoundary(0.05), fee=0.001, rate=bills, borrow_spread=0.02)
    assert found == (4_816_972.56, 332, 239)


@pytest.mark.parametrize(("fee", "value"), [(0.001, 568_333.13), (0, 572_721.50)])
def test_sixty_forty(funds, fee, value):
    assert outcome(funds, {"SPY": 0.6, "TLT": 0.4}, cx.WeightBand(0.02), fee=fee) == (value, 91, 51)


def test_long_and_short(funds, bills):
    costs = {"fee": 0.002, "rate": bills, "deposit_spread": 0.001, "short_fee": 0.01}
    found = outcome(funds, {"SPY": 1.3, "TLT": -0.5}, cx.ValueBoundary(0.1), **costs)
    assert found == (345_421.67, 65, 48)


def test_raw_prices_with_splits_and_dividends_grow_as_the_adjusted_close_does(research):
    path = research / "aapl_raw_dividends_splits.csv"
    for adjusted, growth in ((False, 53.8476), (True, 53.8477)):
        result = cx.backtest(cx.read_prices(path, adjusted=adjusted), cx.BuyAndHold(), capital=1)
        assert round(result.final_value, 4) == growth
