"""`crossings runs`, `history`, `query` and `store`."""

import io
import json
from importlib.metadata import version

import pandas as pd
import pytest
from servers import *  # noqa: F403
from servers import PASSWORD
from stores import PRICES, grow, run

import crossings as cx
from crossings.cli import main


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    store = cx.Store(folder)
    store.save(run(PRICES.iloc[:50]), name="mix")
    store.save(run(), name="mix")
    store.save(run(PRICES.iloc[:100]), name="=SUM(A1)")
    return folder


@pytest.fixture
def crossings(capsysbinary):
    """Run a command, check its exit status, and return its stdout, or stderr on bad input."""

    def command(*arguments, status=0, binary=False):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsysbinary.readouterr()
        assert stop.value.code == status, err
        return out if binary else (err if status == 2 else out).decode()

    return command


def test_runs(crossings, folder):
    assert f"{run().final_value:,.2f}" in crossings("runs", "--store", folder)
    assert len(crossings("runs", "--store", folder, "--history").splitlines()) == 4
    (listed,) = json.loads(crossings("runs", "--store", folder, "--name", "mix", "--json"))
    assert listed["final_value"] == run().final_value
    assert listed["settings"]["costs"]["fee"] == 0.001


def test_history_lists_and_counts(crossings, folder):
    chosen = ["history", "--store", folder, "--name", "mix", "--start", "2024", "--end", "2024"]
    chosen += ["--direction", "-1", "--trigger", "band"]
    expected = run().crossings.query("direction == -1 and trigger == 'band' and time < '2025'")
    listed = json.loads(crossings(*chosen, "--json"))
    assert [row["row"] for row in listed] == expected["row"].tolist()
    assert len(crossings(*chosen).splitlines()) == len(expected) + 1
    counts = pd.read_csv(io.StringIO(crossings(*chosen, "--by", "month", "--format", "csv")))
    assert (len(counts), counts["down"].sum()) == (12, len(expected))
    assert "'decade' is not one of" in crossings(*chosen, "--by", "decade", status=2)


def test_query_formats(crossings, folder, monkeypatch):
    query = [
        "query",
        "select name, count(*) n from equity group by 1 order by 1",
        "--store",
        folder,
    ]
    assert crossings(*query, "--format", "csv") == "name,n\n'=SUM(A1),100\nmix,500\n"
    assert json.loads(crossings(*query, "--format", "json"))[0] == {"name": "=SUM(A1)", "n": 100}
    parquet = crossings(*query, "--format", "parquet", binary=True)
    assert pd.read_parquet(io.BytesIO(parquet))["n"].tolist() == [100, 500]
    monkeypatch.setattr("sys.stdin", io.StringIO("select 6 * 7 as answer"))
    assert crossings("query", "-", "--store", folder).split() == ["answer", "42"]
    assert "read-only" in crossings("query", "drop view runs", "--store", folder, status=2)


@pytest.mark.parametrize("format", ["table", "csv", "json", "parquet"])
@pytest.mark.parametrize("table", ["crossings", "runs"])
def test_every_column_can_be_printed(crossings, folder, table, format):
    query = ["query", f"from {table}", "--store", folder, "--format", format]
    assert b"run_id" in crossings(*query, binary=True)


@pytest.mark.parametrize(
    "command",
    [
        "runs",
        "history",
        "query 1",
        "store verify",
        "store compact",
        "store prune",
        "store delete x",
    ],
)
def test_no_command_creates_a_store(crossings, tmp_path, command):
    assert "no store at" in crossings(*command.split(), "--store", tmp_path / "typo", status=2)
    assert not list(tmp_path.iterdir())
    assert "--store" in crossings(*command.split(), status=2)


def test_upkeep(crossings, tmp_path, catalog):
    store = cx.Store(tmp_path, catalog)
    grow(store, "x")
    store.save(run(), name="x")
    place = ["--store", tmp_path, *(["--catalog", catalog] if catalog else [])]
    assert json.loads(crossings("store", "compact", *place, "--json"))["files_written"] == 4
    assert "Would remove" in crossings("store", "prune", *place, "--keep", 0, "--dry-run")
    assert (
        json.loads(crossings("store", "prune", *place, "--keep", 0, "--json"))["earlier_runs"] == 1
    )
    assert "is sound" in crossings("store", "verify", *place)
    next(tmp_path.glob("trades/*")).unlink()
    report = crossings("store", "verify", *place, status=1)
    assert "is missing" in report
    assert PASSWORD not in report
    crossings("store", "delete", "x", *place)
    assert "(no rows)" in crossings("runs", *place)


def test_query_takes_json_as_the_other_commands_do(crossings, folder):
    assert json.loads(crossings("query", "select 1 as n", "--store", folder, "--json")) == [
        {"n": 1}
    ]


def test_what_is_missing_is_blank_in_a_table(crossings, folder):
    sql = "select zone, null::timestamp t, null::int n, 7 k from runs limit 1"
    assert crossings("query", sql, "--store", folder).split() == ["zone", "t", "n", "k", "7"]


@pytest.mark.parametrize("date", ["03/04/2024", "3.4.24"])
def test_the_order_of_day_and_month_is_not_guessed(crossings, folder, date):
    assert "year first" in crossings("history", "--store", folder, "--start", date, status=2)


def test_version(crossings):
    assert crossings("--version") == f"crossings {version('crossings')}\n"
