"""The uncertainty of a half-life: one method's density, or many intervals side by side."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..engine.errors import InputError
from .style import (
    AS_TEXT,
    BLUE,
    GREY,
    SKY,
    SMALL,
    add_legend,
    mark,
    printable,
    require,
    say,
    show_log_ticks,
    styled,
)

if TYPE_CHECKING:
    from ..stats.halflife import HalfLife

_COLUMNS = ["half_life", "lower", "upper"]
_LOG_SCALE_FROM = 20  # the ratio of the longest half-life to the shortest


def plot_half_life_density(estimate: "HalfLife", *, ax: Axes | None = None) -> Axes:
    """Draw the density of the bootstrap half-lives, with its highest density regions shaded.

    Parameters
    ----------
    estimate : HalfLife
        From ``half_life(series, "hdr")``.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    require("estimate", estimate, "regions", "what half_life(series, 'hdr') returns")
    if estimate.method != "hdr":
        raise InputError(f"{estimate.method!r} gives no density; use half_life(series, 'hdr').")
    ax = styled(ax, f"Half-life of {printable(estimate.name)}")
    density, regions = estimate.density, estimate.regions
    if density is None or regions is None:
        return say(ax, "The fitted model does not revert, so there is no density.")
    least, most = regions["lower"].min(), regions["upper"].max()
    ax.plot(density, color=BLUE, linewidth=1.2)
    for lower, upper in regions[["lower", "upper"]].to_numpy():
        points = np.r_[lower, density.loc[lower:upper].index, upper]
        heights = np.interp(points, density.index, density)
        area = ax.fill_between(points, heights, color=SKY, alpha=0.45, linewidth=0)
    mode = mark(ax, estimate.half_life)
    if least > 0 and most / least > _LOG_SCALE_FROM:
        ax.set(xscale="log", xlim=(least / 1.5, most * 2), xlabel="Rows, log scale")
        show_log_ticks(ax.xaxis, 3 * most / least)
    else:
        margin = (most - least) / 3
        ax.set(xlim=(max(least - margin, 0), most + margin), xlabel="Rows")
    ax.set(yticks=[], ylabel="Density per row", ylim=(0, None))
    pieces = f" in {len(regions)} pieces" * (len(regions) > 1)
    region = f"{100 * estimate.level:g}% region{pieces}: {_rows(least)} to {_rows(most)}"
    add_legend(ax, [(mode, f"Estimate {_rows(estimate.half_life)}"), (area, region)])
    return ax


def plot_half_life_intervals(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each row's half-life and interval. Infinity has its own place, past a break.

    Parameters
    ----------
    table : DataFrame
        From `compare_half_lives` or `half_lives`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if not isinstance(table, pd.DataFrame) or not set(_COLUMNS) <= set(table) or table.empty:
        raise InputError("table must have rows from compare_half_lives() or half_lives().")
    figures, places = table[_COLUMNS].to_numpy(float), np.arange(len(table))
    ax = styled(ax, "Half-lives and their intervals", height=1.1 + 0.28 * len(table))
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
