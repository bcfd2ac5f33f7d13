"""Forecasts and counts with and without today's volatility, always out of sample."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from portfolio_choice import research_file

import crossings as cx
from crossings.research.choice.garch import fit_filter, return_densities

from .designs import draw_shocks, generator_for, share

YEAR, WINDOW, SHORTEST = 252, 20 * 252, 10 * 252
HORIZONS = [1, 10, 63]
SIMULATED = {"GARCH": "GARCH", "Constant, normal": "normal", "Constant, t(3)": "t(3)"}


def real_prices() -> dict[str, list[pd.Series]]:
    """The S&P 500, on which the methods were developed, and the data that confirm them."""
    names = ("QQQ", "TLT", "VUSTX", "VFINX")
    funds = {name: research_file(f"funds/{name}.csv")["Adj Close"].dropna() for name in names}
    mix = cx.ConstantMix({"VFINX": 1.2, "VUSTX": 0.8}, cx.ValueBoundary(0.05))
    both = pd.DataFrame(funds)[["VFINX", "VUSTX"]].dropna()
    levered = cx.backtest(both, mix, costs=cx.Costs(fee=0.001, rate=0.03))
    stocks = [prices.dropna() for _, prices in research_file("stock_panel_20.csv").items()]
    return {
        "S&P 500": [research_file("sp500_daily_ohlc.csv")["Close"]],
        "Three funds": [funds[name] for name in names[:3]],
        "Levered mix": [levered.equity],
        "Stocks": [prices for prices in stocks if len(prices) > SHORTEST + 2 * YEAR],
    }


def simulated(kind: str, rows: int, histories: int) -> list[pd.Series]:
    """Prices with daily moves of 1%."""
    generator = generator_for("volatility", kind, rows)
    if kind == "GARCH":  # as persistent as a stock index
        noise, variance, shocks = generator.standard_normal((rows, histories)), 1.0, []
        for each in noise:
            shocks.append(each * np.sqrt(variance))
            variance = 0.01 + 0.08 * shocks[-1] ** 2 + 0.91 * variance
    else:
        shocks = draw_shocks(kind, generator, (rows, histories)) / (3**0.5 if kind == "t(3)" else 1)
    dates = pd.bdate_range("1950", periods=rows)
    return [pd.Series(path, dates) for path in np.exp(0.01 * np.cumsum(shocks, axis=0)).T]


def origins(prices: pd.Series, every: int, ahead: int) -> range:
    """Begin after twenty years, or after ten if the history is under forty."""
    return range(WINDOW if len(prices) >= 2 * WINDOW else SHORTEST, len(prices) - ahead, every)


def trailing(prices: pd.Series, now: int) -> pd.Series:
    return prices.iloc[max(now - WINDOW, 0) : now + 1]


def turbulence(prices: pd.Series, rows: np.ndarray) -> np.ndarray:
    """Rank the origins, from 0 to 1, by the volatility of their last 21 rows."""
    return np.log(prices).diff().rolling(21).std().iloc[rows].rank(pct=True).to_numpy()


def clustered(outcomes: pd.Series, groups: pd.Series, scale: float = 100, digits: int = 1) -> str:
    """Write a mean with a standard error that takes only whole groups to be independent."""
    found = outcomes.mean()
    error = np.linalg.norm((outcomes - found).groupby(groups).sum()) / len(outcomes)
    return f"{scale * found:.{digits}f} ({scale * error:.{digits}f})"


def breaches(prices: pd.Series, refit: int) -> pd.DataFrame:
    """Compare every day's later returns with its forecast, whose fit is renewed now and then."""
    logs, parts, levels = np.log(prices.to_numpy()), [], np.array([0.01, 0.05])
    for now in origins(prices, refit, HORIZONS[-1] + 1):
        past = trailing(prices, now)
        returns = np.diff(np.log(past.to_numpy()))
        growth, days = returns.mean(), np.arange(now, min(now + refit, len(logs) - HORIZONS[-1]))
        fitted = fit_filter(returns - growth)
        model = fitted.model(returns - growth)
        since = np.diff(logs[now - len(returns) : days[-1] + 1]) - growth
        todays = fitted.variances(since)[len(returns) :]
        todays *= model.today / todays[0]
        nodes = np.unique(np.geomspace(todays.min(), todays.max(), 4))
        fans = [return_densities(replace(model, today=node), HORIZONS) for node in nodes]
        for ahead in HORIZONS:
            later = logs[days + ahead] - logs[days]
            losses = np.log([-fan[ahead].quantile(levels) for fan in fans]).T
            one, five = (
                growth * ahead - np.exp(np.interp(np.log(todays), np.log(nodes), each))
                for each in losses
            )
            usual = np.log(cx.forecast(past, f"{ahead} rows", value=1).quantile(0.01))
            columns = {"default": later < usual, "one": later < one, "five": later < five}
            parts.append(pd.DataFrame({"row": days, "ahead": ahead, **columns}))
    found = pd.concat(parts, ignore_index=True)
    return found.assign(rank=turbulence(prices, found["row"]), year=prices.index.year[found["row"]])


