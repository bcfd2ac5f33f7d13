"""`crossings report`."""

from pathlib import Path

import pytest
from markets import daily, random_prices

import crossings as cx

BATCH = """store = "runs"
[[portfolio]]
name = "half"
prices = "prices.csv"
weights = { A = 0.5 }
band = 0.02
"""


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return cx.Store("runs")


def test_a_current_or_an_earlier_run_is_reported(command_line, store):
    earlier = store.save(cx.backtest(daily(100, 150), cx.BuyAndHold()), name="../held")
    store.save(cx.backtest(daily(100, 125), cx.BuyAndHold()), name="../held")
    assert command_line("report", "--store", "runs", "--name", "../held") == (
        0,
        "report.html\n",
        "",
    )
    page = Path("report.html").read_text("utf-8")
    assert "<h1>../held</h1>" in page and "125,000.00" in page
    assert command_line("report", "--store", "runs", "--run-id", earlier, "-o", "old.html")[0] == 0
    page = Path("old.html").read_text("utf-8")
    assert f"../held, run {earlier}" in page and "150,000.00" in page


def test_the_latest_batch_is_the_default(command_line, store):
    Path("night.toml").write_text(BATCH)
    cx.run_batch("night.toml")  # it fails, for want of prices
    random_prices(0).rename_axis("date").to_csv("prices.csv")
    cx.run_batch("night.toml")
    for flags, number in (([], 2), (["--batch", 1], 1)):
        assert command_line("report", "--store", "runs", *flags)[0] == 0
        page = Path("report.html").read_text("utf-8")
        assert f"<h1>Batch {number} of night.toml" in page
        assert ("<h2>Failures" in page) == ("out of date" in page) == (number == 1)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "give --name"),
        (["--name", "hold"], "Did you mean 'held'"),
        (["--name", "counted"], "not a backtest"),
        (["--batch", 7], "no batch 7"),
        (["--batch", 1, "--name", "held"], "not both"),
        (["--name", "held", "-o", "runs/catalog.sqlite"], "must end in .html"),
    ],
)
def test_mistakes_exit_with_2_and_write_nothing(command_line, store, flags, message):
    store.save(cx.backtest(daily(100, 150), cx.BuyAndHold()), name="held")
    store.save(cx.stats.count_crossings(daily(1, 3, 1), boundary=1), name="counted")
    status, printed, remarks = command_line("report", "--store", "runs", *flags)
    assert (status, printed) == (2, "") and message in remarks
    assert not list(Path().rglob("*.html"))
