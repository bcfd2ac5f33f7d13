"""What goes into a store comes out whole."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markets import assert_identical, daily, random_prices
from pandas.testing import assert_frame_equal, assert_series_equal
from servers import *  # noqa: F403
from stores import PRICES, grow, run, unnamed

import crossings as cx
from crossings.datastore.store import files, layout, schema
from crossings.engine.counter import count_crossings

ODD_NAMES = [
    "it's",
    'a"b',
    "../../up",
    "a/b\\c",
    "=1+1",
    "x'; drop table runs; --",
    "%_ é\n",
    "<b>",
]


def assert_whole(loaded, result):
    assert_identical(loaded, result)
    assert loaded.summary() == result.summary()
    assert (loaded.settings, loaded.fingerprint) == (result.settings, result.fingerprint)
    assert_series_equal(pd.Series(loaded.metrics), pd.Series(result.metrics), check_exact=True)


def counting(context):
    context.memory["calls"] = context.memory.get("calls", 0) + 1
    return {"A": 0.5 if context.history["A"].iloc[-1] > 100 else 0.2}


RESULTS = {
    "two assets": run,
    "one row": lambda: run(PRICES.iloc[:1]),
    "flows and benchmark": lambda: run(flows=cx.Flows(100.0, every="month"), benchmark="A"),
    "a repeated hour": lambda: run(
        PRICES.set_axis(pd.date_range("2023-11-04", periods=500, freq="10min", tz="US/Eastern"))
    ),
    "ruin": lambda: cx.backtest(daily(100, 40, 50), cx.ConstantMix(2.0, cx.ValueBoundary(0.1))),
    "a function": lambda: cx.backtest(PRICES, cx.Strategy(counting, rebalance=cx.Every("week"))),
    "symbols like columns": lambda: cx.backtest(
        random_prices(1, assets=4).set_axis(["time", "Time", "a.b", "inf"], axis=1),
        cx.ConstantMix(dict.fromkeys(["time", "Time", "a.b", "inf"], 0.25), cx.WeightBand(0.01)),
    ),
}


@pytest.mark.parametrize("case", RESULTS)
def test_a_backtest_loads_as_it_was_saved(tmp_path, case):
    result = RESULTS[case]()
    cx.Store(tmp_path).save(result, name="x")
    store = cx.Store(tmp_path, create=False)
    loaded = store.load("x")
    assert_whole(loaded, result)
    assert loaded.memory == result.memory
    if result.benchmark is not None:
        assert_series_equal(loaded.benchmark, result.benchmark, check_freq=False)
    assert_frame_equal(unnamed(store.crossings("x")), result.crossings)
    assert_frame_equal(unnamed(cx.stats.open_spells(store.crossings("x"))), result.open_spell)
    assert_frame_equal(unnamed(store.trades("x")), result.trades)
    assert_series_equal(
        store.equity("x").set_index("time")["value"].rename("equity"), result.equity
    )
    assert store.verify().ok


def test_a_loaded_result_resumes(tmp_path, catalog):
    store = cx.Store(tmp_path, catalog)
    store.save(run(PRICES.iloc[:200]), name="x")
    assert_whole(run(PRICES.iloc[200:], resume=store.load("x")), run())


@settings(max_examples=8)
@given(
    cuts=st.sets(st.integers(1, 199), min_size=1, max_size=3),
    spacing=st.sampled_from(["20s", "5h", "1D"]),
    zone=st.sampled_from([None, "Asia/Tokyo"]),
)
def test_appending_at_any_rows_stores_what_one_run_would(tmp_path_factory, cuts, spacing, zone):
    store = cx.Store(tmp_path_factory.mktemp("store"))
    prices = random_prices(len(cuts), spacing=spacing).tz_localize(zone)
    grow(store, "pieces", prices, sorted(cuts))
    whole = run(prices)
    assert_whole(store.load("pieces"), whole)
    assert store.equity()["value"].tolist() == whole.equity.tolist()
    assert len(store.runs(history=True)) == 1


def test_a_long_table_is_split_into_files(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MOST_ROWS_PER_FILE", 64)
    store = cx.Store(tmp_path)
    store.save(run(), name="x")
    assert len(list(tmp_path.glob("equity/*"))) == 8
    assert_whole(store.load("x"), run())


@pytest.mark.parametrize(
    "data",
    [
        PRICES,
        PRICES["A"].tz_localize("UTC").tz_convert("Europe/Budapest"),
        PRICES.to_numpy(),
        PRICES.set_axis(np.arange(500) / 4 + 1900),
        PRICES.assign(inf=1.0),
        PRICES.iloc[:2],
    ],
    ids=["panel", "zone", "array", "years", "a flat series", "no crossing"],
)
def test_a_plain_record_loads_with_its_open_spells(tmp_path, data):
    record, store = count_crossings(data, 10.0), cx.Store(tmp_path)
    store.save(record, name="x")
    loaded = store.load("x")
    assert_frame_equal(loaded, record, check_exact=True)
    assert_frame_equal(cx.stats.open_spells(loaded), cx.stats.open_spells(record), check_exact=True)
    assert store.runs().loc[0, "up"] == (record["direction"] > 0).sum()
    assert store.verify().ok


def test_saving_a_name_again_keeps_the_earlier_run_as_history(tmp_path, catalog):
    store, short = cx.Store(tmp_path, catalog), run(PRICES.iloc[:100])
    first, second = store.save(short, name="x"), store.save(run(), name="x")
    assert store.runs()["run_id"].tolist() == [second]
    assert store.runs(history=True)["run_id"].tolist() == [first, second]
    assert_whole(store.load(run_id=first), short)
    assert len(store.crossings()) == len(run().crossings)
    assert len(store.crossings(run_id=first)) == len(short.crossings)
    assert store.runs().loc[0, "sharpe"] == run().metrics["sharpe"]


def test_odd_names_stay_text(tmp_path, catalog):
    folder = tmp_path / "a" / "b" / "it's 100% ?#[*]"
    store, result = cx.Store(folder, catalog), run(PRICES.iloc[:50])
    for name in ODD_NAMES:
        store.save(result, name=name)
    for name in ODD_NAMES:
        assert name in store
        assert store.crossings(name)["name"].tolist() == [name] * len(result.crossings)
    assert sorted(store.query("select distinct name from trades")["name"]) == sorted(ODD_NAMES)
    assert all(folder in path.parents for path in tmp_path.rglob("*") if path.is_file())
    assert "&lt;b&gt;" in store._repr_html_()


@pytest.mark.parametrize("name", ["", " ", None, 7, "a\0b", "\udc80", "x" * 501])
def test_an_unusable_name_is_refused_before_anything_is_written(tmp_path, name):
    store = cx.Store(tmp_path)
    with pytest.raises(cx.InputError, match="name="):
        store.save(run(), name=name)
    assert name not in store
    assert not list(tmp_path.rglob("*.parquet"))


def test_what_cannot_be_kept_whole_is_refused(tmp_path):
    store, record = cx.Store(tmp_path), count_crossings(PRICES, 10.0)
    for unusable, message in [
        (PRICES, "crossing record"),
        ({"value": 1}, "not this dict"),
        (record.assign(mine=1), "'mine'"),
        (record.assign(name=record["series"]), "several runs"),
        (record.assign(price="dear"), "wrong type"),
    ]:
        with pytest.raises(cx.InputError, match=message):
            store.save(unusable, name="x")
    assert store.runs().empty


def test_a_store_on_s3(s3_url, catalog, tmp_path):
    url = catalog or f"sqlite:///{tmp_path}/catalog.sqlite"
    grow(cx.Store(s3_url, url), "x", cuts=[300])
    store = cx.Store(s3_url, url, create=False)
    assert store.compact().counts == {"files_merged": 8, "files_written": 4}
    assert_whole(store.load("x"), run())
    assert store.query("select count(*) from equity").iloc[0, 0] == len(PRICES)
    store.save(run(PRICES.iloc[:2]), name="x")
    assert store.prune(keep=0).counts["earlier_runs"] == 1
    report = store.verify()
    assert (report.ok, report.counts["stray_files"]) == (True, 0)
    with pytest.raises(cx.InputError, match="catalog="):
        cx.Store(s3_url)


def test_the_schema_page_names_every_stored_column():
    page = (Path(__file__).parents[3] / "docs" / "store.md").read_text(encoding="utf-8")
    columns = {name for table in layout.SCHEMAS.values() for name in table.names}
    columns |= {column.name for table in schema.metadata.tables.values() for column in table.c}
    assert {name for name in columns if f"`{name}`" not in page} == set()
