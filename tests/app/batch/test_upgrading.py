"""Stores that earlier releases wrote are carried on, or recomputed if the rules have changed."""

import importlib.util
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from batches import reason, statuses, write_batch
from earlier import assert_same_trips, store_as_version_2
from markets import table

import crossings as cx
from crossings.batch import plan
from crossings.batch.orders import MOST_CARRIED
from crossings.engine import simulation
from crossings.engine.checkpoint import ACCOUNTING_RULES

FIXTURES = Path(__file__).with_name("fixtures")
_spec = importlib.util.spec_from_file_location("make_stores", FIXTURES / "make_stores.py")
maker = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(maker)

PRICES, NAMES = maker.prices(), ["pending", "owed", "table"]
STORED = PRICES[: maker.LAST_STORED]


def frozen(folder, version):
    shutil.unpack_archive(FIXTURES / f"checkpoint_{version}.zip", folder / "runs")
    return cx.Store(folder / "runs", create=False)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("version", [1, 2])
def test_resuming_fills_the_orders_that_were_waiting(tmp_path, version, name):
    earlier = frozen(tmp_path, version).load(name)
    assert earlier.accounting_rules == version
    resumed = maker.backtest(name, PRICES[len(STORED) :], resume=earlier)
    anew = maker.backtest(name, PRICES)
    assert (resumed.trades["time"] == "2024-02-02").any()
    pd.testing.assert_series_equal(
        resumed.positions, anew.positions, rtol=2e-3 if version == 1 else 1e-12
    )
    assert resumed.crossings["time"].tolist() == anew.crossings["time"].tolist()


@pytest.mark.parametrize("more", [0, 1, 6])
def test_runs_under_older_rules_are_recomputed(tmp_path, more):
    store, prices = frozen(tmp_path, 1), PRICES[: len(STORED) + more]
    accounts = {name: Counter(store.load(name).positions.to_dict()) for name in NAMES}
    shown = dict(zip(store.outcomes()["name"], store.outcomes()["orders"], strict=True))
    for name, orders in shown.items():
        accounts[name].update(
            {one["symbol"]: one["units"] for one in orders if one["state"] == "waiting"}
        )
    path = maker.write_inputs(tmp_path, prices)
    assert "accounting rules changed" in cx.run_batch(path, dry_run=True).summary()

    result = cx.run_batch(path)
    for name, outcome in zip(NAMES, result.outcomes, strict=True):
        assert reason(result, name).endswith("a date means its close)")
        anew = maker.backtest(name, prices)
        pd.testing.assert_frame_equal(store.load(name).trades, anew.trades, check_exact=True)
        for order in outcome.orders:
            accounts[name][order["symbol"]] += order["units"] * (order not in shown[name])
        gaps = (pd.Series(accounts[name]) - anew.positions) * prices.ffill().iloc[-1]
        if more or name != "pending":
            assert gaps.abs().max() <= MOST_CARRIED * anew.final_value
        else:
            assert outcome.orders == shown[name]
    runs = store.runs("owed", history=True)
    assert runs["accounting_rules"].tolist() == [1, ACCOUNTING_RULES]
    assert runs["release"].tolist() == ["0.1.0", store.load("owed").release]
    assert {*statuses(cx.run_batch(path)).values()} == {"unchanged"}


def test_prices_must_keep_their_end_on_that_night_too(tmp_path):
    store = frozen(tmp_path, 1)
    path = maker.write_inputs(tmp_path, STORED[:-2])
    for dry_run in (True, False):
        failures = cx.run_batch(path, dry_run=dry_run).failures
        assert all("no longer reach" in failures[name] for name in NAMES)
    maker.write_inputs(tmp_path, PRICES.assign(A=STORED["A"][:-2]))
    assert all("of A no longer reach" in cx.run_batch(path).failures[name] for name in NAMES)
    assert np.all(store.runs(history=True)["accounting_rules"] == 1)


def test_a_new_release_with_the_same_rules_resumes(tmp_path, monkeypatch):
    store = frozen(tmp_path, 2)
    assert "unfinished" in store.load("table").checkpoint
    monkeypatch.setattr(plan, "ACCOUNTING_RULES", store.load("table").accounting_rules)
    monkeypatch.setattr(simulation, "this_release", lambda: "99.0")
    path = maker.write_inputs(tmp_path, STORED)
    assert {*statuses(cx.run_batch(path)).values()} == {"unchanged"}
    maker.write_inputs(tmp_path, PRICES)
    assert {*statuses(cx.run_batch(path)).values()} == {"resumed"}
    assert {*store.runs()["release"]} == {"99.0"}
    for name in NAMES:
        assert_same_trips(store.load(name), maker.backtest(name, PRICES))
    assert store.runs("table")["round_trips"].tolist() == [2]
    assert len(list(tmp_path.glob("runs/round_trips/*"))) == 1
    assert store.verify().ok


@pytest.mark.parametrize("cut", range(2, 7))
def test_a_batch_carries_on_the_round_trips_of_an_old_run(tmp_path, cut):
    prices = table(A=[100, 104, 99, 108, 111, 103, 107], B=[50, 49, 53, 52, 48, 51, 55])
    weights = table(A=[0.5, 0, -0.3, 0.4, 0.6, 0, 0.2], B=[0.5, 0.7, 0, 0, 0.3, -0.2, 0])
    weights.rename_axis("date").to_csv(tmp_path / "weights.csv")
    portfolio = {"name": "x", "strategy": "target-weights", "weights": "weights.csv", "fee": 0.001}
    path = write_batch(tmp_path, portfolio, prices=prices[:cut].rename_axis("date"))
    assert statuses(cx.run_batch(path)) == {"x": "new"}
    store_as_version_2(store := cx.Store(tmp_path / "runs"), "x")
    for dry_run in (True, False):
        assert statuses(cx.run_batch(path, dry_run=dry_run)) == {"x": "unchanged"}
    write_batch(tmp_path, portfolio, prices=prices.rename_axis("date"))
    assert statuses(cx.run_batch(path)) == {"x": "resumed"}
    anew = cx.backtest(prices, cx.TargetWeights(weights), costs=cx.Costs(fee=0.001))
    assert_same_trips(store.load("x"), anew)
    assert len(store.round_trips("x")) == anew.metrics["round_trips"] == 6
    assert len(store.runs(history=True)) == 1 and store.verify().ok
