import numpy as np
import pandas as pd
import pytest
from autoregressions import autoregression

import crossings as cx
from crossings.engine.counter import count_crossings
from crossings.engine.errors import InputError
from crossings.stats.unitroot import bcc_panel_test, bcc_test, crossing_autocorrelation_test
from crossings.stats.unitroot.bcc import METHODS, PANEL_METHODS

DATES = pd.bdate_range("2020", periods=600, tz="America/New_York")
SERIES = pd.Series(autoregression(600, 0.8), DATES)
PANEL = pd.DataFrame(autoregression((600, 4), 0.8), DATES, list("abcd"))


@pytest.mark.parametrize("method", METHODS)
def test_a_record_gives_the_statistic_of_its_series(method):
    direct = bcc_test(SERIES, boundary=1.5, lags=0, method=method)
    for record in (count_crossings(SERIES, 1.5), count_crossings(np.exp(SERIES), 1.5, log=True)):
        counted = bcc_test(record, lags=0, method=method)
        assert counted.statistic == pytest.approx(direct.statistic)
        assert counted.table.equals(direct.table)


@pytest.mark.parametrize("method", [m for m in PANEL_METHODS if m != "rotating"])
def test_a_shuffled_record_gives_the_statistic_of_its_panel(method):
    boundary = {"a": 1, "b": 1.5, "c": 2, "d": 1.2}
    record = count_crossings(PANEL, boundary).sample(frac=1, random_state=0)
    direct = bcc_panel_test(PANEL, boundary=boundary, lags=0, method=method)
    counted = bcc_panel_test(record, lags=0, method=method)
    assert counted.statistic == pytest.approx(direct.statistic)
    assert counted.rejects() == direct.rejects()


def test_backtests_and_stored_runs_are_tested_in_logs(tmp_path):
    prices = 100 * np.exp(0.03 * PANEL)
    strategy = cx.ConstantMix(1.0, rebalance=cx.ValueBoundary(0.05))
    results = {name: cx.backtest(prices[name], strategy) for name in "ab"}
    direct = bcc_test(np.log(prices["a"]), boundary=np.log(1.05), lags=0)
    assert bcc_test(results["a"], lags=0).statistic == pytest.approx(direct.statistic)
    store = cx.Store(tmp_path / "runs")
    for name, result in results.items():
        store.save(result, name=name)
    assert bcc_test(store.crossings(name="a")).pvalue == bcc_test(results["a"].crossings).pvalue
    assert sorted(bcc_panel_test(store.crossings()).details["by_series"].index) == ["a", "b"]


@pytest.mark.parametrize("rule", [cx.Every("week"), cx.WeightBand(0.01), cx.ValueBoundary(0.03)])
@pytest.mark.parametrize("fill", ["observed", "next"])
def test_any_rebalancing_rule_with_fees_shows_reversion(rule, fill):
    strategy = cx.ConstantMix(0.5, rebalance=rule)
    result = cx.backtest(np.exp(0.04 * SERIES), strategy, costs=cx.Costs(fee=0.001), fill=fill)
    assert bcc_test(result, trend="ct").rejects()


def test_ruin_is_left_out_with_a_note():
    prices = pd.Series(np.r_[np.exp(0.03 * SERIES)[:-1], 5.0], DATES)
    result = cx.backtest(prices, cx.ConstantMix(-1.0, rebalance=cx.ValueBoundary(0.05)))
    assert "ruin" in bcc_test(result).notes[0]


def test_crossings_on_one_row_are_merged():
    record = count_crossings(SERIES, 0.5, restart="boundary")
    result = bcc_test(record)
    assert result.details["crossings"] == record["row"].nunique()
    assert "merged" in result.notes[0]


def test_directions_alone_are_enough():
    record = count_crossings(SERIES, 1.5)
    bare = record[["direction", "rows"]]
    assert bcc_test(bare, method="binomial").pvalue == bcc_test(record, method="binomial").pvalue
    assert "has no levels" in bcc_test(bare).notes[0]


@pytest.mark.parametrize(
    ("data", "options", "reason"),
    [
        (np.ones(100), {}, "is constant"),
        (0.1 * np.arange(100), {}, "is a straight line"),
        ([1, 3, 2], {}, "fewer than 10 values"),
        (np.full(20, np.nan), {}, "fewer than 10 values"),
        (np.repeat([0, 1, 0], 40), {}, "Too few informative crossings"),
        (SERIES, {"boundary": 50}, "Too few informative crossings: 0"),
        (SERIES, {"lags": 400}, "too few values for lags=400"),
        (np.sin(np.arange(100)), {"lags": 2}, "without any noise"),
        (count_crossings(SERIES, 50), {}, "no crossings"),
        (count_crossings(SERIES, 1).head(3), {}, "Too few informative crossings"),
    ],
)
@pytest.mark.parametrize("method", METHODS)
def test_data_that_cannot_decide_gets_no_pvalue(data, options, reason, method):
    result = bcc_test(data, method=method, **options)
    assert np.isnan(result.pvalue)
    assert not result.rejects()
    assert reason in result.notes[0]
    assert "cannot decide" in result.summary()


@pytest.mark.parametrize("method", PANEL_METHODS)
def test_useless_series_are_named_and_change_nothing(method):
    result = bcc_panel_test(PANEL.assign(**{"<flat>": 1.0, "gone": np.nan}), method=method)
    assert result.pvalue == bcc_panel_test(PANEL, method=method).pvalue
    assert "'<flat>'" in result.notes[0]
    assert "'gone'" in result.notes[1]
    assert "<flat>" not in result._repr_html_()
    assert np.isnan(bcc_panel_test(PANEL * 0, method=method, alternative="two-sided").pvalue)


RECORD = count_crossings(SERIES, 1)


@pytest.mark.parametrize(
    ("test", "data", "options", "message"),
    [
        (bcc_test, PANEL, {}, "use bcc_panel_test"),
        (bcc_test, SERIES, {"method": "binomal"}, "Did you mean 'binomial'"),
        (bcc_test, SERIES, {"alternative": "less"}, "alternative="),
        (bcc_test, SERIES, {"lags": 1.5}, "lags="),
        (bcc_test, SERIES, {"draws": 5}, "draws="),
        (bcc_test, SERIES, {"seed": -1}, "seed="),
        (bcc_test, SERIES, {"boundary": -1}, "boundary="),
        (bcc_test, SERIES, {"method": "binomial", "trend": "ct"}, "no valid p-value"),
        (bcc_test, RECORD, {"boundary": 1}, "already counted"),
        (bcc_test, RECORD.query("direction > 0"), {}, "does not start where"),
        (bcc_test, RECORD.drop(columns="scale"), {}, "'scale'"),
        (bcc_test, RECORD, {"method": "binomial", "lags": 1}, "needs the series itself"),
        (bcc_panel_test, RECORD, {"method": "rotating"}, "needs the series itself"),
        (bcc_test, count_crossings(SERIES, 1, lower=2), {"method": "binomial"}, "equal upper"),
        (crossing_autocorrelation_test, SERIES, {"order": 0}, "order="),
    ],
)
def test_bad_input_is_named(test, data, options, message):
    with pytest.raises(InputError, match=message):
        test(data, **options)
