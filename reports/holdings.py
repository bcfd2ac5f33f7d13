"""What a portfolio held, and what that cost."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import NullLocator

from ..engine.results.result import Result
from .layers import Layer, layers_on, new_layer
from .performance import require_result, shown_until, while_alive
from .style import (
    GREY,
    PALE,
    PALETTE,
    SMALL,
    printable,
    round_ticks,
    say,
    show_percent,
    styled,
)
from .thinning import draw_line, extreme_rows

_MOST_LINES = 2
_MOST_STACKED = 7
_STACK_SLICES = 500


def plot_weights(result: Result, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw each asset's share of the value: lines for one or two assets, a stack for more.

    In a stack, shorts lie below zero, and all but the seven largest assets are drawn as one.
    Over an earlier figure, which it would hide, a stack gives way to its two largest assets.

    Parameters
    ----------
    result : Result
    label : str, optional
        Its name in the legend, for several on one `ax`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    require_result(result)
    (times, held), symbols = while_alive(result.weights, result), result.weights.columns
    is_stacked = len(symbols) > _MOST_LINES and not layers_on(ax)
    layer = new_layer(styled(ax, "Weights, stacked" if is_stacked else "Weights", 2.8), label)
    (_draw_stack if is_stacked else _draw_lines)(layer, times, held, symbols)
    layer.ax.axhline(0, color=GREY, linewidth=0.6)
    layer.ax.margins(y=0.1)
    show_percent(layer.ax.yaxis)
    layer.show_times(times[0], shown_until(result), result.zone)
    return layer.finish()


def plot_costs(result: Result, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the money spent on fees, slippage, interest, tax and each other kind of cost.

    Parameters
    ----------
    result : Result
    label : str, optional
        Its name in the legend, for several on one `ax`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    require_result(result)
    costs = result.costs
    title = "Costs" if layers_on(ax) or label else f"Costs: {costs.sum():,.2f} in all"
    layer = new_layer(styled(ax, title, height=0.7 + 0.3 * len(costs)), label)
    ax, layers = layer.ax, [*layer.earlier, layer]
    layer.kept["costs"] = costs
    layer.add(Patch(color=layer.colour), "", f"{{}}, {costs.sum():,.2f} in all")
    table = pd.concat([each.kept.get("costs", costs[:0]) for each in layers], axis=1)
    for each in layer.earlier:  # the bars of a kind share its place, so all are drawn again
        for artist in each.kept.pop("drawn", ()):
            artist.remove()
    if not table.any(axis=None):
        layer.kept["drawn"] = [say(ax, "This run paid no costs.").texts[-1]]
        return layer.finish()
    if layer.earlier:
        table = table[table.any(axis=1)]
    has_room = 72 * ax.bbox.height / ax.figure.dpi > 1.8 * SMALL * table.size or not layer.earlier
    height, places = 0.7 / len(layers), np.arange(len(table))
    for at, spent in enumerate(table.fillna(0).to_numpy().T):
        bars = ax.barh(places - 0.35 + height * (at + 0.5), spent, height, color=layers[at].colour)
        texts = [f"{cost:,.2f}" if has_room else "" for cost in spent]
        layers[at].kept["drawn"] = [bars, *ax.bar_label(bars, texts, padding=4, fontsize=SMALL)]
    ax.set_yticks(places, [kind.replace("_", " ") for kind in table.index])
    ax.xaxis.set_major_locator(NullLocator() if has_room else round_ticks())
    ax.set(xmargin=0.3, ylim=(len(table) - 0.5, -0.5))
    ax.spines["bottom"].set_visible(False)
    ax.grid(False)
    return layer.finish()


def _largest(held: np.ndarray, count: int) -> np.ndarray:
    return np.sort(np.argsort(-np.abs(held).sum(axis=0), kind="stable")[:count])


def _draw_lines(layer: Layer, times: np.ndarray, held: np.ndarray, symbols: pd.Index) -> None:
    for area in (area for each in layer.earlier for area in each.kept.get("areas", ())):
        area.set_alpha(0.3)
    named = _largest(held, _MOST_LINES)
    layer.colours = len(named)
    for at, asset in enumerate(named):
        look = {"linewidth": 0.8, "drawstyle": "steps-post", **layer.look(at)}
        layer.add(draw_line(layer.ax, times, held[:, asset], **look), printable(symbols[asset]))


def _draw_stack(layer: Layer, times: np.ndarray, held: np.ndarray, symbols: pd.Index) -> None:
    named = _largest(held, _MOST_STACKED)
    labels = [printable(symbol) for symbol in symbols[named]]
    if others := held.shape[1] - len(named):
        labels.append(f"{others} other{'s' * (others > 1)}")
    if times[0] == times[-1]:  # one row has no width of its own
        held, times = held[[-1, -1]], times[0] + np.array([-6, 6], "m8[h]")
    shorts = []
    if (held < 0).any():
        shorts = _draw_areas(layer.ax, times, np.minimum(held, 0), named, len(labels))
    areas = _draw_areas(layer.ax, times, np.maximum(held, 0), named, len(labels))
    layer.colours, layer.kept["areas"] = len(named), [*areas, *shorts]
    for area, label in zip(areas, labels, strict=True):
        layer.add(area, label)


def _draw_areas(
    ax: Axes, times: np.ndarray, held: np.ndarray, named: np.ndarray, count: int
) -> list[Any]:
    edges = np.vstack([np.zeros(len(held)), held[:, named].cumsum(axis=1).T, held.sum(axis=1)])
    rows = np.unique(np.concatenate([extreme_rows(times, edge, _STACK_SLICES) for edge in edges]))
    look: dict[str, Any] = {"step": "post", "linewidth": 0}
    return [
        ax.fill_between(times[rows], edges[at, rows], edges[at + 1, rows], color=colour, **look)
        for at, colour in enumerate((*PALETTE[:_MOST_STACKED], PALE)[:count])
    ]
