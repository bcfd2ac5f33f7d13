"""Brownian prices, and the closed forms for a band around one risky asset."""

import numpy as np
import pandas as pd

OVERSHOOT = 0.5826  # of a random walk past a boundary, in its steps (Siegmund 1979)
ROWS_A_YEAR = 365.25


def brownian_prices(weight, volatility, seed=0, years=60):
    """Daily prices with exactly this volatility, at whose drift the weight has none."""
    dates = pd.date_range("1950", periods=int(years * ROWS_A_YEAR))
    shocks = np.random.default_rng(seed).normal(size=len(dates))
    steps = (shocks - shocks.mean()) / shocks.std() * volatility / np.sqrt(ROWS_A_YEAR)
    return pd.Series(np.exp((steps + (weight - 0.5) * volatility**2 / ROWS_A_YEAR).cumsum()), dates)


def best_half_width(weight, cost, aversion, kind):
    factor = 1.5 if kind == "band to edge" else 6
    return (factor * cost * weight**2 * (1 - weight) ** 2 / aversion) ** (1 / 3)


def overshoot(weight, volatility):
    """Daily closes pass a band before they are seen, so it acts as one that is this much wider."""
    return OVERSHOOT * abs(weight * (1 - weight)) * volatility / np.sqrt(ROWS_A_YEAR)


def cost_and_tracking_error(width, weight, volatility, cost, kind):
    """Trading to the edge spreads the weight evenly over the band; to the target, in a triangle."""
    variance = (weight * (1 - weight) * volatility) ** 2
    if kind == "band to edge":
        return cost * variance / (2 * width), volatility * width / np.sqrt(3)
    return cost * variance / width, volatility * width / np.sqrt(6)


def fitted_best(table, kind, shift):
    """Return the least of a smooth curve through the losses of one kind of band."""
    rules = table[table["kind"] == kind]
    widths = rules["band"].to_numpy() + shift
    powers = np.column_stack([1 / widths, widths**2])
    (of_cost, of_drift), *_ = np.linalg.lstsq(
        powers / rules[["loss"]].to_numpy(), np.ones(len(rules))
    )
    return (of_cost / (2 * of_drift)) ** (1 / 3)
