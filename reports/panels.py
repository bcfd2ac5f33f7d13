"""A whole backtest in one figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..engine.errors import InputError
from ..engine.results.result import Result
from .corridor import counted_crossings, plot_corridor
from .holdings import plot_weights
from .layers import layers_on
from .performance import plot_drawdown, plot_equity, require_result
from .returns import ROLLING, plot_rolling_returns
from .style import new_figure

_HEIGHTS = (2.3, 1, 1.4, 1)


def overview(
    result: Result, *, label: str | None = None, ax: Sequence[Axes] | None = None
) -> Figure:
    """Draw the value, the drawdown, any crossings and the weights, as `Result.plot` does.

    Parameters
    ----------
    result : Result
    label : str, optional
        Its name in the legends, for several on the same Axes.
    ax : three or four Axes, optional
        Three leave out the crossings. The third of four shows rolling returns if no boundary or
        band made a crossing, and keeps to what an earlier call drew on it.

    Returns
    -------
    Figure
    """
    require_result(result)
    if ax is None:
        axes = new_figure(9, 7.5).subplots(4, sharex=True, height_ratios=_HEIGHTS)
    elif len(axes := np.ravel(np.array(ax, object))) not in (3, 4):
        raise InputError(
            f"ax must be three or four Axes, as from pyplot.subplots(4), not {len(axes)}."
        )
    plot_equity(result, label=label, ax=axes[0])
    plot_drawdown(result, label=label, ax=axes[1])
    if len(axes) == 4:
        is_rolling = counted_crossings(result).empty
        if layers_on(axes[2]):
            is_rolling = axes[2].get_title("left").startswith(ROLLING)
        if is_rolling:
            plot_rolling_returns(result, label=label, ax=axes[2])
        else:
            plot_corridor(result, relative=True, label=label, ax=axes[2])
    plot_weights(result, label=label, ax=axes[-1])
    return axes[0].figure


def height_for(result: Result) -> float:
    """Return the inches that the overview on a result's page needs."""
    return 7.5 if len(counted_crossings(result)) else 5.9


def panels(figure: Figure, result: Result) -> Any:
    """Divide a figure for that overview, which has a panel of crossings only if there are any."""
    heights = _HEIGHTS if len(counted_crossings(result)) else (2.3, 1, 1)
    return figure.subplots(len(heights), sharex=True, height_ratios=heights)
