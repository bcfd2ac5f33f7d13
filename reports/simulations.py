"""Figures of a simulation: the fan of the value, the chance of running out, and drawdowns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..engine.errors import InputError
from .outlook import FAN_QUANTILES, draw_fan
from .style import (
    GREY,
    add_legend,
    line_look,
    new_figure,
    printable,
    require,
    show_amounts,
    show_percent,
    styled,
)

_LOW = 0.05
_MOST_POINTS = 400


def plot_simulation(simulated: Any, *, ax: Sequence[Axes] | None = None) -> Figure:
    """Draw the value, the chance of running out if there is any, and the worst drawdowns.

    One strategy gets bands that hold 50%, 90% and 98% of its paths. Several get their medians and
    their 5% quantiles. Values are in real terms if the simulation has a price index.

    Parameters
    ----------
    simulated : SimulatedPaths or SimulatedStrategies
        From `crossings.simulate`.
    ax : three Axes, optional

    Returns
    -------
    Figure
    """
    require("simulated", simulated, "depletion_by_year", "what simulate() returns")
    if ax is None:
        axes = simulation_panels(new_figure(9, height_of_panels(simulated)), simulated)
    elif len(axes := np.ravel(np.array(ax, object))) != 3:
        raise InputError(f"ax must be three Axes, as from pyplot.subplots(3), not {len(axes)}.")
    draw_simulation(simulated, axes)
    return axes[0].figure


def by_name(simulated: Any) -> Mapping[str, Any]:
    """Return the strategies of a simulation. A lone one has an empty name."""
    return simulated if isinstance(simulated, Mapping) else {"": simulated}


def height_of_panels(simulated: Any) -> float:
    """Return the inches that the panels need."""
    return 7.2 if np.any(simulated.chance_of_depletion) else 5.4


def simulation_panels(figure: Figure, simulated: Any) -> Any:
    """Divide a figure, leaving out the panel for running out if no path does."""
    heights = (2, 1, 1) if np.any(simulated.chance_of_depletion) else (2, 1)
    return figure.subplots(len(heights), height_ratios=heights)


def draw_simulation(simulated: Any, axes: Sequence[Axes]) -> None:
    """Fill two or three panels."""
    each = by_name(simulated)
    _draw_values(axes[0], each)
    if len(axes) == 3:
        _draw_depletion(axes[1], each)
    _draw_drawdowns(axes[-1], each)


def _draw_values(ax: Axes, each: Mapping[str, Any]) -> None:
    table = next(iter(each.values())).table
    is_real, has_flows = "real_final_value" in table, table["flows"].any()
    styled(ax, ("Real value" if is_real else "Value") + ", after flows" * bool(has_flows))
    fans = {name: one.fan(FAN_QUANTILES, real=is_real) for name, one in each.items()}
    if len(fans) == 1:
        (shown,) = fans.values()
        entries, top = draw_fan(ax, shown), shown[0.75].max() * 2.5
        shown = shown.to_numpy()
    else:
        entries, top = [], np.inf
        for number, (name, fan) in enumerate(fans.items()):
            (median,) = ax.plot(fan[0.5], **line_look(number))
            ax.plot(fan[_LOW], color=median.get_color(), linestyle=":", linewidth=1.2)
            entries.append((median, printable(name)))
        entries += [
            (Line2D([], [], color=GREY), "Median"),
            (Line2D([], [], color=GREY, linestyle=":"), f"Worst {_LOW:.0%}"),
        ]
        shown = np.array([fan[[_LOW, 0.5]] for fan in fans.values()])
    # An account that is running out would stretch a log scale without end.
    is_emptying = any(np.any(one.chance_of_depletion) for one in each.values())
    show_amounts(ax, 0.0 if is_emptying else shown.min(), shown.max())
    # The luckiest paths would hide the rest, and so would the debts of the ruined.
    if ax.get_yscale() == "linear" and (shown.max() > top > 0 or shown.min() < 0 < shown.max()):
        top = min(top, 1.05 * shown.max())
        ax.set_ylim(-0.05 * top, top)
    ax.margins(x=0)
    ax.set_xlabel("Years from the start")
    add_legend(ax, entries)


def _draw_depletion(ax: Axes, each: Mapping[str, Any]) -> None:
    styled(ax, "Paths that have run out")
    for number, one in enumerate(each.values()):
        ax.plot(one.depletion_by_year, **line_look(number), clip_on=False)
    ax.set(xlabel="Years from the start", ylim=(0, None), xmargin=0)
    show_percent(ax.yaxis)


def _draw_drawdowns(ax: Axes, each: Mapping[str, Any]) -> None:
    styled(ax, "Paths that fell at least so far")
    for number, one in enumerate(each.values()):
        depths = np.sort(-one.table["max_drawdown"].to_numpy())
        kept = np.unique(np.linspace(0, len(depths) - 1, _MOST_POINTS).astype(int))
        shares = np.r_[1.0, 1 - kept / len(depths), 0.0]
        ax.step(np.r_[0.0, depths[kept], depths[-1]], shares, **line_look(number))
    ax.set(xlabel="Worst drawdown, leaving out flows", xlim=(0, None), ylim=(0, 1.03))
    show_percent(ax.xaxis)
    show_percent(ax.yaxis)
