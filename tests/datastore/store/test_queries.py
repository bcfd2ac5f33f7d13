"""Queries give what pandas gives on the results themselves, and read no more than they need."""

import datetime

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from stores import PRICES, grow, run, unnamed

import crossings as cx
from crossings.datastore.store.folder import Folder
from crossings.engine.counter import count_crossings

TOKYO = PRICES.tz_localize("UTC").tz_convert("Asia/Tokyo")


def filled(folder):
    store = cx.Store(folder)
    store.save(run(PRICES.iloc[:50]), name="mix")
    store.save(run(), name="mix")
    grow(store, "tokyo", TOKYO)
    store.save(count_crossings(PRICES, 8.0), name="panel")
    store.save(count_crossings(PRICES.to_numpy(), 8.0), name="undated")
    return store


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return filled(tmp_path_factory.mktemp("store"))


@pytest.mark.parametrize(
    "start, end",
    [
        ("2024", "2024"),
        ("2024-03", None),
        (None, "2024-06-15"),
        ("2024-02-01 12:00", "2024-09"),
        ("2030", None),
    ],
)
@pytest.mark.parametrize("name, prices", [("mix", PRICES), ("tokyo", TOKYO)])
def test_dates_select_as_pandas_slices_do(store, name, prices, start, end):
    result = run(prices)
    for table in ("crossings", "trades"):
        expected = getattr(result, table).set_index("time").loc[start:end].reset_index()
        assert_frame_equal(unnamed(getattr(store, table)(name, start=start, end=end)), expected)
    values = store.equity(name, start=start, end=end)["value"]
    assert values.tolist() == result.equity.loc[start:end].tolist()


def test_limits_may_be_times_dates_or_years(store):
    times = run(TOKYO).crossings["time"]
    exact = store.crossings("tokyo", start=times[3].tz_convert("US/Pacific"), end=times[9])
    assert exact["time"].tolist() == times[3:10].tolist()
    assert len(store.crossings("tokyo", start="1500", end="9999")) == len(times)
    to_the_day = store.crossings("tokyo", end=times[9].date())
    assert len(to_the_day) == (times.dt.date <= times[9].date()).sum()
    assert len(store.crossings("tokyo", start=2024, end=2024)) == (times.dt.year == 2024).sum()
    assert store.crossings("undated", start=100, end="200")["time"].between(100, 200).all()


def test_symbol_direction_and_trigger(store):
    record = run().crossings
    wanted = record.query("symbol == 'A' and direction == -1 and trigger == 'band'")
    found = store.crossings("mix", symbol="A", direction="down", trigger="band")
    assert 0 < len(wanted) < len(record)
    assert_frame_equal(unnamed(found), wanted.reset_index(drop=True))
    assert set(store.crossings(symbol="1")["name"]) == {"undated"}
    assert set(store.trades(symbol="B")["symbol"]) == {"B"}


def test_open_spells_come_along_unless_the_period_ends_first(store):
    spells = cx.stats.open_spells(store.crossings(["mix", "panel"], start="2024-06"))
    assert spells[["name", "series"]].values.tolist() == [
        ["mix", "portfolio"],
        ["panel", "A"],
        ["panel", "B"],
    ]
    assert cx.stats.open_spells(store.crossings("panel", symbol="B"))["series"].tolist() == ["B"]
    assert cx.stats.open_spells(store.crossings("mix", end="2024")).empty


def test_stored_crossings_go_straight_into_a_test(store):
    direct = cx.stats.bcc_test(count_crossings(PRICES["B"], 8.0), draws=99)
    stored = cx.stats.bcc_test(store.crossings("panel", symbol="B"), draws=99)
    assert (stored.statistic, stored.pvalue) == (direct.statistic, direct.pvalue)


def test_runs_on_different_clocks_share_one_table(store, tmp_path):
    every = store.crossings()
    assert every["time"].dt.tz is None
    assert every["label"].notna().tolist() == (every["name"] == "undated").tolist()
    with pytest.warns(cx.CrossingsWarning, match="no dates: 'undated'"):
        assert set(store.crossings(end="2024")["name"]) == {"mix", "panel", "tokyo"}
    zoned = cx.Store(tmp_path)
    zoned.save(run(TOKYO), name="east")
    zoned.save(run(TOKYO.tz_convert("US/Eastern")), name="west")
    assert zoned.trades()["time"].iloc[0] == TOKYO.index[0]
    assert str(zoned.trades()["time"].dt.tz) == "UTC"


@pytest.mark.parametrize("period, frequency", [("year", "Y"), ("month", "M"), ("week", "W")])
def test_counts_cover_every_period_of_the_run(store, period, frequency):
    counts = store.counts(period, name="tokyo").set_index("period")
    record, clock = run(TOKYO).crossings, TOKYO.index.tz_localize(None)
    periods = record["time"].dt.tz_localize(None).dt.to_period(frequency)
    expected = pd.period_range(clock[0], clock[-1], freq=frequency)
    assert counts.index.tolist() == expected.start_time.tolist()
    for column, direction in (("up", 1), ("down", -1)):
        moves = periods[record["direction"] == direction]
        assert counts[column].tolist() == [(moves == one).sum() for one in expected]


