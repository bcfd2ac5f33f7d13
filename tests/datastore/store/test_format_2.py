"""A store written in format 2 opens whole in every release."""

import importlib.util
import json
import shutil
from pathlib import Path

import pytest

import crossings as cx
from crossings.datastore.store.commits import commit
from crossings.datastore.store.runs import current_runs
from crossings.datastore.store.staging import stage

FIXTURES = Path(__file__).with_name("fixtures")
EXPECTED = json.loads((FIXTURES / "format_2.json").read_text())
_spec = importlib.util.spec_from_file_location("make_format_2", FIXTURES / "make_format_2.py")
maker = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(maker)


@pytest.fixture
def store(tmp_path):
    return cx.Store(shutil.copytree(FIXTURES / "format_2", tmp_path / "store"), create=False)


def assert_figures(saved, expected):
    found = maker.figures(saved)
    for table, sums in expected.items():
        assert {name: found[table][name] for name in sums} == pytest.approx(sums, abs=1e-6), table


@pytest.mark.parametrize("name", EXPECTED)
def test_each_run_loads_as_it_was_saved(store, name):
    assert_figures(store.load(name), EXPECTED[name])


@pytest.mark.parametrize("name", EXPECTED)
def test_each_run_resumes_and_is_appended_to(store, name):
    resumed = maker.backtest(name, slice(maker.STORED_ROWS, None), resume=store.load(name))
    earlier = current_runs(store.catalog, [name])[name]
    staged = stage(store.folder, resumed, name, earlier=earlier, append=True)
    assert commit(store.catalog, store.folder, [staged]) == []
    assert store.compact().ok
    assert_figures(store.load(name), maker.figures(maker.backtest(name, slice(None))))


def test_the_rest_of_the_store_is_there(store):
    assert store.verify().ok
    assert "waiting for their limits" in store.load("signals").summary()
    counts = store.query("select count(*) from round_trips group by name order by name").iloc[:, 0]
    for name, found in (("round_trips", counts), ("profit_factor", store.runs()["profit_factor"])):
        assert found.tolist() == [run["metrics"][name] for run in EXPECTED.values()]
