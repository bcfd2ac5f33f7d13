"""`compare`, its command, its figure and its page."""

import json

import numpy as np
import pandas as pd
import pytest

import crossings as cx
from crossings.research.comparing.intervals import Returns, reaches

MIX, FEES = {"A": 0.6, "B": 0.4}, cx.Costs(fee=0.001, slippage=0.0005)
TAX = cx.Tax(short_term=0.35, long_term=0.15)
RULES = {
    "band": cx.ConstantMix(MIX, cx.WeightBand(0.02)),
    "yearly": cx.ConstantMix(MIX, cx.Every("year")),
    "hold": cx.BuyAndHold(MIX),
}
DATES = pd.bdate_range("2010-01-04", "2015-12-31")
STEPS = np.random.default_rng(0).normal(0.0004, [0.012, 0.004], (len(DATES), 2))
PRICES = pd.DataFrame(100 * np.exp(STEPS.cumsum(axis=0)), DATES, list(MIX))


def compare(*entries, **options):
    return cx.compare(*entries, **{"draws": 100} | options)


@pytest.mark.parametrize(
    "options",
    [
        {"costs": FEES, "fill": "next", "chunk_rows": 50},
        {"tax": TAX, "start": "2011", "flows": cx.Flows(-300, every="month")},
        {"capital": 0, "flows": cx.Flows(300, every="month"), "trade_from": "2012"},
        {"holdings": cx.Holdings({"A": 30, "B": 70})},
    ],
)
def test_each_row_is_the_backtest(options):
    table = compare(PRICES, RULES, **options).table
    for name, strategy in RULES.items():
        result = cx.backtest(PRICES, strategy, **options)
        assert table.loc[name, list(result.metrics)].to_dict() == pytest.approx(
            result.metrics, nan_ok=True
        )
        assert table.loc[name].filter(["costs", "tax"]).sum() == pytest.approx(result.costs.sum())


def test_growth_after_tax_charges_what_is_still_owed():
    compared = compare(PRICES, RULES, tax=TAX)
    hold, years = compared.table.loc["hold"], (DATES[-1] - DATES[0]).days / 365.25
    left = hold["final_value"] - 0.15 * (hold["final_value"] - 100_000)
    assert hold["growth_after_tax"] == pytest.approx((left / 100_000) ** (1 / years) - 1)
    assert "growth after tax" in compared.verdicts["hold"]


def test_a_cut_entry_has_the_figures_of_the_shared_span():
    whole = cx.backtest(PRICES, RULES["band"], costs=FEES)
    before, until = (
        cx.backtest(PRICES[:end], RULES["band"], costs=FEES) for end in ("2012-01-02", "2013")
    )
    taxed = cx.backtest(PRICES, RULES["band"], tax=TAX, costs=cx.Costs(yearly_fee=0.01))
    short = cx.backtest(PRICES["2012":"2013"].tz_localize("Asia/Tokyo"), RULES["yearly"])
    compared = compare({"whole": whole, "taxed": taxed, "short": short})
    row = compared.table.loc["whole"]
    assert row["total_return"] == pytest.approx(until.final_value / before.final_value - 1)
    assert row["costs"] == pytest.approx(until.costs.sum() - before.costs.sum())
    assert row["trades"] == len(until.trades) - len(before.trades)
    assert row["money_weighted_return"] == pytest.approx(row["growth"])
    traded = [each.metrics["turnover"] * each.performance.years for each in (before, until)]
    assert row["turnover"] * short.performance.years == pytest.approx(np.diff(traded)[0], rel=0.01)
    assert compared.table.loc["taxed", ["costs", "tax", "growth_after_tax"]].isna().all()
    assert "2012-01-02 to 2013-12-31" in compared.notes[0]
    assert compared.yearly_returns.index.tolist() == [2012, 2013]


