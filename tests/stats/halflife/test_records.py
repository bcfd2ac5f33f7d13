import numpy as np
import pandas as pd
import pytest

import crossings as cx
from crossings.engine.counter import count_crossings
from crossings.engine.errors import InputError
from crossings.stats.halflife import half_life, half_lives

TRUTH = np.log(0.5) / np.log(0.95)


@pytest.fixture(scope="module")
def prices(ar):
    return pd.Series(100 * np.exp(0.01 * ar(0.95, 6000)), pd.date_range("2000", periods=6000))


@pytest.mark.parametrize(
    "rule", [{}, {"restart": "boundary"}, {"lower": 0.05}], ids=["plain", "boundary", "unequal"]
)
def test_the_record_alone_gives_the_half_life(prices, rule):
    found = half_life(count_crossings(prices, 0.03, log=True, **rule), draws=100)
    assert found.half_life == pytest.approx(TRUTH, rel=0.2)
    assert (found.method, found.rows, found.days_per_row) == ("crossings", 6000, 1)


@pytest.mark.parametrize("rule", ["boundary", "next", "calendar", "either"])
def test_a_backtest_gives_the_half_life(prices, rule):
    boundary, calendar = cx.ValueBoundary(0.04), cx.Every("month")
    trigger = {"calendar": calendar, "either": boundary | calendar}.get(rule, boundary)
    fill = "next" if rule == "next" else "observed"
    found = half_life(
        cx.backtest(prices, cx.ConstantMix(1, trigger), fill=fill).crossings, draws=100
    )
    assert found.half_life == pytest.approx(TRUTH, rel=0.3)
    assert "portfolio's value" in found.notes[0]


def test_a_stored_history_gives_the_same(prices, tmp_path):
    result = cx.backtest(prices[:1000], cx.ConstantMix(1, cx.ValueBoundary(0.03)))
    store = cx.Store(tmp_path / "runs")
    store.save(result, name="held")
    stored = half_life(store.crossings(name="held"), draws=100)
    assert stored.to_dict() == pytest.approx(half_life(result.crossings, draws=100).to_dict())


def test_unknown_boundaries_are_inferred(prices):
    found = half_life(count_crossings(prices, 0.04, log=True).assign(lower=np.nan), draws=100)
    assert found.half_life == pytest.approx(TRUTH, rel=0.2)
    assert found.settings["boundary"] == pytest.approx(0.04, rel=0.05)
    assert "approximate" in found.notes[0]


def test_each_series_of_a_record(ar):
    frame = pd.DataFrame({"fast": ar(0.6, 300), "slow": ar(0.9, 300)})
    record = count_crossings(frame, 1.5)
    alone = half_life(frame["slow"], "crossings", boundary=1.5, draws=200)
    assert half_lives(record, draws=200).loc["slow", "half_life"] == alone.half_life
    with pytest.raises(InputError, match="holds 2 series"):
        half_life(record)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda record: record[:5], {}, "crosses on 5 rows"),
        (lambda record: record[record["direction"] > 0], {}, "gap before row"),
        (lambda record: record.drop(columns="observed"), {}, "lacks observed"),
        (lambda record: record, {"method": "ols"}, "only method"),
    ],
)
def test_bad_records(prices, change, options, message):
    with pytest.raises(InputError, match=message):
        half_life(change(count_crossings(prices, 3)), **options)
