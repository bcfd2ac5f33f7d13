"""A whole backtest in one figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..engine.errors import InputError
from ..engine.results.result import Result
from .corridor import plot_corridor
from .holdings import plot_weights
from .performance import plot_drawdown, plot_equity, require_result
from .style import new_figure

_HEIGHTS = (2.3, 1, 1.4, 1)


def overview(result: Result, *, ax: Sequence[Axes] | None = None) -> Figure:
    """Draw the value, the drawdown, the crossings and the weights, as `Result.plot` does.

    Parameters
    ----------
    result : Result
    ax : four Axes, optional

    Returns
    -------
    Figure
    """
    require_result(result)
    if ax is None:
        axes = panels(new_figure(9, 7.5))
    elif len(axes := np.ravel(np.array(ax, object))) != len(_HEIGHTS):
        raise InputError(f"ax must be four Axes, as from pyplot.subplots(4), not {len(axes)}.")
    plot_equity(result, ax=axes[0])
    plot_drawdown(result, ax=axes[1])
    plot_corridor(result, relative=True, ax=axes[2])
    plot_weights(result, ax=axes[3])
    return axes[0].figure


def panels(figure: Figure) -> Any:
    """Divide a figure into the overview's four axes."""
    return figure.subplots(len(_HEIGHTS), sharex=True, height_ratios=_HEIGHTS)