def value_at_risk() -> Iterator[list[str]]:
    """Value at risk in calm and in stress"""
    yield [
        *("Data", "Rows ahead", "Default, calm", "Default, stress"),
        *("Today, calm", "Today, between", "Today, stress", "Today, 5%"),
    ]
    made = {label: simulated(kind, 3 * WINDOW, 12) for label, kind in SIMULATED.items()}
    for label, histories in (real_prices() | made).items():
        refit = 2 * WINDOW if label in made else (4 if label == "Stocks" else 2) * YEAR
        found = pd.concat(
            [breaches(each, refit).assign(history=n) for n, each in enumerate(histories)],
            ignore_index=True,
        )
        groups = found["history" if label in made else "year"]
        for ahead in [10] if label in made else HORIZONS:
            rows = found[found["ahead"] == ahead]
            calm, stress = rows[rows["rank"] <= 0.2], rows[rows["rank"] > 0.8]
            between = rows.drop(calm.index.union(stress.index))
            cells = calm["default"], stress["default"], calm["one"], between["one"], stress["one"]
            yield [label, str(ahead), *(clustered(c, groups) for c in (*cells, rows["five"]))]


def from_crossings() -> Iterator[list[str]]:
    """Value at risk from crossings alone"""
    yield ["Origins", "Forecasts", "Default, 1%", "Default, 5%", "Today, 1%", "Today, 5%"]
    (prices,) = real_prices()["S&P 500"]
    rows, below = np.array(origins(prices, 30, 10)), []
    for now in rows:
        record = cx.stats.count_crossings(trailing(prices, now), np.log(1.02), log=True)
        models = [cx.forecast(record, "10 rows", volatility=each) for each in (None, "today")]
        below.append(prices.iloc[now + 10] < np.ravel([m.quantile([0.01, 0.05]) for m in models]))
    found, years = pd.DataFrame(below), pd.Series(prices.index.year[rows])
    thirds = pd.cut(turbulence(prices, rows), 3, labels=["Calm", "Between", "Stress"])
    for label, part in (*found.groupby(thirds), ("All", found)):
        yield [label, str(len(part)), *(clustered(part[column], years) for column in part)]


def bands(prices: pd.Series, boundary: float, ahead: int, count: str) -> Iterator[list[float]]:
    """Yield the year, and whether each 90% band held the later count, and its width."""
    for now in origins(prices, YEAR, ahead):
        exits = cx.stats.first_exit(trailing(prices, now), boundary, log=True)
        later = cx.stats.count_crossings(prices.iloc[now : now + ahead + 1], boundary, log=True)
        ways = later["direction"]
        seen = {"all": len(ways), "net": ways.sum(), "lower": (ways < 0).sum()}[count]
        row = [prices.index[now].year]
        for volatility in (None, "today"):
            law = cx.stats.count_distribution(exits, ahead, count=count, volatility=volatility)
            low, high = law.quantile([0.05, 0.95])
            row += [low <= seen <= high, high - low]
        yield row


def counts() -> Iterator[list[str]]:
    """Bands for counts"""
    yield ["Data", "Boundary", "Rows ahead", "Count", "Bands", "Default", "Width", "Today", "Width"]
    made = {label: simulated(kind, SHORTEST + YEAR + 1, 200) for label, kind in SIMULATED.items()}
    data = real_prices() | made
    index = [(0.03, YEAR, "all"), (0.03, YEAR, "lower"), (0.03, YEAR, "net"), (0.03, 63, "all")]
    index += [(0.01, YEAR, "all"), (0.06, YEAR, "all")]
    others = [(label, 0.06 if label == "Stocks" else 0.03, YEAR, "all") for label in data][1:]
    for label, boundary, ahead, count in [("S&P 500", *design) for design in index] + others:
        found = pd.DataFrame(
            [row for prices in data[label] for row in bands(prices, boundary, ahead, count)]
        )
        groups, cells = found.index.to_series() if label in made else found[0], []
        for held, width in ((1, 2), (3, 4)):
            cells += [clustered(found[held], groups, 1, 2), f"{found[width].mean():.0f}"]
        yield [label, f"{boundary:.0%}", str(ahead), count, str(len(found)), *cells]


def notes() -> Iterator[list[str]]:
    """How often a result has a note on volatility"""
    yield ["Data", "Forecast, 10 rows", "Count, 252 rows"]
    (index,) = real_prices()["S&P 500"]
    data = {"S&P 500": [trailing(index, now) for now in origins(index, YEAR, 0)]}
    kinds = SIMULATED | {"Constant, with jumps": "jumps"}
    data |= {label: simulated(kind, SHORTEST, 200) for label, kind in kinds.items()}
    for label, histories in data.items():
        noted = []
        for prices in histories:
            exits = cx.stats.first_exit(prices, 0.03, log=True)
            results = cx.forecast(prices, "10 rows"), cx.stats.count_distribution(exits, YEAR)
            noted.append(["volatility='today'" in " ".join(each.notes) for each in results])
        yield [label, *map(share, np.transpose(noted))]


TABLES = {
    "value_at_risk": value_at_risk,
    "from_crossings": from_crossings,
    "counts": counts,
    "notes": notes,
}
