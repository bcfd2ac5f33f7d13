"""A result's years, months, drawdowns, rolling returns, drift and real terms."""

import pickle

import empyrical
import numpy as np
import pandas as pd
import pytest
from frozen_stores import FrozenStore

import crossings as cx

HOLD, MIX = cx.BuyAndHold(), {"A": 0.6, "B": 0.4}


def walk(dates, seed=0):
    steps = np.random.default_rng(seed).normal(0.0003, 0.01, (len(dates), 2))
    return pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), dates, list(MIX))


DAILY = walk(pd.bdate_range("2010-03-10", "2014-08-12"))
OPTIONS = [
    {},
    {"costs": cx.Costs(fee=0.002, rate=0.03), "fill": "next"},
    {"capital": 0, "flows": cx.Flows(500, every="month")},
    {"flows": cx.Flows(-4000, every="month")},
]


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("prices", [DAILY, walk(pd.date_range("2020", periods=900, freq="5h"))])
def test_the_tables_agree_with_pandas_and_empyrical(prices, options):
    result = cx.backtest(prices, cx.ConstantMix(MIX, cx.WeightBand(0.02)), **options)
    returns, metrics = result.returns[: result.stopped_at], result.metrics
    years = (1 + returns).groupby(returns.index.year).prod() - 1
    months = (1 + returns).groupby([returns.index.year, returns.index.month]).prod() - 1
    assert result.yearly_returns.to_dict() == pytest.approx(years.to_dict())
    assert result.monthly_returns.stack().dropna().to_dict() == pytest.approx(months.to_dict())
    assert result.drawdowns["depth"][0] == metrics["max_drawdown"]
    assert metrics["calmar"] == metrics["growth"] / -metrics["max_drawdown"]
    assert metrics["value_at_risk"] == pytest.approx(empyrical.value_at_risk(returns[1:]))
    shortfall = empyrical.conditional_value_at_risk(returns[1:].to_numpy())
    assert metrics["expected_shortfall"] == pytest.approx(shortfall)
    own = result.performance.metrics
    assert own == pytest.approx({name: metrics[name] for name in own})
    assert pickle.loads(pickle.dumps(result)).drawdowns.equals(result.drawdowns)


@pytest.mark.parametrize(
    ("dates", "years", "months", "period"),
    [
        (pd.bdate_range("2010-03-10", "2014-08-12"), [2010, 2014], [[2010, 3], [2014, 8]], "day"),
        (pd.bdate_range("2010-01-04", "2011-12-30"), [], [], "day"),
        (pd.date_range("2010-01-01", "2011-12-30"), [2011], [[2011, 12]], "day"),
        (pd.date_range("2009-12-31", "2012-12-31", freq="ME"), [], [], "month"),
        (pd.date_range("2010-01-01", "2012-12-01", freq="MS"), [2010], [], "month"),
        (pd.date_range("2009-12-25", "2011-06-10", freq="W-FRI"), [2011], [[2011, 6]], "week"),
    ],
)
def test_partial_periods_are_marked(dates, years, months, period):
    result = cx.backtest(walk(dates)["A"], HOLD)
    assert result.yearly_returns.attrs["partial"] == years
    assert result.monthly_returns.attrs["partial"] == months
    assert ("in part" in repr(result.yearly_returns)) == bool(years)
    assert result.performance.period == period


def test_drawdowns_have_their_dates_and_lengths():
    dates = pd.date_range("2020-01-01", periods=8)
    table = cx.backtest(pd.Series([10, 10, 9, 8, 10, 12, 6, 7.0], dates), HOLD).drawdowns
    assert table["depth"].tolist() == pytest.approx([-0.5, -0.2])
    assert table.iloc[1, 1:].tolist() == [dates[1], dates[3], dates[4], 2, 1, 3]
    assert pd.isna(table["recovery"][0])
    assert table["days"][0] == 2


