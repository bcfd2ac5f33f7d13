"""Tables and signals beside the fastest peers: `python benchmarks/compiled_strategies.py`.

Ours runs through the public API, and includes building the strategies. Each job first checks that
the answers agree, and then times both sides in turn, warm. Name jobs to run only those.
"""

import sys
from itertools import combinations

import numpy as np
import pandas as pd
from arch.data import sp500
from common import best_times, markdown_table
from numba import njit

import crossings as cx

FEE, CAPITAL = 0.001, 100_000.0
COSTS = cx.Costs(fee=FEE)


def walk(rows, step, deviation, assets=1):
    steps = np.random.default_rng(0).normal(0, deviation, (rows, assets))
    times = pd.date_range("2000", periods=rows, freq=step)
    return pd.DataFrame(100 * np.exp(steps.cumsum(0)), times, [f"S{n}" for n in range(assets)])


def turns(is_above):
    """Return the rows on which a state begins, and those on which it ends."""
    before = np.r_[False, is_above[:-1]]
    return is_above & ~before, before & ~is_above


def compared(label, ours, peer, theirs, target, repeats=20, tolerance=1e-9):
    gap = np.max(np.abs(np.asarray(ours()) / np.asarray(theirs()) - 1))
    assert gap < tolerance, f"{label}: the answers differ by {gap:.1e}"
    return timed(label, ours, peer, theirs, target, repeats, f"{gap:.0e}")


def timed(label, ours, peer, theirs, target, repeats, gap=""):
    own, other = best_times([ours, theirs], repeats)
    ratio = f"{other / own:.1f}x faster" if own < other else f"{own / other:.1f}x the time"
    return label, f"{own * 1e3:,.1f} ms", f"{peer}, {other * 1e3:,.1f} ms", ratio, target, gap


def moving_averages():
    import raptorbt

    close = sp500.load()["Close"]
    times, values = close.index.as_unit("ns").asi8, close.to_numpy().copy()
    for windows in (range(5, 255, 5), range(2, 52)):
        means = {window: close.rolling(window).mean().to_numpy() for window in windows}
        arrays = [turns(means[fast] > means[slow]) for fast, slow in combinations(windows, 2)]
        series = [[pd.Series(flags, close.index) for flags in pair] for pair in arrays]

        def ours(signals):
            table = cx.sweep(close, [cx.Signals(*pair) for pair in signals], costs=COSTS)
            return table["final_value"].to_numpy()

        def theirs(arrays=arrays):
            items = [raptorbt.BatchSingleItem(str(n), *pair) for n, pair in enumerate(arrays)]
            config = raptorbt.BacktestConfig(initial_capital=CAPITAL, fees=FEE)
            results = raptorbt.batch_single_backtest(times, *[values] * 5, items, config)
            return [result.metrics.end_value for _, result in results]

        trades = sum(entries.sum() + exits.sum() for entries, exits in arrays)
        for form, signals in (("arrays", arrays), ("Series", series)):
            yield compared(
                f"1,225 pairs, windows to {windows[-1]}, {trades:,} trades, as {form}",
                lambda signals=signals: ours(signals),
                "raptorbt",
                theirs,
                "3x; aim 10x",
            )


def trailing_stop():
    import vectorbt

    close = walk(1_000_000, "min", 0.0005)["S0"]
    is_above = (close.rolling(10).mean() > close.rolling(50).mean()).to_numpy()
    entries, exits = (pd.Series(flags, close.index) for flags in turns(is_above))
    opens = close.shift(fill_value=100.0)
    reach = np.abs(np.random.default_rng(1).normal(0, 0.0002, (2, len(close))))
    high, low = np.maximum(opens, close) * (1 + reach[0]), np.minimum(opens, close) * (1 - reach[1])
    for form, bars in (("closes", {}), ("bars", {"open": opens, "high": high, "low": low})):

        def ours(bars=bars):
            strategy = cx.Signals(entries, exits, trailing_stop=0.003)
            prices = cx.Prices.from_frames(close, **bars)
            return cx.backtest(prices, strategy, costs=cx.Costs(fee=1e-5))

        def theirs(bars=bars):
            options = {"sl_stop": 0.003, "sl_trail": True, "fees": 1e-5, "init_cash": CAPITAL}
            return vectorbt.Portfolio.from_signals(
                close, entries, exits, engine="rust", **options, **bars
            )

        gap = abs(ours().final_value / theirs().final_value() - 1)
        assert gap < 1e-9, f"the answers on {form} differ by {gap:.1e}"
        label = f"1M minute {form}, {entries.sum():,} entries, a trailing stop"
        yield timed(label, ours, "vectorbt in Rust", theirs, "3x", 60, f"{gap:.0e}")
        yield compared(
            "the same, with the equity curve",
            lambda ours=ours: ours().equity,
            "vectorbt in Rust",
            lambda theirs=theirs: theirs().value(),
            "",
        )


