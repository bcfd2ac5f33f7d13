"""Sets portfolio choice beside Farkas (2016)."""

import argparse

import numpy as np
import pandas as pd
from common import data_dir, markdown_table

import crossings as cx
from crossings.research.choice import (
    break_test,
    brownian_portfolio,
    optimal_portfolio,
)
from crossings.research.choice.corridor import boundary_after, price_for
from crossings.stats.distributions import brownian_first_exit, count_distribution

DRIFT, VOLATILITY = 0.0642, 0.1849
DAILY = VOLATILITY / np.sqrt(252)
EPOCHS = {
    "1934-1941": ("1934-01-01", "1941-12-07", "close to 1"),
    "1942-1971": ("1941-12-08", "1971-08-15", "highly levered, over 20%"),
    "1971-1987": ("1971-08-16", "1987-12-31", "close to 1"),
    "1988-2013": ("1988-01-01", "2013-12-31", "levered"),
    "1934-2013": ("1934-01-01", "2013-12-31", "moderately levered"),
}
TABLE_3_2 = {(1.85, 4): 0.8, (1.85, 5): 1.2, (1.85, 6): 1.7}
TABLE_3_2 |= {(0.55, 4): 21.7, (0.55, 5): 12.8, (0.55, 6): 13.8}
MARKETS = ("Shiller, bridged", "Shiller", "Daily market")
BRIDGES = 5


def table_3_1() -> str:
    """The best weight on the paper's grid, in the long run and by its equation (3.15)."""
    aversions, grid = (3, 3.5, 4, 4.5, 5), np.arange(0.15, 3.8, 0.1)
    rows = [["Merton", "0%", *(f"{DRIFT / (each * VOLATILITY**2):.2f}" for each in aversions)]]
    rows.append(["Paper", "0% and 1%", 0.65, 0.55, 0.45, 0.45, 0.35])
    for fee in (0, 0.01):
        settings = {"fee": fee, "weights": grid, "deviations": 7}
        best = [
            brownian_portfolio(DRIFT, VOLATILITY, risk_aversion=a, **settings) for a in aversions
        ]
        rows.append(["`brownian_portfolio`", f"{fee:.0%}", *(each.weights for each in best)])
        utilities = [utility_in_1000_days(weight, fee, aversions) for weight in grid]
        rows.append(["Equation (3.15)", f"{fee:.0%}", *grid[np.argmax(utilities, 0)].round(2)])
    return markdown_table(["Risk aversion", "Fee", *aversions], rows)


def utility_in_1000_days(weight: float, fee: float, aversions: tuple[float, ...]) -> list[float]:
    ratio = 1 + boundary_after(weight, 7 * DAILY, fee)
    above, below = (np.log(price_for(weight, value, fee)) for value in (ratio, 1 / ratio))
    drift = (DRIFT - VOLATILITY**2 / 2) / 252
    exits = brownian_first_exit(above, lower=-below, drift=drift, volatility=DAILY)
    net = count_distribution(exits, 1000, count="net").probabilities
    return [net @ ratio ** ((1 - each) * net.index.to_numpy()) / (1 - each) for each in aversions]


def research_file(name: str, **options: object) -> pd.DataFrame:
    return pd.read_csv(data_dir() / "research" / name, index_col=0, parse_dates=True, **options)


def papers_costs(fee: float = 0.01) -> cx.Costs:
    rate = research_file("fred_TB3MS.csv")["TB3MS"] / 100
    return cx.Costs(fee=fee, rate=rate, borrow_spread=0.02, deposit_spread=0.001)


def shiller(seed: int | None) -> pd.Series:
    """Shiller's total return, then the daily index; with a seed, bridged to days as the paper's."""
    months = research_file("shiller_sp500_monthly.csv").loc["1933-12":"1988-01"]
    price = months["SP500"]
    logs = np.log((price + months["Dividend"] / 12) / price.shift()).dropna().cumsum()
    if seed is not None:
        days = pd.bdate_range("1934", "1988").union(logs.index)
        shocks = np.random.default_rng(seed).normal(
            0, VOLATILITY / np.sqrt(len(days) / 54), len(days)
        )
        walk = pd.Series(shocks.cumsum(), days)
        logs = walk + (logs - walk).interpolate()
    daily = research_file("sp500_total_return_daily.csv").loc[:"2013", "Close"]
    return pd.concat([np.exp(logs - logs.iloc[-1]), daily / daily.iloc[0]]).rename("market")


def daily_market() -> pd.Series:
    """The total return of the US market from the Fama-French factors."""
    factors = research_file("french_factors_daily.csv", skiprows=4, date_format="%Y%m%d").dropna()
    growth = (1 + (factors["Mkt-RF"] + factors["RF"]) / 100).cumprod()
    return growth.set_axis(pd.to_datetime(growth.index)).rename("market").loc["1934":]


def spread(values: list[float], form: str) -> str:
    return f"{np.median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def epochs() -> str:
    """The log-optimal weight and its growth, with the paper's grid, costs, boundary and fills."""
    settings = {"weights": np.arange(0.15, 5, 0.1), "deviations": 7, "fill": "boundary"}
    settings["costs"] = papers_costs()
    markets = [shiller(None), *map(shiller, range(BRIDGES)), daily_market()]
    rows = []
    for label, (start, end, paper) in EPOCHS.items():
        best = [optimal_portfolio(market, start=start, end=end, **settings) for market in markets]
        monthly, *bridged, daily = best
        growth = np.median([each.log_growth for each in bridged])
        middle = f"{spread([each.weights for each in bridged], '.2f')}, {growth:.1%}"
        first, last = (f"{each.weights:.2f}, {each.log_growth:.1%}" for each in (monthly, daily))
        rows.append([label, paper, middle, first, last])
    return markdown_table(["Epoch", "Paper", *MARKETS], rows)


def table_3_2() -> str:
    """One-sided p-values, in percent, for faster growth from 1942 to 1971: lattice / default."""
    markets = [*map(shiller, range(BRIDGES)), shiller(None), daily_market()[:"2013"]]
    costs, rows = papers_costs(), []
    for (weight, deviations), paper in TABLE_3_2.items():
        rule = cx.ValueBoundary(boundary_after(weight, deviations * DAILY, 0.01))
        lattice, default = [], []
        for market in markets:
            result = cx.backtest(market, cx.ConstantMix(weight, rule), costs=costs, fill="boundary")
            test = break_test(result, *EPOCHS["1942-1971"][:2], alternative="greater")
            lattice.append(100 * test.details["lattice_pvalue"])
            default.append(100 * test.pvalue)
        bridged = f"{spread(lattice[:BRIDGES], '.1f')} / {np.median(default[:BRIDGES]):.1f}"
        others = map("{:.1f} / {:.1f}".format, lattice[BRIDGES:], default[BRIDGES:])
        rows.append([weight, deviations, paper, bridged, *others])
    return markdown_table(["Weight", "Deviations", "Paper", *MARKETS], rows)


if __name__ == "__main__":
    studies = {each.__name__: each for each in (table_3_1, epochs, table_3_2)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=studies)
    only = parser.parse_args().only
    for name in [only] if only else studies:
        print(studies[name].__doc__, studies[name](), sep="\n\n", end="\n\n", flush=True)
