import io
import json

import pandas as pd
import pytest
from cluster import cluster  # noqa: F401
from markets import random_prices

import crossings as cx
from crossings import walk_forward


@pytest.fixture
def path(tmp_path):
    prices = random_prices(0, 300).set_axis(pd.date_range("2024", periods=300, name="date"))
    prices.to_csv(tmp_path / "prices.csv")
    return tmp_path / "prices.csv"


@pytest.fixture
def run(path, command_line, monkeypatch):
    monkeypatch.chdir(path.parent)
    return lambda flags: command_line("sweep", path.name, *flags.split())


def test_lists_and_ranges_make_a_grid_of_backtests(run, path):
    status, out, _ = run(
        "--weights A=0.1:0.3:0.1,B=rest --band 0.01,0.05 --fee 0,0.001 --format csv"
    )
    table = pd.read_csv(io.StringIO(out))
    assert (status, len(table)) == (0, 12)
    assert table["weight_B"].unique().tolist() == [0.9, 0.8, 0.7]
    for row in table.itertuples():
        mix = cx.ConstantMix({"A": row.weight_A, "B": row.weight_B}, cx.WeightBand(row.band))
        expected = cx.backtest(path, mix, costs=cx.Costs(fee=row.fee)).final_value
        assert row.final_value == pytest.approx(expected, rel=1e-14)


def test_the_best_rows_come_first_and_are_judged_against_all(run):
    flags = "--weights A=0.2,0.8,B=0.2 --weights B=1 --every week,month --hold --overfitting"
    every, best = (
        json.loads(run(f"{flags} --json {more}")[1]) for more in ("", "--sort sharpe --top 1")
    )
    assert len(every["strategies"]) == 9
    assert best["strategies"] == [max(every["strategies"], key=lambda row: row["sharpe"])]
    assert best["deflated_sharpe"] == every["deflated_sharpe"]
    assert "Backtest overfitting" in run(flags)[1]
    assert len(pd.read_csv(io.StringIO(run(f"{flags} --format csv")[1]))) == 9


def test_walk_forward(run, path):
    flags = "--weights A=0,1,B=rest --hold --fee 0.001 --walk-forward month --lookback 30"
    holds = [cx.BuyAndHold({"A": weight, "B": 1 - weight}) for weight in (0, 1)]
    expected = walk_forward(path, holds, every="month", lookback=30, costs=cx.Costs(fee=0.001))
    assert json.loads(run(f"{flags} --json")[1])["final_value"] == expected.final_value
    assert "Switches" in run(flags)[1]


@pytest.mark.filterwarnings("default")
def test_a_failed_row_is_printed_and_exits_with_1(run):
    status, out, err = run("--weights A=0.5 --boundary 0.0001,0.05 --fee 0.01")
    assert status == 1
    assert "fees alone cross it" in out
    assert "1 of 2 strategies failed" in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--weights A=1", "Say when to rebalance"),
        ("--weights A=1 --band 5%", "--band has '5%'"),
        ("--weights A=1 --band 0.05:0.01:0.01", "FIRST:LAST:STEP"),
        ("--weights A=1 --band 0.01:0.05:0", "FIRST:LAST:STEP"),
        ("--weights A=1 --band 0.01:0.05", "FIRST:LAST:STEP"),
        ("--weights A=nan --hold", "--weights has 'nan'"),
        ("--weights A=1,A=2 --hold", "'A' twice"),
        ("--weights Z=1 --hold", "'Z'"),
        ("--weights A=1 --hold --sort sharp", "Did you mean 'sharpe'"),
        ("--weights A=1 --hold --lookback 9", "without --walk-forward"),
        ("--weights A=1 --hold --fee 0,0.1 --overfitting", "one --fee"),
    ],
)
def test_bad_usage_exits_with_2(run, flags, message):
    status, out, err = run(flags)
    assert (status, out) == (2, "")
    assert message in err


def test_a_scheduler_prints_the_same_table(run, cluster):  # noqa: F811
    flags = "--weights A=0:1:0.25,B=rest --band 0.02 --format csv"
    assert run(f"{flags} --scheduler {cluster.scheduler_address}")[:2] == (0, run(flags)[1])
