"""Several runs in one figure, with their differences from the first."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..engine.errors import InputError
from .periods import years_text
from .style import (
    AS_TEXT,
    GREY,
    add_legend,
    line_look,
    mark,
    new_figure,
    printable,
    require,
    say,
    show_amounts,
    show_percent,
    show_times,
    styled,
)
from .thinning import draw_line, instants

FIGURES = {
    "growth": "Growth",
    "growth_after_tax": "Growth after tax",
    "volatility": "Volatility",
    "sharpe": "Sharpe ratio",
}
_NARROW = 6  # inches, below which the differences are drawn one above another
_LINES, _PER_NAME, _PER_PANEL = 7.6, 0.2, 0.75  # inches


def plot_comparison(comparison: Any, *, ax: Sequence[Axes] | None = None) -> Figure:
    """Draw each entry's growth, drawdown and rolling return, and its differences from the first.

    Parameters
    ----------
    comparison : Comparison
        From `compare`.
    ax : seven Axes, optional
        For growth, growth relative to the first entry, drawdown and rolling return; and for the
        differences in growth, after any tax on selling everything, volatility and Sharpe ratio.

    Returns
    -------
    Figure
    """
    require("comparison", comparison, "differences", "what compare() returns")
    if ax is None:
        axes = comparison_panels(new_figure(9, comparison_height(comparison, 9)), comparison)
    elif len(axes := list(np.ravel(np.array(ax, object)))) != 7:
        raise InputError(f"ax must be seven Axes, as from pyplot.subplots(7), not {len(axes)}.")
    _draw_histories(axes[:4], comparison)
    after_tax = comparison.differences.query("figure == 'growth_after_tax'")["estimate"]
    growth = "growth_after_tax" if len(after_tax) and after_tax.notna().all() else "growth"
    for each, figure in zip(axes[4:], (growth, "volatility", "sharpe"), strict=True):
        _draw_differences(each, comparison, figure)
    return axes[0].figure.figure  # that of a subfigure, or itself


def comparison_height(comparison: Any, width: float) -> float:
    """Return the inches that the figure needs at a width."""
    return sum(_heights(len(comparison.table), width))


def _heights(count: int, width: float) -> tuple[float, float]:
    differences = _PER_PANEL + _PER_NAME * count
    if width < _NARROW:
        return _LINES + _PER_NAME * count, 3 * differences
    return _LINES + _PER_NAME * count / 3, differences + 0.3


def comparison_panels(figure: Figure, comparison: Any) -> list[Axes]:
    """Divide a figure into the axes of `plot_comparison`."""
    width = figure.get_figwidth()
    heights = _heights(len(comparison.table), width)
    above, below = np.ravel(np.array(figure.subfigures(2, height_ratios=heights)))
    first = shortened(comparison.table.index[0], 14 if width < _NARROW else 40)
    title = f"Against {first}, {100 * comparison.level:g}% intervals"
    below.suptitle(title, x=0.01, ha="left", fontsize=10.5, color=GREY, **AS_TEXT)
    beside: dict[str, Any] = {"sharey": True, "gridspec_kw": {"wspace": 0.08}}
    histories = above.subplots(4, sharex=True, height_ratios=(2, 1.3, 1, 1))
    return [
        *histories,
        *(below.subplots(3) if width < _NARROW else below.subplots(1, 3, **beside)),
    ]


def _draw_histories(axes: Sequence[Axes], comparison: Any) -> None:
    own, table = comparison.performances, comparison.table
    has_flows = any(len(result.flows) for result in comparison.results.values())
    ax = styled(axes[0], "Growth of 1" + ", without flows" * has_flows)
    # A ruin is drawn down to here, so that it leaves the others their log scale.
    lasting = [own[name].growth.min() for name in table.index[~table["ruined"]]]
    floor = 0.8 * min(lasting, default=0)
    lines = _draw_lines(
        ax, {name: each.growth.clip(lower=floor) for name, each in own.items()}, 1.1
    )
    labels = []
    for line, (name, row) in zip(lines, table.iterrows(), strict=True):
        fate = " (ruined)" * row["ruined"] + " (ran out)" * row["depleted"]
        labels.append(shortened(name, 32) + fate)
        if fate:
            ax.plot(line.get_xdata()[-1], line.get_ydata()[-1], "x", color=line.get_color())
    show_amounts(ax, *ax.dataLim.intervaly)
    add_legend(ax, list(zip(lines, labels, strict=True)))
    first, base = table.index[0], own[table.index[0]].closes
    ax = styled(axes[1], f"Ahead of {shortened(first, 24)}")
    leads = {name: (each.closes / base[base > 0] - 1).dropna() for name, each in own.items()}
    _draw_lines(
        ax, {name: lead[:0] if table["ruined"][name] else lead for name, lead in leads.items()}, 0.9
    )
    show_percent(ax.yaxis)
    ax = styled(axes[2], "Drawdown")
    _draw_lines(ax, {name: each.drawdown.clip(lower=-1) for name, each in own.items()}, 0.7)
    show_percent(ax.yaxis)
    windows = {years for each in own.values() for years in each.rolling_returns}
    years = 3 if 10 in windows else 1
    ax = styled(axes[3], f"Return a year, over {years_text(years)}")
    rates = {name: each.rolling_returns.reindex(columns=[years]) for name, each in own.items()}
    _draw_lines(ax, {name: each[years].dropna() for name, each in rates.items()}, 0.7)
    show_percent(ax.yaxis)
    if not windows:
        say(ax, "The shared dates span less than a year.")
    for each in axes:
        show_times(
            each,
            min(line.get_xdata()[0] for line in lines),
            max(line.get_xdata()[-1] for line in lines),
            None,
        )


def _draw_lines(ax: Axes, series: Mapping[str, pd.Series], width: float) -> list[Any]:
    """Each is on its own wall clock, so that their dates agree."""
    return [
        draw_line(ax, instants(values.index.tz_localize(None)), values.to_numpy(), **look)
        for number, values in enumerate(series.values())
        if len(values)
        for look in [{"linewidth": width, **line_look(number)}]
    ]


def _draw_differences(ax: Axes, comparison: Any, figure: str) -> None:
    """A dot is filled where the difference is distinct."""
    rows = comparison.differences.xs(figure, level="figure")
    ax = styled(ax, FIGURES[figure])
    ax.grid(False)
    mark(ax, 0, GREY)
    for place, row in enumerate(rows.itertuples()):
        colour = line_look(place + 1)["color"]
        if np.isnan(row.lower):
            across = ax.get_yaxis_transform()
            ax.text(0.1, place, "no interval", va="center", color=GREY, size=8, transform=across)
            continue
        ax.plot([row.lower, row.upper], [place, place], color=colour, linewidth=2)
        ax.plot(row.estimate, place, "o", color=colour, mfc=colour if row.distinct else "white")
    ax.set_yticks(range(len(rows)), [shortened(name, 20) for name in rows.index], **AS_TEXT)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    if figure != "sharpe":
        show_percent(ax.xaxis)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))


def shortened(name: str, room: int) -> str:
    """Keep both ends, since names that are alike mostly differ at one of them."""
    text, head = printable(name, len(name)), room // 2
    return text if len(text) <= room else f"{text[:head]}…{text[head + 1 - room :]}"
