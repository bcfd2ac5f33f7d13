"""A forecast's fan, and growth against leverage."""

from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from .style import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    add_legend,
    mark,
    require,
    show_amounts,
    show_percent,
    styled,
)

FAN_QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_LAYER_OPACITY = 0.17


class Forecast(Protocol):
    """What `crossings.forecast` returns."""

    def fan(self, q: Any = ...) -> pd.DataFrame: ...


class PortfolioChoice(Protocol):
    """What `crossings.optimal_portfolio` returns."""

    @property
    def curve(self) -> pd.DataFrame: ...


def plot_forecast(forecast: Forecast, *, ax: Axes | None = None) -> Axes:
    """Draw the median of the future value, within bands that hold 50%, 90% and 98% of outcomes.

    Parameters
    ----------
    forecast : Forecast
        From `crossings.forecast`, or its ``lattice``.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    require("forecast", forecast, "fan", "what forecast() returns")
    fan = forecast.fan(FAN_QUANTILES)
    unit, present = str(fan.index.name), fan.iloc[0, 0]
    if unit == "years" and fan.index[-1] < 0.5:
        days = fan.index * 365.25
        unit, fan.index = ("days", days) if days[-1] >= 2 else ("hours", 24 * days)
    ax = styled(ax, "Forecast of the value")
    entries = draw_fan(ax, fan)
    entries.append((ax.axhline(present, color=GREY, linewidth=1, linestyle="--"), "Now"))
    show_amounts(ax, fan.min(axis=None), fan.max(axis=None))
    ax.set_xlabel(f"{unit.capitalize()} ahead")
    add_legend(ax, entries)
    return ax


def draw_fan(ax: Axes, quantiles: pd.DataFrame) -> list[tuple[Any, str]]:
    """Draw a column for each of `FAN_QUANTILES` as nested bands; return the legend's entries."""
    entries: list[tuple[Any, str]] = []
    for depth in range(len(FAN_QUANTILES) // 2):
        low, high = FAN_QUANTILES[depth], FAN_QUANTILES[-1 - depth]
        colour = to_rgba(BLUE, _LAYER_OPACITY)
        ax.fill_between(quantiles.index, quantiles[low], quantiles[high], color=colour, linewidth=0)
        stacked = to_rgba(BLUE, 1 - (1 - _LAYER_OPACITY) ** (depth + 1))
        entries.insert(0, (Patch(facecolor=stacked), f"{high - low:.0%}"))
    ax.margins(x=0)
    return [(ax.plot(quantiles.index, quantiles[0.5], color=BLUE)[0], "Median"), *entries]


def plot_leverage(choice: PortfolioChoice, *, ax: Axes | None = None) -> Axes:
    """Draw the yearly log growth of the best candidate at each leverage, and mark the choice.

    Parameters
    ----------
    choice : PortfolioChoice
        From `optimal_portfolio` or `brownian_portfolio`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    require("choice", choice, "curve", "what optimal_portfolio() returns")
    curve = choice.curve
    survived = curve["log_growth"] > -np.inf
    growth, equivalent = (
        curve[name].where(survived) for name in ("log_growth", "certainty_equivalent")
    )
    ax = styled(ax, "Growth against leverage")
    ax.axhline(0, color=GREY, linewidth=0.6)
    entries = [(ax.plot(growth, ".-", color=BLUE, markersize=4)[0], "Growth")]
    if not np.allclose(growth, equivalent, equal_nan=True):
        (line,) = ax.plot(equivalent, ".-", color=ORANGE, markersize=4)
        entries.append((line, "Certainty equivalent"))
    if len(refused := growth[survived & ~curve["allowed"]]):
        (marks,) = ax.plot(refused, "o", color=GREY, markerfacecolor="white", markersize=5)
        entries.append((marks, "Over the risk limit"))
    if len(ruined := curve.index[~survived]):
        # From top to bottom, since a mark at any height would read as a rate of growth.
        lines = [ax.axvline(weight, color=RED, alpha=0.35, linewidth=3) for weight in ruined]
        entries.append((lines[0], "Ruined"))
    best = equivalent[curve["allowed"]].idxmax()
    entries.append((mark(ax, best), f"Best: {best:g}"))
    show_percent(ax.yaxis)
    ax.set(xlabel="Leverage", ylabel="Log growth a year")
    add_legend(ax, entries)
    return ax
