"""Drawn paths: each is its own backtest, and together they follow the history's law."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from cluster import cluster  # noqa: F401
from plans import MIX, OPTIONS, STRATEGIES, TAX, assert_is_backtest, raw_bars, walks, weekdays

import crossings as cx

CLOSES = walks(weekdays())
BAND, HOLD = STRATEGIES["band"], cx.BuyAndHold(1.0)
MONTHS = pd.date_range("1990", periods=241, freq="MS")


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_each_path_is_its_own_backtest(strategy, options):
    simulated = cx.simulate(
        raw_bars(CLOSES), STRATEGIES[strategy], years=0.5, paths=6, threads=1, **OPTIONS[options]
    )
    for path in (0, 2, 5):
        assert_is_backtest(simulated, path, simulated.backtest(path))
    assert simulated.table["total_return"].nunique() > 1


@pytest.mark.parametrize(
    "dates",
    [
        pd.bdate_range("2001", "2011"),
        pd.bdate_range("2001", "2011").delete(np.arange(5, 2600, 29)),
        pd.date_range("2001", "2011"),
        pd.date_range("2001", "2011", freq="W-FRI"),
        pd.date_range("2001", "2011", freq="BME"),
        pd.date_range("2001", "2011", freq="MS").delete(np.arange(5, 120, 10)),
        pd.date_range("1951", "2011", freq="QE"),
        pd.date_range("1901", "2011", freq="YS"),
    ],
)
def test_a_drawn_year_has_the_growth_of_a_real_one(dates):
    years = (dates[-1] - dates[0]).days / 365.25
    prices = pd.Series(1.07 ** (np.arange(len(dates)) * years / (len(dates) - 1)), dates)
    simulated = cx.simulate(prices, HOLD, paths=3)
    assert simulated.table["final_value"].tolist() == pytest.approx([1e5 * 1.07**30] * 3, rel=0.007)
    assert simulated.fan([0.5]).loc[10, 0.5] == pytest.approx(1e5 * 1.07**10, rel=0.007)


def test_assets_rates_inflation_and_currencies_take_the_same_steps():
    """Each series is a known function of the first asset's return, and must remain one."""
    step = pd.Series(np.random.default_rng(0).normal(0, 0.03, len(MONTHS)), MONTHS)
    prices = np.exp(pd.DataFrame({"A": step, "B": -2 * step}).cumsum())
    rate, cpi = 0.2 + step.shift(-1).fillna(0), np.exp((step / 10).cumsum())
    euros = cx.Currency("EUR", {"A": "USD"}, rates={"USDEUR": np.exp((step / 3).cumsum())})
    simulated = cx.simulate(
        prices,
        cx.ConstantMix({"A": 0.1, "B": 0.1}, cx.Every("month")),
        years=3,
        paths=40,
        costs=cx.Costs(rate=rate),
        flows=cx.Flows(100, every="month", indexed=cpi),
        currency=euros,
    )
    for path in (0, 39):
        close = simulated.prices(path).close
        moves, days = np.log(close).diff().iloc[1:], np.diff(close.index).astype("m8[D]").view("i8")
        assert moves["B"].to_numpy() == pytest.approx(-2 * moves["A"])
        assert np.isclose(moves["A"].to_numpy()[:, None], step.to_numpy()).any(axis=1).all()
        value, level = 1e5, 1.0
        for move, elapsed in zip(moves["A"], days, strict=True):
            held = 0.1 * np.exp(move * 4 / 3) + 0.1 * np.exp(-2 * move)
            level *= np.exp(move / 10)
            value = value * (held + 0.8 * (1 + (0.2 + move) * elapsed / 365)) + 100 * level
        assert simulated.table.at[path, "final_value"] == pytest.approx(value)
        assert simulated.table.at[path, "real_final_value"] == pytest.approx(value / level)


def test_every_step_is_as_likely_and_blocks_have_their_mean_length():
    prices = pd.Series(np.exp(np.cumsum(np.arange(241) * 1e-4)), MONTHS)
    simulated = cx.simulate(prices, HOLD, years=100, paths=200, block="6 rows")
    steps = np.array([np.diff(np.log(simulated.prices(n).chunk.close[:, 0])) for n in range(200)])
    steps = np.round(steps / 1e-4).astype(int)
    counts = np.bincount(steps.ravel())[1:]
    assert len(counts) == 240 and counts.min() > 850 and counts.max() < 1150
    assert np.mean(np.diff(steps) % 240 != 1) == pytest.approx(1 / 6, abs=0.004)


