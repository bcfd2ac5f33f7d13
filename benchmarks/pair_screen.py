"""Size, false discoveries and power of the pair screen. It simulates for a few minutes."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from common import markdown_table
from scipy.signal import lfilter
from statsmodels.tsa.stattools import coint

from crossings.stats.unitroot import recursive_mean_statistic
from crossings.strategies.pairs import screen_pairs

ROWS, ASSETS, PLANTED = 504, 12, 3
UNIVERSES, POWER_UNIVERSES = 300, 100
LEVEL, DRAWS = 0.05, 99
DAYS = pd.bdate_range("2020-01-01", periods=ROWS)
Random = np.random.Generator


def normal(random: Random) -> np.ndarray:
    """Return independent daily returns of 1%."""
    return random.normal(0, 0.01, (ROWS, ASSETS))


def like_stocks(random: Random) -> np.ndarray:
    """Return t(4) returns with a market factor and shared spells of high volatility."""
    shocks = random.standard_t(4, (ROWS, ASSETS + 1)) * 0.007
    volatility = np.exp(lfilter([1], [1, -0.98], random.normal(0, 0.08, ROWS)))
    return (shocks[:, 1:] + shocks[:, :1] * random.uniform(0.5, 1.5, ASSETS)) * volatility[:, None]


NULLS: dict[str, Callable[[Random], np.ndarray]] = {
    "independent, normal": normal,
    "t(4), a factor, changing volatility": like_stocks,
    "drift of 15% a year": lambda random: normal(random) + 0.15 / 252,
    "skewed (exponential)": lambda random: 0.01 - random.exponential(0.01, (ROWS, ASSETS)),
    "autocorrelation -0.3": lambda random: lfilter([1], [1, 0.3], normal(random), axis=0),
    "noise of half a day's move": lambda random: (
        normal(random) + np.diff(normal(random) / 2, axis=0, prepend=0)
    ),
}


def screen(logs: np.ndarray, seed: int) -> pd.DataFrame:
    """Screen log prices with fewer draws than the default, to save time."""
    return screen_pairs(pd.DataFrame(np.exp(logs), DAYS), draws=DRAWS, seed=seed).astype(
        {"first": int, "second": int}
    )


def size_row(name: str, plain_critical_value: float) -> list[str]:
    """Screen universes in which no pair reverts."""
    random = np.random.default_rng(1)
    tables = [screen(NULLS[name](random).cumsum(axis=0), seed) for seed in range(UNIVERSES)]
    every = pd.concat(tables)
    shares = [
        (every["statistic"] > plain_critical_value).mean(),
        (every["pvalue"] <= LEVEL).mean(),
        np.mean([table["selected"].any() for table in tables]),
    ]
    return [name, *(f"{share:.3f}" for share in shares)]


def power_row(half_life: float) -> list[str]:
    """Screen universes with a few true pairs, whose spreads start from their stationary law."""
    random, outcomes = np.random.default_rng(2), []
    for seed in range(POWER_UNIVERSES):
        logs = normal(random).cumsum(axis=0)
        shocks = random.normal(0, 0.005, (2 * ROWS, PLANTED))
        spreads = lfilter([1], [1, -(0.5 ** (1 / half_life))], shocks, axis=0)[ROWS:]
        logs[:, :PLANTED] = logs[:, PLANTED : 2 * PLANTED] + spreads
        table = screen(logs, seed)
        is_true = (table["first"] < PLANTED) & (table["second"] == table["first"] + PLANTED)
        is_true |= (table["second"] < PLANTED) & (table["first"] == table["second"] + PLANTED)
        true, selected = table[is_true], table["selected"]
        peer = [
            coint(logs[:, first], logs[:, second], maxlag=1, autolag=None)[1] <= LEVEL
            for first, second in zip(true["first"], true["second"], strict=True)
        ]
        spurious = (selected & ~is_true).sum() / max(selected.sum(), 1)
        passed = (true["pvalue"] <= LEVEL).mean()
        outcomes.append([passed, np.mean(peer), true["selected"].mean(), spurious])
    return [str(half_life), *(f"{share:.3f}" for share in np.mean(outcomes, axis=0))]


def main() -> None:
    """Print both tables."""
    walks = np.random.default_rng(0).normal(size=(ROWS, 20_000)).cumsum(axis=0)
    plain = np.quantile(recursive_mean_statistic(walks), 1 - LEVEL)
    header = [
        "Returns",
        "Pairs passing, ratio taken as known",
        "Pairs passing",
        "Screens selecting any",
    ]
    print(markdown_table(header, [size_row(name, plain) for name in NULLS]), end="\n\n")
    header = [
        "Half-life",
        "True pairs passing",
        "By Engle-Granger",
        "Selected",
        "False discovery rate",
    ]
    print(markdown_table(header, [power_row(half_life) for half_life in (5, 10, 20)]))


if __name__ == "__main__":
    main()
