"""Markets and plans for simulations, and the comparison of a path with a backtest."""

import numpy as np
import pandas as pd
import pytest
from markets import random_bars

import crossings as cx

MIX = {"A": 0.6, "B": 0.4}
FIGURES = ("final_value", "total_return", "growth", "volatility", "sharpe", "sortino")
FIGURES += ("max_drawdown", "turnover", "trades", "margin_calls")


def walks(dates, seed=0, volatility=0.015, symbols="ABC"):
    steps = np.random.default_rng(seed).normal(0.0003, volatility, (len(dates), len(symbols)))
    return pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), dates, list(symbols))


def weekdays(rows=420, zone=None):
    dates = pd.bdate_range("2019-11-05", periods=rows)
    return dates.delete(np.arange(17, rows, 29)).tz_localize(zone)


def raw_bars(close):
    """Bars with quotes, volume, dividends and a split."""
    random = np.random.default_rng(1)
    splits = pd.DataFrame(1.0, close.index, close.columns)
    splits.iloc[len(close) // 2, 0] = 2.0
    fields = {n: each / splits.cumprod() for n, each in random_bars(close, 2).items()}
    paid = random.random(close.shape) < 0.03
    return cx.Prices.from_frames(
        **fields,
        bid=fields["close"] * 0.9995,
        ask=fields["close"] * 1.0005,
        dividends=fields["close"] * 0.01 * paid,
        splits=splits,
        volume=close * 0 + random.uniform(500, 3000, close.shape),
    )


def dated(dates, seed, level, spread):
    """A series that wanders around a level, from before the first date to after the last."""
    steps = np.random.default_rng(seed).normal(0, spread, len(dates))
    return pd.Series(level * np.exp(steps.cumsum()), dates)


MONTHS = pd.date_range("2019-01-01", "2022-01-01", freq="MS")
CPI, RATE = dated(MONTHS, 3, 100, 0.01), dated(MONTHS, 4, 0.03, 0.2)
FX = dated(pd.bdate_range("2019-01-01", "2022-01-01"), 5, 1.1, 0.005).rename("EURUSD")
TAX = cx.Tax(short_term=0.35, long_term=0.15, dividends=0.15)


def recent_winner(context):
    past = context.history[["A", "B"]].tail(20)
    return {(past.iloc[-1] / past.iloc[0]).idxmax(): 1.0}


STRATEGIES = {
    "band": cx.ConstantMix(MIX, cx.WeightBand(0.01)),
    "month ends": cx.ConstantMix(MIX, cx.Every("month", at="end")),
    "checked": cx.ConstantMix({"A": 0.5, "C": 0.3}, cx.Every("week") & cx.WeightBand(0.01)),
    "levered": cx.ConstantMix({"B": 3.0}, cx.ValueBoundary(0.08)),
    "held": cx.BuyAndHold(MIX),
    "function": cx.Strategy(recent_winner, rebalance=cx.Every("month"), symbols=["A", "B"]),
    "volatility": cx.InverseVolatility(lookback=15, rebalance=cx.Every("month")),
}
OPTIONS = {
    "plain": {},
    "costs": {"costs": cx.Costs(fee=0.001, fixed_fee=1, rate=RATE, maintenance_margin=0.25)},
    "retired": {"flows": cx.Flows(-15_000, every="month", indexed=CPI), "lot_size": 1},
    "saving, then retired": {
        "capital": 0,
        "flows": [
            cx.Flows(900, every="week", end="2 months", indexed=0.03, invest="underweight"),
            cx.Flows(-1200, every="month", start="2 months", indexed=CPI),
            cx.Flows(share=-0.01, every="quarter"),
        ],
    },
    "taxed": {"tax": TAX, "flows": cx.Flows(-9_000, every="month"), "dividends": "cash"},
    "euros": {"currency": cx.Currency("EUR", {"A": "USD", "B": "USc"}, rates=FX, fee=0.002)},
    "next open": {"fill": "next", "costs": cx.Costs(yearly_fee=0.01, volume_limit=0.2)},
    "stops": {"fill": "stop", "delisting": "cash"},
    "holdings": {"holdings": cx.Holdings({"A": 300, "C": 50}, cash=5000)},
    "impact": {"costs": cx.Costs(impact=0.3, impact_window=5)},
}


def assert_is_backtest(simulated, path, result):
    row = simulated.table.loc[path]
    for name in FIGURES:
        assert row[name] == pytest.approx(result.metrics[name], rel=1e-8, abs=1e-9, nan_ok=True), (
            name
        )
    assert (row["depleted"], row["ruined"]) == (result.depleted, result.ruined)
    assert row["costs_paid"] == pytest.approx(result.costs.sum())
    assert row["flows"] == pytest.approx(result.flows.sum())
    assert (None if pd.isna(row["stopped_at"]) else row["stopped_at"]) == result.stopped_at
    if "value_after_tax" in row:
        assert row["value_after_tax"] == pytest.approx(result.value_after_tax)
    equity, values = result.equity.tz_localize(None), simulated.value_by_year().loc[path]
    first = equity.index[0].normalize()
    ends = [first + pd.DateOffset(months=round(12 * at)) for at in values.index]
    expected = [equity[end_of_path(equity.index, date)] for date in ends]
    assert values.tolist() == pytest.approx(expected, rel=1e-9, abs=1e-7)


def end_of_path(times, date):
    """The last time up to a date's end, or the first of its month if that has had none by then."""
    latest = times[times < date + pd.Timedelta(days=1)][-1]
    return latest if latest.month == date.month else times[times > latest][0]