def test_the_spread_of_outcomes_is_that_of_the_bootstrap_of_arch():
    from arch.bootstrap import StationaryBootstrap
    from scipy.signal import lfilter

    steps = lfilter([1], [1, -0.6], np.random.default_rng(1).normal(0.002, 0.02, 240))
    prices = pd.Series(np.exp(np.r_[0, steps].cumsum()), MONTHS)
    ours = np.log(cx.simulate(prices, HOLD, years=20, capital=1).table["final_value"])
    theirs = StationaryBootstrap(12, steps, seed=0).apply(np.sum, 4000)
    assert ours.mean() == pytest.approx(steps.sum(), abs=4 * ours.std() / 100)
    assert ours.std() == pytest.approx(theirs.std(), rel=0.05)


def test_raw_prices_give_the_paths_of_adjusted_ones():
    raw = raw_bars(CLOSES)
    returns = (raw.close + raw.dividends) * raw.splits / raw.close.shift()
    tables = [
        cx.simulate(prices, cx.BuyAndHold(MIX), years=3, paths=50).table
        for prices in (
            cx.Prices.from_frames(raw.close, dividends=raw.dividends, splits=raw.splits),
            returns.fillna(1).cumprod(),
        )
    ]
    assert tables[0]["final_value"].to_numpy() == pytest.approx(tables[1]["final_value"])


def test_the_answer_depends_only_on_the_seed(cluster):  # noqa: F811
    strategies = {name: STRATEGIES[name] for name in ("band", "function")}
    options = {"years": 1, "paths": 70, **OPTIONS["retired"], **OPTIONS["costs"]}
    first = cx.simulate(CLOSES, strategies, threads=1, **options)
    for where in ({"threads": 5}, {"scheduler": cluster.scheduler_address}):
        again = cx.simulate(CLOSES, strategies, **where, **options)
        pd.testing.assert_frame_equal(again.table, first.table, check_exact=True)
    alone = cx.simulate(CLOSES, BAND, **options | {"paths": 33})
    pd.testing.assert_frame_equal(alone.table, first["band"].table.iloc[:33], check_exact=True)
    assert not cx.simulate(CLOSES, BAND, seed=1, **options).table.equals(first["band"].table)


def test_strategies_share_their_paths():
    several = {"mix": BAND, "same": cx.Strategy(lambda _: MIX, rebalance=cx.WeightBand(0.01))}
    several["less"] = cx.ConstantMix({"A": 0.6, "B": 0.4, "C": 0.0}, cx.WeightBand(0.01))
    simulated = cx.simulate(CLOSES, several, years=1, paths=20)
    values = simulated.table["final_value"].unstack("strategy")
    assert values["same"].to_numpy() == pytest.approx(values["mix"])
    assert simulated.chance_ahead.tolist() == [0.5] * 3
    assert simulated.chance_of_depletion.to_dict() == dict.fromkeys(several, 0.0)


