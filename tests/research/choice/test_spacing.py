"""Forecasts from histories whose rows change their spacing, or have holes."""

import math

import numpy as np
import pandas as pd
import pytest
from arch.data import sp500
from scipy import stats

import crossings as cx
from crossings.research.choice.spacing import days_between, holes, last_change

INDEX = sp500.load()["Adj Close"][:"2008-10-10"]
MIXED = pd.concat([INDEX[:"2005"].resample("ME").last(), INDEX["2006":]])
MINUTES = pd.date_range("2024", periods=1440 * 40, freq="min")
MINUTES = MINUTES[MINUTES.day_of_week < 5]
SESSIONS = MINUTES[MINUTES.indexer_between_time("9:31", "16:00")]
DAYS = pd.bdate_range("2014", "2023-12-29") + pd.Timedelta(hours=16)
MONTHS = pd.date_range("2024-01-31", periods=300, freq="ME")


def outlook(data, horizon, volatility="today"):
    return cx.forecast(data, horizon, level=0.99, volatility=volatility)


def walk(*parts):
    """Join times, each with its rows in a year, into prices of 20% volatility and no growth."""
    generator, moves = np.random.default_rng(0), []
    for times, per_year in parts:
        shocks = generator.standard_normal(len(times))
        moves.append(0.2 / math.sqrt(per_year) * stats.zscore(shocks))
    index = parts[0][0].append([times for times, _ in parts[1:]])
    return pd.Series(np.exp(np.concatenate(moves).cumsum()), index)


@pytest.mark.parametrize(("horizon", "volatility"), [("1mo", "today"), ("1 rows", 0.2)])
def test_monthly_then_daily_gives_the_risk_of_the_daily_part(horizon, volatility):
    found, daily = (outlook(each, horizon, volatility) for each in (MIXED, INDEX["2006":]))
    assert found.value_at_risk == pytest.approx(daily.value_at_risk, rel=0.03)
    assert "changes on 2006-01-03" in found.notes[-1]
    assert "stood still" not in repr(found)


@pytest.mark.parametrize("volatility", ["today", 0.2])
@pytest.mark.parametrize(
    ("prices", "horizon", "years"),
    [
        (walk((DAYS, 261), (SESSIONS, 261 * 390)), "390 rows", 1 / 261),
        (walk((DAYS, 261), (MONTHS, 12)), "3 rows", 1 / 4),
        (walk((DAYS, 261), (MONTHS, 12)), "3mo", 1 / 4),
        (walk((DAYS, 261)).drop(DAYS[500:2000]), "2 weeks", 10 / 261),
        (walk((DAYS, 261)).drop(DAYS[500:2500]), "10 rows", 10 / 261),
    ],
    ids=["finer", "coarser in rows", "coarser", "hole", "recent hole"],
)
def test_constant_volatility_gives_the_normal_law(prices, horizon, years, volatility):
    found = outlook(prices, horizon, volatility)
    expected = -math.expm1(stats.norm.ppf(0.01) * 0.2 * math.sqrt(years))
    assert found.value_at_risk == pytest.approx(expected, rel=0.1)
    assert "evenly spaced returns" in repr(found)


def test_growth_and_its_error_are_those_of_the_whole_history():
    prices = walk((MONTHS - pd.DateOffset(years=27), 12), (DAYS[-500:], 261))
    prices *= np.exp(0.1 * (prices.index - prices.index[0]).days / 365.25)
    found = outlook(prices, "261 rows", 0.2)
    low, middle, high = np.log(found.quantile([0.1587, 0.5, 0.8413]) / found.value)
    assert middle == pytest.approx(0.1, abs=0.01)
    assert (high - low) / 2 == pytest.approx(0.2 * math.sqrt(1 + 1 / 27), rel=0.08)


@pytest.mark.parametrize(
    ("prices", "horizon", "message"),
    [
        (MIXED[:"2006-06"], "1mo", "changes on 2006-01-03.*Resample"),
        (MIXED, "5y", "length of the horizon"),
        (walk((DAYS, 261), (MONTHS[:6], 12)), "1 rows", "Resample"),
        (walk((DAYS, 261), (SESSIONS[:6], 261 * 390)), "1 rows", "Resample"),
        (walk((DAYS, 261), (MONTHS, 12)), "2d", "shorter than the time between"),
        (INDEX.drop(INDEX.index[-300:-5]), "1mo", "no rows between"),
        (INDEX.drop(INDEX.index[-300:-1]), "1mo", "no rows between"),
    ],
)
def test_too_short_an_even_part_is_refused(prices, horizon, message):
    with pytest.raises(cx.InputError, match=message):
        outlook(prices, horizon)
    assert outlook(prices, horizon, None).value_at_risk > 0


def test_the_default_says_where_the_spacing_misleads_it():
    assert "rows of different lengths" in outlook(MIXED, "10 rows", None).notes[-1]
    assert "for one jump" in repr(outlook(MIXED, "5d", None))
    halted = INDEX.drop(INDEX.index[500:520])
    assert "unusually volatile" in outlook(halted, "10 rows", None).notes[-1]
    (unusual,) = outlook(MIXED, "2mo", None).notes[1:]
    recent = outlook(INDEX["2006":], "2mo", None).notes[-1]
    assert unusual[:32] == recent[:32]
    steady = walk((MONTHS - pd.DateOffset(years=27), 12), (DAYS[-500:], 261))
    assert outlook(steady, "2mo", None).notes[1:] == ()


@pytest.mark.parametrize("seed", range(5))
def test_nights_missing_bars_and_ticks_are_no_change(seed):
    generator = np.random.default_rng(seed)
    busy = np.where(MINUTES.isin(SESSIONS), 0.98, 0.1)
    seconds = generator.exponential(np.repeat(generator.lognormal(1, 1, 500), 100)).cumsum()
    for times in (
        INDEX.index,
        MONTHS,
        SESSIONS,
        SESSIONS[::195],
        DAYS[generator.random(len(DAYS)) < 0.8],
        MINUTES[generator.random(len(MINUTES)) < busy],
        pd.to_datetime(seconds, unit="s"),
        pd.to_datetime(seconds.round(), unit="s"),
    ):
        days = days_between(times[: len(times) - generator.integers(len(times) // 4)])
        assert last_change(days) == 0
        assert not holes(days).any()
