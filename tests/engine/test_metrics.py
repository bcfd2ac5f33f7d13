"""Our figures beside empyrical's and quantstats', where the definitions are the same."""

import numpy as np
import pandas as pd
import pytest
from markets import daily

import crossings as cx


@pytest.fixture(scope="module")
def result():
    days = pd.bdate_range("2015-01-01", periods=1500)
    prices = pd.Series(
        100 * np.exp(np.random.default_rng(0).normal(4e-4, 0.01, 1500).cumsum()), days
    )
    return cx.backtest(prices, cx.ConstantMix(1.3, cx.ValueBoundary(0.05)))


def closes_a_year(result):
    """They assume 252; we count the closes in the time that really passed."""
    return (len(result.returns) - 1) / ((result.end - result.start).days / 365.25)


def test_against_empyrical(result):
    import empyrical

    returns, yearly = result.returns.iloc[1:], {"annualization": closes_a_year(result)}
    theirs = {
        "total_return": empyrical.cum_returns_final(result.returns),
        "growth": empyrical.annual_return(returns, **yearly),
        "volatility": empyrical.annual_volatility(returns, **yearly),
        "sharpe": empyrical.sharpe_ratio(returns, **yearly),
        "sortino": empyrical.sortino_ratio(returns, **yearly),
        "max_drawdown": empyrical.max_drawdown(result.returns),
    }
    assert {name: result.metrics[name] for name in theirs} == pytest.approx(theirs, rel=1e-9)


def test_against_quantstats(result):
    from quantstats import stats

    returns, periods = result.returns.iloc[1:], closes_a_year(result)
    theirs = {
        "total_return": stats.comp(result.returns),
        "volatility": stats.volatility(returns, periods=periods),
        "sharpe": stats.sharpe(returns, periods=periods),
        "sortino": stats.sortino(returns, periods=periods),
        "max_drawdown": stats.max_drawdown(result.returns),
    }
    assert {name: result.metrics[name] for name in theirs} == pytest.approx(theirs, rel=1e-9)


def test_sharpe_ratio_is_in_excess_of_the_rate():
    prices = daily(*100 * np.exp(np.random.default_rng(1).normal(0, 0.01, 400).cumsum()))
    plain, paid = (
        cx.backtest(prices, cx.BuyAndHold(), costs=cx.Costs(rate=r)).metrics for r in (0, 0.05)
    )
    assert plain["sharpe"] - paid["sharpe"] == pytest.approx(0.05 / plain["volatility"], rel=1e-3)


def test_one_row_gives_no_made_up_figures():
    result = cx.backtest(daily(100), cx.BuyAndHold())
    assert np.isnan([result.metrics[name] for name in ("growth", "sharpe", "turnover")]).all()
    assert "n/a" in result.summary()


def test_a_notebook_shows_symbols_as_text():
    html = cx.backtest(daily(100, 101, name="<script>"), cx.BuyAndHold())._repr_html_()
    assert "&lt;script&gt;" in html and "<script>" not in html


def test_weights_given_in_percent_are_pointed_out_and_ruin_has_no_sharpe_ratio():
    result = cx.backtest(daily(100, 104, 90), cx.ConstantMix(60, cx.Every("day")))
    assert "Write 60% as 0.6" in result.summary()
    assert result.ruined and np.isnan(result.metrics["sharpe"])
