"""The choice of a band on Brownian prices, beside its closed forms."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import crossings as cx

sys.path.append(str(Path(__file__).parents[2] / "tests" / "support"))
from brownian_bands import (
    best_half_width,
    brownian_prices,
    cost_and_tracking_error,
    fitted_best,
    overshoot,
)

VOLATILITY = 0.2
DESIGNS = [(0.6, 0.001, 3), (0.6, 0.0002, 3), (0.6, 0.005, 3), (0.6, 0.001, 10), (0.2, 0.001, 3)]
DESIGNS += [(2.0, 0.001, 1), (-0.5, 0.001, 3)]


def closed_forms() -> Iterator[list[str]]:
    """The best band beside its closed form"""
    yield [
        *("Weight", "Cost", "Risk aversion", "Trades", "Closed form", "Measured"),
        *("With the overshoot", "Cost over theory", "Tracking error over theory"),
    ]
    for weight, cost, aversion in DESIGNS:
        prices, shift = (
            brownian_prices(weight, VOLATILITY, years=200),
            overshoot(weight, VOLATILITY),
        )
        for kind in ("band to edge", "band to target"):
            theory = best_half_width(weight, cost, aversion, kind)
            bands = theory * 1.15 ** np.arange(-3, 4) - shift
            table = cx.choose_band(
                prices,
                weight,
                costs=cx.Costs(fee=cost),
                risk_aversion=aversion,
                bands=bands,
                calendars=["year"],
                years=100,
                paths=20,
                block="1 row",
            ).table
            found = fitted_best(table, kind, shift)
            middle = table[table["kind"] == kind].iloc[3][["cost", "tracking_error"]]
            ratios = middle / cost_and_tracking_error(theory, weight, VOLATILITY, cost, kind)
            yield [
                *(f"{each:g}" for each in (weight, cost, aversion)),
                kind.removeprefix("band "),
                *(f"{each:.4f}" for each in (theory, found - shift, found)),
                *(f"{each:.2f}" for each in ratios),
            ]


TABLES = {"closed_forms": closed_forms}