def test_daily_intraday_and_monthly_runs_meet_at_month_ends():
    bars = pd.concat([(PRICES * 0.9).shift(10, "h"), PRICES.shift(16, "h")]).sort_index()
    spacings = PRICES, bars, PRICES.resample("BME").last()
    compared = compare([cx.backtest(prices["A"], cx.BuyAndHold()) for prices in spacings])
    assert np.ptp(compared.table[["growth", "volatility", "max_drawdown"]], axis=0).max() < 1e-12
    assert not compared.differences["distinct"].any()
    assert "same returns" in compared.verdicts["run 2"]


@pytest.mark.filterwarnings("ignore:Possible unadjusted split")
@pytest.mark.parametrize("order", [1, -1])
def test_an_early_end_cuts_no_other_entry(order, tmp_path):
    crash = PRICES["A"].where(DATES < "2012", PRICES["A"] / 9)
    results = {
        "lasts": cx.backtest(PRICES, RULES["band"]),
        "spent": cx.backtest(PRICES, RULES["band"], flows=cx.Flows(-5000, every="month")),
        "lost": cx.backtest(crash, cx.BuyAndHold(2.0)),
    }
    compared = compare(dict([*results.items()][::order]), inflation=0.02)
    assert compared.table["growth"]["lasts"] == results["lasts"].metrics["growth"]
    assert compared.table["growth"]["lost"] == -1
    assert not compared.differences["distinct"].any()
    assert "ran out of money" in compared.verdicts["spent"]
    assert "spent (ended)" in compared.summary()
    assert "lost (ruined)" in cx.reports.write_report(compared, tmp_path / "a.html").read_text()


def test_luck_is_told_from_a_real_difference():
    compared = compare(PRICES, RULES | {"stocks": cx.BuyAndHold({"A": 1.0})}, costs=FEES)
    assert compared.verdicts["yearly"].startswith("Cannot be told apart from band")
    assert "What is certain" in compared.verdicts["yearly"]
    assert "higher volatility" in compared.verdicts["stocks"].lower()
    growth = compared.differences.xs("growth", level="figure")["estimate"]
    np.testing.assert_allclose(
        growth, compared.table["growth"][1:] - compared.table["growth"].iloc[0]
    )
    dear = cx.backtest(PRICES, RULES["band"], costs=cx.Costs(yearly_fee=0.01))
    found = compare([cx.backtest(PRICES, RULES["band"]), dear]).differences
    assert found.loc[("run 2", "growth"), "distinct"]


def test_the_seed_decides_and_the_threads_do_not():
    one, same, other = (
        compare(PRICES, RULES, draws=600, **given).differences
        for given in ({"threads": 1}, {"threads": 3}, {"seed": 1})
    )
    assert one.equals(same)
    assert not one.equals(other)


def test_intervals_cover_the_mean_difference_of_many_histories():
    returns = np.random.default_rng(0).normal([0.007, 0.003], [0.05, 0.02], (3000, 120, 2))
    values = (1 + returns).cumprod(axis=1) @ [0.6, 0.4]
    held = values / np.c_[np.ones(len(values)), values[:, :-1]] - 1
    mixed, bolder, cash = returns @ [0.6, 0.4], returns @ [0.8, 0.2], np.zeros(120)
    for other in (held, bolder):
        gaps = 12 * (np.log1p(other) - np.log1p(mixed)).mean(axis=1)
        pairs = [(Returns(mixed[n], cash), Returns(other[n], cash)) for n in range(150)]
        widths = np.array(
            [reaches(*pair, 12, (0.9,), draws=100, seed=0).above[0, 0] for pair in pairs]
        )
        assert np.mean(np.abs(gaps[:150] - gaps.mean()) <= widths) > 0.9 - 3 * np.sqrt(0.09 / 150)
        assert np.median(widths) < 1.5 * 1.645 * gaps.std()


@pytest.mark.parametrize("benchmark", ["A", MIX, PRICES["B"].rename("X"), RULES["yearly"]])
def test_a_benchmark_is_an_entry_without_costs(benchmark):
    options = {"costs": FEES, "benchmark": benchmark, "trade_from": "2011"}
    row = compare(PRICES, RULES["band"], **options).table.loc["benchmark"]
    expected = cx.backtest(PRICES, RULES["band"], **options).metrics["benchmark_growth"]
    assert (row["growth"], row["costs"]) == pytest.approx((expected, 0))


