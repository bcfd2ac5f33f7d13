"""A store written in format 1 opens whole in every release."""

import json
import shutil

import pandas as pd
import pytest
from earlier import assert_same_trips
from frozen_stores import FrozenStore

import crossings as cx
from crossings.datastore.store.commits import commit
from crossings.datastore.store.layout import FORMAT
from crossings.datastore.store.runs import current_runs
from crossings.datastore.store.staging import stage

FROZEN = FrozenStore("format_1")
EXPECTED, maker, assert_figures = FROZEN.expected, FROZEN.maker, FROZEN.assert_figures


@pytest.fixture
def store(tmp_path):
    return FROZEN.opened_in(tmp_path)


@pytest.mark.parametrize("name", EXPECTED)
def test_each_run_loads_as_it_was_saved(store, name):
    assert_figures(store.load(name), EXPECTED[name])


@pytest.mark.parametrize("name", ["mix", "levered", "momentum"])
def test_each_backtest_resumes_and_is_appended_to(store, name):
    resumed = maker.backtest(name, slice(maker.STORED_ROWS, None), resume=store.load(name))
    earlier = current_runs(store.catalog, [name])[name]
    staged = stage(store.folder, resumed, name, earlier=earlier, append=True)
    assert commit(store.catalog, store.folder, [staged]) == []
    assert store.compact().ok
    loaded, anew = store.load(name), maker.backtest(name, slice(None))
    assert (loaded.accounting_rules, anew.accounting_rules) == (1, 2)
    assert "older accounting rules" in loaded.summary()
    assert_figures(loaded, {k: sums for k, sums in maker.figures(anew).items() if k != "trades"})
    # The first release listed a row's trades by column, and not sales first.
    trades = [
        run.trades.sort_values(["row", "symbol"], ignore_index=True) for run in (loaded, anew)
    ]
    pd.testing.assert_frame_equal(*trades)
    assert_same_trips(loaded, anew)


@pytest.mark.parametrize("name", ["mix", "levered", "momentum"])
def test_each_backtest_has_the_round_trips_of_one_run_today(store, name):
    assert_same_trips(store.load(name), maker.backtest(name, slice(maker.STORED_ROWS)))


def test_reading_writes_nothing_and_the_first_save_migrates(tmp_path):
    folder = shutil.copytree(FROZEN.folder, tmp_path / "store")

    def contents():
        return {path: path.read_bytes() for path in folder.rglob("*.*")}

    before, store = contents(), cx.Store(folder)
    assert store.verify().ok and store.round_trips().empty
    assert store.query("from history.round_trips").empty
    assert contents() == before

    store.save(store.load("mix"), name="copy")
    assert json.loads((folder / "store.json").read_text())["format"] == FORMAT
    with store.catalog.reading() as connection:
        found = connection.exec_driver_sql("select format, version_num from store, alembic_version")
        assert tuple(found.one()) == (FORMAT, str(FORMAT))
    for name, expected in (EXPECTED | {"copy": EXPECTED["mix"]}).items():
        assert_figures(store.load(name), expected)


def test_a_loaded_backtest_plots(store):
    loaded = store.load("mix")
    drawn = [line.get_ydata() for axes in loaded.plot().axes for line in axes.lines]
    assert any(len(values) and values[-1] == loaded.final_value for values in drawn)


def test_the_rest_of_the_store_is_there(store):
    assert store.verify().ok
    assert store.runs(history=True)["name"].tolist() == sorted([*EXPECTED, "levered"])
    assert store.statistics()["pvalue"].tolist() == [0.25]
    assert store.outcomes()["status"].tolist() == ["resumed", "failed"]
    rows = store.query("select count(*) from equity group by name").iloc[:, 0]
    assert rows.tolist() == [maker.STORED_ROWS] * 3
