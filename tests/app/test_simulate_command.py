"""`crossings simulate`, and the page that it writes."""

import io
import json

import pandas as pd
import pytest
from plans import CPI, MIX, walks, weekdays

import crossings as cx

PRICES = walks(weekdays(), symbols="AB").round(4)
PLAN = ["--weights", "A=0.6,B=0.4", "--fee", 0.001, "--years", 0.5, "--deposit", -16_000]


@pytest.fixture
def files(tmp_path):
    PRICES.to_csv(tmp_path / "prices.csv", index_label="Date")
    CPI.rename("CPI").to_csv(tmp_path / "cpi.csv", index_label="Date")
    return tmp_path


def in_python(strategy, **options):
    flows = cx.Flows(-16_000, every="month", indexed=CPI)
    return cx.simulate(
        PRICES, strategy, years=0.5, costs=cx.Costs(fee=0.001), flows=flows, **options
    )


def test_the_command_gives_what_python_does(command_line, files):
    status, out, _ = command_line(
        *("simulate", files / "prices.csv", *PLAN, "--deposit-indexed", files / "cpi.csv"),
        *("--band", 0.02, "--paths", 300, "--seed", 4, "--safe-withdrawal", 0.9, "--json"),
    )
    facts, expected = (
        json.loads(out),
        in_python(cx.ConstantMix(MIX, cx.WeightBand(0.02)), paths=300, seed=4),
    )
    assert status == 0 and 0 < facts["chance_of_depletion"] == expected.chance_of_depletion
    assert facts["safe_withdrawal"] == pytest.approx(expected.safe_withdrawal(0.9))
    medians = pd.DataFrame(facts["quantiles"]).set_index("quantile").loc[0.5]
    assert medians.tolist() == pytest.approx(expected.quantiles.loc[0.5].tolist())


def test_several_rules_from_every_start(command_line, files):
    arguments = ("simulate", files / "prices.csv", *PLAN, "--deposit-indexed", files / "cpi.csv")
    arguments += ("--every", "month", "--hold", "--paths", "history")
    table = pd.read_csv(io.StringIO(command_line(*arguments, "--format", "csv")[1]))
    both = [cx.ConstantMix(MIX, cx.Every("month")), cx.BuyAndHold(MIX)]
    expected = in_python(both, paths="history").table
    assert table["final_value"].tolist() == pytest.approx(expected["final_value"].tolist())
    status, out, _ = command_line(*arguments, "--safe-withdrawal", 1, "-o", files / "plan.html")
    assert status == 0 and max(map(len, out.splitlines())) <= 80
    assert "independent" in out and "lasts on 100% of the paths" in out
    page = (files / "plan.html").read_text()
    assert all(part in page for part in ("Worst starts", "lasts on 100%", "16,000.00", "costs.fee"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--paths", "many"], "whole number, or 'history'"),
        (["--safe-withdrawal", 95], "0.95 means 95%"),
        (["--safe-withdrawal", 0.9], "--deposit -40000"),
        (["-o", "plan.pdf"], "must end in .html"),
    ],
)
def test_bad_flags_are_refused(command_line, files, flags, message):
    status, _, err = command_line("simulate", files / "prices.csv", *PLAN[:2], "--hold", *flags)
    assert status == 2 and message in err


def test_names_stay_text_on_the_page_and_lines_differ_in_the_figure(tmp_path):
    named = {"<script>$x$": cx.BuyAndHold(MIX), "_other": cx.BuyAndHold({"A": 1.0})}
    simulated = in_python(named, paths=50)
    page = cx.reports.write_report(simulated, tmp_path / "plan.html").read_text()
    assert "<script>" not in page and "&lt;script&gt;$x$" in page
    value, depletion, _ = simulated.plot().axes
    assert [text.get_text() for text in value.get_legend().texts][:2] == list(named)
    assert "after flows" in value.get_title("left")
    assert len({line.get_color() for line in depletion.lines}) == 2
    assert [line.get_ydata()[-1] for line in depletion.lines] == [*simulated.chance_of_depletion]
