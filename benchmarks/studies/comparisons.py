"""How often the intervals of `compare` cover the difference that many paths show on average."""

import warnings
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

import crossings as cx
from crossings.research.comparing.intervals import Returns, reaches

from .designs import generator_for

SAMPLES, PATHS, TAXED_PATHS, DRAWS = 400, 4000, 400, 200
MEANS, VOLATILITIES, CORRELATION, FEE = np.array([0.08, 0.04]), np.array([0.18, 0.07]), 0.1, 0.001
ROWS_A_YEAR = {"daily": 252, "monthly": 12}
# Each rule's weight in the first asset, its band, and whether it rebalances each year.
RULES = {
    "year": (0.6, np.inf, True),
    "band": (0.6, 0.05, False),
    "hold": (0.6, np.inf, False),
    "80/20": (0.8, np.inf, True),
}
PAIRS = (("80/20", "year"), ("band", "year"), ("hold", "band"))


def market(shocks: str, per_year: int, rows: int, paths: int, generator) -> Iterator[np.ndarray]:
    """Yield the two assets' returns on each row, by path."""
    variance = np.ones((2, paths))
    mixing = np.linalg.cholesky([[1, CORRELATION], [CORRELATION, 1]])
    news, memory = (0.08, 0.9) if per_year > 12 else (0.1, 0.8)
    for _ in range(rows):
        noise = mixing @ generator.standard_normal((2, paths))
        if shocks == "GARCH t":
            noise *= np.sqrt(variance * 4 / generator.chisquare(6, paths))
            variance = 1 - news - memory + news * noise**2 + memory * variance
        drift = (MEANS - VOLATILITIES**2 / 2) / per_year
        yield np.expm1(drift[:, None] + VOLATILITIES[:, None] / np.sqrt(per_year) * noise)


def follow_rules(shocks: str, spacing: str, years: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the figures by rule and path, and the returns of the first paths, by a plain loop."""
    per_year, generator = ROWS_A_YEAR[spacing], generator_for("compare", shocks, spacing, years)
    targets, bands, is_yearly = (
        np.array(each)[:, None] for each in zip(*RULES.values(), strict=True)
    )
    weights, sums, kept = np.tile(targets, PATHS), np.zeros((3, len(RULES), PATHS)), []
    for row, (first, second) in enumerate(
        market(shocks, per_year, years * per_year, PATHS, generator)
    ):
        grown = 1 + second + weights * (first - second)
        weights = weights * (1 + first) / grown
        trades = (np.abs(weights - targets) >= bands) | (is_yearly & ((row + 1) % per_year == 0))
        traded = (targets - weights) * trades
        returns, weights = grown * (1 - 2 * FEE * np.abs(traded)) - 1, weights + traded
        sums += np.log1p(returns), returns, returns**2
        kept.append(returns[:, :SAMPLES].copy())
    logarithm, mean, square = sums / len(kept)
    volatility = np.sqrt((square - mean**2) * per_year)
    return np.stack([logarithm * per_year, volatility, mean * per_year / volatility]), np.array(
        kept
    )


def covered() -> list[tuple[list[str], np.ndarray, np.ndarray]]:
    """Return each design's labels, and the coverage of the intervals and of the bootstrap alone."""
    found, place = [], list(RULES).index
    for shocks, spacing, years in product(("normal", "GARCH t"), ROWS_A_YEAR, (5, 30)):
        figures, returns = follow_rules(shocks, spacing, years)
        cash = np.zeros(len(returns))
        for other, first in PAIRS:
            differences = figures[:, place(other)] - figures[:, place(first)]
            errors = differences.mean(axis=1) - differences[:, :SAMPLES].T
            reached = [
                reaches(
                    *(Returns(returns[:, place(rule), path], cash) for rule in (first, other)),
                    *(ROWS_A_YEAR[spacing], (0.95,)),
                    draws=DRAWS,
                    seed=path,
                    is_adrift=other == "hold",
                )
                for path in range(SAMPLES)
            ]
            labels = [f"{other} less {first}", shocks, f"{years} years, {spacing}"]
            below, above, alone = np.array(reached)[:, :, 0].swapaxes(0, 1)
            hits = (-below <= errors) & (errors <= above), np.abs(errors) <= alone
            found.append((labels, *np.mean(hits, axis=1)))
    return sorted(found, key=lambda design: design[0][0])


def coverage() -> Iterator[list[str]]:
    """Coverage of the differences"""
    yield ["Rules", "Shocks", "History", "Growth", "Volatility", "Sharpe ratio"]
    for labels, whole, alone in covered():
        yield labels + [f"{a:.3f} [{b:.2f}]" for a, b in zip(whole, alone, strict=True)]


def after_tax() -> Iterator[list[str]]:
    """Coverage after tax"""
    yield ["Rules", "History", "Growth", "Growth after tax", "Volatility", "Sharpe ratio"]
    warnings.filterwarnings("ignore", "Possible unadjusted split")  # the shocks have heavy tails
    mix, tax = {"A": 0.6, "B": 0.4}, cx.Tax(short_term=0.35, long_term=0.15)
    rules = {
        "band": cx.ConstantMix(mix, cx.WeightBand(0.05)),
        "year": cx.ConstantMix(mix, cx.Every("year")),
        "hold": cx.BuyAndHold(mix),
    }
    for years in (5, 30):
        generator = generator_for("compare after tax", years)
        returns = np.array(list(market("GARCH t", 12, 12 * years + 1, TAXED_PATHS, generator)))
        dates = pd.date_range("1990-06-30", periods=len(returns), freq="ME")
        tables = [
            cx.compare(
                pd.DataFrame(100 * (1 + returns[:, :, path]).cumprod(axis=0), dates, list(mix)),
                rules,
                costs=cx.Costs(fee=FEE),
                tax=tax,
                draws=DRAWS,
                seed=path,
            ).differences
            for path in range(TAXED_PATHS)
        ]
        truth = sum(table["estimate"] for table in tables) / len(tables)
        hits = sum(truth.between(table["lower"], table["upper"]) * 1 for table in tables)
        for name in ("year", "hold"):
            shares = hits[name][["growth", "growth_after_tax", "volatility", "sharpe"]] / len(
                tables
            )
            yield [f"{name} less band", f"{years} years, monthly", *map("{:.3f}".format, shares)]


TABLES = {"coverage": coverage, "after_tax": after_tax}
