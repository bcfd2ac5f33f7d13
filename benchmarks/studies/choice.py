"""What a choice in hindsight is worth later: on real stocks, and where the truth is known."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from common import data_dir

import crossings as cx
from crossings.research.choice.trials import risk_path

from .designs import generator_for, mean, share

WINDOWS = range(1990, 2015, 5)
WEEKS, FUTURE_YEARS = 52, 100
COSTS = cx.Costs(fee=0.001)
QUANTILES = (0.01, 0.05, 0.5, 0.95)
# Assets, years of history, the Sharpe ratio of equal weights, the first asset's extra return, and
# the number of histories.
DESIGNS = {
    "1 asset, no edge": (1, 5, 0.0, 0.0, 100),
    "1 asset": (1, 5, 0.4, 0.0, 100),
    "1 asset, 30 years": (1, 30, 0.4, 0.0, 60),
    "8 assets, no edge": (8, 5, 0.0, 0.0, 60),
    "8 assets": (8, 5, 0.5, 0.0, 60),
    "8 assets, one star": (8, 5, 0.5, 0.25, 60),
}


def later_growth(
    prices: pd.DataFrame, strategy: cx.ConstantMix, costs: cx.Costs
) -> tuple[float, float]:
    """Return the yearly log growth of a strategy, and what 1 grew to."""
    result = cx.backtest(prices, strategy, costs=costs)
    ratio = result.final_value / result.starting_value
    years = (result.end - result.start).days / 365.25
    return -np.inf if result.ruined else np.log(ratio) / years, ratio


def stock_window(first: int) -> dict[str, str | float]:
    """Choose among the stocks listed throughout five years, and hold for the next five."""
    panel, bills = (
        pd.read_csv(data_dir() / "research" / name, index_col=0, parse_dates=True)
        for name in ("stock_panel_20.csv", "fred_TB3MS.csv")
    )
    costs = cx.Costs(fee=0.001, rate=bills["TB3MS"] / 100, borrow_spread=0.02)
    past = panel.loc[str(first) : str(first + 4)].dropna(axis=1)
    later = panel.loc[past.index[-1] : str(first + 9), past.columns]
    choice = cx.optimal_portfolio(past, costs=costs, threads=1)
    equal = cx.ConstantMix(dict.fromkeys(past, 1 / past.shape[1]), cx.ValueBoundary(0.05))
    horizon = later.index[-1] - later.index[0]
    held_out = {
        rule: f"{row.log_growth:.2f} ({row.standard_error:.2f})" if not row.ruined else "ruined"
        for rule, row in choice.held_out.iterrows()
    }
    found: dict[str, str | float] = {"Stocks": str(past.shape[1])}
    for name, rule, each in (("Best", "best", choice), ("Shrunken", "shrunk", choice.shrunk)):
        growth, ratio = later_growth(later, each.strategy, costs)
        found[f"{name}: leverage"] = sum(each.weights.values())
        found[f"{name}: growth {'in sample' if each is choice else 'expected'}"] = each.log_growth
        found[f"{name}: held-out growth"] = held_out[rule]
        found[f"**{name}: later growth**"] = growth
        forecasts = {"": each.forecast(horizon)}
        if each is choice:
            forecasts[", plain forecast"] = cx.forecast(choice.result, horizon)
        for label, forecast in forecasts.items():
            place = forecast.chance_below(forecast.value * ratio) if ratio > 0 else 0.0
            found[f"{name}: chance of loss{label}"] = f"{forecast.chance_of_loss:.1%}"
            found[f"{name}: outcome's quantile{label}"] = f"{place:.2%}"
    found["Equal weights: held-out growth"] = held_out["equal weights"]
    found["**Equal weights: later growth**"] = later_growth(later, equal, costs)[0]
    warned = any("Sharpe" in note for note in choice.shrunk.notes)
    return found | {"Note on a high Sharpe ratio": "yes" if warned else "no"}


def five_windows() -> Iterator[list[str]]:
    """Five windows on real stocks"""
    windows = [stock_window(first) for first in WINDOWS]
    yield ["Chosen on", *(f"{first}-{first + 4}" for first in WINDOWS), "Mean"]
    for label in windows[0]:
        cells = [window[label] for window in windows]
        if isinstance(cells[0], str):
            yield [label, *cells, ""]
        else:
            yield [label, *(f"{cell:.2f}" for cell in cells), mean(cells, 2)]


def after_a_boom() -> Iterator[list[str]]:
    """After a boom, with late listings"""
    panel = pd.read_csv(
        data_dir() / "research" / "stock_panel_20.csv", index_col=0, parse_dates=True
    )
    costs = cx.Costs(fee=0.001, rate=0.03, borrow_spread=0.02)
    past = panel.loc["1995":"1999"].dropna(axis=1, how="all")
    later = panel.loc["2000":"2004", past.columns]
    best, unlevered = (
        cx.optimal_portfolio(past, costs=costs, max_leverage=most, threads=1) for most in (5, 1)
    )
    boundary = np.expm1(risk_path(best.result, "years").width)
    cases = {
        "Best, plain forecast": (best, cx.forecast(best.result, "5y", boundary=boundary)),
        "Best": (best, best.forecast("5y")),
        "Shrunken": (best.shrunk, best.shrunk.forecast("5y")),
        "Shrunken, `max_leverage=1`": (unlevered.shrunk, unlevered.shrunk.forecast("5y")),
    }
    yield ["Choice", "Leverage", "Chance of loss", "Later return", "Outcome's quantile", "Note"]
    for label, (choice, forecast) in cases.items():
        ratio = later_growth(later, choice.strategy, costs)[1]
        yield [
            label,
            f"{sum(choice.weights.values()):.2f}",
            f"{forecast.chance_of_loss:.1%}",
            f"{ratio - 1:+.1%}",
            f"{forecast.chance_below(forecast.value * ratio) if ratio > 0 else 0:.2%}",
            "yes" if any("Sharpe" in note for note in forecast.notes) else "no",
        ]


def true_moments(assets: int, sharpe: float, star: float) -> tuple[np.ndarray, np.ndarray]:
    """Return yearly means and covariances: of an index, or of stocks with a correlation of 0.3."""
    covariance = 0.3**2 * (0.3 + 0.7 * np.eye(assets)) if assets > 1 else np.array([[0.18**2]])
    means = sharpe * covariance.sum(axis=1) / np.sqrt(covariance.sum())
    means[0] += star
    return means, covariance


def weekly_prices(means: np.ndarray, covariance: np.ndarray, shocks: np.ndarray) -> pd.DataFrame:
    moves = (means - np.diag(covariance) / 2) / WEEKS
    moves = moves + shocks @ np.linalg.cholesky(covariance / WEEKS).T
    times = pd.date_range("1950", periods=len(moves) + 1, freq=pd.Timedelta(days=365.25) / WEEKS)
    return pd.DataFrame(np.exp(np.vstack([0 * means, moves]).cumsum(axis=0)), times).add_prefix("S")


def truly_best(means: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    from scipy.optimize import minimize

    return minimize(
        lambda w: w @ covariance @ w / 2 - w @ means,
        0 * means,
        bounds=[(0, None)] * len(means),
        constraints={"type": "ineq", "fun": lambda w: 5 - w.sum()},
        tol=1e-12,
    ).x.round(4)


def one_history(design: str, number: int) -> dict[str, float]:
    """Choose on one history, and judge the choice on a long future from the same market."""
    assets, years, sharpe, star, _ = DESIGNS[design]
    generator, moments = generator_for("choice", design, number), true_moments(assets, sharpe, star)
    past = weekly_prices(*moments, generator.standard_normal((WEEKS * years, assets)))
    shocks = generator.standard_normal((WEEKS * FUTURE_YEARS, assets))
    future = weekly_prices(*moments, shocks - shocks.mean(axis=0))
    choice = cx.optimal_portfolio(past, costs=COSTS, deviations=4, threads=1)
    found, growth = {}, {}
    for name, each in (("best", choice), ("shrunk", choice.shrunk)):
        equity = cx.backtest(future, each.strategy, costs=COSTS).equity.to_numpy()
        ratios = equity[WEEKS::WEEKS] / equity[:-WEEKS:WEEKS]
        growth[name] = found[f"True growth, {name}"] = np.log(ratios).mean()
        held_out = choice.held_out.loc[name]
        miss = held_out["log_growth"] - growth[name]
        found[f"Stated less true growth, {name}"] = each.log_growth - growth[name]
        found[f"Held-out less true growth, {name}"] = miss
        found[f"Held-out within 1.96 errors, {name}"] = (
            abs(miss) <= 1.96 * held_out["standard_error"]
        )
        forecasts = {name: (each.forecast, QUANTILES)}
        if each is choice:
            forecasts["best, plain forecast"] = (lambda: cx.forecast(choice.result), (0.05, 0.5))
        for label, (make, levels) in forecasts.items():
            forecast = make() if each.boundary else None  # cash has nothing to forecast
            for q in levels:
                below = (
                    np.mean(ratios < forecast.quantile(q) / forecast.value) if forecast else np.nan
                )
                found[f"Below the {q:.0%} quantile, {label}"] = below
    found["Gain from shrinking"] = growth["shrunk"] - growth["best"]
    intervals, best = choice.weight_intervals, truly_best(*moments)
    covered = (intervals["low"] <= best) & (best <= intervals["high"])
    return found | {
        "90% intervals that cover": covered.mean(),
        "Shrunken choices with a note on luck": any("shrunken" in n for n in choice.shrunk.notes),
    }


def known_markets() -> Iterator[list[str]]:
    """Markets with known parameters"""
    outcomes = [
        pd.DataFrame([one_history(design, number) for number in range(count)])
        for design, (*_, count) in DESIGNS.items()
    ]
    yield ["", *DESIGNS]
    yield ["Histories", *(str(len(each)) for each in outcomes)]
    for label in outcomes[0]:
        write = share if outcomes[0][label].dtype == bool else mean
        yield [label, *(write(each[label].dropna().to_numpy()) for each in outcomes)]


TABLES = {
    "five_windows": five_windows,
    "after_a_boom": after_a_boom,
    "known_markets": known_markets,
}