def table_of_weights():
    import vectorbt

    close = walk(5_000, "B", 0.015, assets=500)
    draws = np.random.default_rng(1).random(close.shape)
    weights = pd.DataFrame(0.99 * draws / draws.sum(1, keepdims=True), close.index, close.columns)

    def theirs():
        options = {"size_type": "targetpercent", "cash_sharing": True, "call_seq": "auto"}
        portfolio = vectorbt.Portfolio.from_orders(close, weights, init_cash=CAPITAL, **options)
        return portfolio.final_value()

    def ours():
        return cx.backtest(close, cx.TargetWeights(weights)).final_value

    yield compared("daily weights, 500 assets, 5,000 days", ours, "vectorbt", theirs, "5x", 7, 1e-7)


@njit
def _bare_mixes(prices, shares, bands, with_figures):
    """Keep each mix of two assets within its band. Return its value, deviation and drawdown."""
    figures = np.empty((len(shares), 3))
    for mix in range(len(shares)):
        share = shares[mix]
        value = last = peak = CAPITAL / (1 + FEE)
        first, second = share * value / prices[0, 0], (1 - share) * value / prices[0, 1]
        total, squares, trough = 0.0, 0.0, 1.0
        for row in range(1, len(prices)):
            held = first * prices[row, 0]
            value = held + second * prices[row, 1]
            drift = held - share * value
            if abs(drift) > bands[mix] * value:
                value -= 2 * FEE * abs(drift) / (1 + FEE * np.sign(drift) * (1 - 2 * share))
                first, second = share * value / prices[row, 0], (1 - share) * value / prices[row, 1]
            if with_figures:
                change, last, peak = value / last - 1, value, max(peak, value)
                total, squares = total + change, squares + change * change
                trough = min(trough, value / peak)
        figures[mix] = value, np.sqrt(squares - total**2 / len(prices)), trough
    return figures


def constant_mixes():
    close = walk(5_000, "B", 0.01, assets=2)
    grid = np.meshgrid(np.linspace(0.1, 0.9, 100), np.linspace(0.005, 0.1, 100))
    shares, bands = (axis.ravel() for axis in grid)
    by_row = np.ascontiguousarray(close)

    def ours():
        pairs = zip(shares.tolist(), bands.tolist(), strict=True)
        mixes = [cx.ConstantMix({"S0": w, "S1": 1 - w}, cx.WeightBand(band)) for w, band in pairs]
        return cx.sweep(close, mixes, costs=COSTS)["final_value"]

    for peer, with_figures in (("a bare loop with figures", True), ("and without", False)):

        def theirs(with_figures=with_figures):
            return _bare_mixes(by_row, shares, bands, with_figures)[:, 0]

        yield compared("10,000 mixes of 2 assets, 5,000 days", ours, peer, theirs, "within 4x", 8)


def minute_closes():
    close = walk(2_000_000, "min", 0.0005)["S0"]
    values, times = close.to_numpy(), close.index.asi8

    def ours():
        return cx.backtest(close, cx.ConstantMix(0.6, cx.WeightBand(0.0025)), costs=COSTS)

    def theirs():
        return values.max(), times.max()

    label = f"a mix on 2M minute closes, {len(ours().trades):,} trades"
    yield timed(label, ours, "a numpy pass", theirs, "within 5x", 300)


JOBS = (moving_averages, trailing_stop, table_of_weights, constant_mixes, minute_closes)


def main():
    chosen = [job for job in JOBS if job.__name__ in sys.argv[1:] or not sys.argv[1:]]
    header = ("Job", "crossings", "Reference", "Ratio", "Target", "Answers differ by")
    print(markdown_table(header, [row for job in chosen for row in job()]))


if __name__ == "__main__":
    main()
