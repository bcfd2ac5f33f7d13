"""Sweeps and walk-forwards with costs at size, currencies and tax give what backtests give."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest
from volumes import market, prices

import crossings as cx

FRAMES = market(0, rows=220, symbols=["A2", "A", "B", "C"])
for field in ("close", "open", "high", "low"):
    FRAMES[field]["A2"] = FRAMES[field]["A"] / 2
PRICES, CLOSE = prices(FRAMES), FRAMES["close"]
RATES = (market(1, rows=220, symbols=["EURUSD"], volatility=0.005)["close"] / 100).iloc[::2]
EUROS = cx.Currency("EUR", {"A": "USD", "A2": "USD", "*": "EUR"}, rates=RATES, fee=0.002)
SIZED = cx.Costs(
    fee=0.001,
    slippage={"A": 0.001, "*": 0.0005},
    impact=1,
    volume_limit=0.2,
    yearly_fee=0.01,
    rate=0.02,
    short_spread=0.01,
    initial_margin=0.4,
    maintenance_margin={"C": 0.3, "*": 0.2},
)
HARVEST = cx.Harvest(0.03, {"A": "A2"})
TAX = cx.Tax(0.35, 0.15, wash_sale_days=30)
HARVESTING = cx.Tax(0.35, 0.15, wash_sale_days=30, harvest=HARVEST)
ACCOUNTS = {
    "size": {"costs": SIZED, "capital": 1e6},
    "currency": {"currency": EUROS},
    "tax": {"tax": TAX},
    "all": {"costs": SIZED, "capital": 1e6, "currency": EUROS, "tax": HARVESTING},
}


def momentum(context):
    past = context.history
    return {"A": 0.8, "B": 0.2} if past["A"].iloc[-1] > past["A"].iloc[0] else {"A": 0.3, "B": 0.6}


RISING = CLOSE[["B", "A"]] > CLOSE[["B", "A"]].shift(10)
STRATEGIES = [
    cx.ConstantMix({"A": 0.6, "B": 0.4}, cx.WeightBand(0.02)),
    cx.ConstantMix({"A": 0.9, "B": 0.1}, cx.WeightBand(0.03)),
    cx.ConstantMix({"C": -0.3, "A": 1.2}, cx.ValueBoundary(0.08)),
    cx.TargetWeights(RISING.iloc[::20] * 0.5),
    cx.Signals(RISING, ~RISING, weight=0.5, stop_loss=0.05),
    cx.Strategy(momentum, cx.Every("month"), symbols=["A", "B"], lookback=20),
]
MONTHLY = {"lookback": 20, "every": "month", "score": "growth"}


def assert_row_is(row, result):
    assert row["final_value"] == result.final_value
    assert row["costs_paid"] == pytest.approx(result.costs.sum())
    for name in ("growth", "sharpe", "max_drawdown", "turnover", "trades"):
        assert row[name] == pytest.approx(result.metrics[name], nan_ok=True), name
    if "value_after_tax" in row:
        assert row["value_after_tax"] == result.value_after_tax


@pytest.mark.parametrize(
    ("account", "fill"),
    [
        ("size", "next"),
        ("size", "boundary"),
        ("currency", "stop"),
        ("tax", "observed"),
        ("all", "next"),
    ],
)
def test_rows_and_returns_are_those_of_backtests(account, fill):
    options = ACCOUNTS[account] | {"fill": fill}
    table = cx.sweep(PRICES, STRATEGIES, threads=1, chunk_rows=97, **options)
    returns = cx.sweep_returns(PRICES, STRATEGIES, threads=1, excess=False, **options)
    assert ("value_after_tax" in table) == ("tax" in options)
    for number, strategy in enumerate(STRATEGIES):
        result = cx.backtest(PRICES, strategy, **options)
        assert_row_is(table.iloc[number], result)
        assert returns[number].to_numpy() == pytest.approx(result.returns.to_numpy(), abs=1e-13)


def test_a_fleet_keeps_each_runs_limits_and_rates_apart():
    mixes = [cx.ConstantMix({"A": n / 20, "B": 0.3}, cx.WeightBand(0.01)) for n in range(20)]
    options = {"costs": SIZED, "capital": 5e6, "currency": EUROS}
    table = cx.sweep(PRICES, mixes, threads=1, **options)
    for number in (0, 7, 19):
        assert_row_is(table.iloc[number], cx.backtest(PRICES, mixes[number], **options))


def test_tax_capital_and_costs_combine_with_the_last_varying_fastest():
    taxes = {"none": None, "plain": TAX, "harvesting": HARVESTING}
    capitals, costs = [1e5, 1e7], [cx.Costs(impact=1), cx.Costs(impact=0.5)]
    table = cx.sweep(PRICES, STRATEGIES[:2], tax=taxes, capital=capitals, costs=costs)
    combined = itertools.product(STRATEGIES[:2], taxes, capitals, costs)
    for (_, row), (mix, name, capital, cost) in zip(table.iterrows(), combined, strict=True):
        assert (row["tax"], row["capital"], row["impact"]) == (name, capital, cost.impact)
        assert_row_is(row, cx.backtest(PRICES, mix, tax=taxes[name], capital=capital, costs=cost))


def test_taxes_are_told_apart_by_what_varies():
    methods = cx.grid(cx.Tax, short_term=0.3, lots=["fifo", "lifo"])
    assert cx.sweep(PRICES, STRATEGIES[0], tax=methods)["lots"].tolist() == ["fifo", "lifo"]
    losses = [
        cx.Tax(0.3, wash_sale_days=30, harvest=cx.Harvest(n, {"A": "A2"})) for n in (0.1, 0.2)
    ]
    assert cx.sweep(PRICES, STRATEGIES[0], tax=losses)["harvest_loss"].tolist() == [0.1, 0.2]
    assert cx.sweep(PRICES, STRATEGIES[0], tax=[None, TAX])["tax"][0] == "none"


def test_a_sweep_tells_of_hidden_dividends_but_not_of_each_rows_debt():
    notes = cx.sweep(PRICES, STRATEGIES[:2], tax=cx.Tax(0.3, dividends=0.2)).attrs["notes"]
    assert len(notes) == 2 and notes[0].startswith("Row 0, 1: No dividend was paid")


def test_growth_falls_as_the_root_of_the_capital():
    options = {"costs": cx.Costs(impact=1), "trade_from": "ready"}
    table = cx.sweep(PRICES, STRATEGIES[0], capital=np.array([1e2, 1e4, 1e6]), **options)
    shares = (table["costs_paid"] / table["capital"]).to_numpy()
    assert shares[1:] / shares[:-1] == pytest.approx([10, 10], rel=0.02)
    assert table["growth"].is_monotonic_decreasing


def test_all_rows_wait_for_the_longest_window():
    costs = [cx.Costs(), cx.Costs(impact=1, impact_window=5), cx.Costs(impact=1, impact_window=30)]
    returns = cx.sweep_returns(PRICES, STRATEGIES[0], costs=costs, trade_from="ready")
    assert returns.index[0] == CLOSE.index[31]


@pytest.mark.parametrize("call", [cx.sweep, cx.sweep_returns, cx.walk_forward])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fills": pd.DataFrame()}, "Real fills are the same under every strategy"),
        ({"capital": [1e6, "2m"]}, r"capital\[1\] is '2m'|one value of capital"),
        ({"capital": [1e6, -1]}, "capital must be|one value of capital"),
        ({"capital": []}, "capital is empty|one value of capital"),
        ({"tax": [0.3]}, r"tax\[0\] is 0.3|one value of tax"),
        ({"tax": 0.3}, "must be like Tax"),
        ({"impact": 1}, r"costs=Costs\(impact="),
    ],
)
def test_bad_options_are_named(call, options, message):
    with pytest.raises(cx.InputError, match=message):
        call(PRICES, STRATEGIES[:2], **options)


def test_cash_that_pays_a_yearly_fee_has_no_sharpe_ratio_to_win_by():
    costs, cash = cx.Costs(rate=0.03, yearly_fee=0.01), cx.BuyAndHold({"A": 0.0})
    late = cx.TargetWeights(pd.DataFrame({"A": [1.0]}, CLOSE.index[[170]]))
    walked = cx.walk_forward(PRICES, [cash, late], costs=costs, lookback=20, every="month")
    assert (walked.selections["choice"][:7] == -1).all()


@pytest.mark.parametrize("account", ACCOUNTS)
def test_a_walk_is_one_account_trading_to_each_choice(account):
    """A table of the choices goes through no handover, so nothing can be lost in one."""
    mixes = [{"A": 0.7, "B": 0.3}, {"A": 0.3, "C": 0.7}, {"B": 1.0}]
    options = ACCOUNTS[account]
    walked = cx.walk_forward(PRICES, list(map(cx.BuyAndHold, mixes)), **MONTHLY, **options)
    choices = walked.selections.set_index("start")["choice"]
    choices = choices[choices.diff() != 0]
    weights = pd.DataFrame([mixes[n] for n in choices], choices.index).fillna(0)
    table = cx.TargetWeights(weights[["A", "B", "C"]])
    expected = cx.backtest(PRICES, table, trade_from=choices.index[0], **options)
    result = walked.result
    assert len(choices) > 3
    assert result.equity.to_numpy() == pytest.approx(expected.equity.to_numpy(), rel=1e-10)
    pd.testing.assert_series_equal(result.costs, expected.costs)
    trades = result.trades[result.trades["time"] >= choices.index[1]]
    switching = trades[trades["reason"].isin(["calendar", "catch-up"])]
    paid = (switching["fee"] + switching["slippage"]).sum()
    assert walked.selections["switch_cost"].sum() == pytest.approx(paid)
    if "tax" in options:
        pd.testing.assert_frame_equal(result.taxes, expected.taxes)
        assert result.realised["gain"].tolist() == pytest.approx(expected.realised["gain"].tolist())
        assert result.value_after_tax == pytest.approx(expected.value_after_tax)
    assert ("harvest" in set(result.trades["reason"])) == (account == "all")


@pytest.mark.parametrize("fill", ["observed", "next"])
@pytest.mark.parametrize("number", [0, 3, 5])
def test_a_walk_over_one_strategy_is_its_backtest(number, fill):
    options = {"costs": cx.Costs(impact=1), "currency": EUROS, "tax": HARVESTING, "fill": fill}
    result = cx.walk_forward(PRICES, [STRATEGIES[number]], **MONTHLY, **options).result
    expected = cx.backtest(PRICES, STRATEGIES[number], trade_from=result.start, **options)
    assert result.equity.to_numpy() == pytest.approx(expected.equity.to_numpy(), rel=1e-10)
    assert "harvest" in set(result.trades["reason"])


def everything_alike(context):
    assert context.symbols == ("A", "B", "C")
    return dict.fromkeys(context.symbols, 1 / 3)


@pytest.mark.parametrize("fill", ["observed", "next"])
def test_every_kind_of_strategy_takes_over_harvests_in_any_chunks(fill):
    strategies = [*STRATEGIES, cx.Strategy(everything_alike, cx.Every("week"))]

    def in_turn(returns):
        month = returns.index[-1].month + 12 * returns.index[-1].year
        return np.where(returns.columns == month % 8, 1.0, np.nan)  # the eighth is cash

    options = ACCOUNTS["all"] | MONTHLY | {"score": in_turn, "fill": fill, "threads": 1}
    walked, again = (
        cx.walk_forward(PRICES, strategies, chunk_rows=n, **options) for n in (None, 53)
    )
    result = walked.result
    assert set(walked.selections["choice"]) == set(range(-1, 7))
    pd.testing.assert_frame_equal(result.trades, again.result.trades)
    assert {"harvest", "buy-back"} <= set(result.trades["reason"])
    held = result.trades.groupby("symbol")["units"].sum()
    lots = result.lots.groupby("symbol")["units"].sum().reindex(held.index, fill_value=0)
    assert lots.to_numpy() == pytest.approx(held.to_numpy(), abs=1e-6)
    for end in walked.selections["start"].shift(-1)[walked.selections["choice"] == -1].dropna():
        assert result.weights[: end - pd.Timedelta("1D")].iloc[-1][list(CLOSE)].abs().sum() < 1e-9


def test_no_strategy_of_a_walk_may_trade_a_substitute():
    with pytest.raises(cx.InputError, match="'A2' is a substitute"):
        cx.walk_forward(
            PRICES, [STRATEGIES[0], cx.BuyAndHold({"A2": 1})], tax=HARVESTING, **MONTHLY
        )


def test_a_walk_says_when_it_scored_another_size():
    options = MONTHLY | {"costs": cx.Costs(impact=1), "holdings": cx.Holdings({"A": 1e4})}
    notes = cx.walk_forward(PRICES, STRATEGIES[:2], **options).result.notes
    assert any("scored with a capital of 100,000" in note for note in notes)


class TestCommand:
    @pytest.fixture
    def sweep(self, tmp_path, command_line):
        table = pd.DataFrame({name: frame.stack() for name, frame in FRAMES.items()})
        table.rename_axis(["date", "symbol"]).to_csv(path := tmp_path / "bars.csv")
        RATES.rename_axis("date").to_csv(tmp_path / "rates.csv")
        mix = ("--weights", "A=0.6,B=0.4", "--band", "0.02", "--format", "csv")
        return lambda *flags: command_line("sweep", path, *mix, *flags)

    @pytest.mark.parametrize("capitals", [["1e6", "1e8"], ["1e6,1e8"], ["1e6:1e8:99e6"]])
    def test_capitals(self, sweep, capitals):
        _, out, _ = sweep("--capital", *capitals, "--impact", "1", "--volume-limit", "A=0.2,*=0")
        costs = cx.Costs(impact=1, volume_limit={"A": 0.2, "*": 0})
        expected = cx.sweep(PRICES, STRATEGIES[0], capital=[1e6, 1e8], costs=costs)
        columns = ["capital", "final_value"]
        pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out))[columns], expected[columns])

    def test_taxes_and_currencies(self, sweep, tmp_path):
        _, out, err = sweep(
            *("--tax-short-term", 0.35, "--tax-long-term", 0.15, "--tax-wash-sale-days", 30),
            *("--tax-lots", "lifo,fifo", "--harvest", "0.1,0.03", "--substitutes", "A=A2"),
            *("--currency", "EUR", "--quoted-in", "A=USD,A2=USD,*=EUR", "--conversion-fee", 0.002),
            *("--exchange-rates", tmp_path / "rates.csv"),
        )
        assert out, err
        table = pd.read_csv(io.StringIO(out)).set_index(["lots", "harvest_loss"])
        expected = cx.backtest(PRICES, STRATEGIES[0], tax=HARVESTING, currency=EUROS)
        after_tax = table.loc[("fifo", 0.03), "value_after_tax"]
        assert len(table) == 4 and after_tax == pytest.approx(expected.value_after_tax)

    @pytest.mark.parametrize(
        "flags",
        [["1,000,000"], ["1e6,1e7", "--overfitting"], ["1e6,1e7", "--walk-forward", "year"]],
    )
    def test_refusals(self, sweep, flags):
        code, _, err = sweep("--capital", *flags)
        assert code == 2 and "--capital" in err