def test_counts_take_the_same_conditions(store):
    wanted = {"name": "panel", "symbol": "A", "start": "2024-02", "end": "2024-07", "direction": 1}
    counts = store.counts("month", **wanted)
    assert (len(counts), counts["down"].sum()) == (6, 0)
    assert counts["total"].sum() == len(store.crossings(**wanted)) > 0
    assert store.counts(name="mix", trigger="margin")["total"].tolist() == [0, 0]
    assert store.counts(name="mix", start="2030").empty


@pytest.mark.parametrize(
    "wanted, message",
    [
        ({"name": "tokio"}, "Did you mean 'tokyo'"),
        ({"name": 3}, "must be text"),
        ({"run_id": "0"}, "no run '0'"),
        ({"name": "mix", "symbol": "a"}, "Did you mean 'A'"),
        ({"trigger": "bands"}, "Did you mean 'band'"),
        ({"direction": 0}, "direction="),
        ({"name": "mix", "start": "soon"}, "not a date"),
        ({"name": "mix", "start": 5}, "not a date"),
        ({"name": "mix", "start": "2025", "end": datetime.date(2024, 1, 1)}, "after end"),
        ({"name": "mix", "start": "2024-01-01T00:00Z"}, "has a time zone"),
        ({"name": "undated", "start": "2024-01"}, "no dates"),
    ],
)
def test_a_bad_condition_is_named(store, wanted, message):
    with pytest.raises(cx.InputError, match=message):
        store.crossings(**wanted)


def test_a_query_reads_only_the_files_it_needs(store, monkeypatch):
    paths, read = [], Folder.read
    monkeypatch.setattr(Folder, "read", lambda self, path: paths.append(path) or read(self, path))
    found = store.crossings("tokyo", start="2025")
    assert [path.split("-")[0] for path in paths] == [f"crossings/{found['run_id'][0]}"]


def test_sql_opens_only_the_files_of_the_names_it_asks_for(tmp_path):
    store = filled(tmp_path)
    sql = "select count(*) from equity where name = 'tokyo' and time >= '2025-01-01'"
    for path in tmp_path.glob("equity/*"):
        if pd.read_parquet(path)["name"][0] != "tokyo":
            path.unlink()
    assert store.query(sql).iloc[0, 0] == len(TOKYO.loc["2025":])
    with pytest.raises(OSError, match="verify"):
        store.query("select sum(value) from equity")


def test_sql_shows_each_current_run_once(store):
    for table in ("crossings", "trades", "equity"):
        counts = store.query(f"select name, count(*) n from {table} group by name")
        counts = counts.set_index("name")["n"]
        assert counts["mix"] == len(getattr(run(), table))
        assert counts["tokyo"] == len(getattr(run(TOKYO), table))
    last = store.query("select arg_max(value, row) from equity where name = ?", ["mix"])
    assert last.iloc[0, 0] == run().final_value
    joined = "select count(*) from history.equity join history.runs using (run_id)"
    assert store.query(f"{joined} where not is_current").iloc[0, 0] == 50
    assert len(store.query("from open_spells")) == 6


def test_sql_times_are_on_the_data_s_clock(store):
    found = store.query("from crossings where name = 'tokyo' order by row")
    record = run(TOKYO).crossings
    assert found["time"].tolist() == record["time"].dt.tz_localize(None).tolist()
    assert found["utc_time"].tolist() == record["time"].tolist()
    assert found["elapsed"].tolist() == record["elapsed"].tolist()


def test_an_empty_store_has_every_table(tmp_path):
    store = cx.Store(tmp_path)
    tables = store.query("show tables")["name"].tolist()
    assert {"runs", "crossings", "trades", "equity"} < set(tables)
    assert all(store.query(f"select * from {table}").empty for table in tables)
    assert store.query("select name, sharpe from runs where name like 'a%'").empty
    assert all(read().empty for read in (store.crossings, store.trades, store.equity, store.counts))
    assert "Current runs  0" in str(store)


@pytest.mark.parametrize(
    "sql, message",
    [
        ("delete from runs", "read-only"),
        ("select 1; drop view crossings", "read-only"),
        ("copy runs to '{folder}/copy.csv'", "read-only"),
        ("attach '{folder}/other.db'", "read-only"),
        ("set enable_external_access = true", "read-only"),
        ("", "not nothing"),
        ("select * from read_csv('{folder}/mine.csv')", "only the store's tables"),
        ("select * from glob('{folder}/*')", "only the store's tables"),
        ("select * from frames", "The tables are"),
        ("selec 1", "query failed"),
        ("select sharp from runs", "sharpe"),
        ("pivot crossings on direction", "list its values"),
    ],
)
def test_sql_neither_writes_nor_reads_elsewhere(store, tmp_path, sql, message):
    (tmp_path / "mine.csv").write_text("a\n1\n")
    with pytest.raises(cx.InputError, match=message):
        store.query(sql.format(folder=tmp_path))
    assert [path.name for path in tmp_path.iterdir()] == ["mine.csv"]


def test_duckdb_may_fetch_no_extension(store):
    settings = "select value from duckdb_settings() where name like 'auto%_known_extensions'"
    assert store.query(settings)["value"].tolist() == ["false", "false"]
