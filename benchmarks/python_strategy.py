"""Monthly strategies written in Python, on 100 assets over 20 years, against bt."""

import time
import warnings
from collections.abc import Callable

import bt
import numpy as np
import pandas as pd
from common import markdown_table

import crossings as cx

TARGET = 20
WARMUP = 300  # rows
DAYS = pd.bdate_range("2000-01-03", "2019-12-31")
YEAR, QUARTER = pd.DateOffset(weeks=52), pd.DateOffset(weeks=13)


def market() -> pd.DataFrame:
    """Return 100 random walks with a common factor and unequal volatilities."""
    random = np.random.default_rng(0)
    own = random.normal(0.0002, np.linspace(0.008, 0.025, 100), (len(DAYS), 100))
    returns = own + random.normal(0, 0.008, (len(DAYS), 1))
    return pd.DataFrame(100 * np.exp(returns.cumsum(0)), DAYS, [f"S{n}" for n in range(100)])


def equal_weights(context: cx.Context) -> dict[str, float]:
    """Hold everything in equal parts."""
    return dict.fromkeys(context.tradable, 1 / len(context.tradable))


def momentum_in_pandas(context: cx.Context) -> dict[str, float]:
    """Hold the 20 best of the last 52 weeks."""
    growth = context.history.iloc[-1] / context.history.iloc[-261]
    return dict.fromkeys(growth.nlargest(20).index, 1 / 20)


def momentum_in_numpy(context: cx.Context) -> dict[str, float]:
    """Do the same without `Series.nlargest`, which alone takes longer than the backtest."""
    closes = context.history.to_numpy()
    best = np.argsort(closes[-1] / closes[-261])[-20:]
    return {context.symbols[column]: 1 / 20 for column in best}


def inverse_volatility(context: cx.Context) -> pd.Series:
    """Weigh by the inverse of 13 weeks' volatility."""
    inverse = 1 / context.history.tail(66).pct_change().std()
    return inverse / inverse.sum()


def cpu_time(work: Callable[[], float], repeats: int) -> tuple[float, float]:
    """Return the least processor time that `work` took, and its answer."""
    timings = []
    for _ in range(repeats):
        started = time.process_time()
        answer = work()
        timings.append(time.process_time() - started)
    return min(timings), answer


def compare(prices: pd.DataFrame, function: Callable, steps: list) -> list[str]:
    """Time one job in both, and the share of our time that the function itself takes."""
    algos, inside = bt.algos, []

    def timed(context: cx.Context) -> object:
        started = time.process_time()
        weights = function(context)
        inside[-1] += time.process_time() - started
        return weights

    def ours() -> float:
        inside.append(0.0)
        strategy = cx.Strategy(timed, cx.Every("month"), warmup=WARMUP + 1)
        return cx.backtest(prices, strategy).equity.iloc[-1]

    def theirs() -> float:
        when = algos.Or([algos.RunMonthly(), algos.RunOnDate(DAYS[WARMUP])])
        start = [when, algos.RunAfterDate(DAYS[WARMUP - 1]), algos.SelectAll()]
        job = bt.Strategy("job", [*start, *steps, algos.Rebalance()])
        test = bt.Backtest(job, prices, initial_capital=1e5, integer_positions=False)
        test.run()
        return test.strategy.values.iloc[-1]

    (own, value), (peer, peer_value) = cpu_time(ours, 7), cpu_time(theirs, 2)
    return [
        function.__name__.replace("_", " "),
        f"{own * 1000:.0f} ms",
        f"{min(inside) / own:.0%}",
        f"{peer:.2f} s",
        f"{peer / own:.0f}x",
        f"{TARGET}x",
        f"{abs(value / peer_value - 1):.0e}",
    ]


def main() -> None:
    """Print the table."""
    warnings.filterwarnings("ignore", module="bt")
    prices, algos = market(), bt.algos
    best_twenty = [algos.SelectMomentum(20, lookback=YEAR), algos.WeighEqually()]
    jobs = {
        equal_weights: [algos.WeighEqually()],
        momentum_in_pandas: best_twenty,
        momentum_in_numpy: best_twenty,
        inverse_volatility: [algos.WeighInvVol(lookback=QUARTER)],
    }
    header = [
        "Function",
        "crossings",
        "In the function",
        "bt",
        "Ratio",
        "Target",
        "Values differ by",
    ]
    print(markdown_table(header, [compare(prices, *job) for job in jobs.items()]))


if __name__ == "__main__":
    main()
