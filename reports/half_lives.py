"""The uncertainty of a half-life: one method's density, or many intervals side by side."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..engine.errors import InputError
from .layers import new_layer, shared_title
from .style import (
    AS_TEXT,
    BLUE,
    GREY,
    SKY,
    SMALL,
    mark,
    printable,
    require,
    say,
    show_log_ticks,
    styled,
    titled,
)

if TYPE_CHECKING:
    from ..stats.halflife import HalfLife

_COLUMNS = ["half_life", "lower", "upper"]
_NO_DENSITY = "The fitted model does not revert, so there is no density."
_LOG_SCALE_FROM = 20  # the ratio of the longest half-life to the shortest


def plot_half_life_density(
    estimate: "HalfLife", *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the density of the bootstrap half-lives, with its highest density regions shaded.

    Parameters
    ----------
    estimate : HalfLife
        From ``half_life(series, "hdr")``.
    label : str, optional
        Its name in the legend, for several on one `ax`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    require("estimate", estimate, "regions", "what half_life(series, 'hdr') returns")
    if estimate.method != "hdr":
        raise InputError(f"{estimate.method!r} gives no density; use half_life(series, 'hdr').")
    title = shared_title(ax, f"Half-life of {printable(estimate.name)}", "Half-lives")
    layer = new_layer(styled(ax, title), label, "Series")
    ax, own = layer.ax, None if layer.is_plain else layer.colour
    density, regions = estimate.density, estimate.regions
    if density is None or regions is None:
        layer.add(ax.plot([], **layer.look())[0], "", "{}: does not revert")
        if layer.is_plain:
            layer.kept["excuse"] = say(ax, _NO_DENSITY).texts[-1]
        return layer.finish()
    if layer.earlier and "excuse" in layer.earlier[0].kept:
        layer.earlier[0].kept.pop("excuse").remove()
    least, most = regions["lower"].min(), regions["upper"].max()
    ax.plot(density, linewidth=1.2, **layer.look())
    for lower, upper in regions[["lower", "upper"]].to_numpy():
        points = np.r_[lower, density.loc[lower:upper].index, upper]
        heights = np.interp(points, density.index, density)
        area = ax.fill_between(points, heights, color=own or SKY, alpha=0.4, linewidth=0)
    layer.add(mark(ax, estimate.half_life, own), f"Estimate {_rows(estimate.half_life)}")
    pieces = f" in {len(regions)} pieces" * (len(regions) > 1)
    layer.add(area, f"{100 * estimate.level:g}% region{pieces}: {_rows(least)} to {_rows(most)}")
    layer.kept["ends"] = [least, most]
    ends = [end for each in (*layer.earlier, layer) for end in each.kept.get("ends", ())]
    least, most = min(ends), max(ends)
    if least > 0 and most / least > _LOG_SCALE_FROM:
        ax.set(xscale="log", xlim=(least / 1.5, most * 2), xlabel="Rows, log scale")
        show_log_ticks(ax.xaxis, 3 * most / least)
    else:
        margin = (most - least) / 3
        ax.set(xscale="linear", xlim=(max(least - margin, 0), most + margin), xlabel="Rows")
    ax.set(yticks=[], ylabel="Density per row", ylim=(0, None))
    return layer.finish()


def plot_half_life_intervals(
    table: pd.DataFrame, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each row's half-life and interval. Infinity has its own place, past a break.

    Parameters
    ----------
    table : DataFrame
        From `compare_half_lives` or `half_lives`. To show several tables, concatenate them.
    label : str, optional
        A name for the title.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if not isinstance(table, pd.DataFrame) or not set(_COLUMNS) <= set(table) or table.empty:
        raise InputError("table must have rows from compare_half_lives() or half_lives().")
    figures, places = table[_COLUMNS].to_numpy(float), np.arange(len(table))
    ax = styled(ax, titled("Half-lives and their intervals", label), height=1.1 + 0.28 * len(table))
    points, lower, upper = np.clip(figures, *_scale(ax, figures)).T
    ax.hlines(places, lower, upper, color=SKY, linewidth=3)
    is_open = np.isinf(figures[:, 2]) & ~np.isinf(figures[:, 0])
    ax.plot(upper[is_open], places[is_open], ">", color=SKY, markersize=9, markeredgewidth=0)
    ax.plot(points, places, "o", color=BLUE, markersize=5)
    ax.set_yticks(places, [printable(name) for name in table.index], **AS_TEXT)
    ax.set_ylim(len(table) - 0.4, -0.6)
    beside: dict[str, Any] = {"transform": ax.get_yaxis_transform(), "fontsize": SMALL}
    for place, (point, low, high) in enumerate(figures):
        interval = "" if np.isnan(low) else f" ({_rows(low)} to {_rows(high)})"
        text = "no estimate" if np.isnan(point) else _rows(point) + interval
        ax.text(1.02, place, text, va="center", **beside)
    return ax


def _scale(ax: Axes, figures: np.ndarray) -> tuple[float, float]:
    """Set up the horizontal axis; return where zero and infinity are drawn."""
    finite = figures[np.isfinite(figures) & (figures > 0)]
    least, most = (finite.min(), finite.max()) if len(finite) else (1.0, 1.0)
    if most / least > _LOG_SCALE_FROM:
        gap = (most / least) ** 0.06
        left, cut, infinity, right = least / gap, most * gap, most * gap**2, most * gap**3
        ax.set(xscale="log", xlabel="Rows, log scale")
        show_log_ticks(ax.xaxis, most / least)
    else:
        left, cut, infinity, right = 0.0, 1.06 * most, 1.13 * most, 1.2 * most
        ax.set_xlabel("Rows")
    ax.set_xlim(left, right if np.isinf(figures).any() else cut)
    if np.isinf(figures).any():
        ticks = [tick for tick in ax.get_xticks() if left <= tick < cut and len(finite)]
        ax.set_xticks([*ticks, infinity], [*(f"{tick:,g}" for tick in ticks), "∞"])
        ax.axvline(cut, color=GREY, linewidth=0.8, linestyle=":")
    return left, infinity


def _rows(rows: float) -> str:
    return "∞" if np.isinf(rows) else f"{rows:,.0f}" if rows >= 100 else f"{rows:.3g}"
