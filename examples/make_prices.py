"""Writes the made-up prices and rates that nightly.toml reads."""

from pathlib import Path

import numpy as np
import pandas as pd

folder = Path(__file__).parent
random = np.random.default_rng(0)
dates = pd.bdate_range("2020-01-01", "2024-12-31", name="date")

drifts, volatilities = np.array([0.08, 0.03, 0.04]), np.array([0.18, 0.07, 0.15])
steps = random.normal(drifts / 261, volatilities / np.sqrt(261), (len(dates), 3))
logs = pd.DataFrame(steps.cumsum(axis=0), dates, ["STOCKS", "BONDS", "GOLD"])

# The miners follow gold, with a gap that halves in about ten days.
gap = pd.Series(random.normal(0, 0.15, len(dates)), dates).ewm(halflife=10, adjust=False).mean()
logs["MINERS"] = logs["GOLD"] + gap
(100 * np.exp(logs)).round(2).to_csv(folder / "prices.csv")

years = pd.date_range("2020-01-01", periods=5, freq="YS", name="date")
pd.Series([1.5, 0.5, 2.0, 4.5, 5.0], years, name="rate").to_csv(folder / "rates.csv")
