"""Closed round trips are stored and queried like trades, also those of runs that predate them."""

import json

import numpy as np
import pandas as pd
import pytest
from earlier import EXCURSIONS, store_as_version_2
from markets import assert_identical, daily, random_prices
from pandas.testing import assert_frame_equal
from servers import *  # noqa: F403
from stores import run, unnamed

import crossings as cx
from crossings.datastore.store import schema
from crossings.datastore.store.commits import commit
from crossings.datastore.store.runs import current_runs
from crossings.datastore.store.staging import stage
from crossings.engine.results.result import result_parts

PRICES = random_prices(2, rows=150)
# Its times pass twice through the hour after 01:00.
EASTERN = PRICES.set_axis(pd.date_range("2023-11-05", periods=150, freq="2min", tz="US/Eastern"))


def signals(prices=PRICES, rows=slice(None), **options):
    draws = pd.DataFrame(
        np.random.default_rng(0).random(prices.shape), prices.index, prices.columns
    )
    strategy = cx.Signals(
        draws < 0.2,
        short_entries=draws > 0.9,
        weight=0.5,
        stop_loss=0.02,
        trailing_stop=0.025,
        take_profit=0.04,
        time_stop=6,
        limit=0.002,
    )
    return cx.backtest(prices.iloc[rows], strategy, costs=cx.Costs(fee=0.001), **options)


def rotating(prices=PRICES, **options):
    draws = np.random.default_rng(0).choice([-0.4, 0, 0.5], (30, 2))
    weights = pd.DataFrame(draws, PRICES.index[::5], PRICES.columns)
    return cx.backtest(prices, cx.TargetWeights(weights), **options)


def closed(result):
    return result.round_trips[~result.round_trips["open"]].drop(columns="open")


def append(store, name, result):
    earlier = current_runs(store.catalog, [name])[name]
    staged = stage(store.folder, result, name, earlier=earlier, append=True)
    assert commit(store.catalog, store.folder, [staged]) == []


def assert_in_sql(store, name, expected):
    found = store.query("from round_trips where name = ? order by row, symbol", [name])
    expected = expected.sort_values(["exit_time", "symbol"], ignore_index=True)
    for column, instant in (("exit_time", "utc_time"), ("entry_time", "entry_utc_time")):
        if expected[column].dt.tz is not None:
            assert found[instant].tolist() == expected[column].tolist()
        expected[column] = expected[column].dt.tz_localize(None)
    assert_frame_equal(found[expected.columns], expected, check_dtype=False, check_exact=True)


@pytest.mark.parametrize("prices", [PRICES, EASTERN], ids=["naive", "a repeated hour"])
def test_trips_are_appended_loaded_compacted_and_removed(tmp_path, catalog, prices):
    store, whole = cx.Store(tmp_path, catalog), signals(prices)
    store.save(signals(prices, slice(50)), name="x")
    for rows in (slice(50, 51), slice(51, 100), slice(100, None)):
        append(store, "x", signals(prices, rows, resume=store.load("x")))
    assert len(list(tmp_path.glob("round_trips/*"))) >= 3
    for _ in range(2):
        loaded = store.load("x")
        assert_identical(loaded, whole)
        trips = [result_parts(one)["log"].trips.tobytes() for one in (loaded, whole)]
        assert trips[0] == trips[1]
        assert_frame_equal(unnamed(store.round_trips("x")), closed(whole), check_exact=True)
        assert_in_sql(store, "x", closed(whole))
        assert store.verify().ok and store.compact().ok
    assert len(list(tmp_path.glob("round_trips/*"))) == 1
    store.save(run(), name="x")
    assert store.query("from round_trips").empty
    assert len(store.query("from history.round_trips")) == len(closed(whole))
    store.prune(keep=0)
    assert not list(tmp_path.glob("round_trips/*"))


def test_a_run_without_closed_trips_writes_no_file_for_them(tmp_path):
    store = cx.Store(tmp_path)
    store.save(result := run(), name="x")
    assert not (tmp_path / "round_trips").exists()
    assert_frame_equal(store.load("x").round_trips, result.round_trips)
    assert_frame_equal(unnamed(store.round_trips()), closed(result), check_index_type=False)


def test_trips_are_chosen_by_symbol_and_exit_and_crossings_by_the_new_triggers(tmp_path):
    store, result = cx.Store(tmp_path), signals()
    store.save(result, name="x")
    store.save(cx.stats.count_crossings(PRICES, 5.0), name="panel")
    trips, (start, end) = closed(result), PRICES.index[[40, 90]]
    expected = trips[(trips["symbol"] == "B") & trips["exit_time"].between(start, end)]
    assert len(expected)
    found = store.round_trips(symbol="B", start=start, end=end)
    assert_frame_equal(unnamed(found), expected.reset_index(drop=True))
    for trigger in ("stop-loss", "trailing-stop", "take-profit", "time-stop", "limit"):
        count = (result.crossings["trigger"] == trigger).sum()
        assert len(store.crossings(trigger=trigger)) == count > 0
        assert store.counts(name="x", trigger=trigger)["total"].sum() == count


