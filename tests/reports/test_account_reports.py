"""Reports of runs with tax, currencies, costs at size and real fills."""

import pandas as pd
import pytest
from browser import *  # noqa: F403
from frozen_stores import maker_of
from markets import daily
from stores import run

import crossings as cx
from crossings import reports

backtest = maker_of("format_3").backtest
IMAGE = "<img src=x onerror='window.ran=1'>"
SECTIONS = """Object.fromEntries([...document.querySelectorAll("h2")].map(heading => {
    let at = heading.nextElementSibling;
    while (at?.matches("p")) at = at.nextElementSibling;
    const rows = at && !at.matches("h2") ? [...at.querySelectorAll("tr, dl div")] : [];
    return [heading.innerText, rows.map(row => [...row.children].map(cell => cell.textContent))];
}))"""
BATCH = f"""store = "runs"
[[portfolio]]
name = "{IMAGE}"
prices = "prices.csv"
weights = {{ A = 0.5 }}
band = 0.01
capital = 10000
fills = "fills.csv"
statement = "held.csv"
statement_date = "2024-01-04"
currency = {{ base = "EUR", quoted_in = {{ A = "USD" }}, rates = "fx.csv" }}
[[portfolio]]
name = "paper"
prices = "prices.csv"
weights = {{ A = 0.5 }}
hold = true
"""


def sections(browser, path, width=360):
    browser.open(path, width)
    assert browser.evaluate("document.documentElement.scrollWidth") <= width
    assert browser.evaluate("window.ran") is None
    return browser.evaluate(SECTIONS)


def table(rows):
    return pd.DataFrame(rows[1:], columns=rows[0])


def numbers(texts):
    return [float(text.replace(",", "").rstrip("%")) for text in texts]


def near(values, within=0.005):
    return pytest.approx([*values], abs=within)


def test_tax_and_currencies(browser, tmp_path):
    result = backtest("taxed", slice(None))
    found = sections(browser, reports.write_report(result, tmp_path / "run.html"))
    money = dict(found["From capital to final value"])
    assert {"Exchange rates", "Market impact", "Currency conversion", "Yearly fee"} <= {*money}
    *parts, final, unpaid, left = numbers(money.values())
    assert [sum(parts), final + unpaid] == near([final, left], 0.05)
    assert [left] == near([result.value_after_tax])
    split = table(found["Profit from prices and currencies"]).set_index("Symbol")
    assert split["Quoted in"].to_dict() == {"A": "USD", "B": "EUR", "C": "USD", "All symbols": ""}
    assert numbers(split.loc[[*"ABC"], "From currency"]) == near(result.currency_profit)
    assert split.loc["All symbols", "From currency"] == money["Exchange rates"]
    years = table(found["Tax by year"])
    assert years["Year"].tolist() == ["2021", "2020"]
    assert numbers(years["Short term"]) == near(result.taxes["short_term"][::-1])
    assert numbers(table(found["Realised gains"])["Gain"]) == near(result.realised["gain"][:-21:-1])
    assert numbers(table(found["Open lots"])["Value"]) == near(result.lots["value"].nlargest(20))
    for heading in ("Holdings at the end", "Trades"):
        assert found[heading][0][found[heading][0].index("Price") + 1] == "Currency"
    assert "Value in EUR" in found["Trades"][0] and "Open orders" not in found
    harvests = (result.crossings["trigger"] == "harvest").sum()
    legend = reports.plot_corridor(result).get_legend().get_texts()
    assert f"{harvests} by harvest" in [text.get_text() for text in legend]


def test_a_real_account(browser, tmp_path):
    prices = daily(100, 100, 110).rename(IMAGE)
    fills = pd.DataFrame({"date": prices.index[1:2], "symbol": IMAGE, "units": 30, "price": 101})
    options = {"capital": 10_000, "fills": fills, "tax": cx.Tax(0.3)}
    result = cx.backtest(prices, cx.ConstantMix(0.5, cx.WeightBand(0.01)), **options)
    found = sections(browser, reports.write_report(result, tmp_path / "run.html"))
    value = 10_000 + 30 * 9
    assert found["Open orders"][1][:2] == ["Buy", IMAGE]
    assert numbers(table(found["Open orders"])["Value"]) == near([value / 2 - 3300])
    assert numbers(table(found["Drift"])["Drift"]) == near([100 * (3300 / value - 0.5)])
    assert found["Cost of fills"][1] == [IMAGE, "1", "0", "3,000.00", "+30.00", "+100.0", "0.00"]
    assert dict(found["From capital to final value"])["Cost of fills"] == "-30.00"
    assert found["Open lots"][1][0] == IMAGE and found["Realised gains"] == []


def test_an_account_that_has_done_nothing_and_one_with_none_of_it(browser, tmp_path):
    currency = cx.Currency("EUR", {"A": "USD"}, rates={"EURUSD": 1.1})
    idle = run(fills=[], tax=cx.Tax(0.3), currency=currency)
    found = sections(browser, reports.write_report(idle, tmp_path / "idle.html"))
    assert found["Cost of fills"] == found["Open lots"] == [] != found["Open orders"]
    plain = sections(browser, reports.write_report(run(), tmp_path / "plain.html"))
    assert len(found.keys() - plain.keys()) == 7
    assert "Currency" not in plain["Trades"][0]


def test_a_batch_with_a_real_account(browser, tmp_path):
    texts = {
        "prices.csv": "date,A\n2024-01-02,100\n2024-01-03,100\n2024-01-04,100\n",
        "fx.csv": "date,EURUSD\n2024-01-02,1.25\n2024-01-03,1.25\n2024-01-04,1.25\n",
        "fills.csv": "date,symbol,units,price\n2024-01-03,A,30,101\n",
        "held.csv": "symbol,units\nA,31\n",
        "night.toml": BATCH,
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    batch = cx.run_batch(tmp_path / "night.toml")
    assert batch.ok, batch.failures
    found = sections(browser, reports.write_batch_report(batch.store, tmp_path / "batch.html"))
    assert found["Real accounts"][1:] == [[IMAGE, f"{0.5 - 2400 / 9976:.2%}", "+24.00", "+100.0"]]
    order = table(found["Orders due"]).iloc[0]
    assert order[["Currency", "State"]].tolist() == ["USD", "proposed"]
    assert "A 31 against 30 booked" in browser.evaluate("document.body.innerText")
