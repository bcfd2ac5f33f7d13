"""Random signals and stops give the trades of vectorbt, and on bars those of backtesting.py."""

import backtesting
import numpy as np
import pandas as pd
import pytest
import vectorbt
from markets import random_bars

import crossings as cx

CAPITAL = 100_000.0
SIGNALS = ("entries", "exits", "short_entries", "short_exits")


def market(random, rows, symbols="A"):
    walks = random.normal(0, 0.015, (rows, len(symbols))).cumsum(axis=0)
    return pd.DataFrame(100 * np.exp(walks), pd.date_range("2000", periods=rows), list(symbols))


def random_stops(random, index):
    """Return our arguments and vectorbt's, which has either a fixed stop or a trailing one."""
    loss, profit = (
        [None, random.uniform(0.01, 0.1), pd.Series(random.uniform(0.01, 0.1, len(index)), index)][
            kind
        ]
        for kind in random.integers(3, size=2)
    )
    trails = bool(random.integers(2))
    ours = {"trailing_stop" if trails else "stop_loss": loss, "take_profit": profit}
    return ours, {"sl_stop": loss, "sl_trail": trails, "tp_stop": profit}


def assert_same_as_vectorbt(result, portfolio):
    orders = portfolio.order_records
    assert result.trades["row"].tolist() == sorted(orders["idx"])
    np.testing.assert_allclose(result.equity, portfolio.value(), rtol=1e-9)


@pytest.mark.parametrize("has_bars", [False, True])
@pytest.mark.parametrize("seed", range(40))
def test_one_asset_equals_vectorbt(seed, has_bars):
    random = np.random.default_rng(seed)
    close = market(random, 4000 if seed == 0 else 400)["A"]
    sides = [SIGNALS[:2], SIGNALS[2:], SIGNALS][seed % 3]
    signals = {
        name: pd.Series(
            (random.random(len(close)) < random.uniform(0.02, 0.3)) & (name in sides), close.index
        )
        for name in SIGNALS
    }
    ours, theirs = random_stops(random, close.index)
    fields = random_bars(close, seed) if has_bars else {"close": close}
    if has_bars:  # vectorbt takes a stop-loss first even where the bar opens beyond the profit
        ours["take_profit"] = theirs["tp_stop"] = None
    fee, fixed_fee = random.choice([0, 0.001]), random.choice([0, 2.0])
    slippage = 0.0005 * (sides == SIGNALS[:2])  # its shorts are sized on the slipped price
    costs = cx.Costs(fee=fee, fixed_fee=fixed_fee, slippage=slippage)
    result = cx.backtest(
        cx.Prices.from_frames(**fields), cx.Signals(**signals, **ours), costs=costs
    )
    portfolio = vectorbt.Portfolio.from_signals(
        **fields,
        **signals,
        **theirs,
        fees=fee,
        fixed_fees=fixed_fee,
        slippage=slippage,
        stop_exit_price="stopmarket",
        init_cash=CAPITAL,
        engine="rust",
    )
    assert len(result.trades) > 4
    assert_same_as_vectorbt(result, portfolio)
    trips = portfolio.trades.records
    np.testing.assert_allclose(result.round_trips["profit"], trips["pnl"], atol=1e-6)
    np.testing.assert_allclose(result.round_trips["return"], trips["return"], atol=1e-11)
    assert result.round_trips["open"].tolist() == (trips["status"] == 0).tolist()
    closed = trips["pnl"][trips["status"] == 1]
    assert result.metrics["win_rate"] == pytest.approx((closed > 0).mean())
    won, lost = closed[closed > 0].sum(), -closed[closed < 0].sum()
    assert result.metrics["profit_factor"] == pytest.approx(won / lost if lost else np.inf)


@pytest.mark.parametrize("seed", range(10))
def test_assets_that_share_cash_equal_vectorbt(seed):
    random = np.random.default_rng(seed)
    close = market(random, 400, "ABCD")
    # One entry a row at most, since vectorbt serves simultaneous ones in the columns' order.
    entries = pd.DataFrame(
        random.integers(10, size=(400, 1)) == range(4), close.index, close.columns
    )
    exits = pd.DataFrame(random.random(close.shape) < 0.1, close.index, close.columns)
    strategy = cx.Signals(entries, exits, stop_loss=0.03, take_profit=0.05)
    result = cx.backtest(close, strategy, costs=cx.Costs(fee=0.001))
    portfolio = vectorbt.Portfolio.from_signals(
        close,
        entries,
        exits,
        sl_stop=0.03,
        tp_stop=0.05,
        fees=0.001,
        size=1e9,
        cash_sharing=True,
        call_seq="auto",
        init_cash=CAPITAL,
        engine="rust",
    )
    assert result.trades["symbol"].nunique() == 4
    assert_same_as_vectorbt(result, portfolio)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("seed", range(8))
def test_bars_equal_backtesting_py(seed, side):
    random = np.random.default_rng(seed)
    fields = random_bars(market(random, 500)["A"], seed)
    opens, entries = fields["open"].to_numpy(), random.random(500) < 0.2
    exits = (random.random(500) < 0.05) & ~entries
    entries[[0, -1]] = False  # it skips the first bar

    class Peer(backtesting.Strategy):
        def init(self):
            pass

        def next(self):
            row = len(self.data) - 1
            if self.position and exits[row]:
                self.position.close()
            elif not self.position and entries[row]:
                # Its stops are prices, so it is told the open that ours are measured from.
                stops = {
                    "sl": opens[row + 1] * (1 - side * 0.05),
                    "tp": opens[row + 1] * (1 + side * 0.06),
                }
                (self.buy if side > 0 else self.sell)(size=1, **stops)

    frame = pd.DataFrame(fields).rename(columns=str.title)
    theirs = backtesting.Backtest(frame, Peer, cash=CAPITAL).run()["_trades"]
    strategy = cx.Signals(entries, exits, weight=side, stop_loss=0.05, take_profit=0.06)
    trips = cx.backtest(cx.Prices.from_frames(**fields), strategy, fill="next").round_trips
    trips = trips[~trips["open"]]
    assert set(trips["reason"]) == {"signal", "stop-loss", "take-profit"}
    assert trips["entry_time"].tolist() == theirs["EntryTime"].tolist()
    assert trips["exit_time"].tolist() == theirs["ExitTime"].tolist()
    np.testing.assert_allclose(trips["entry_price"], theirs["EntryPrice"])
    np.testing.assert_allclose(trips["exit_price"], theirs["ExitPrice"])