def test_a_run_too_short_or_flat_for_the_figures_still_equals_itself():
    one, other = (cx.backtest(DAILY["A"][:1], HOLD) for _ in range(2))
    assert one.drawdowns.empty
    assert one.rolling_returns.empty
    assert one.yearly_returns.empty
    assert np.isnan(one.metrics["calmar"])
    assert "value_at_risk" not in other.metrics


def test_rolling_returns_look_back_whole_years():
    prices = walk(pd.date_range("2010-01-31", periods=70, freq="ME"))["A"]
    rolling = cx.backtest(prices, HOLD).rolling_returns
    assert list(rolling) == [1, 3, 5]
    for years in rolling:
        np.testing.assert_allclose(
            rolling[years], (prices / prices.shift(12 * years)) ** (1 / years) - 1
        )


@pytest.mark.filterwarnings("ignore:Possible unadjusted split")
def test_ruin_ends_the_tables():
    prices = DAILY["A"].where(DAILY.index < "2011-05", DAILY["A"] / 9)
    result = cx.backtest(prices, cx.BuyAndHold(2.0), costs=cx.Costs(rate=0.05))
    assert result.yearly_returns.index.tolist() == [2010, 2011]
    assert result.drawdowns["depth"][0] == result.metrics["max_drawdown"] < -1
    assert np.isnan(result.metrics["calmar"])


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_real_terms_divide_by_the_index_on_the_dates_that_it_covers(zone):
    result = cx.backtest(DAILY["A"].tz_localize(zone), HOLD)
    index = pd.Series(1.003 ** np.arange(60), pd.date_range("2010", periods=60, freq="MS"))
    real = DAILY["A"] / index.reindex(DAILY.index, method="ffill")
    whole, part = result.in_real_terms(index), result.in_real_terms(index["2011":"2012"])
    np.testing.assert_allclose(whole.closes, real / real.iloc[0])
    np.testing.assert_allclose(part.closes, real["2011":"2012"] / real["2011-01-03"])
    assert not whole.notes
    assert "only 2011-01-03 to 2012-12-31" in part.notes[0]
    expected = (1 + result.metrics["growth"]) / 1.03 - 1
    assert result.in_real_terms(0.03).metrics["growth"] == pytest.approx(expected, abs=1e-4)
    with pytest.raises(cx.InputError, match="price index for those dates"):
        result.in_real_terms(index["2014-10":])


@pytest.mark.parametrize("fill", ["observed", "next"])
def test_drift_is_from_the_weights_that_were_asked_for(fill):
    prices = cx.Prices.from_frames(DAILY, open=DAILY.shift().bfill() * [1.01, 0.99])
    options = {"fill": fill, "costs": cx.Costs(fee=0.001, slippage=0.002)}
    fixed = cx.backtest(prices, cx.ConstantMix(MIX, cx.Every("year")), **options)
    np.testing.assert_allclose(fixed.drift, (fixed.weights - pd.Series(MIX)).abs().max(axis=1))
    table = cx.TargetWeights({"2011-01-05": MIX, "2012-06-05": {"A": 0.2, "B": 0.5}})
    result = cx.backtest(prices, table, **options)
    targets = table.weights.reindex(DAILY.index, method="ffill").shift(int(fill == "next"))
    expected = (result.weights - targets).abs().max(axis=1)
    np.testing.assert_allclose(result.drift, expected, atol=1e-9)
    assert cx.backtest(prices, table, minimum_trade=500).drift.isna().all()


@pytest.mark.parametrize("version", [1, 2, 3])
def test_stored_runs_of_every_format_have_the_tables(version, tmp_path):
    store = FrozenStore(f"format_{version}").opened_in(tmp_path)
    for name in store.runs().query("kind == 'backtest'")["name"]:
        result = store.load(name)
        assert (1 + result.yearly_returns).prod() - 1 == pytest.approx(
            result.metrics["total_return"]
        )
        assert result.drawdowns["depth"][0] == result.metrics["max_drawdown"]
        assert result.performance.metrics["sharpe"] == pytest.approx(
            result.metrics["sharpe"], nan_ok=True
        )
        assert result.drift.index.equals(result.weights.index)
        assert cx.compare([result, result], draws=100).table["growth"].nunique() == 1
