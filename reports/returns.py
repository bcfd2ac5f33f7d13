"""A backtest's returns by month, and over rolling windows."""

import numpy as np
from matplotlib.axes import Axes

from ..engine.errors import InputError
from ..engine.results.result import Result
from .layers import layer_without_flows
from .performance import (
    beside_benchmark,
    recorded_times,
    require_result,
    shown_until,
)
from .periods import MONTHS, shade_places, shade_reach, years_text
from .style import GREY, SMALL, round_ticks, say, show_percent, styled, titled
from .thinning import draw_line, instants

ROLLING = "Rolling return a year"
_ROW_HEIGHT, _TALLEST = 0.22, 12  # inches
_LEAST_CELL = (0.36, 0.13)  # the inches that a number needs


def plot_monthly_returns(
    result: Result, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a heat map of the return in each month, with losses red and gains blue.

    Cells show their percentage where it fits, and otherwise a bar explains the colours.

    Parameters
    ----------
    result : Result
    label : str, optional
        A name for the title.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    require_result(result)
    monthly = result.monthly_returns.reindex(columns=range(1, 13))
    returns, reach = monthly.to_numpy(float), shade_reach(monthly)
    height = min(0.8 + _ROW_HEIGHT * len(monthly), _TALLEST)
    ax = styled(ax, titled("Monthly returns, in %", label), height)
    if monthly.empty:
        return say(ax, "This run has no returns.")
    edges = (-0.5, 11.5, monthly.index[-1] + 0.5, monthly.index[0] - 0.5)
    places = shade_places(returns, reach)
    image = ax.imshow(places, "RdBu", vmin=0, vmax=1, aspect="auto", extent=edges)
    image.set_interpolation("none")
    ax.grid(False)
    ax.spines["bottom"].set_visible(False)
    cell = np.array(ax.bbox.size) / ax.figure.dpi / returns.shape[::-1]
    ax.set_xticks(range(12), [month[: 3 if cell[0] > 0.3 else 1] for month in MONTHS])
    if (cell > _LEAST_CELL).all():
        ax.set_yticks(monthly.index, map(str, monthly.index))
        for row, month in np.argwhere(~np.isnan(returns)):
            text, year = f"{100 * returns[row, month]:z,.1f}", monthly.index[row]
            ax.text(month, year, text, ha="center", va="center", fontsize=8, color="black")
    else:
        ax.yaxis.set_major_locator(round_ticks(integer=True))
        ticks = shade_places(np.array([-reach, 0, reach]), reach).tolist()
        bar = ax.figure.colorbar(image, ax=ax, boundaries=np.linspace(ticks[0], ticks[2], 41))
        bar.set_ticks(ticks, labels=[f"≤ {-100 * reach:.1f}", "0", f"≥ {100 * reach:.1f}"])
        bar.ax.tick_params(labelsize=SMALL, length=0)
        bar.ax.spines[:].set_visible(False)
    return ax


def plot_rolling_returns(
    result: Result, *, years: int = 1, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the yearly rate of return over the window up to each date, and the benchmark's.

    Parameters
    ----------
    result : Result
    years : int
        The window: one of the columns of ``result.rolling_returns``.
    label : str, optional
        Its name in the legend, for several on one `ax`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    times, rolling = recorded_times(result), result.rolling_returns
    if years != 1 and years not in list(rolling):
        windows = ", ".join(map(str, rolling)) or "none"
        raise InputError(f"years must be a window that this run has ({windows}), not {years!r}.")
    rates = rolling.reindex(columns=[years])[years].dropna()
    layer = layer_without_flows(ax, ROLLING, label, len(result.flows) > 0, height=2.6)
    layer.ax.axhline(0, color=GREY, linewidth=0.6)
    if len(rates):
        look = {"linewidth": 0.8, "zorder": 3, **layer.look()}
        line = draw_line(layer.ax, instants(rates.index), rates.to_numpy(), **look)
        layer.add(line, f"Portfolio, {years_text(years)}", f"{{}}, {years_text(years)}")
        shared = beside_benchmark(result)
        if shared and years in (theirs := shared[1].rolling_returns):
            rates, look = theirs[years].dropna(), {"color": GREY, "linewidth": 0.8}
            layer.add_companion(instants(rates.index), rates.to_numpy(), "Benchmark", "--", **look)
    else:
        layer.add(layer.ax.plot([], **layer.look())[0], "Lasted under a year")
    show_percent(layer.ax.yaxis)
    layer.show_times(times[0], shown_until(result), result.zone)
    return layer.finish()
