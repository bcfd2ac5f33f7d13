"""Each figure, table and summary line of a result, against values worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from markets import daily
from streams import Stream

import crossings as cx
from crossings.engine.results.metrics import money_weighted_return
from crossings.engine.results.result import restore_result, result_parts

HOLD = cx.BuyAndHold()
YEAR = pd.Timedelta(days=365.25)
NEW_YORK = "America/New_York"
WEEKDAYS = pd.bdate_range("2020-01-01", periods=800)
RATES = pd.Series([0.01, -0.007, -0.002, 0.06], pd.to_datetime(["2019", "2020", "2021", "2022"]))


def growing(times, rate=0.1):
    return pd.Series(100 * (1 + rate) ** ((times - times[0]) / YEAR), times, name="A")


def noisy(times=WEEKDAYS):
    steps = np.random.default_rng(0).normal(3e-4, 0.01, len(times))
    return pd.Series(100 * np.exp(steps.cumsum()), times, name="A")


@pytest.fixture(scope="module")
def small():
    """Half in A: 5 units, then 0.8333 sold at 150 and 2.0833 bought at 75."""
    prices = pd.Series([100, 150, 75, 90], pd.date_range("2020", periods=4, freq="100D"), name="A")
    return cx.backtest(prices, cx.ConstantMix(0.5, cx.WeightBand(0.05)), capital=1000)


def test_every_metric_of_a_small_run(small):
    returns, years = np.array([0.25, -0.25, 0.1]), 300 / 365.25
    volatility, growth = returns.std(ddof=1) * (3 / years) ** 0.5, 1.03125 ** (1 / years) - 1
    assert small.metrics == pytest.approx(
        {
            "final_value": 1031.25,
            "total_return": 0.03125,
            "growth": growth,
            "volatility": volatility,
            "sharpe": 0.1 / years / volatility,
            "sortino": 0.1 / years / (0.25**2 / years) ** 0.5,
            "max_drawdown": -0.25,
            "calmar": growth / 0.25,
            "turnover": (125 / 1250 + 156.25 / 937.5) / years,
            "mean_days_between_crossings": 100,
            "money_weighted_return": growth,
            "up": 1,
            "down": 1,
            "margin_calls": 0,
            "trades": 3,
            "round_trips": 0,
        }
    )
    assert np.isnan(small.metrics["win_rate"]) and np.isnan(small.metrics["profit_factor"])
    swept = cx.sweep(small.equity.rename("A"), [HOLD]).iloc[0]
    for name in ("growth", "volatility", "sharpe", "sortino", "max_drawdown"):
        assert swept[name] == pytest.approx(small.metrics[name])


def test_every_summary_line_of_a_small_run(small):
    assert small.summary().splitlines()[:-1] == [  # the last line is its note
        "Backtest of A, 2020-01-01 to 2020-10-27",
        "  Final value        1,031.25 from 1,000.00",
        "  Total return       3.12%",
        "  Growth             3.82% a year",
        "  Volatility         49.04% a year",
        "  Sharpe ratio       0.25",
        "  Sortino ratio      0.44",
        "  Max drawdown       -25.00%",
        "  Turnover           32% a year",
        "  Trades             3",
        "  Crossings          1 up, 1 down",
        "  Mean time between  100.0 days",
        "  Costs              none",
    ]


def test_every_series_of_a_small_run(small):
    expected = {
        "equity": [1000, 1250, 937.5, 1031.25],
        "cash": [500, 625, 468.75, 468.75],
        "returns": [0, 0.25, -0.25, 0.1],
        "drawdown": [0, 0, -0.25, -0.175],
    }
    for name, values in expected.items():
        series = getattr(small, name)
        assert (series.name, series.tolist()) == (name, pytest.approx(values))
        assert series.index.tolist() == pd.date_range("2020", periods=4, freq="100D").tolist()
    assert small.weights["A"].tolist() == pytest.approx([0.5, 0.5, 0.5, 6 / 11])
    assert small.positions.to_dict() == pytest.approx({"A": 6.25})
    assert (small.stopped_at, small.depleted, small.starting_value) == (None, False, 1000)
    assert [note.partition(":")[0] for note in small.notes] == ["Possible unadjusted split"]


def assert_columns(table, **expected):
    for name, values in expected.items():
        assert table[name].tolist() == pytest.approx(values, nan_ok=True), name


def test_every_column_of_the_crossings_and_the_open_spell():
    prices = daily(100, 101, 125, 80, 82, 84)
    result = cx.backtest(prices, cx.ConstantMix(1, cx.ValueBoundary(0.2)), capital=1000)
    spells = pd.concat([result.crossings, result.open_spell])
    assert_columns(
        spells,
        row=[2, 3, 5],
        rows=[2, 1, 2],
        direction=[1, -1, 0],
        trigger=["boundary", "boundary", "open"],
        symbol=["A"] * 3,
        series=["portfolio"] * 3,
        scale=["log"] * 3,
        price=[125, 80, 84],
        level_before=[1000, 1250, 800],
        level_after=[1250, 800, np.nan],
        observed=[1250, 800, 840],
        lower=[1000 / 1.2, 1250 / 1.2, 800 / 1.2],
        upper=[1200, 1500, 960],
    )
    assert spells["time"].tolist() == prices.index[[2, 3, 5]].tolist()
    assert spells["elapsed"].dt.days.tolist() == [2, 1, 2]


def test_the_open_spell_of_several_assets_names_none_and_leaves_out_flows():
    prices = pd.DataFrame({"A": daily(100, 100, 120), "B": daily(50, 50, 50)})
    held = cx.BuyAndHold({"A": 0.5, "B": 0.25})
    result = cx.backtest(prices, held, capital=1000, flows={"2024-01-02": 1000})
    assert result.open_spell[["symbol", "price", "lower", "upper"]].isna().all(axis=None)
    assert_columns(result.open_spell, observed=[1100])
    assert_columns(result.weights, A=[0.5, 0.5, 6 / 11], B=[0.25, 0.25, 2.5 / 11])


def test_trades_costs_and_attribution():
    costs = cx.Costs(fixed_fee=2, slippage=0.01, rate=0.0365, short_fee=0.073)
    result = cx.backtest(
        daily(100, 90), cx.BuyAndHold(-0.55), capital=1000, costs=costs, lot_size=1
    )
    assert_columns(
        result.trades,
        symbol=["A"],
        units=[-5],
        price=[99],
        value=[-495],
        fee=[2],
        slippage=[5],
        position=[-5],
        reason=["start"],
        row=[0],
    )
    spent = {"fees": 2, "slippage": 5, "spread": 0, "interest": 0, "short_fees": 0.1}
    assert result.costs.to_dict() == pytest.approx(spent)
    parts = {"trading": 50, "dividends": 0, "interest_earned": 0.1493, "costs": -7.1, "flows": 0}
    assert result.attribution.to_dict() == pytest.approx(parts)
    assert dict(result.summary().rows)["Costs"] == "fees 2.00, slippage 5.00, short fees 0.10"
    assert result.drawdown.tolist() == pytest.approx([-0.007, 0])
    assert result.metrics["max_drawdown"] == pytest.approx(-0.007)


def test_the_table_of_gaps():
    nan = np.nan
    columns = {"A": [1] * 5, "B": [1, 1, nan, nan, 1], "C": [1, 1, 1, nan, nan], "D": [nan] * 5}
    prices = pd.DataFrame(columns, pd.date_range("2024", periods=5))
    gaps = cx.backtest(prices, cx.BuyAndHold(dict.fromkeys("ABCD", 0.25))).gaps
    assert gaps.index.tolist() == ["B", "C", "D"]
    days = gaps.select_dtypes("datetime").apply(lambda dates: dates.dt.day)
    assert_columns(days, first_gap_after=[2, 3, nan], last_price_on=[5, 3, nan])
    assert_columns(gaps, missed_dates=[2, 2, 5], stale=[False, True, True])


def test_money_weighted_return_beside_time_weighted():
    """1,000 gains 100%; then 2,000 more comes in and all loses 25%."""
    prices = pd.Series([100, 200, 150], pd.date_range("2000", periods=3, freq="1461D"))
    result = cx.backtest(prices, HOLD, capital=1000, flows={prices.index[1]: 1000})
    in_four_years = np.roots([1000, 1000, -2250]).max()
    assert result.metrics["money_weighted_return"] == pytest.approx(in_four_years**0.25 - 1)
    assert result.metrics["growth"] == pytest.approx(1.5**0.125 - 1)
    assert result.flows.to_dict() == {prices.index[1]: 1000}
    rows = dict(result.summary().rows)
    assert (rows["Net deposits"], rows["Money-weighted"]) == ("1,000.00", "1.97% a year")


@pytest.mark.parametrize("rate", [-0.99, -0.3, 0, 0.001, 0.2, 40])
def test_money_weighted_return_finds_any_rate(rate):
    years_ago, paid_in = np.array([2, 0.5, 0]), np.array([100, 30, -1])
    final_value = paid_in @ (1 + rate) ** years_ago
    assert money_weighted_return(years_ago, paid_in, final_value) == pytest.approx(rate)
    assert np.isnan(money_weighted_return(years_ago, paid_in, -50))
    in_thousands = money_weighted_return(years_ago, paid_in / 1000, final_value / 1000)
    assert in_thousands == pytest.approx(rate)


@pytest.mark.parametrize(
    ("step", "shown"),
    [("36h", "1.5 days"), ("1h", "1.0 hours"), ("90s", "1.5 minutes"), ("250ms", "0.25 seconds")],
)
def test_the_time_between_crossings_has_a_fitting_unit(step, shown):
    prices = pd.Series([1.0, 2.0], pd.date_range("2024-01-01 09:30", periods=2, freq=step))
    summary = cx.backtest(prices, cx.ConstantMix(1, cx.ValueBoundary(0.5))).summary()
    assert dict(summary.rows)["Mean time between"] == shown
    assert "2024-01-01 09:30:00 to" in summary.heading


MINUTES = pd.date_range("2024-03-07", periods=5 * 1440, freq="min")


@pytest.mark.parametrize(
    "times",
    [
        MINUTES,
        MINUTES[1400:3000],
        MINUTES[MINUTES.indexer_between_time("09:30", "16:00")][:-200],
        MINUTES.tz_localize("UTC").tz_convert(NEW_YORK),  # the clocks change on 10 March
        pd.to_datetime(["2024-01-01 09:00", "2024-01-01 21:00", "2024-01-03 03:00"]),
    ],
)
def test_intraday_figures_use_the_time_that_passed(times):
    prices = growing(times)
    result = cx.backtest(prices, HOLD, benchmark="A", flows={times[len(times) // 2]: 50_000})
    for name in ("growth", "benchmark_growth", "money_weighted_return"):
        assert result.metrics[name] == pytest.approx(0.1, rel=1e-6), name
    switch = cx.TargetWeights({times[0]: 1.0, times[-1]: 0.5})
    turnover = 0.5 / ((times[-1] - times[0]) / YEAR)
    assert cx.backtest(prices, switch).metrics["turnover"] == pytest.approx(turnover)
    table = cx.sweep(Stream(prices), [HOLD, switch])
    assert_columns(table, growth=[0.1, 0.1], turnover=[0, turnover])


@pytest.mark.parametrize("zone", [NEW_YORK, "UTC"])
def test_daily_rows_count_in_whole_days_whatever_their_stamps(zone):
    prices = growing(pd.bdate_range("2024-03-04", "2024-03-15"))
    closes = prices.index + pd.to_timedelta([13] + [16] * 9, "h")  # it begins on a half day
    prices.index = closes.tz_localize(NEW_YORK).tz_convert(zone)
    result = cx.backtest(prices, HOLD, benchmark="A", flows={"2024-03-12": 50_000})
    for name in ("growth", "benchmark_growth", "money_weighted_return"):
        assert result.metrics[name] == pytest.approx(0.1, rel=1e-9), name
    assert cx.sweep(prices, [HOLD])["growth"][0] == pytest.approx(0.1, rel=1e-9)


def test_two_returns_are_enough_for_the_ratios_and_one_is_not():
    two, one = (cx.backtest(daily(100, 90, 117)[:rows], HOLD).metrics for rows in (3, 2))
    yearly = 365.25**0.5
    expected = [0.08**0.5 * yearly, 0.1 / 0.08**0.5 * yearly, 0.1 / 0.005**0.5 * yearly]
    names = ("volatility", "sharpe", "sortino")
    assert [two[name] for name in names] == pytest.approx(expected)
    assert np.isnan([one[name] for name in names]).all()


def test_a_run_of_days_has_a_money_weighted_return_of_its_own():
    """100 gains 1, then 101 more comes in, and together they lose 1."""
    prices = daily(100, 101, 100.5)
    metrics = cx.backtest(prices, HOLD, capital=100, flows={"2024-01-02": 101}).metrics
    assert (metrics["money_weighted_return"], metrics["growth"] > 1) == (pytest.approx(0), True)


def test_a_single_date_has_no_yearly_figures():
    prices = growing(MINUTES[:100])
    assert np.isnan(cx.backtest(prices, HOLD).metrics["growth"])
    assert np.isnan(cx.sweep(prices, [HOLD])["growth"][0])


def test_daily_and_quarter_hour_bars_have_the_same_ratios():
    bars = noisy(pd.date_range("2024", periods=96 * 50, freq="15min"))
    fine, coarse = (
        cx.backtest(prices, HOLD, costs=cx.Costs(rate=0.05)).metrics
        for prices in (bars, bars.resample("D").last())
    )
    for name in ("volatility", "sharpe", "sortino"):
        assert fine[name] == pytest.approx(coarse[name], rel=1e-9)


def sortino_by_empyrical(prices, rate, day_count=365):
    import empyrical

    rates = (
        rate.asof(prices.index) if isinstance(rate, pd.Series) else pd.Series(rate, prices.index)
    )
    days = prices.index.to_series().diff().dt.days
    required, returns = (rates.shift() * days / day_count)[1:], prices.pct_change()[1:]
    periods = len(returns) / (days.sum() / 365.25)
    return empyrical.sortino_ratio(returns, required_return=required, annualization=periods)


@pytest.mark.parametrize("day_count", [365, 360])
@pytest.mark.parametrize("rate", [0.05, -0.02, RATES])
def test_sortino_has_one_threshold_above_and_below_the_line(rate, day_count):
    prices, costs = noisy(), cx.Costs(rate=rate, day_count=day_count)
    expected = pytest.approx(sortino_by_empyrical(prices, rate, day_count), rel=1e-9)
    assert cx.backtest(prices, HOLD, costs=costs).metrics["sortino"] == expected
    for chunk_rows in (None, 7):
        assert (
            cx.sweep(prices, [HOLD], costs=costs, chunk_rows=chunk_rows)["sortino"][0] == expected
        )


def test_a_dated_rate_survives_resuming_and_a_store(tmp_path):
    prices, store = noisy(), cx.Store(tmp_path)
    costs = cx.Costs(rate=RATES.resample("D").ffill())
    whole = cx.backtest(prices, HOLD, costs=costs)
    store.save(cx.backtest(prices[:300], HOLD, costs=costs), name="run")
    assert store.load("run").checkpoint["rates"]["amounts"] == [-0.007, -0.002]
    store.save(cx.backtest(prices[300:], HOLD, costs=costs, resume=store.load("run")), name="run")
    assert store.load("run").metrics == pytest.approx(whole.metrics, rel=0, abs=0, nan_ok=True)


def test_a_run_stored_without_its_dated_rate_keeps_its_sharpe_ratio():
    result = cx.backtest(noisy(), HOLD, costs=cx.Costs(rate=RATES))
    parts = result_parts(result)
    del parts["checkpoint"]["rates"]
    assert restore_result(**parts).metrics["sharpe"] == pytest.approx(result.metrics["sharpe"])


@pytest.mark.parametrize("rate", [0.05, RATES])
def test_walk_forward_scores_sortino_likewise(rate):
    options = {"lookback": 200, "score": "sortino", "costs": cx.Costs(rate=rate)}
    last = cx.walk_forward(noisy(), [HOLD], **options).selections.iloc[-1]
    past = noisy()[last["start"] > WEEKDAYS][-201:]
    # The two differ only in counting the window's periods from its first or its second close.
    assert last["score"] == pytest.approx(sortino_by_empyrical(past, rate), rel=0.005)


CASH_COSTS = [
    cx.Costs(rate=-0.005),
    cx.Costs(rate=-0.005, deposit_floor=False),
    cx.Costs(rate=0.05),
    cx.Costs(rate=0.05, deposit_spread=0.01, day_count=360),
    cx.Costs(deposit_spread=0.01, deposit_floor=False),
    cx.Costs(rate=RATES),
    cx.Costs(rate=RATES, deposit_spread=0.02),
]


@pytest.mark.parametrize("costs", CASH_COSTS, ids=repr)
def test_cash_has_no_ratios(costs):
    prices, cash = noisy(), cx.BuyAndHold(0.0)
    too_late = cx.TargetWeights({WEEKDAYS[0]: 0.0, WEEKDAYS[-1] + pd.Timedelta(days=9): 1.0})
    options = {"costs": costs, "flows": cx.Flows(100, every="month")}
    metrics = cx.backtest(prices, cash, **options).metrics
    assert np.isnan([metrics["sharpe"], metrics["sortino"]]).all()
    strategies = [cash, too_late, HOLD]
    table = cx.sweep(prices, strategies, **options)
    assert table[["sharpe", "sortino", "sharpe_error"]].notna().sum(axis=1).tolist() == [0, 0, 3]
    returns = cx.sweep_returns(prices, strategies, **options)
    for given in (table, returns, returns[[2, 1, 0]][100:]):
        tested = cx.deflated_sharpe(given)
        assert (tested.details["best"], tested.notes[0][:12]) == (2, "2 strategies")
    splits = cx.backtest_overfitting(returns, blocks=6).splits
    assert (splits.query("best != 2")[["in_sample", "out_of_sample"]] == 0).all(axis=None)


@pytest.mark.parametrize("score", ["sharpe", "sortino"])
@pytest.mark.parametrize("costs", CASH_COSTS, ids=repr)
def test_walk_forward_never_chooses_a_strategy_for_its_time_in_cash(costs, score):
    spells = cx.TargetWeights({"2020-01-01": 1.0, "2020-02-03": 0.0, "2022-12-01": 1.0})
    strategies = [cx.BuyAndHold(0.0), spells, HOLD]
    walked = cx.walk_forward(noisy(), strategies, lookback=200, score=score, costs=costs)
    assert walked.selections["choice"].tolist()[:2] == [2, 2]


def test_interest_in_a_table_from_elsewhere_is_recognised():
    interest = WEEKDAYS.to_series().diff().dt.days.fillna(0) * 1e-4
    returns = pd.DataFrame({"cash": interest, "stock": noisy().pct_change().fillna(0)})
    assert cx.deflated_sharpe(returns).details["best"] == "stock"


def test_longs_and_shorts_that_cancel_are_not_cash():
    prices = pd.DataFrame({"A": daily(64, 128, 64, 256), "B": daily(64, 64, 64, 64)})
    neutral = cx.ConstantMix({"A": 0.5, "B": -0.5}, cx.Every("day"))
    assert cx.backtest(prices, neutral, capital=1024).metrics["sharpe"] > 0
    assert cx.sweep(prices, [neutral], capital=1024)["sharpe"][0] > 0


@pytest.mark.parametrize(
    "times", [WEEKDAYS, pd.date_range("2024-01-01 07:00", periods=999, freq="h")]
)
def test_without_capital_everything_is_measured_from_the_first_deposit(times):
    prices, mix = noisy(times), cx.ConstantMix(0.8, cx.WeightBand(0.01))
    costs = cx.Costs(fee=0.001, rate=0.03)
    weekly = cx.Flows(500, every="week", start=times[40] + pd.Timedelta(days=1))
    later = {"capital": 0, "flows": [{times[40]: 1000}, weekly], "costs": costs}
    funded = cx.backtest(prices[40:], mix, costs=costs, benchmark="A", capital=1000, flows=weekly)
    saving = cx.backtest(prices, mix, benchmark="A", **later)
    assert (saving.capital, saving.starting_value, saving.notes) == (0, 1000, ())
    unrelated = {"mean_days_between_crossings": 0}
    assert saving.metrics | unrelated == pytest.approx(funded.metrics | unrelated)
    pd.testing.assert_series_equal(saving.returns, funded.returns)
    assert (saving.drawdown[:40] == 0).all()
    swept = cx.sweep(prices, [mix], record="minute", **later).to_dict("list")
    for name in swept.keys() & funded.metrics.keys():
        assert swept[name][0] == pytest.approx(funded.metrics[name]), name
