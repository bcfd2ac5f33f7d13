"""Each historical path is the backtest on its dates."""

import numpy as np
import pandas as pd
import pytest
from markets import as_ticks
from plans import (
    CPI,
    MIX,
    OPTIONS,
    RATE,
    STRATEGIES,
    assert_is_backtest,
    end_of_path,
    raw_bars,
    walks,
    weekdays,
)

import crossings as cx

CLOSES = walks(weekdays())
BAND = STRATEGIES["band"]


def check(prices, strategy, every=None, count=4, **options):
    simulated = cx.simulate(
        prices, strategy, years=0.5, paths="history", start_every=every, **options
    )
    table, has_history = simulated.table, options.pop("trade_from", None)
    for path in np.linspace(0, len(table) - 1, count).astype(int):
        start, end = table.loc[path, ["start", "end"]]
        dates = {"trade_from" if has_history else "start": start, "end": end}
        assert_is_backtest(simulated, path, cx.backtest(prices, strategy, **options, **dates))
    return simulated


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_strategy_with_every_setting(strategy, options):
    check(raw_bars(CLOSES), STRATEGIES[strategy], "month", **OPTIONS[options])


def with_gaps(close):
    return close.mask(np.random.default_rng(0).random(close.shape) < 0.1)


FORMS = {
    "gaps": with_gaps(CLOSES),
    "ticks": as_ticks(with_gaps(CLOSES)),
    "a zone": walks(weekdays(zone="America/New_York") + pd.Timedelta("16h")),
    "weekends": walks(pd.date_range("2019-11-05", periods=300)),
    "hours": walks(pd.date_range("2019-11-05", periods=1100, freq="5h"), volatility=0.005),
    "by row": pd.DataFrame(np.ascontiguousarray(CLOSES), CLOSES.index, CLOSES.columns, copy=False),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("history", [None, "ready"])
def test_every_form_of_prices(form, history):
    for strategy in ("band", "month ends", "volatility"):
        options = OPTIONS["retired"] | OPTIONS["costs"]
        check(FORMS[form], STRATEGIES[strategy], "month", trade_from=history, **options)


@pytest.mark.parametrize("history", [None, "2020-01"])
def test_tables_stay_on_their_dates(history):
    rising = CLOSES.gt(CLOSES.rolling(10).mean())
    for strategy in (
        cx.Signals(rising, ~rising, weight=0.3, stop_loss=0.02),
        cx.Signals(rising.to_numpy(), ~rising.to_numpy(), weight=0.3),
        cx.TargetWeights(rising.iloc[::7] / 3),
        cx.ConstantMix(MIX, cx.On(CLOSES.index[::11])),
    ):
        check(raw_bars(CLOSES), strategy, "week", count=8, trade_from=history)


def test_every_date_is_a_start_and_ends_so_many_years_later():
    table = check(CLOSES, STRATEGIES["month ends"], count=70).table
    wanted = table["start"] + pd.DateOffset(months=6)
    assert table["end"].tolist() == [end_of_path(CLOSES.index, date) for date in wanted]
    fit = CLOSES.index[CLOSES.index + pd.DateOffset(months=6) <= CLOSES.index[-1]]
    assert table["start"].tolist() == fit.tolist()


@pytest.mark.parametrize("frequency", ["MS", "ME", "BME"])
def test_a_monthly_path_has_twelve_rows_a_year(frequency):
    dates = pd.date_range("1999", periods=100, freq=frequency)
    prices = pd.Series(1.01 ** np.arange(100), dates)
    simulated = cx.simulate(prices, cx.BuyAndHold(1.0), years=3, paths="history")
    assert simulated.table["final_value"].tolist() == pytest.approx([1e5 * 1.01**36] * 64)
    assert simulated.independent_histories == pytest.approx(99 / 36, abs=0.01)
    assert "about 2.7 independent" in str(simulated) or "about 2.8 independent" in str(simulated)


def test_starts_wait_for_listings_and_dated_inputs():
    late = CLOSES.copy()
    late.loc[:"2020-01-14", "B"] = np.nan
    simulated = check(late, BAND)
    assert "No path starts before 2020-01-15, where B begins." in simulated.notes
    simulated = check(late, BAND, costs=cx.Costs(rate=RATE["2020-04":]))
    assert simulated.table["start"].min() == pd.Timestamp("2020-04-01")
    assert any("the interest rate begins" in note for note in simulated.notes)


def test_real_terms_are_those_of_each_start():
    simulated = cx.simulate(CLOSES, BAND, years=0.5, paths="history", inflation=CPI)
    table = simulated.table
    rise = CPI.asof(table["end"]).to_numpy() / CPI.asof(table["start"]).to_numpy()
    assert table["real_final_value"].to_numpy() == pytest.approx(table["final_value"] / rise)
    assert simulated.fan([0.5], real=True).iloc[-1, 0] == table["real_final_value"].median()


def test_a_warm_up_within_the_paths_is_pointed_out():
    strategy = cx.InverseVolatility(lookback=60, rebalance=cx.Every("month"))
    options = {"years": 0.5, "paths": "history", "start_every": "quarter"}
    assert any("only cash" in note for note in cx.simulate(CLOSES, strategy, **options).notes)
    ready = cx.simulate(CLOSES, strategy, trade_from="ready", **options)
    assert not any("only cash" in note for note in ready.notes)


def test_flows_on_dates_are_refused_or_pointed_out():
    options = {"years": 0.5, "paths": "history"}
    with pytest.raises(cx.InputError, match=r"before some paths start.*start='20 years'"):
        cx.simulate(CLOSES, BAND, flows={"2020-01-15": 500}, **options)
    tied = check(CLOSES, BAND, flows=cx.Flows(500, every="month", start="2020-06-01"))
    assert any("tied to dates" in note for note in tied.notes)
    never = cx.simulate(CLOSES, BAND, flows=cx.Flows(-5, every="year", start="2040"), **options)
    assert any("never paid" in note for note in never.notes)
    check(CLOSES, BAND, flows={CLOSES.index[-20]: 5000})


@pytest.fixture(scope="module")
def shiller(data_dir):
    """Stocks with their dividends, a ten-year bond that is bought anew each month, and the CPI."""
    table = pd.read_csv(data_dir / "research/shiller_sp500_monthly.csv", index_col=0)
    table = table[table["Dividend"] > 0].rename(index=pd.Timestamp)
    price, rate = table["SP500"], table["Long Interest Rate"] / 100
    discount = (1 + rate) ** -10
    bonds = rate.shift() / 12 + rate.shift() / rate * (1 - discount) + discount
    returns = pd.DataFrame({"A": (price + table["Dividend"] / 12) / price.shift(), "B": bonds})
    return returns.fillna(1.0).cumprod(), table["Consumer Price Index"]


def plain_retirement(prices, cpi, first, amount, every):
    """Return what is left of a million after 30 years, and the month in which it ran out."""
    closes, levels, months = prices.to_numpy(), cpi.to_numpy(), prices.index.month
    held = np.array([600_000.0, 400_000.0])
    for row in range(first + 1, first + 361):
        held *= closes[row] / closes[row - 1]
        if every == "month" or months[row] == 1:
            left = held.sum() - amount * levels[row] / levels[first]
            if left <= 0:
                return 0.0, prices.index[row]
            held = left * (np.array([0.6, 0.4]) if months[row] == 1 else held / held.sum())
    return held.sum(), pd.NaT


@pytest.mark.parametrize(("every", "amount"), [("year", 40_000), ("month", 40_000 / 12)])
def test_the_four_percent_rule_agrees_with_a_plain_loop(shiller, every, amount):
    prices, cpi = shiller
    simulated = cx.simulate(
        prices,
        cx.ConstantMix(MIX, cx.Every("year")),
        paths="history",
        capital=1_000_000,
        flows=cx.Flows(-amount, every=every, indexed=cpi),
    )
    plain = [plain_retirement(prices, cpi, first, amount, every) for first in range(1470)]
    values, ends = map(pd.Series, zip(*plain, strict=True))
    assert simulated.table["final_value"].tolist() == pytest.approx(values.tolist(), abs=1e-4)
    assert simulated.table["stopped_at"].tolist() == ends.tolist()
    assert simulated.chance_of_depletion == ends.notna().mean() > 0
    worst = int(simulated.table["years_lasted"].idxmin())
    assert 1964 <= simulated.table.loc[worst, "start"].year <= 1969
    safe = simulated.safe_withdrawal(1)
    lasts = [plain_retirement(prices, cpi, first, safe, every)[0] for first in range(1100, 1200)]
    assert 0 < min(lasts) < 100
