"""The time to the next crossing, and the number of crossings by a horizon."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from ..engine.errors import InputError
from ..stats.distributions.counts import COUNTS, CountDistribution, CountsByHorizon
from ..stats.distributions.exits import FirstExit
from .layers import new_layer, shared_title
from .outlook import FAN_QUANTILES, add_fan
from .style import BLUE, DOWN, SKY, UP, mark, require, round_ticks, show_percent, styled

_MOST_BARS = 80
_MOST_HORIZONS = 2000
_TAIL_LEFT_OUT = 0.01


def plot_first_exit(exits: FirstExit, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw how long a spell lasts, with upper exits above the axis and lower ones below it.

    The longest 1% of spells is left out, and neighbouring steps share a bar if there are many.

    Parameters
    ----------
    exits : FirstExit
        From `first_exit` or `brownian_first_exit`.
    label : str, optional
        Its name in the legend, for several on one `ax`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    require("exits", exits, "upper_probability", "what first_exit() returns")
    steps = int(exits.quantile(1 - _TAIL_LEFT_OUT)) + 1
    width, first = -(-steps // _MOST_BARS), int(exits.up[0] + exits.down[0] == 0)
    edges = np.arange(first, steps + width, width)
    layer = new_layer(styled(ax, "Time to the next crossing"), label, "Exits")
    ax, own = layer.ax, None if layer.is_plain else layer.colour
    # Heights are those of the first layer's bars, whatever the width of this one's.
    per, step = layer.kept["bars"] = width, exits.step
    if layer.earlier:
        per, step = layer.earlier[0].kept.get("bars", (per, step))
    if step != exits.step:
        raise InputError(f"ax shows steps of {step}, and these are of {exits.step}; use another.")
    for name, mass, sign, colour in (("Up", exits.up, 1, UP), ("Down", exits.down, -1, DOWN)):
        below = np.r_[0, mass.cumsum()][np.minimum(edges, len(mass))]
        heights = sign * np.diff(below) * per / width
        bars = ax.stairs(heights, edges - 0.5, fill=not own, color=own or colour, alpha=0.85)
        layer.add(bars, f"{name}, {mass.sum():.1%}")
    layer.add(mark(ax, exits.mean, own), f"Mean {exits.mean:,.1f}")
    show_percent(ax.yaxis, signed=False)
    ax.xaxis.set_major_locator(round_ticks(integer=True))
    ax.set_xlabel(_steps_of(exits.step))
    ax.set_ylabel("Probability" if per == 1 else f"Probability per {per:,} steps")
    return layer.finish()


def plot_counts(
    counts: CountDistribution | CountsByHorizon, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the distribution of a count of crossings: bars at one horizon, a fan over many.

    Parameters
    ----------
    counts : CountDistribution or CountsByHorizon
        From `count_distribution`, `direct_count_distribution` or `counts_by_horizon`.
    label : str, optional
        Its name in the legend, for several on one `ax`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    require("counts", counts, "lowest", "what count_distribution() returns")
    if isinstance(counts, CountsByHorizon):
        return _counts_by_horizon(counts, label, ax)
    title = f"{COUNTS[counts.count]} in {counts.horizon:,} steps"
    layer = new_layer(styled(ax, shared_title(ax, title, "Crossings")), label, "Count")
    ax, own = layer.ax, None if layer.is_plain else layer.colour
    least, low, high, most = (int(counts.quantile(q)) for q in (0.0005, 0.05, 0.95, 0.9995))
    shown = counts.probabilities.loc[least - 1 : most + 1]
    is_central = (shown.index >= low) & (shown.index <= high)
    central = _draw_masses(ax, shown[is_central], len(shown), to_rgba(own, 0.6) if own else BLUE)
    for tail in (shown.loc[: low - 1], shown.loc[high + 1 :]):
        _draw_masses(ax, tail, len(shown), to_rgba(own, 0.25) if own else SKY)
    layer.add(central, f"5% to 95%: {low:,} to {high:,}")
    layer.add(mark(ax, counts.mean, own), f"Mean {counts.mean:,.1f}")
    show_percent(ax.yaxis)
    ax.xaxis.set_major_locator(round_ticks(integer=True))
    ax.set(xlabel="Count", ylabel="Probability")
    return layer.finish()


def _steps_of(step: float | pd.Timedelta) -> str:
    if not isinstance(step, pd.Timedelta):
        return "Steps" if step == 1 else f"Steps of {step:.4g}"
    if step == pd.Timedelta(days=1):
        return "Days"
    return "Steps of " + str(step).removeprefix("0 days ").removesuffix(" 00:00:00")


def _draw_masses(ax: Axes, masses: pd.Series, of: int, colour: Any) -> Any:
    if of <= _MOST_BARS or masses.empty:
        return ax.bar(masses.index, masses, 0.85, color=colour)
    edges = np.arange(masses.index[0], masses.index[-1] + 2) - 0.5
    return ax.stairs(masses, edges, fill=True, color=colour)


def _counts_by_horizon(counts: CountsByHorizon, label: str | None, ax: Axes | None) -> Axes:
    title = shared_title(ax, COUNTS[counts.count], "Crossings")
    layer = new_layer(styled(ax, title), label, "Count")
    rows = np.unique(np.linspace(0, counts.horizon - 1, _MOST_HORIZONS).astype(int))
    add_fan(layer, counts.quantile(list(FAN_QUANTILES)).iloc[rows])
    layer.ax.yaxis.set_major_locator(round_ticks(integer=True))
    layer.ax.set(xlabel="Steps ahead", ylabel="Count")
    return layer.finish()
