"""The time to the next crossing, and the number of crossings by a horizon."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..stats.distributions.counts import COUNTS, CountDistribution, CountsByHorizon
from ..stats.distributions.exits import FirstExit
from .outlook import FAN_QUANTILES, draw_fan
from .style import BLUE, DOWN, SKY, UP, add_legend, mark, require, round_ticks, show_percent, styled

_MOST_BARS = 80
_MOST_HORIZONS = 2000
_TAIL_LEFT_OUT = 0.01


def plot_first_exit(exits: FirstExit, *, ax: Axes | None = None) -> Axes:
    """Draw how long a spell lasts, with upper exits above the axis and lower ones below it.

    The longest 1% of spells is left out, and neighbouring steps share a bar if there are many.

    Parameters
    ----------
    exits : FirstExit
        From `first_exit` or `brownian_first_exit`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    require("exits", exits, "upper_probability", "what first_exit() returns")
    steps = int(exits.quantile(1 - _TAIL_LEFT_OUT)) + 1
    width, first = -(-steps // _MOST_BARS), int(exits.up[0] + exits.down[0] == 0)
    edges = np.arange(first, steps + width, width)
    ax = styled(ax, "Time to the next crossing")
    entries: list[tuple[Any, str]] = []
    for name, mass, sign, colour in (("Up", exits.up, 1, UP), ("Down", exits.down, -1, DOWN)):
        below = np.r_[0, mass.cumsum()][np.minimum(edges, len(mass))]
        bars = ax.stairs(sign * np.diff(below), edges - 0.5, fill=True, color=colour, alpha=0.85)
        entries.append((bars, f"{name}, {mass.sum():.1%}"))
    entries.append((mark(ax, exits.mean), f"Mean {exits.mean:,.1f}"))
    show_percent(ax.yaxis, signed=False)
    ax.xaxis.set_major_locator(round_ticks(integer=True))
    ax.set_xlabel(_steps_of(exits.step))
    ax.set_ylabel("Probability" if width == 1 else f"Probability per {width:,} steps")
    add_legend(ax, entries)
    return ax


def plot_counts(counts: CountDistribution | CountsByHorizon, *, ax: Axes | None = None) -> Axes:
    """Draw the distribution of a count of crossings: bars at one horizon, a fan over many.

    Parameters
    ----------
    counts : CountDistribution or CountsByHorizon
        From `count_distribution`, `direct_count_distribution` or `counts_by_horizon`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    require("counts", counts, "lowest", "what count_distribution() returns")
    if isinstance(counts, CountsByHorizon):
        return _counts_by_horizon(counts, ax)
    ax = styled(ax, f"{COUNTS[counts.count]} in {counts.horizon:,} steps")
    least, low, high, most = (int(counts.quantile(q)) for q in (0.0005, 0.05, 0.95, 0.9995))
    shown = counts.probabilities.loc[least - 1 : most + 1]
    is_central = (shown.index >= low) & (shown.index <= high)
    central = _draw_masses(ax, shown[is_central], len(shown), BLUE)
    for tail in (shown.loc[: low - 1], shown.loc[high + 1 :]):
        _draw_masses(ax, tail, len(shown), SKY)
    mean = mark(ax, counts.mean)
    show_percent(ax.yaxis)
    ax.xaxis.set_major_locator(round_ticks(integer=True))
    ax.set(xlabel="Count", ylabel="Probability")
    add_legend(
        ax, [(central, f"5% to 95%: {low:,} to {high:,}"), (mean, f"Mean {counts.mean:,.1f}")]
    )
    return ax


def _steps_of(step: float | pd.Timedelta) -> str:
    if not isinstance(step, pd.Timedelta):
        return "Steps" if step == 1 else f"Steps of {step:.4g}"
    if step == pd.Timedelta(days=1):
        return "Days"
    return "Steps of " + str(step).removeprefix("0 days ").removesuffix(" 00:00:00")


def _draw_masses(ax: Axes, masses: pd.Series, of: int, colour: str) -> Any:
    if of <= _MOST_BARS or masses.empty:
        return ax.bar(masses.index, masses, 0.85, color=colour)
    edges = np.arange(masses.index[0], masses.index[-1] + 2) - 0.5
    return ax.stairs(masses, edges, fill=True, color=colour)


def _counts_by_horizon(counts: CountsByHorizon, ax: Axes | None) -> Axes:
    ax = styled(ax, COUNTS[counts.count])
    rows = np.unique(np.linspace(0, counts.horizon - 1, _MOST_HORIZONS).astype(int))
    entries = draw_fan(ax, counts.quantile(list(FAN_QUANTILES)).iloc[rows])
    ax.yaxis.set_major_locator(round_ticks(integer=True))
    ax.set(xlabel="Steps ahead", ylabel="Count")
    add_legend(ax, entries)
    return ax
