"""What must hold of any backtest, with no reference to compare it to."""

from dataclasses import replace
from datetime import timedelta
from functools import cache
from itertools import count, islice

import numpy as np
import pandas as pd
import pytest
from agreement import options_of, prices_of, strategy_for, strategy_of
from ledger import Flow, Plan, Tick
from scenarios import scenario, weights_in
from signal_scenarios import signal_scenario

import crossings as cx

FILLS = ("observed", "next", "stop", "boundary")
SEEDS = range(100)
UNORDERED = ("ruin", "delisting", "split", "write-off")
AT_A_PRICE = ("stop-loss", "trailing-stop", "take-profit", "limit")


def run(case, **changes):
    options = options_of(replace(case, terms=replace(case.terms, **changes)))
    return cx.backtest(prices_of(case, case.rows), strategy_of(case.plan), record="row", **options)


@cache
def case_and_result(seed):
    case = scenario(seed)
    return case, run(case)


def cases(how_many, fits):
    return islice(filter(fits, map(scenario, count())), how_many)


def rows_read(case):
    start, end = case.terms.start, case.terms.end
    return [row for row in case.rows if (start or row.date) <= row.date <= (end or row.date)]


def without_gaps(case):
    """Fill each gap with the last price, or with the first before a listing."""
    for symbol in case.rows[0].ticks:
        marks = last_marks(case.rows, symbol)
        for row, mark in zip(case.rows, marks, strict=True):
            row.ticks[symbol].close = mark or next(filter(None, marks))
    return case


def bought_at_once_and_held(case):
    first = next(n for n, row in enumerate(case.rows) if len(row.priced) == len(row.ticks))
    plan = Plan(case.plan.symbols, case.plan.weights)
    terms = replace(case.terms, flows=[], start=None, end=None, trade_from=None, holdings=None)
    return replace(case, rows=case.rows[first:], plan=plan, terms=terms)


