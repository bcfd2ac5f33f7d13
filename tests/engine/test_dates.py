"""When a date, a period or a calendar rule takes effect, and on which row trading begins."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from markets import as_ticks, assert_identical, bars, daily, random_prices, table
from streams import Stream

import crossings as cx

NAN = np.nan
HALVES = {"A": 0.5, "B": 0.5}
WEEKDAYS = pd.bdate_range("2024-01-01", "2024-07-10")
MONTH_END = cx.ConstantMix(0.5, cx.Every("month", at="end"))


def backtest(prices, strategy, **options):
    return cx.backtest(prices, strategy, **{"capital": 1000, **options})


def rising(times):
    return pd.Series(100.0 + np.arange(len(times)), times, name="A")


def traded_at(prices, strategy, **options):
    return backtest(prices, strategy, **options).trades["time"].tolist()


def times(*texts):
    return [pd.Timestamp(text) for text in texts]


def hours(days, clock=(10, 11, 16)):
    return pd.DatetimeIndex([day + pd.Timedelta(hours=hour) for day in days for hour in clock])


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo", "America/New_York"])
@pytest.mark.parametrize("fill", ["observed", "next"])
@pytest.mark.parametrize(
    "label",
    ["2024-01-02", datetime.date(2024, 1, 2), pd.Timestamp("2024-01-02"), pd.Period("2024-01-02")],
)
def test_a_date_means_its_close(label, fill, zone):
    prices = pd.Series([100.0] * 5 + [110] * 4, hours(WEEKDAYS[:3]).tz_localize(zone))
    result = backtest(prices, cx.TargetWeights({label: 1.0}), fill=fill)
    assert result.final_value == 1000 and result.trades["row"].item() == 5 + (fill == "next")


@pytest.mark.parametrize("own_zone", ["UTC", "America/New_York"])
def test_midnights_in_either_zone_are_dates(own_zone):
    prices = rising(hours(WEEKDAYS[:3]).tz_localize("America/New_York"))
    midnights = WEEKDAYS[1:2].tz_localize("America/New_York").tz_convert(own_zone)
    assert backtest(prices, cx.TargetWeights(pd.Series(1.0, midnights))).trades["row"].item() == 5


@pytest.mark.parametrize(
    ("weights", "date"),
    [
        ({"2024-03": 1.0}, "2024-03-29"),
        (pd.Series(1.0, pd.PeriodIndex(["2024-02"], freq="M")), "2024-02-29"),
        (pd.Series(1.0, pd.PeriodIndex(["2024Q2"], freq="Q")), "2024-06-28"),
        ({"2024-03-31": 1.0}, "2024-04-01"),
    ],
)
def test_a_period_means_its_last_row(weights, date):
    assert traded_at(rising(WEEKDAYS), cx.TargetWeights(weights)) == times(date)


def test_a_weekend_row_of_a_table_is_not_known_at_fridays_month_end():
    strategy = cx.TargetWeights({"2024-01-01": 0.5, "2024-03-30": 1.0}, MONTH_END.rebalance)
    weights = backtest(rising(WEEKDAYS), strategy).weights["A"]
    assert weights[["2024-03-29", "2024-04-01"]].tolist() == pytest.approx([0.5, 1])


@pytest.mark.parametrize(
    ("strategy", "units"),
    [
        (cx.TargetWeights({"2024-01-01": 1.0}), 1000 / 105),
        (cx.Strategy(lambda context: 1.0, None), 1000 / 105),
        (cx.TargetWeights({"2023-12-31": 1.0}), 10),
        (cx.BuyAndHold(), 10),
    ],
)
def test_a_decision_on_the_first_row_waits_for_the_next_open(strategy, units):
    prices = bars((100, 100, 100, 100), (105, 110, 105, 110))
    assert backtest(prices, strategy, fill="next").positions.item() == pytest.approx(units)


@pytest.mark.parametrize(
    ("rows", "label", "date"),
    [
        (WEEKDAYS, "2024-01-07", "2024-01-08"),
        (WEEKDAYS, "2024-01-09 16:30", "2024-01-10"),
        (WEEKDAYS[4::5], "2024-01-10", "2024-01-19"),  # that week's bar opened before the label
        (hours(WEEKDAYS), "2024-01-09 10:30", "2024-01-09 16:00"),
    ],
)
def test_a_label_between_rows_fills_at_the_first_open_after_it(rows, label, date):
    prices = cx.Prices.from_frames(rising(rows), open=rising(rows) - 0.5)
    assert traded_at(prices, cx.TargetWeights({label: 1.0}), fill="next") == times(date)


@pytest.mark.parametrize("rows", [WEEKDAYS, hours(WEEKDAYS), pd.date_range("2024", "2024-07-10")])
@pytest.mark.parametrize(("period", "code"), [("week", "W"), ("month", "M"), ("quarter", "Q")])
@pytest.mark.parametrize("chunk_rows", [None, 1])
def test_period_ends(rows, period, code, chunk_rows):
    last_rows = rows[~rows.to_period(code).duplicated(keep="last")][:-1]
    mix = cx.ConstantMix(0.5, cx.Every(period, at="end"))
    assert traded_at(rising(rows), mix, chunk_rows=chunk_rows)[1:] == last_rows.tolist()


@pytest.mark.parametrize(
    ("rows", "calendar", "ends_month"),
    [
        (WEEKDAYS[WEEKDAYS <= "2024-06-28"], None, True),
        (WEEKDAYS[WEEKDAYS <= "2024-06-27"], None, False),
        (pd.date_range("2024-06-01", "2024-06-28"), None, False),  # this market has weekends
        (WEEKDAYS[WEEKDAYS <= "2024-03-28"], None, False),
        (WEEKDAYS[WEEKDAYS <= "2024-03-28"], "XNYS", True),  # the eve of Good Friday
        (hours(WEEKDAYS[:23]), None, True),
        (hours(WEEKDAYS[:23])[:-1], None, False),
        (hours(WEEKDAYS[:23])[:-1].append(pd.DatetimeIndex(["2024-01-31 15:45"])), None, True),
        (hours(WEEKDAYS[:23])[:-1].append(pd.DatetimeIndex(["2024-01-31 15:44"])), None, False),
        (
            hours(pd.bdate_range("2024-11-26", "2024-11-27")).append(
                pd.DatetimeIndex(["2024-11-29 13:00"])
            ),
            "XNYS",
            True,
        ),
        (
            hours(pd.bdate_range("2024-11-26", "2024-11-27")).append(
                pd.DatetimeIndex(["2024-11-29 12:00"])
            ),
            "XNYS",
            False,
        ),
        (WEEKDAYS[4:20:5], None, True),
        (WEEKDAYS[4:15:5], None, False),
        (pd.date_range("2024-01-01", periods=3, freq="MS"), None, True),
    ],
)
def test_the_last_row_ends_its_period_if_no_other_is_expected(rows, calendar, ends_month):
    assert (traded_at(rising(rows), MONTH_END, calendar=calendar)[-1] == rows[-1]) == ends_month


@pytest.mark.parametrize("fill", ["observed", "next"])
@pytest.mark.parametrize("next_row", ["2024-06-29", "2024-07-01"])
@pytest.mark.parametrize("last_row", ["2024-06-27", "2024-06-28"])
def test_resuming_takes_back_a_wrong_expectation(last_row, next_row, fill):
    def count_calls(context):
        context.memory["calls"] = context.memory.get("calls", 0) + 1
        return context.memory["calls"] / 10

    before = WEEKDAYS[last_row >= WEEKDAYS]
    prices = rising(before.append(pd.date_range(next_row, periods=5)))
    strategy = cx.Strategy(count_calls, MONTH_END.rebalance)
    earlier = pickle.loads(pickle.dumps(backtest(prices[before], strategy, fill=fill)))
    resumed = backtest(prices[len(before) :], strategy, fill=fill, resume=earlier)
    assert_identical(resumed, backtest(prices, strategy, fill=fill))


@pytest.mark.parametrize("limit", [cx.WeightBand(0.05), cx.ValueBoundary(0.15)])
def test_a_limit_that_is_checked_only_on_dates(limit):
    prices, dates = daily(100, 200, 105, 200, 200, 200), cx.On(["2024-01-03", "2024-01-05"])
    for rule in (dates & limit, limit & dates):
        assert backtest(prices, cx.ConstantMix(0.5, rule)).crossings["row"].tolist() == [4]
    either = cx.ConstantMix(0.5, (dates & limit) | cx.On(["2024-01-02"]))
    assert backtest(prices, either).crossings["row"].tolist() == [1, 2, 4]


def test_a_checked_band_is_measured_from_the_strategys_new_weights():
    weights = [0.5, 0.52, 0.7, 0.69]
    strategy = cx.Strategy(
        lambda context: weights[context.row], cx.Every("day") & cx.WeightBand(0.05)
    )
    result = backtest(daily(*[100] * 4), strategy)
    assert result.weights["A"].tolist() == pytest.approx([0.5, 0.5, 0.7, 0.7])
    assert result.crossings["trigger"].tolist() == ["band"]


def test_a_checked_band_sees_an_asset_on_its_holiday():
    prices = table(A=[100, 200, NAN, 200], B=[100] * 4)
    mix = cx.ConstantMix({"A": 0.5, "B": 0}, cx.On(["2024-01-03"]) & cx.WeightBand(0.05))
    assert backtest(prices, mix).weights["A"].iloc[-1] == pytest.approx(0.5)


@pytest.mark.parametrize("form", [lambda prices: prices, Stream, as_ticks])
@pytest.mark.parametrize(
    ("start", "end", "rows"),
    [
        ("2024-02", "2024-03", slice("2024-02", "2024-03")),
        (None, datetime.date(2024, 2, 5), slice("2024-02-05")),
        (pd.Timestamp("2024-02-05 11:00"), "2024", slice("2024-02-05 11:00", None)),
    ],
)
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_start_and_end_cut_the_prices(form, start, end, rows, zone):
    prices = random_prices(0, 3 * len(WEEKDAYS)).set_axis(
        hours(WEEKDAYS, (1, 11, 23)).tz_localize(zone)
    )
    mix = cx.ConstantMix(HALVES, cx.WeightBand(0.01))
    cut = backtest(form(prices), mix, start=start, end=end)
    assert_identical(cut, backtest(prices.loc[rows], mix))


@pytest.mark.parametrize("chunk_rows", [None, 7])
@pytest.mark.parametrize("begin", ["2024-02-01", "2024-02-01 11:00"])
def test_rows_before_trade_from_are_only_history(chunk_rows, begin):
    prices, seen = random_prices(0, 3 * len(WEEKDAYS)).set_axis(hours(WEEKDAYS)), []
    strategy = cx.Strategy(lambda context: seen.append(context) or HALVES, cx.Every("month"))
    options = {"costs": cx.Costs(fee=0.001, rate=0.05), "flows": cx.Flows(50, every="week")}
    result = backtest(prices, strategy, trade_from=begin, chunk_rows=chunk_rows, **options)
    assert seen[0].row == 0 and seen[0].history.index[0] == prices.index[0]
    anew = backtest(prices[begin:], strategy, **options)
    for name in ("equity", "trades", "crossings", "gaps"):
        pd.testing.assert_frame_equal(*(pd.DataFrame(getattr(run, name)) for run in (result, anew)))


LATE = random_prices(1, len(WEEKDAYS)).set_axis(WEEKDAYS)
LATE.iloc[:20, 1] = NAN


@pytest.mark.parametrize("form", [lambda prices: prices, Stream, as_ticks])
@pytest.mark.parametrize(
    ("strategy", "row"),
    [
        (cx.BuyAndHold({"A": 1}), 0),
        (cx.BuyAndHold(HALVES), 20),
        (cx.Strategy(lambda context: HALVES, None, warmup=10), 20),
        (cx.Strategy(lambda context: HALVES, None, warmup=50), 49),
        (cx.InverseVolatility(cx.Every("month"), lookback=40), 40),
        (cx.TargetWeights({"2024-03-01": HALVES}), 44),
        (cx.MeanReversion(lookback=40), 59),
    ],
)
def test_ready_is_when_the_strategy_could_first_trade_everything(form, strategy, row):
    result = backtest(form(LATE), strategy, trade_from="ready")
    assert result.start == WEEKDAYS[row]
    if not isinstance(strategy, cx.MeanReversion):
        assert result.cash.iloc[0] == pytest.approx(0, abs=1e-9)


def test_a_strategy_that_holds_its_benchmark_matches_it_once_ready():
    strategy = cx.Strategy(lambda context: {"A": 1}, None, warmup=60)
    figures = backtest(LATE, strategy, trade_from="ready", benchmark="A").metrics
    assert figures["growth"] == pytest.approx(figures["benchmark_growth"])
    assert (figures["beta"], figures["tracking_error"]) == pytest.approx((1, 0), abs=1e-9)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: cx.Every("month") & cx.Every("year"), "calendar and a band"),
        (lambda: cx.WeightBand(0.1) & cx.ValueBoundary(0.1), "calendar and a band"),
        (lambda: (cx.Every("day") & cx.WeightBand(0.1)) | cx.WeightBand(0.2), "Only one"),
        (lambda: cx.Every("month", at="close"), "at='close' is not one of"),
        (lambda: cx.WeightBand(0.02, to=0.03), "outside the band"),
        (lambda: cx.WeightBand(0.02, to=-0.01), "to must be"),
        (
            lambda: backtest(LATE, cx.ConstantMix(HALVES, cx.WeightBand(0.1, to=0.1)), fill="stop"),
            "edge",
        ),
        (lambda: backtest(LATE["A"], MONTH_END, calendar="NYC"), "exchange's code"),
        (lambda: backtest(LATE["A"], MONTH_END, start=2024), "start=2024 must be a date"),
        (lambda: backtest(LATE["A"], MONTH_END, start="2024-03", end="2024-02"), "swap"),
        (lambda: backtest(LATE["A"], MONTH_END, end="2020"), "no rows within end='2020'"),
        (lambda: backtest(Stream(LATE["A"]), MONTH_END, start="2025"), "no rows within"),
        (lambda: backtest(LATE["A"], MONTH_END, trade_from="soon"), "Or give 'ready'"),
        (lambda: backtest(LATE["A"], MONTH_END, trade_from="2025"), "before trading begins"),
        (lambda: backtest(LATE[:9], cx.BuyAndHold(HALVES), trade_from="ready"), "no price for 'B'"),
        (lambda: backtest(LATE, cx.RollingKelly(None), trade_from="ready"), "619 rows before"),
        (lambda: backtest(LATE["A"], MONTH_END, max_price_age=15), "such as '15min'"),
        (lambda: backtest(LATE["A"], MONTH_END, max_price_age="15"), "such as '15min'"),
        (lambda: backtest(LATE["A"], MONTH_END, max_price_age="-1h"), "such as '15min'"),
        (lambda: backtest(LATE["A"], MONTH_END, delisting="sell"), "delisting='sell'"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(cx.InputError, match=message):
        attempt()
