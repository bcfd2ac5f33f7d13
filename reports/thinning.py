"""Cuts long series down to what a figure can show, keeping every visible peak and trough."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

SLICES = 1500  # of the time axis; about one for each pixel


def instants(times: Any) -> np.ndarray:
    """Return times as matplotlib takes them fastest: numpy's, in UTC if they have a zone."""
    return pd.DatetimeIndex(times).as_unit("ns").asi8.view("M8[ns]")


def extreme_rows(times: np.ndarray, values: np.ndarray, slices: int = SLICES) -> np.ndarray:
    """Return the first, lowest, highest and last row of each equal slice of the sorted `times`."""
    if len(times) <= 4 * slices:
        return np.arange(len(times))
    ticks = times.view(np.int64)
    edges = np.linspace(0, float(ticks[-1]) - float(ticks[0]), slices, endpoint=False)
    starts = np.unique(np.searchsorted(ticks, ticks[0] + edges.astype(np.int64)))
    lengths = np.diff(starts, append=len(times))
    kept = [starts, starts + lengths - 1]
    for extreme in (np.fmin, np.fmax):
        reached = np.flatnonzero(values == np.repeat(extreme.reduceat(values, starts), lengths))
        if len(reached):
            kept.append(reached[np.minimum(np.searchsorted(reached, starts), len(reached) - 1)])
    return np.unique(np.concatenate(kept))


def draw_line(ax: Axes, times: np.ndarray, values: np.ndarray, **look: Any) -> Line2D:
    """Draw a thinned series; a single row becomes a dot."""
    rows = extreme_rows(times, values)
    marker = "o" if times[0] == times[-1] else ""
    look = {"linewidth": 1.1, "marker": marker, "markersize": 4, **look}
    return ax.plot(times[rows], values[rows], **look)[0]
