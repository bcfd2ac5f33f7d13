"""`crossings backtest` and `crossings demo`."""

import json

import pandas as pd
import pytest
from markets import random_prices

import crossings as cx

MIX = ("--weights", "A=1.2,B=-0.4")


@pytest.fixture
def prices():
    return random_prices(0)


@pytest.fixture
def funds(tmp_path, prices):
    prices.rename_axis("time").to_parquet(tmp_path / "funds.parquet")
    return tmp_path / "funds.parquet"


@pytest.mark.parametrize(
    ("flags", "rule", "costs", "options"),
    [
        ("--hold", None, {}, {}),
        ("--band 0.02 --fee 0.001", cx.WeightBand(0.02), {"fee": 0.001}, {}),
        (
            "--boundary 0.05 --every 2months --rate 0.03 --borrow-spread 0.02 --fill next",
            cx.ValueBoundary(0.05) | cx.Every("month", 2),
            {"rate": 0.03, "borrow_spread": 0.02},
            {"fill": "next"},
        ),
        (
            "--band 0.05 --relative-band 0.1 --to-edge --fee A=0.01,*=0 --lot-size 1 --deposit 50",
            cx.WeightBand(0.05, relative=0.1, to="edge"),
            {"fee": {"A": 0.01, "B": 0}},
            {"lot_size": 1, "flows": cx.Flows(50, every="month")},
        ),
    ],
)
def test_flags_mean_what_the_arguments_do(command_line, funds, prices, flags, rule, costs, options):
    status, out, _ = command_line("backtest", funds, *MIX, *flags.split(), "--json")
    strategy = cx.ConstantMix({"A": 1.2, "B": -0.4}, rule)
    expected = cx.backtest(prices, strategy, costs=cx.Costs(**costs), **options)
    assert (status, json.loads(out)["final_value"]) == (0, expected.final_value)


def test_files_of_rates_and_flows(command_line, funds, prices, tmp_path):
    rates, flows = tmp_path / "rates.csv", tmp_path / "flows.csv"
    rates.write_text("DATE,TB3MS\n2023-12-01,5.25\n2024-03-01,4.5\n")
    flows.write_text("date,amount\n2024-02-15,-3000\n2024-03-20,500\n")
    flags = ("--hold", "--rate", rates, "--flows", flows, "--json")
    _, out, _ = command_line("backtest", funds, *MIX, *flags)
    expected = cx.backtest(
        prices,
        cx.BuyAndHold({"A": 1.2, "B": -0.4}),
        costs=cx.Costs(rate=pd.Series({"2023-12-01": 0.0525, "2024-03-01": 0.045})),
        flows={"2024-02-15": -3000, "2024-03-20": 500},
    )
    assert json.loads(out)["final_value"] == pytest.approx(expected.final_value)


def test_a_saved_run_can_be_queried(command_line, funds, tmp_path):
    store = ("--store", tmp_path / "runs")
    _, out, _ = command_line(
        "backtest", funds, *MIX, "--band", 0.02, *store, "--name", "x", "--json"
    )
    sql = "select count(*) as n from crossings where name = 'x'"
    _, counted, _ = command_line("query", sql, *store, "--format", "json")
    assert json.loads(counted) == [{"n": json.loads(out)["crossings"]}]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--weights A=1", "Say when to rebalance"),
        ("--weights A=60% --hold", "SPY=0.6,TLT=0.4"),
        ("--weights A=1,A=2 --hold", "twice"),
        ("--weights A=nan --hold", "finite"),
        ("--weights Z=1 --hold", "Unknown symbol 'Z'"),
        ("--weights A=1 --hold --rate 5.25", "divide percentages"),
        ("--weights A=1 --hold --rate absent.csv", "absent.csv"),
        ("--weights A=1 --every month --to-edge", "without band"),
        ("--weights A=2 --boundary 0.001 --fee 0.001", "fees alone"),
    ],
)
def test_bad_input_exits_with_2_and_stores_nothing(command_line, funds, tmp_path, flags, message):
    saving = ("--store", tmp_path / "runs", "--name", "x")
    status, out, errors = command_line("backtest", funds, *flags.split(), *saving)
    assert (status, out) == (2, "") and message in errors
    assert not (tmp_path / "runs").exists()


def test_the_demo_stores_queries_and_reports(command_line, tmp_path):
    status, out, _ = command_line("demo", "--store", tmp_path)
    assert status == 0 and "omits dividends" in out and " 2008 " in out
    stored = cx.Store(tmp_path).load("levered-sp500")
    assert f"{stored.final_value:,.2f}" in out and stored.costs["interest"] > 0
    assert "levered-sp500" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_start_and_end(command_line, funds, prices):
    flags = ("--weights", "A=1", "--hold", "--json", "--start", "2024-02")
    _, out, _ = command_line("backtest", funds, *flags, "--end", "2024-03")
    kept = prices["A"]["2024-02":"2024-03"]
    assert json.loads(out)["final_value"] == pytest.approx(1e5 * kept.iloc[-1] / kept.iloc[0])
    status, _, errors = command_line("backtest", funds, *flags, "--end", "soon")
    assert status == 2 and "end='soon'" in errors
