"""A forecast's fan, and growth against leverage."""

from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from ..engine.errors import InputError
from .layers import Layer, layer_without_flows, new_layer
from .style import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    mark,
    require,
    show_amounts,
    show_percent,
    styled,
)

FAN_QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_LAYER_OPACITY = 0.17
_HOURS = {"years": 24 * 365.25, "days": 24, "hours": 1}


class Forecast(Protocol):
    """What `crossings.forecast` returns."""

    def fan(self, q: Any = ...) -> pd.DataFrame: ...


class PortfolioChoice(Protocol):
    """What `crossings.optimal_portfolio` returns."""

    @property
    def curve(self) -> pd.DataFrame: ...


def plot_forecast(forecast: Forecast, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the median of the future value, within bands that hold 50%, 90% and 98% of outcomes.

    Future deposits and withdrawals are left out, which the title says if the run had any.

    Parameters
    ----------
    forecast : Forecast
        From `crossings.forecast`, or its ``lattice``.
    label : str, optional
        Its name in the legend, for several on one `ax`.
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
    has_flows = any("withdrawals are not included" in n for n in getattr(forecast, "notes", ()))
    layer = layer_without_flows(ax, "Forecast of the value", label, has_flows)
    ax, layer.kept["unit"] = layer.ax, unit
    if layer.earlier and (shown := layer.earlier[0].kept.get("unit", unit)) != unit:
        if "rows" in (shown, unit):
            raise InputError(
                f"ax shows {shown} ahead, and this forecast is in {unit}; use another."
            )
        fan.index, unit = fan.index * _HOURS[unit] / _HOURS[shown], shown
    add_fan(layer, fan)
    layer.add(ax.axhline(present, color=GREY, linewidth=1, linestyle="--"), "Now", "")
    show_amounts(ax, *ax.dataLim.intervaly)
    ax.set_xlabel(f"{unit.capitalize()} ahead")
    return layer.finish()


def add_fan(layer: Layer, quantiles: pd.DataFrame) -> None:
    """Draw a fan in a layer's colour. The first one's legend explains the bands of all."""
    (median, _), *bands = draw_fan(layer.ax, quantiles, layer.colour)
    layer.add(median, "Median", "{}: median")
    for band, share in bands:
        layer.add(band, share, "" if layer.earlier else share)


def draw_fan(ax: Axes, quantiles: pd.DataFrame, colour: str = BLUE) -> list[tuple[Any, str]]:
    """Draw a column for each of `FAN_QUANTILES` as nested bands; return the legend's entries."""
    entries: list[tuple[Any, str]] = []
    for depth in range(len(FAN_QUANTILES) // 2):
        low, high = FAN_QUANTILES[depth], FAN_QUANTILES[-1 - depth]
        shade = to_rgba(colour, _LAYER_OPACITY)
        ax.fill_between(quantiles.index, quantiles[low], quantiles[high], color=shade, linewidth=0)
        stacked = to_rgba(colour, 1 - (1 - _LAYER_OPACITY) ** (depth + 1))
        entries.insert(0, (Patch(facecolor=stacked), f"{high - low:.0%}"))
    ax.margins(x=0)
    return [(ax.plot(quantiles.index, quantiles[0.5], color=colour)[0], "Median"), *entries]


def plot_leverage(
    choice: PortfolioChoice, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the yearly log growth of the best candidate at each leverage, and mark the choice.

    Parameters
    ----------
    choice : PortfolioChoice
        From `optimal_portfolio` or `brownian_portfolio`.
    label : str, optional
        Its name in the legend, for several on one `ax`.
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
    layer = new_layer(styled(ax, "Growth against leverage"), label)
    ax, own = layer.ax, None if layer.is_plain else layer.colour
    ax.axhline(0, color=GREY, linewidth=0.6)
    layer.add(ax.plot(growth, marker=".", markersize=4, **layer.look())[0], "Growth")
    if not np.allclose(growth, equivalent, equal_nan=True):
        (line,) = ax.plot(equivalent, ".:" if own else ".-", color=own or ORANGE, markersize=4)
        layer.add(line, "Certainty equivalent")
    if len(refused := growth[survived & ~curve["allowed"]]):
        (marks,) = ax.plot(refused, "o", color=own or GREY, markerfacecolor="white", markersize=5)
        layer.add(marks, "Over the risk limit")
    if len(ruined := curve.index[~survived]):
        # From top to bottom, since a mark at any height would read as a rate of growth.
        lines = [ax.axvline(weight, color=own or RED, alpha=0.35, linewidth=3) for weight in ruined]
        layer.add(lines[0], "Ruined")
    best = equivalent[curve["allowed"]].idxmax()
    layer.add(mark(ax, best, own), f"Best: {best:g}")
    show_percent(ax.yaxis)
    ax.set(xlabel="Leverage", ylabel="Log growth a year")
    return layer.finish()
