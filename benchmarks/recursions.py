"""Times the counting recursions against FFTs. With --accuracy, checks them by simulation."""

import argparse
import tracemalloc
from functools import partial

import numpy as np
from common import best_time, markdown_table

from crossings.engine.counter import count_crossings
from crossings.stats.distributions import (
    brownian_first_exit,
    count_distribution,
    counts_by_horizon,
    direct_count_distribution,
    first_exit,
    specification_test,
)

HORIZON = 20_000


def timings() -> str:
    """Cost of each recursion, in complex FFTs of the horizon's length."""
    signal = np.random.default_rng(0).standard_normal(HORIZON).astype(complex)
    one_fft = best_time(lambda: np.fft.fft(signal), repeats=200)
    rows = []
    for boundary in (6, 2):
        exits = brownian_first_exit(boundary, drift=0.02, sampled=True)
        for label, recursion in (("one", count_distribution), ("all", counts_by_horizon)):
            for count in ("all", "net"):
                work = partial(recursion, exits, HORIZON, count=count)
                seconds = best_time(work, repeats=2)
                tracemalloc.start()
                work()
                peak = tracemalloc.get_traced_memory()[1] / 1e6
                tracemalloc.stop()
                figures = f"{seconds:.3f}", f"{peak:.0f}", f"{seconds / one_fft:,.0f}"
                rows.append([f"{exits.mean:.0f}", label, count, *figures, "a few thousand"])
    header = ["Mean spell", "Horizons", "Count", "Seconds", "Peak MB", "FFTs of 20,000", "Target"]
    return markdown_table(header, rows)


def against_simulation(generator: np.random.Generator) -> str:
    """Largest gap between the cdf of each recursion and that of 20,000 random walks."""
    rows = []
    for above, below, drift in ((5, 5, 0.05), (2, 6, 0)):
        paths = generator.normal(drift, 1, (505, 20_000)).cumsum(0)
        records = count_crossings(paths, above, lower=below)
        exits = brownian_first_exit(above, lower=below, drift=drift, sampled=True)
        for count in ("all", "upper", "net"):
            seen, counts = direct_count_distribution(records, count=count), np.arange(-99, 200)
            laws = [count_distribution(exits, 504, count=count, joint=j) for j in (True, False)]
            gaps = [f"{np.abs(law.cdf(counts) - seen.cdf(counts)).max():.4f}" for law in laws]
            rows.append([f"+{above}, -{below}", drift, count, *gaps])
    return markdown_table(["Boundaries", "Drift", "Count", "Joint", "Independent tree"], rows)


def biases(generator: np.random.Generator) -> str:
    """Mean exit time from 2,000 years of 252 bars, each of 100 moves."""
    bars = []
    for _ in range(2000):
        moves = generator.normal(0, 0.1, 253 * 100).cumsum().reshape(253, 100)
        bars.append([moves[:, -1], moves.max(1), moves.min(1)])
    close, high, low = np.transpose(bars, (1, 2, 0))
    from_closes = count_crossings(close, 6)
    from_bars = count_crossings(close, 6, high=high, low=low, restart="boundary")
    rows = [
        [label, f"{records['rows'].mean():.1f}", f"{first_exit(records).mean:.1f}", f"{truth:.1f}"]
        for label, records, truth in (
            ("Closes", from_closes, brownian_first_exit(6, sampled=True).mean),
            ("Highs and lows", from_bars, brownian_first_exit(6).mean),
        )
    ]
    return markdown_table(["Data", "Open spell dropped", "Censored", "Model"], rows)


def rejections(generator: np.random.Generator) -> str:
    """Share of 1,000 series of 1,000 steps that the two-sided test rejects at 5%."""
    rows = []
    for label, sampled, shocks in (
        ("Normal", True, generator.standard_normal((1000, 1001))),
        ("Normal, volatility 1.1", True, generator.normal(0, 1.1, (1000, 1001))),
        ("t(3), variance 1", True, generator.standard_t(3, (1000, 1001)) / np.sqrt(3)),
        ("Normal", False, generator.standard_normal((1000, 1001))),
    ):
        model = count_distribution(brownian_first_exit(2, sampled=sampled), 1000)
        share = np.mean([specification_test(path, model, 2).rejects() for path in shocks.cumsum(1)])
        rows.append([label, f"`sampled={sampled}`", f"{share:.3f}"])
    return markdown_table(["Shocks", "Model", "Rejected"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accuracy", action="store_true")
    if parser.parse_args().accuracy:
        for study in (against_simulation, biases, rejections):
            print(study(np.random.default_rng(0)), end="\n\n", flush=True)
    else:
        print(timings())
