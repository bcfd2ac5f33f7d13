"""The HTML reports, as Chromium lays them out."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from browser import *  # noqa: F403
from markets import daily, random_prices
from PIL import Image

import crossings as cx
from crossings import reports
from crossings.datastore.store.batches import start_batch

SCRIPT = "</title><script>window.ran=1</script>"
IMAGE = "a\"><img src=x onerror='window.ran=1'>"
LONG = "日経" + "W" * 150
PORTFOLIO = "[[portfolio]]\nname = {}\nprices = 'prices.csv'\nband = 0.02\nweights = {{ {} }}\n"
TABLE_UNDER = """(() => {
    let at = [...document.querySelectorAll("h2")].find(h => h.innerText == "%s");
    while (!at.querySelector("table")) at = at.nextElementSibling;
    return [...at.querySelectorAll("tr")].map(row => [...row.cells].map(cell => cell.textContent));
})()"""


def table_under(browser, heading):
    headings, *rows = browser.evaluate(TABLE_UNDER % heading)
    return pd.DataFrame(rows, columns=headings)


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    """A run and a batch in which every name is markup or far too long."""
    folder = tmp_path_factory.mktemp("pages")
    prices = pd.DataFrame({IMAGE: daily(*range(100, 160), 200), LONG: 50.0}).rename_axis("date")
    prices.to_csv(folder / "prices.csv")
    halves = f"{json.dumps(IMAGE)} = 0.5, {json.dumps(LONG)} = 0.5"
    text = "store = 'runs'\n" + PORTFOLIO.format(json.dumps(SCRIPT), halves)
    text += f"half_lives = [{{ label = {json.dumps(IMAGE)} }}]\n"
    text += PORTFOLIO.format(json.dumps(LONG), f"{json.dumps(SCRIPT)} = 1")
    (folder / "<i>night.toml").write_text(text, encoding="utf-8")
    batch = cx.run_batch(folder / "<i>night.toml")
    result, statistics = batch.store.load(SCRIPT), batch.store.statistics()
    return {
        "run": reports.write_report(
            result, folder / "run.html", name=SCRIPT, statistics=statistics
        ),
        "batch": reports.write_batch_report(batch.store, folder / "batch.html"),
        "outcome": batch,
    }


@pytest.mark.parametrize("width", [1280, 360])
@pytest.mark.parametrize("kind", ["run", "batch"])
def test_a_page_fits_runs_nothing_and_fetches_nothing(browser, pages, kind, width):
    asked_for = browser.open(pages[kind], width)
    assert [url for url in asked_for if not url.startswith("data:")] == [pages[kind].as_uri()]
    assert browser.evaluate("document.documentElement.scrollWidth") <= width
    assert browser.evaluate("window.ran") is None
    active = "script, link, iframe, object, i, [href], [onerror], [src]:not([src^='data:'])"
    assert browser.evaluate(f'document.querySelectorAll("{active}").length') == 0
    text = browser.evaluate("document.body.innerText")
    assert SCRIPT in text and IMAGE in text and LONG in text


@pytest.mark.parametrize("width", [1280, 360])
def test_figures_are_painted_near_their_natural_size(browser, pages, width):
    browser.open(pages["run"], width)
    scales = browser.evaluate("[...document.images].map(one => one.width / one.naturalWidth)")
    assert len(scales) == 2 and all(0.85 < scale < 1.2 for scale in scales)
    pixels = np.array(Image.open(io.BytesIO(browser.screenshot())).convert("RGB"))
    assert (pixels == (0x00, 0x72, 0xB2)).all(axis=2).sum() > 50


def test_a_batch_leads_with_failures_and_orders(browser, pages):
    browser.open(pages["batch"], 1280)
    headings = browser.evaluate("[...document.querySelectorAll('h2')].map(h => h.innerText)")
    assert headings == ["Failures", "Orders due", "Warnings", "Portfolios", "Tests and half-lives"]
    failure = browser.evaluate("document.querySelector('.failure').innerText")
    assert pages["outcome"].failures[LONG] in failure
    shown, due = table_under(browser, "Orders due"), pages["outcome"].orders
    assert shown[["Order", "Symbol"]].to_numpy().tolist() == [["Sell", IMAGE], ["Buy", LONG]]
    assert shown["Units"].astype(float).tolist() == pytest.approx(abs(due["units"]), rel=1e-5)


def test_the_tables_of_a_run_follow_a_hand_calculation(browser, tmp_path):
    prices = daily(100, 110, 99, 99, start="2023-12-30")
    strategy = cx.ConstantMix(2, cx.ValueBoundary(0.1))
    result = cx.backtest(prices, strategy, capital=1000, benchmark="A")
    browser.open(reports.write_report(result, tmp_path / "new" / "run.html"), 1280)
    assert table_under(browser, "By year").to_numpy().tolist() == [
        ["2024", "-20.0%", "-10.0%", "0", "1"],
        ["2023", "+20.0%", "+10.0%", "1", "0"],
    ]
    assert table_under(browser, "Crossings")["Change"].tolist() == ["-20.00%", "+20.00%"]
    held = table_under(browser, "Holdings at the end").iloc[0]
    assert held[["Weight", "Lower", "Upper"]].tolist() == ["200.0%", "94.5", "103.95"]
    assert "Price changes\n-40.00\nFinal value\n960.00" in browser.evaluate(
        "document.body.innerText"
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("prices", "said"), [(daily(100), "n/a"), (daily(100, 20, 30), "Ruined on 2024-01-02")]
)
def test_odd_runs_are_reported_plainly(tmp_path, prices, said):
    result = cx.backtest(prices, cx.ConstantMix(2, cx.ValueBoundary(0.1)))
    page = reports.write_report(result, tmp_path / "run.html").read_text(encoding="utf-8")
    assert said in page and ">nan" not in page


def test_old_orders_do_not_pass_for_those_of_a_killed_batch(tmp_path):
    random_prices(0).rename_axis("date").to_csv(tmp_path / "prices.csv")
    file = tmp_path / "night.toml"
    file.write_text("store = 'runs'\n" + PORTFOLIO.format("'half'", "A = 0.5"))
    batch, page = cx.run_batch(file), tmp_path / "batch.html"
    assert "out of date" not in reports.write_batch_report(batch.store, page).read_text("utf-8")
    killed = start_batch(batch.store.catalog, str(batch.file))
    assert "was killed" in reports.write_batch_report(batch.store, page).read_text("utf-8")
    with pytest.raises(cx.InputError, match="no outcomes"):
        reports.write_batch_report(batch.store, page, batch_id=killed)


def test_only_an_html_file_is_ever_replaced(tmp_path):
    result, prices = cx.backtest(daily(1, 2), cx.BuyAndHold()), Path(tmp_path, "prices.csv")
    prices.write_text("precious")
    for path, message in ((prices, "must end in .html"), (tmp_path, "is a folder")):
        with pytest.raises(cx.InputError, match=message):
            reports.write_report(result, path)
    assert prices.read_text() == "precious" and list(tmp_path.iterdir()) == [prices]
