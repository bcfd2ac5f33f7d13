"""A store written in format 2 opens whole in every release."""

import pytest
from frozen_stores import FrozenStore

from crossings.datastore.store.commits import commit
from crossings.datastore.store.runs import current_runs
from crossings.datastore.store.staging import stage

FROZEN = FrozenStore("format_2")
EXPECTED, maker, assert_figures = FROZEN.expected, FROZEN.maker, FROZEN.assert_figures


@pytest.fixture
def store(tmp_path):
    return FROZEN.opened_in(tmp_path)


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
