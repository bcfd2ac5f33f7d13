"""A batch of 1,000 portfolios, store writes included, against bt on 20 of them.

Each holds its own 10 of 100 simulated assets over 20 years of daily closes, and is rebalanced
monthly: the job that bt does with its own algos. Both sides start from the same CSV file.
"""

import shutil
import tempfile
import time
from pathlib import Path

import bt
import numpy as np
import pandas as pd
from common import markdown_table

import crossings as cx

PORTFOLIOS, PEER_PORTFOLIOS, ASSETS, UNIVERSE, YEARS = 1000, 20, 10, 100, 20
CAPITAL = 100_000.0


def write_inputs(folder: Path) -> list[dict[str, float]]:
    random = np.random.default_rng(0)
    dates = pd.bdate_range("2005-01-03", periods=YEARS * 261, name="date")
    walks = random.normal(0.0002, 0.012, (len(dates), UNIVERSE)).cumsum(axis=0)
    symbols = [f"S{number}" for number in range(UNIVERSE)]
    pd.DataFrame(100 * np.exp(walks), dates, symbols).round(4).to_csv(folder / "prices.csv")
    mixes, lines = [], ['store = "runs"', "[defaults]", 'prices = "prices.csv"', 'every = "month"']
    for number in range(PORTFOLIOS):
        chosen = random.choice(symbols, ASSETS, replace=False).tolist()
        mixes.append(dict(zip(chosen, random.dirichlet([5] * ASSETS).tolist(), strict=True)))
        weights = ", ".join(f"{symbol} = {weight!r}" for symbol, weight in mixes[-1].items())
        lines += ["[[portfolio]]", f'name = "{number}"', f"weights = {{ {weights} }}"]
    (folder / "nightly.toml").write_text("\n".join(lines))
    return mixes


def with_bt(folder: Path, mixes: list[dict[str, float]]) -> list[float]:
    prices, values = pd.read_csv(folder / "prices.csv", index_col=0, parse_dates=True), []
    for weights in mixes:
        algos = [bt.algos.RunMonthly(), bt.algos.WeighSpecified(**weights), bt.algos.Rebalance()]
        test = bt.Backtest(
            bt.Strategy("mix", algos),
            prices[list(weights)],
            initial_capital=CAPITAL,
            integer_positions=False,
            progress_bar=False,
        )
        test.run()
        values.append(test.strategy.values.iloc[-1])
    return values


def timed(work):
    wall, cpu = time.perf_counter(), time.process_time()
    answer = work()
    return answer, time.perf_counter() - wall, time.process_time() - cpu


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        mixes, path = write_inputs(folder), folder / "nightly.toml"
        with_bt(folder, mixes[:1])
        cx.run_batch(path, only="0")
        shutil.rmtree(folder / "runs")
        theirs, *peer = timed(lambda: with_bt(folder, mixes[:PEER_PORTFOLIOS]))
        result, *ours = timed(lambda: cx.run_batch(path))
        assert result.ok, result.failures
        np.testing.assert_allclose(result.table["value"][:PEER_PORTFOLIOS], theirs, rtol=1e-9)
        idle = timed(lambda: cx.run_batch(path))[1:]
    jobs = {
        f"bt {bt.__version__}, {PEER_PORTFOLIOS} portfolios": (peer, ""),
        f"batch of {PORTFOLIOS:,}, stored": (ours, "below 1"),
        "the same batch with nothing new": (idle, ""),
    }
    rows = [
        (job, f"{wall:.1f}", f"{cpu:.1f}", f"{wall / peer[0]:.2f}", target)
        for job, ((wall, cpu), target) in jobs.items()
    ]
    print(markdown_table(("Job", "Seconds", "CPU seconds", "Time against bt", "Target"), rows))


if __name__ == "__main__":
    main()
