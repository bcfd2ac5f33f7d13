"""The same jobs in bt, without fees, give the same value on every day."""

import numpy as np
import pandas as pd
import pytest
from markets import random_prices

import crossings as cx
from crossings.strategies.targets import TargetWeights
from crossings.strategies.volatility import InverseVolatility

bt = pytest.importorskip("bt")
pytestmark = pytest.mark.filterwarnings("ignore:::bt.algos")
algos = bt.algos

DAYS = pd.bdate_range("2021-01-04", periods=320)
PRICES = (random_prices(0, rows=320, assets=4) ** [1, 0.5, 0.7, 1.2]).set_axis(DAYS)
MIX = {"A": 0.6, "B": 0.6, "C": -0.3}
TABLE = pd.DataFrame(
    np.random.default_rng(0).dirichlet(np.ones(4), 16), DAYS[5::20], PRICES.columns
)


def assert_agree(prices, strategy, steps):
    job = bt.Strategy("job", [*steps, algos.Rebalance()])
    peer = bt.Backtest(
        job, prices, initial_capital=1e5, integer_positions=False, progress_bar=False
    )
    peer.run()
    ours = cx.backtest(prices, strategy).equity
    assert ours.nunique() > len(ours) / 2
    np.testing.assert_allclose(ours, peer.strategy.values.loc[ours.index], rtol=1e-10)


def best_two(context):
    history = context.history.loc[context.time - pd.DateOffset(months=3) :]
    return dict.fromkeys((history.iloc[-1] / history.iloc[0]).nlargest(2).index, 0.5)


def test_buy_and_hold():
    assert_agree(PRICES, cx.BuyAndHold(MIX), [algos.RunOnce(), algos.WeighSpecified(**MIX)])


def test_a_monthly_mix_with_a_short():
    steps = [algos.RunMonthly(), algos.WeighSpecified(**MIX)]
    assert_agree(PRICES, cx.ConstantMix(MIX, cx.Every("month")), steps)


def test_a_table_of_weights():
    assert_agree(PRICES, TargetWeights(TABLE), [algos.WeighTarget(TABLE)])


def test_inverse_volatility():
    # Eight weeks of business days are forty returns.
    when = algos.Or([algos.RunMonthly(), algos.RunOnDate(DAYS[40])])
    weigh = algos.WeighInvVol(lookback=pd.DateOffset(weeks=8))
    steps = [when, algos.RunAfterDate(DAYS[39]), algos.SelectAll(), weigh]
    assert_agree(PRICES, InverseVolatility(cx.Every("month"), lookback=40), steps)


def assert_momentum_agrees(prices):
    when = algos.Or([algos.RunMonthly(), algos.RunOnDate(prices.index[70])])
    select = [algos.SelectAll(), algos.SelectMomentum(2, lookback=pd.DateOffset(months=3))]
    steps = [when, algos.RunAfterDate(prices.index[69]), *select, algos.WeighEqually()]
    assert_agree(prices, cx.Strategy(best_two, cx.Every("month"), warmup=71), steps)


def test_momentum():
    assert_momentum_agrees(PRICES)


def test_momentum_on_real_stocks(data_dir):
    path = data_dir / "research" / "stock_panel_20.csv"
    assert_momentum_agrees(
        pd.read_csv(path, index_col=0, parse_dates=True).loc["2015":"2017-06-15"]
    )
