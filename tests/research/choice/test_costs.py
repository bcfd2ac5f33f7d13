"""Portfolio choice and optimal boundaries allow for each cost, or refuse it."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from volumes import market, prices

import crossings as cx
from crossings import stats

FRAMES = market(3, rows=300, symbols="AB", volatility=0.01)
CLOSE = FRAMES["close"].mul(np.exp(0.002 * np.arange(300)), axis=0)
QUICK = {"deviations": 4, "threads": 1}
MIXES = [{"A": 1.0, "B": 0.0}, {"A": 0.0, "B": 1.0}]


def shares_held(data, weights=MIXES, **options):
    choice = cx.optimal_portfolio(data, weights=weights, **QUICK, **options)
    return choice.weight_intervals["share_held"]


def test_costs_by_symbol_that_are_alike_are_one_number():
    one, by_symbol = (
        cx.optimal_portfolio(CLOSE, costs=cx.Costs(slippage=s, maintenance_margin=m), **QUICK)
        for s, m in [(0.002, 0.4), ({"A": 0.002, "B": 0.002}, {"*": 0.4})]
    )
    assert one.shrunk.weights == by_symbol.shrunk.weights
    pd.testing.assert_frame_equal(one.held_out, by_symbol.held_out)


@pytest.mark.parametrize("name", ["initial_margin", "maintenance_margin"])
def test_every_choice_keeps_within_margins_by_symbol(name):
    margins = pd.Series({"A": 0.9, "B": 0.5})
    choice = cx.optimal_portfolio(CLOSE, costs=cx.Costs(**{name: margins}), **QUICK)
    for each in (choice, choice.shrunk):
        assert 0.8 < pd.Series(each.weights) @ margins <= 1 + 1e-9
    assert np.isfinite(choice.held_out["log_growth"]).all()
    assert (choice.weight_intervals["high"] * margins <= 1 + 1e-9).all()


def test_the_model_shuns_the_symbol_that_slips():
    twins, levered = CLOSE.assign(B=CLOSE["A"]), [{"A": 2.0, "B": 0.0}, {"A": 0.0, "B": 2.0}]
    for dear, cheap in ("AB", "BA"):
        assert (
            shares_held(twins, levered, costs=cx.Costs(slippage={dear: 0.002, "*": 0}))[cheap] == 1
        )


def test_the_model_knows_that_short_proceeds_may_pay_for_nothing():
    still = CLOSE.assign(B=100 * (1 + 1e-5 * (np.arange(300) % 2)))
    mixes = [{"A": 2.0, "B": -1.0}, {"A": 2.0, "B": 0.0}]
    rates = {"rate": 0.03, "borrow_spread": 0.02}
    assert shares_held(still, mixes, costs=cx.Costs(short_fee=0.04, **rates))["B"] == 1
    apart = cx.Costs(short_fee=0.04, short_spread=0, **rates)
    assert shares_held(still, mixes, costs=apart)["B"] == 0


def test_a_yearly_fee_lowers_all_growth_alike():
    mixes = [{"A": 0.5, "B": 0.0}, {"A": 0.0, "B": 0.5}, {"A": 0.0, "B": 0.0}]
    free, billed = (
        cx.optimal_portfolio(CLOSE, weights=mixes, costs=cx.Costs(yearly_fee=fee), **QUICK)
        for fee in (0, 0.02)
    )
    pd.testing.assert_frame_equal(free.weight_intervals, billed.weight_intervals)
    lost = free.held_out["log_growth"] - billed.held_out["log_growth"]
    assert lost.tolist() == pytest.approx([0.02] * 3, abs=0.002)


def test_a_currency_chooses_as_converted_prices_do():
    rates = market(4, rows=300, symbols=["USDEUR"], volatility=0.005)["close"] / 100
    euros = cx.Currency("EUR", {"A": "USD"}, rates=rates[50:])
    options = QUICK | {"trade_from": CLOSE.index[50], "max_leverage": 2}
    ours = cx.optimal_portfolio(CLOSE, currency=euros, **options)
    converted = cx.optimal_portfolio(CLOSE.assign(A=CLOSE["A"] * rates["USDEUR"]), **options)
    assert ours.shrunk.weights == converted.shrunk.weights
    pd.testing.assert_frame_equal(ours.held_out, converted.held_out)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"costs": cx.Costs(impact=1)}, "cannot allow for impact"),
        ({"costs": cx.Costs(volume_limit={"A": 0.1, "*": 0})}, "cannot allow for volume_limit"),
        ({"tax": cx.Tax(0.3)}, "cannot allow for tax"),
    ],
)
def test_what_the_model_lacks_is_refused(options, message):
    with pytest.raises(cx.InputError, match=f"{message}.*sweep"):
        cx.optimal_portfolio(prices(FRAMES), **options)


class TestSpreads:
    @staticmethod
    def boundaries(weights, **costs):
        return stats.optimal_boundaries(
            half_life=10, deviation=0.03, weights=weights, costs=cx.Costs(**costs)
        )

    def test_each_leg_slips_on_its_share(self):
        legs = {"A": 1, "B": -3}
        by_symbol = self.boundaries(legs, slippage={"A": 0.004, "B": 0})
        assert by_symbol.entry == pytest.approx(self.boundaries(legs, slippage=0.001).entry)
        with pytest.raises(cx.InputError, match="give weights as"):
            self.boundaries((1, -3), slippage={"A": 0.004, "B": 0})

    def test_nothing_is_left_out_in_silence(self):
        with pytest.raises(cx.InputError, match="need each leg's volume"):
            self.boundaries(1, impact=1)
        assert "yearly_fee" in " ".join(self.boundaries(1, fee=0.001, yearly_fee=0.01).notes)

    def test_mean_reversion_waits_for_wider_entries_with_more_money(self):
        logs = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(0, 0.01, 300))
        close = pd.DataFrame({"A": 100 * np.exp(logs)}, CLOSE.index)
        data = cx.Prices.from_frames(close, volume=close * 0 + 1e5)
        strategy = cx.MeanReversion(entry="optimal", lookback=200, gate=1)
        small, large = (
            cx.backtest(data, strategy, costs=cx.Costs(impact=1, volume_limit=1), capital=capital)
            for capital in (1e3, 3e5)
        )
        assert 0 < large.memory["counts"]["entries"] < small.memory["counts"]["entries"]
        assert any("whatever volume_limit" in note for note in large.notes)