def test_ready_waits_for_all_and_grids_and_walks_are_taken():
    late = cx.TargetWeights({"2012-03-05": MIX})
    results = compare(PRICES, [RULES["band"], late], trade_from="ready").results
    assert {result.start for result in results.values()} == {pd.Timestamp("2012-03-05")}
    bands = cx.grid(lambda band: cx.ConstantMix(MIX, cx.WeightBand(band)), band=[0.02, 0.05])
    assert compare(PRICES, bands).table.index.tolist() == ["band=0.02", "band=0.05"]
    walked = cx.walk_forward(PRICES, bands, lookback=200)
    table = compare({"walk": walked, "hold": cx.backtest(PRICES, RULES["hold"])}).table
    assert table["growth"]["walk"] == walked.result.metrics["growth"]
    assert table["max_drift"]["walk"] <= 0.05


def test_bad_input_names_the_remedy():
    early, late = (cx.backtest(PRICES.loc[year], RULES["band"]) for year in ("2010", "2012"))
    euros, dollars = (
        cx.backtest(PRICES, RULES["band"], currency=cx.Currency(base, {"A": "GBP"}, rates=rates))
        for base in ("EUR", "USD")
        for rates in [pd.DataFrame({"GBP" + base: 1.2}, DATES)]
    )
    for entries, options, words in [
        (([early, late],), {}, "share fewer than two dates"),
        (([euros, dollars],), {}, "accounts in EUR and USD"),
        (([early, early],), {"costs": FEES}, "costs cannot change"),
        (([early],), {}, "two or more"),
        ((RULES,), {}, "give the prices first"),
        ((PRICES,), {}, "strategies by name"),
        ((PRICES, RULES), {"level": 95}, "0.95 means 95%"),
        ((PRICES, RULES), {"inflation": 3}, "0.03 means 3%"),
        ((PRICES, RULES), {"benchmark": "AA"}, "no symbol of the prices"),
        ((PRICES, RULES | {"odd": cx.BuyAndHold({"C": 1})}), {}, "^odd: "),
        ((PRICES, [RULES["band"]] * 101), {}, "limit of 100"),
    ]:
        with pytest.raises(cx.InputError, match=words):
            compare(*entries, **options)


def test_names_stay_text_and_lines_differ(tmp_path):
    names = ["<script>$a$", "_b", "x" * 90]
    compared = compare(PRICES[:15], dict(zip(names, RULES.values(), strict=True)))
    assert "<script>" not in cx.reports.write_report(compared, tmp_path / "a.html").read_text()
    assert "Too short" in compared.verdicts["_b"]
    ax = compared.plot().axes[0]
    assert [text.get_text() for text in ax.get_legend().get_texts()][:2] == names[:2]
    assert len({line.get_color() for line in ax.lines}) == 3


def test_the_command_compares_rules_and_stored_runs(command_line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("prices.csv")
    flags = "compare prices.csv --weights A=0.6,B=0.4 --band 0.02 --every year --hold --draws 100"
    status, text, _ = command_line(*flags.split(), "--inflation", "0.02", "--tax-short-term", "0.3")
    assert status == 0
    assert max(map(len, text.splitlines())) <= 80
    expected, store = compare(PRICES, RULES), cx.Store("runs")
    for name, result in expected.results.items():
        store.save(result, name=name)
    stored = "compare --store runs --name band --name yearly --name hold --draws 100"
    for arguments in (flags, stored):
        found = json.loads(command_line(*arguments.split(), "--json")[1])
        upper = [row["upper"] for row in found["differences"]]
        assert upper == pytest.approx(expected.differences["upper"].tolist())
    status, _, error = command_line(*stored.split(), "--fee", "0.01")
    assert status == 2
    assert "leave out --fee" in error