def test_a_trip_that_the_next_row_takes_back_cannot_be_appended_to(tmp_path):
    prices = pd.Series([100.0, 101, 102], pd.date_range("2024-01-02 16:00", periods=3), name="A")
    later = pd.Series([103.0], pd.to_datetime(["2024-01-04 17:00"]), name="A")
    strategy = cx.TargetWeights({"2024-01-02": {"A": 1.0}, "2024-01-04": {"A": 0.0}})
    store = cx.Store(tmp_path)
    store.save(cx.backtest(prices, strategy), name="x")
    assert store.round_trips()["exit_price"].tolist() == [102]
    resumed = cx.backtest(later, strategy, resume=store.load("x"))
    assert 102 not in closed(resumed)["exit_price"].tolist()
    with pytest.raises(cx.InputError, match=r"taken back.*round_trips"):
        append(store, "x", resumed)


def test_figures_that_are_not_finite_survive_the_catalogue(tmp_path, catalog, command_line):
    store, prices = cx.Store(tmp_path, catalog), daily(100, 120, 130)
    store.save(cx.backtest(prices, cx.Signals(prices == 100, take_profit=0.1)), name="a")
    store.save(cx.backtest(prices, cx.BuyAndHold()), name="b")
    for runs in (store.runs(), store.query("from runs")):
        figures = runs[["round_trips", "win_rate", "profit_factor"]].to_numpy()
        np.testing.assert_array_equal(figures, [[1, 1, np.inf], [0, np.nan, np.nan]])
    assert store.load("a").metrics["profit_factor"] == np.inf
    place = ["--store", tmp_path, *(["--catalog", catalog] if catalog else []), "--json"]
    status, out, _ = command_line("query", "select reason, return, rows from round_trips", *place)
    expected = [{"reason": "take-profit", "return": pytest.approx(0.2), "rows": 1}]
    assert (status, json.loads(out)) == (0, expected)
    status, out, _ = command_line("runs", *place)
    assert (status, json.loads(out)[0]["profit_factor"]) == (0, "inf")


def test_verify_misses_no_trips(tmp_path):
    store = cx.Store(tmp_path)
    store.save(signals(), name="x")
    with store.catalog.writing() as (connection, _):
        connection.execute(schema.files.delete().where(schema.files.c.table_name == "round_trips"))
    assert "round trips, but its files hold 0" in store.verify().problems[0]


@pytest.mark.parametrize("holdings", [None, cx.Holdings({"A": 50, "B": 70}, cash=9000)])
def test_queries_rebuild_an_old_run_s_trips_until_they_are_stored(tmp_path, catalog, holdings):
    store, options = cx.Store(tmp_path, catalog), {"holdings": holdings}
    store.save(first := rotating(PRICES.iloc[:76], **options), name="old")
    store.save(signals(), name="new")
    store_as_version_2(store, "old")
    expected = closed(first).assign(**dict.fromkeys(EXCURSIONS, np.nan))
    assert_frame_equal(unnamed(store.round_trips("old")), expected)
    assert_in_sql(store, "old", closed(store.load("old")))
    assert len(store.round_trips()) == len(expected) + len(closed(signals()))
    assert store.round_trips("old", start=PRICES.index[76]).empty
    assert store.runs("old")["round_trips"].isna().all() and store.verify().ok

    append(store, "old", rotating(PRICES.iloc[76:], resume=store.load("old"), **options))
    whole = closed(rotating(**options))
    assert current_runs(store.catalog, ["old"])["old"].row_count("round_trips") == len(whole)
    found = unnamed(store.round_trips("old"))
    assert_frame_equal(found.drop(columns=EXCURSIONS), whole.drop(columns=EXCURSIONS))
    assert store.runs("old")["round_trips"].tolist() == [len(whole)]


def test_a_query_warns_of_rebuilt_trips_that_leave_out_money(tmp_path):
    store = cx.Store(tmp_path)
    store.save(rotating(costs=cx.Costs(short_fee=0.1)), name="old")
    store_as_version_2(store, "old")
    for query in (store.round_trips, lambda: store.query("from round_trips")):
        with pytest.warns(cx.CrossingsWarning, match="'old' leave out dividends and short fees"):
            query()