@pytest.mark.parametrize("simplified", [without_gaps, bought_at_once_and_held])
def test_a_tiny_flow_has_a_tiny_effect(simplified):
    """Lots, minimums and a rebalance cut short by a gap leave money for any flow to invest."""
    smooth = {"lot_size": 0.0, "minimum_trade": 0.0, "fixed_fee": 0.0, "minimum_fee": 0.0}

    def fits(case):
        complete = [len(row.priced) == len(row.ticks) for row in case.rows]
        is_plain = case.terms.capital > 0 and not case.terms.holdings and not case.plan.function
        if simplified is without_gaps:
            return is_plain
        return is_plain and case.plan.weights and any(complete[:5]) and not all(complete)

    for case in map(simplified, cases(30, fits)):
        without = run(case, **smooth)
        size = without.equity.abs().max()
        for sign in (1, -1):
            tiny = Flow(amount=sign * 1e-7 * size, on=case.rows[2 * len(case.rows) // 3].time)
            result = run(case, **smooth, flows=[*case.terms.flows, tiny])
            assert (result.equity - without.equity).abs().max() < 1e-4 * size, str(case)
            assert (result.cash - without.cash).abs().max() < 1e-4 * size, str(case)


@pytest.mark.parametrize("with_shorts", [False, True])
def test_weights_that_ask_for_no_loan_never_take_one(with_shorts):
    def fits(case):
        choices = [list(weights.values()) or [0.0] for weights in weights_in(case.plan)]
        is_short = min(map(min, choices)) < 0
        borrows = max(map(sum, choices)) > 1 + 1e-12
        return is_short == with_shorts and not borrows and case.terms.holdings is None

    for case in cases(80, fits):
        changes = {"deposit_floor": True}
        if with_shorts:  # these take money from a short whether or not there is any
            changes |= {"short_fee": 0.0, "maintenance_margin": 0.0, "delisting": "hold"}
            for row in case.rows:
                row.ticks = {s: replace(tick, dividend=0.0) for s, tick in row.ticks.items()}
        result = run(case, **changes)
        cash = result.cash[result.equity > 0]
        assert cash.min() >= -1e-9 * result.equity.max(), str(case)


def test_no_order_is_left_waiting_once_every_asset_has_a_price_on_one_row():
    """With flat prices and no costs, nothing but a waiting order can keep a weight off target."""
    for case in cases(100, lambda case: len(case.plan.symbols) > 1 and case.plan.table):
        last = case.rows[-1]
        prices = {s: [r.ticks[s].close for r in case.rows if s in r.priced][-1] for s in last.ticks}
        case.plan.table = [
            label for label in case.plan.table if (label.ends or label.begins) <= last.time
        ]
        if not case.plan.table:
            continue
        flat_market(case, prices)
        plan = replace(case.plan, band=None, boundary=None)
        options = {
            name: options_of(case)[name] for name in ("fill", "max_price_age", "market_zone")
        }
        result = cx.backtest(prices_of(case, case.rows), strategy_of(plan), **options)
        targets = {symbol: plan.table[-1].weights.get(symbol, 0.0) for symbol in plan.symbols}
        assert result.weights.iloc[-1].to_dict() == pytest.approx(targets, abs=1e-9), str(case)


def flat_market(case, prices):
    """Keep the gaps but stop the prices, and add a last row on which every asset has one."""
    for row in case.rows:
        row.ticks = {s: Tick(prices[s] if s in row.priced else None) for s in row.ticks}
    last = case.rows[-1]
    ticks = {symbol: Tick(price) for symbol, price in prices.items()}
    case.rows.append(replace(last, time=last.time + timedelta(days=1), ticks=ticks))


@pytest.mark.parametrize("seed", SEEDS)
def test_nothing_is_caught_up_after_a_row_on_which_every_asset_had_a_price(seed):
    case, result = case_and_result(seed)
    rows = rows_read(case)[-len(result.equity) :]
    first_chance = int((result.equity > 0).argmax()) + (case.terms.fill == "next")
    rebalances = result.crossings.query("trigger != 'margin'")["row"].tolist()
    for caught_up in result.trades.query("reason == 'catch-up'")["row"]:
        ordered = max([first_chance, *(row for row in rebalances if row <= caught_up)])
        assert all(len(row.priced) < len(row.ticks) for row in rows[ordered:caught_up]), str(case)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_trade_is_at_a_fresh_price_of_the_assets_own(seed):
    case, result = case_and_result(seed)
    rows = rows_read(case)
    history = len(rows) - len(result.equity)
    for trade in result.trades[~result.trades["reason"].isin(UNORDERED)].itertuples():
        now = history + trade.row
        then = max(n for n in range(now + 1) if trade.symbol in rows[n].priced)
        assert rows[now].utc - rows[then].utc <= case.terms.max_price_age, str(case)
        since = [row.ticks[trade.symbol] for row in rows[then + 1 : now + 1]]
        assert all(tick.split == 1 and not tick.dividend for tick in since), str(case)

        tick, mark = rows[then].ticks[trade.symbol], trade.price - trade.slippage / trade.units
        if then < now or case.terms.fill == "observed":
            assert mark == pytest.approx(tick.close), str(case)
        elif case.terms.fill == "next":
            assert mark in (pytest.approx(tick.close), pytest.approx(tick.open)), str(case)
        else:
            previous = last_marks(rows[:now], trade.symbol)[-1] if now else 0.0
            previous = previous / tick.split - tick.dividend if previous else tick.close
            passed = [previous, tick.close, tick.low or tick.close, tick.high or tick.close]
            assert min(passed) * (1 - 1e-9) <= mark <= max(passed) * (1 + 1e-9), str(case)


def last_marks(rows, symbol):
    """An asset's last price on each row, restated for splits and dividends; 0 before its first."""
    marks = [0.0]
    for row in rows:
        tick = row.ticks[symbol]
        marks.append(tick.close or max(marks[-1] / tick.split - tick.dividend, 0.0))
    return marks[1:]


@pytest.mark.parametrize("seed", SEEDS)
def test_profit_summed_from_positions_is_the_change_in_value(seed):
    case, result = case_and_result(seed)
    rows, profit, dividends = rows_read(case), 0.0, 0.0
    history = len(rows) - len(result.equity)
    for symbol in result.symbols:
        marks = last_marks(rows, symbol)[history:]
        trades = list(result.trades[result.trades["symbol"] == symbol].itertuples())
        units = (case.terms.holdings or {}).get(symbol, 0.0)
        for number, row in enumerate(rows[history:]):
            tick, before = row.ticks[symbol], marks[number - 1]
            today = [trade for trade in trades if trade.row == number]
            if number:
                profit += units * (tick.split * marks[number] - before)
                units *= tick.split
                odd_lot = sum(trade.units for trade in today if trade.reason == "split")
                dividends += (units + odd_lot) * tick.dividend
            for trade in today:
                profit += trade.units * (marks[number] - trade.price) + trade.slippage
                units += trade.units
        assert units * marks[-1] == pytest.approx(result.positions[symbol] * marks[-1], abs=1e-6)

    parts, costs = result.attribution, result.costs
    trading_costs = result.trades["fee"].sum() + result.trades["slippage"].sum()
    interest = parts["interest_earned"] - costs["interest"] - costs["short_fees"]
    change = profit + dividends + interest - trading_costs + result.flows.sum()
    capital = result.capital if case.terms.holdings else case.terms.capital
    assert change == pytest.approx(result.final_value - capital, abs=1e-6), str(case)
    assert (parts["trading"], parts["dividends"]) == pytest.approx((profit, dividends), abs=1e-6)


def fair_walks(seed, times, symbols="A", volatility=0.004):
    """Prices whose expected change is zero."""
    steps = np.random.default_rng(seed).normal(0, volatility, (len(times), len(symbols)))
    return pd.DataFrame(100 * np.cumprod(1 + steps, axis=0), times, list(symbols))


def hours(days):
    dates = pd.bdate_range("2001-01-01", periods=days)
    return (dates.repeat(4) + pd.to_timedelta([10, 12, 14, 16] * days, "h")).as_unit("ns")


def bars_of(fine, rows_per_bar=8):
    """Gather a finer walk into bars, so that every price in a bar was really touched."""
    groups = fine.groupby(np.arange(len(fine)) // rows_per_bar)
    times = fine.index[rows_per_bar - 1 :: rows_per_bar]
    parts = {"close": groups.last(), "open": groups.first()}
    parts |= {"high": groups.max(), "low": groups.min()}
    return cx.Prices.from_frames(**{name: part.set_axis(times) for name, part in parts.items()})


def edge(result):
    """The mean return per row, in standard errors."""
    returns = result.equity.pct_change().dropna()
    assert len(result.trades) > 15
    return returns.mean() / returns.sem()


NO_EDGE, CLEAR_EDGE = 3.5, 6


def trend_table(close, unit, label):
    """Go long after a period that rose, and short after one that fell, as known at its close."""
    closes = close.groupby(close.index.to_period(unit)).last()
    table = np.sign(closes.diff()).dropna() / 2
    if label == "last date":
        return table.set_axis(table.index.end_time.normalize())
    if label == "last time":
        times = close.index.to_series().groupby(close.index.to_period(unit)).last()
        return table.set_axis(pd.DatetimeIndex(times[1:]))
    return table


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize("label", ["period", "last date", "last time"])
@pytest.mark.parametrize(("clock", "unit"), [("hours", "D"), ("hours", "M"), ("days", "M")])
def test_a_table_computed_from_its_labels_close_has_no_edge(clock, unit, label, fill):
    times = hours(3000) if clock == "hours" else pd.bdate_range("2001-01-01", periods=4000)
    close = fair_walks(1, times[: 2000 if unit == "D" else None])
    strategy = cx.TargetWeights(trend_table(close, unit, label), cx.WeightBand(0.01))
    assert abs(edge(cx.backtest(close, strategy, fill=fill, record="row"))) < NO_EDGE


@pytest.mark.parametrize("unit", ["D", "M"])
def test_a_table_dated_before_its_close_would_be_caught(unit):
    close = fair_walks(1, hours(3000)[: 2000 if unit == "D" else None])
    table = trend_table(close, unit, "period")
    early = table.set_axis(table.index.start_time + pd.Timedelta("1min"))
    assert edge(cx.backtest(close, cx.TargetWeights(early), record="row")) > CLEAR_EDGE


@pytest.mark.parametrize("spacing", ["B", "W-FRI"])
@pytest.mark.parametrize("days_early", [0, 2])
def test_no_bar_is_bought_at_an_open_from_before_the_label(spacing, days_early):
    """A weekly bar is stamped on Friday, and has opened before a label dated Wednesday."""
    times = pd.date_range("2001-01-01", periods=600, freq=spacing).repeat(8)
    bars = bars_of(fair_walks(2, times))
    table = np.sign(bars.close - bars.open) / 2
    if spacing != "B":
        table = table.set_axis(table.index - pd.Timedelta(days=days_early))
    result = cx.backtest(bars, cx.TargetWeights(table), fill="next", record="row")
    assert abs(edge(result)) < NO_EDGE


def two_markets():
    """One walk, seen in Tokyo at 06:00 and in New York at 21:00."""
    dates = pd.bdate_range("2001-01-01", periods=400)
    walk = fair_walks(3, dates.repeat(2) + pd.to_timedelta([6, 21] * len(dates), "h"))["A"]
    is_morning = walk.index.hour == 6
    return pd.DataFrame({"Tokyo": walk.where(is_morning), "New York": walk.where(~is_morning)})


def buy_tokyo_if_it_lags(context):
    tokyo, new_york = context.prices
    return {"Tokyo": 0.5 if new_york > tokyo else -0.5}


@pytest.mark.parametrize("fill", FILLS)
def test_a_closed_market_cannot_be_traded_at_its_old_price(fill):
    strategy = cx.Strategy(buy_tokyo_if_it_lags, cx.Every("day", at="end"), lookback=1)
    assert abs(edge(cx.backtest(two_markets(), strategy, fill=fill, record="row"))) < NO_EDGE


def test_trading_at_an_old_price_would_be_caught():
    strategy = cx.Strategy(buy_tokyo_if_it_lags, cx.Every("day", at="end"), lookback=1)
    result = cx.backtest(two_markets(), strategy, max_price_age="1D", record="row")
    assert edge(result) > CLEAR_EDGE


def follow_prices(context):
    """Bet that prices go on as they have since the last row of the history that differs."""
    prices, history = context.prices.to_numpy(), context.history.to_numpy()
    earlier = history[0] if (history[-1] == prices).all() else history[-1]
    return np.where(prices >= earlier, 0.5, -0.5)


def follow_direction(context):
    """Bet that the value goes on the way it went."""
    return np.where(context.weights.to_numpy() >= 0, 0.5, -0.5) * context.direction


@pytest.mark.parametrize("function", [follow_prices, follow_direction])
@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize("symbols", ["A", "AB"])
def test_a_function_learns_nothing_of_the_close_within_a_bar(symbols, fill, function):
    close = fair_walks(4, pd.bdate_range("2001-01-01", periods=400), symbols, 0.01)
    strategy = cx.Strategy(function, cx.ValueBoundary(0.003), lookback=2)
    result = cx.backtest(close, strategy, fill=fill, record="row")
    assert abs(edge(result)) < NO_EDGE


def test_a_function_that_knew_the_next_close_would_be_caught():
    close = fair_walks(4, pd.bdate_range("2001-01-01", periods=400), "AB", 0.01)
    coming = np.sign(close.diff().shift(-1).fillna(0)).to_numpy() / 2
    strategy = cx.Strategy(lambda c: coming[c.row], cx.ValueBoundary(0.003), lookback=1)
    assert edge(cx.backtest(close, strategy, fill="stop", record="row")) > CLEAR_EDGE


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize(
    "rule",
    [
        cx.Every("day"),
        cx.Every("day", at="end"),
        cx.Every("week", at="end"),
        cx.Every("day", at="end") & cx.WeightBand(0.001),
    ],
    ids=repr,
)
def test_no_calendar_gives_a_function_an_edge(rule, fill):
    bars = bars_of(fair_walks(5, hours(250).repeat(8)))
    strategy = cx.Strategy(follow_prices, rule, lookback=4)
    assert abs(edge(cx.backtest(bars, strategy, fill=fill, record="row"))) < NO_EDGE


def tick_by_tick_bars(seed, days=3000, ticks=16):
    """Bars of a fair walk in steps of 1, so that it touches every whole price that it passes."""
    steps = np.random.default_rng(seed).choice([-1.0, 1.0], (days * ticks, 1))
    times = pd.bdate_range("2001-01-01", periods=days).repeat(ticks)
    return bars_of(pd.DataFrame(2000 + steps.cumsum(axis=0), times, ["A"]), ticks)


STOPS = {
    "stop-loss": {"stop_loss": cx.Distance(2), "time_stop": 2},
    "trailing": {"trailing_stop": cx.Distance(2)},
    "bracket": {"stop_loss": cx.Distance(3), "take_profit": cx.Distance(1)},
    "limit": {"limit": cx.Distance(2), "take_profit": cx.Distance(1), "time_stop": 1},
}


@pytest.mark.parametrize("fill", ["observed", "next", "stop"])
@pytest.mark.parametrize("stops", STOPS)
@pytest.mark.parametrize("weight", [0.5, -0.5])
def test_no_stop_or_limit_gains_from_the_order_of_a_bar(weight, stops, fill):
    """Taking the worse extreme first may lose, so only a gain is a fault."""
    bars = tick_by_tick_bars(6)
    strategy = cx.Signals(bars.close > 0, weight=weight, **STOPS[stops])
    assert edge(cx.backtest(bars, strategy, fill=fill, record="row")) < NO_EDGE


def test_signals_trade_within_their_bars_and_borrow_nothing_unasked():
    def fits(case):
        is_long = case.wording and all(
            signal.position.weight > 0 and not signal.short_entry
            for row in case.plan.signals
            for signal in row.by_symbol.values()
        )
        is_plain = case.plan.gross_limit <= 1 and case.terms.holdings is None
        return is_long and is_plain and case.terms.fill != "boundary"

    for case in islice(filter(fits, map(signal_scenario, count())), 30):
        options = options_of(replace(case, terms=replace(case.terms, deposit_floor=True)))
        prices, strategy = prices_of(case, case.rows), strategy_for(case, case.rows)
        result = cx.backtest(prices, strategy, record="row", **options)
        assert result.cash[result.equity > 0].min() >= -1e-9 * result.equity.max(), str(case)
        rows = rows_read(case)[-len(result.equity) :]
        for trade in result.trades[result.trades["reason"].isin(AT_A_PRICE)].itertuples():
            tick, mark = rows[trade.row].ticks[trade.symbol], trade.price
            mark -= trade.slippage / trade.units
            passed = [price for price in (tick.open, tick.low, tick.high, tick.close) if price]
            assert min(passed) * (1 - 1e-9) <= mark <= max(passed) * (1 + 1e-9), str(case)