def test_memory_does_not_grow_with_paths_times_rows():
    def peak(paths):
        tracemalloc.start()
        cx.simulate(CLOSES, BAND, years=30, paths=paths, threads=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(10)
    assert peak(2000) - peak(200) < 0.05 * 1800 * 7500 * 2 * 8


@pytest.mark.parametrize("more", [{}, {"tax": TAX}])
def test_the_safe_withdrawal_is_the_highest_that_enough_paths_survive(more):
    prices = walks(MONTHS, volatility=0.04)

    def plan(amount):
        flows = [cx.Flows(50, every="month"), cx.Flows(-amount, every="year", indexed=0.02)]
        return cx.simulate(prices, BAND, years=12, paths=40, flows=flows, **more)

    for tried, probability in ((1.0, 0.9), (9_000, 0.5), (1e7, 1)):
        safe = plan(tried).safe_withdrawal(probability)
        assert 1 - plan(safe).chance_of_depletion >= probability
        assert 1 - plan(safe * 1.00001).chance_of_depletion < probability


def test_the_safe_withdrawal_without_risk_is_an_annuity():
    prices = pd.Series(1.004 ** np.arange(241), MONTHS)
    simulated = cx.simulate(prices, HOLD, years=10, paths=5, flows=cx.Flows(-2000, every="month"))
    assert simulated.safe_withdrawal() == pytest.approx(1e5 * 0.004 / (1 - 1.004**-120), rel=2e-6)
    months = np.ceil(-np.log(1 - 1e5 * 0.004 / 2000) / np.log(1.004))
    assert simulated.table["years_lasted"].tolist() == pytest.approx([months / 12] * 5, abs=0.01)
    assert simulated.depletion_by_year.tolist() == [0] * 5 + [1] * 6


def test_ruin_counts_as_running_out():
    flows = cx.Flows(-10, every="year")
    levered = cx.BuyAndHold({"A": 8.0})
    simulated = cx.simulate(CLOSES, levered, years=3, paths=100, flows=flows)
    assert simulated.chance_of_depletion == simulated.table["ruined"].mean() > 0.2
    assert np.isnan(simulated.safe_withdrawal(0.95))
    assert "Ruined" in str(simulated)


def test_what_is_left_out_of_the_history_is_said():
    prices = CLOSES.copy()
    prices.loc[:"2020-01-14", "B"] = prices.loc["2021-06":, "A"] = np.nan
    prices.iloc[100:200:7, 1] = np.nan
    cpi = pd.Series(100.0, pd.date_range("2020-03", "2021-02", freq="MS"))
    notes = " ".join(cx.simulate(prices, BAND, years=1, paths=2, inflation=cpi).notes)
    for part in ("2020-01-15, where B", "from 2021-05-31", "15 dates lack", "after 2021-02-01"):
        assert part in notes
    assert len(cx.simulate(CLOSES, BAND, years=1, paths=2).notes) == 1


RISING = CLOSES > 100


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"paths": "all"}, "whole number, or 'history'"),
        ({"paths": 0}, "whole number"),
        ({"paths": 10**7}, "over the limit of 1,000,000"),
        ({"paths": 10**6}, "prices on all paths"),
        ({"years": 0}, "years must be"),
        ({"years": 2030}, "over the limit of 200"),
        ({"years": 0.001}, "less than one row"),
        ({"paths": "history"}, "covers 1.6.* years, so no start has 30 years"),
        ({"block": 12}, "with its unit"),
        ({"block": "5 years"}, "longer than the 1.6"),
        ({"paths": "history", "block": "1y"}, "block is for drawn paths"),
        ({"start_every": "month"}, "no effect"),
        ({"seed": -1}, "seed"),
        ({"inflation": 3}, "inflation must be"),
        ({"fee": 0.001}, "not an option of simulate.*Costs"),
        ({"capital": [1, 2]}, "one value of capital"),
        ({"strategy": cx.Signals(RISING, ~RISING)}, "Signals belong to the real prices"),
        ({"strategy": cx.TargetWeights(RISING / 3)}, "ends before the paths begin"),
        ({"prices": CLOSES.mask(CLOSES > 110, 0.0)}, "must be positive"),
        ({"prices": CLOSES.iloc[:2]}, "too few"),
        ({"capital": 0, "flows": cx.Flows(5, every="year", start="2090")}, "On path 0: capital"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(cx.InputError, match=message):
        cx.simulate(**{"prices": CLOSES, "strategy": BAND} | options)


def test_a_glide_path_follows_its_future_dates():
    glide = cx.TargetWeights({"2021-01-01": {"A": 1.0}, "2022-06-15": {"A": 0.0}})
    values = cx.simulate(CLOSES, glide, years=3, paths=9).value_by_year()
    assert values[1.25].tolist() == values[3.0].tolist() != values[0.5].tolist()


def test_flows_can_count_from_the_first_row():
    prices = pd.Series(1.0, MONTHS)
    flows = [cx.Flows(1, every="month", end="2 years"), cx.Flows(-2, every="year", start="2 years")]
    paid = cx.backtest(prices, HOLD, start="1995", end="1999", flows=flows, chunk_rows=5).flows
    assert paid.tolist() == [1] * 24 + [-2] * 2
    assert paid.index[[0, 23, 24]].strftime("%Y-%m").tolist() == ["1995-02", "1997-01", "1998-01"]
    with pytest.raises(cx.InputError, match="whole years or months"):
        cx.Flows(1, every="year", start="2.5 years")
