"""The boundaries around a portfolio's value, and its crossings."""

from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..engine.errors import InputError
from ..engine.results.result import Result
from ..engine.results.summary import when
from ..engine.results.view import AccountView
from .layers import Layer, layer_without_flows, new_layer
from .performance import recorded_times, shown_until
from .style import DOWN, GREEN, GREY, ORANGE, SKY, UP, ink, show_amounts, show_percent, styled
from .thinning import draw_line, extreme_rows, instants

_BY_PRICE = ("boundary", "band")  # only these are up or down, and counted as crossings
_ON_DATES = ("calendar", "timer")
# Whatever else ends a spell: its name in the legend, triggers, marker and colour.
_OTHER_MARKS = (
    ("by margin or ruin", ("margin", "ruin"), "X", None),
    ("by harvest", ("harvest",), "s", GREEN),
    ("by signal", ("signal", "limit"), "D", ORANGE),
    ("by stop", ("stop-loss", "trailing-stop", "take-profit", "time-stop"), "P", DOWN),
)
_MARKER_SLICES = 400


def plot_corridor(
    result: Result,
    *,
    start: Any = None,
    end: Any = None,
    relative: bool = False,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the value between its boundaries, with a mark at each crossing.

    Only a `ValueBoundary` has a corridor; under other rules the crossings are drawn alone.
    Calendar dates, signals and stops have marks of their own, and are neither up nor down. A
    deposit or withdrawal moves the value and its boundaries alike.

    Parameters
    ----------
    result : Result
    start, end : date or str, optional
        Draw only this part. Both are included, so ``end="2008"`` takes in all of 2008.
    relative : bool
        Draw the change since the last crossing, which makes the corridor flat and shows how far
        each crossing overshot it. This leaves out deposits and withdrawals.
    label : str, optional
        Its name in the legend, for several on one `ax`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    first, last = _window(result, start, end)
    stop = last if result.stopped_at is None else min(last, instants([result.stopped_at])[0])
    if stop < first:
        raise InputError(f"The account ended on {when(result.stopped_at)}; give an earlier start.")
    spells = _spells(result, first, stop)
    ends = instants(spells["time"])
    base = spells["level_before"].to_numpy() if relative else np.ones(len(spells))
    lower, upper, observed = (
        spells[column].to_numpy() / base - relative for column in ("lower", "upper", "observed")
    )
    paid_at, scales = (ends[:0], np.ones(1)) if relative else _flow_scales(result)
    observed = observed * scales[np.searchsorted(paid_at, ends)]
    is_crossing = (spells["direction"] != 0).to_numpy() & (ends <= stop)
    times, levels = _path(result, spells, first, stop, relative)
    # A crossing's row is recorded after its trades, so what was seen before them goes in first.
    places = np.searchsorted(times, ends[is_crossing])
    times = np.insert(times, places, ends[is_crossing])
    levels = np.insert(levels, places, observed[is_crossing])

    if relative:
        has_flows = len(result.flows) > 0  # then the title must be shorter, to fit a phone
        title = "Since the last crossing" if has_flows else "Change since the last crossing"
        layer = layer_without_flows(ax, title, label, has_flows)
    else:
        layer = new_layer(styled(ax, "Value and crossings"), label)
    ax, crowded = layer.ax, is_crossing.sum() > 100
    look = {"color": GREY} if layer.is_plain else layer.look()
    layer.add(draw_line(ax, times, levels, linewidth=0.4 if crowded else 0.9, **look), "", "{}")
    if np.isfinite(lower).any():
        inside = paid_at[(paid_at > first) & (paid_at < stop)]
        edges = np.sort(np.r_[first, np.minimum(ends, stop), inside])
        spell = np.searchsorted(ends, edges[1:]).clip(max=len(ends) - 1)
        scale = scales[np.searchsorted(paid_at, edges[1:])]
        _draw_band(layer, edges, lower[spell] * scale, upper[spell] * scale)
    _draw_crossings(layer, spells[is_crossing], observed[is_crossing], crowded)
    ax.margins(y=0.08)
    if relative:
        show_percent(ax.yaxis)
    else:
        show_amounts(ax, *ax.dataLim.intervaly)
    layer.show_times(first, min(last, shown_until(result)), result.zone)
    return layer.finish()


def counted_crossings(result: Result) -> pd.DataFrame:
    """Return the crossings that a boundary or a band made."""
    return result.crossings[result.crossings["trigger"].isin(_BY_PRICE)]


def crossings_text(result: Result) -> str:
    """Count the crossings up and down, and by its trigger whatever else the market set off."""
    crossings = result.crossings[~result.crossings["trigger"].isin(_ON_DATES)]
    sides = np.where(crossings["direction"] > 0, "up", "down")
    kinds = crossings["trigger"].mask(crossings["trigger"].isin(_BY_PRICE), sides).value_counts()
    names = sorted(kinds.index, key=lambda kind: (kind != "up", kind != "down"))
    return ", ".join(f"{kinds[kind]:,} {kind}" for kind in names)


def _flow_scales(result: Result) -> tuple[np.ndarray, np.ndarray]:
    """Return the times of flows, and the money in one unit of level before each and after all."""
    flows = AccountView(result).log.flows
    before = flows["value_before"]
    shares = np.divide(flows["amount"], before, out=np.zeros(len(flows)), where=before > 0)
    scales = np.cumprod(np.r_[1.0, 1 + shares])
    scales[0] = result.capital != 0
    return instants(result.flows.index), scales


def _window(result: Result, start: Any, end: Any) -> tuple[np.datetime64, np.datetime64]:
    times = recorded_times(result)
    span = f"the run is from {when(result.start)} to {when(result.end)}"
    if any(isinstance(edge, int | float) for edge in (start, end)):
        raise InputError(f"Give start and end as dates or text, such as '2008'; {span}.")
    try:
        edges = (_on_clock(edge, result.zone) for edge in (start, end))
        times = times[result.equity.index.slice_indexer(*edges)]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"start={start!r} and end={end!r} must be dates; {span}.") from error
    if not len(times):
        raise InputError(f"No row lies between start={start!r} and end={end!r}; {span}.")
    return times[0], times[-1]


def _on_clock(edge: Any, zone: tzinfo | None) -> Any:
    """pandas reads text on the run's own clock, and a date in text as the whole day."""
    has_zone = getattr(edge, "tzinfo", None) is not None
    return edge if edge is None or (has_zone and zone is not None) else str(edge)


def _spells(result: Result, first: np.datetime64, last: np.datetime64) -> pd.DataFrame:
    """Return the spells, finished or not, that reach into the window."""
    columns = ["time", "direction", "trigger", "level_before", "observed", "lower", "upper"]
    parts = [table[columns] for table in (result.crossings, result.open_spell) if len(table)]
    spells = pd.concat(parts, ignore_index=True)
    ends = instants(spells["time"])
    return spells.iloc[np.searchsorted(ends, first) : np.searchsorted(ends, last, "right") + 1]


def _path(
    result: Result, spells: pd.DataFrame, first: np.datetime64, last: np.datetime64, relative: bool
) -> tuple[np.ndarray, np.ndarray]:
    times = recorded_times(result)
    inside = (times >= first) & (times <= last)
    if not relative:
        return times[inside], result.equity.to_numpy()[inside]
    times, levels = times[inside], result.starting_value * AccountView(result).growth[inside]
    ends = instants(spells["time"][spells["direction"] != 0])
    bases = np.r_[spells["level_before"], np.nan]  # no spell follows ruin
    return times, levels / bases[np.searchsorted(ends, times, "right")] - 1


def _draw_band(layer: Layer, edges: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    """Give each spell both its corners, so that one without boundaries hides no neighbour."""
    edges, lower, upper = edges.repeat(2)[1:-1], lower.repeat(2), upper.repeat(2)
    rows = extreme_rows(edges, lower)
    colour, alpha = (SKY, 0.3) if layer.is_plain else (layer.colour, 0.15)
    look: dict[str, Any] = {"color": colour, "alpha": alpha, "linewidth": 0}
    layer.add(layer.ax.fill_between(edges[rows], lower[rows], upper[rows], **look), "Corridor", "")


def _draw_crossings(
    layer: Layer, crossings: pd.DataFrame, heights: np.ndarray, crowded: bool
) -> None:
    times, is_up = instants(crossings["time"]), (crossings["direction"] > 0).to_numpy()
    size, kinds = 3 if crowded else 6, []
    by_price, on_dates = (crossings["trigger"].isin(of).to_numpy() for of in (_BY_PRICE, _ON_DATES))
    if by_price.any():
        kinds += [("up", is_up & by_price, "^", UP, size)]
        kinds += [("down", ~is_up & by_price, "v", DOWN, size)]
    if on_dates.any():
        kinds.append(("Calendar dates", on_dates, "o", GREY, size // 2 + 1))
    for name, triggers, marker, colour in _OTHER_MARKS:
        if (chosen := crossings["trigger"].isin(triggers).to_numpy()).any():
            kinds.append((name, chosen, marker, colour or ink(), size + (-1 if colour else 2)))
    for name, chosen, marker, colour, points in kinds:
        rows = np.flatnonzero(chosen)[extreme_rows(times[chosen], heights[chosen], _MARKER_SLICES)]
        (marks,) = layer.ax.plot(times[rows], heights[rows], marker, zorder=4, markeredgewidth=0)
        marks.set(markersize=points, color=colour if layer.is_plain else layer.colour)
        layer.add(marks, name if chosen is on_dates else f"{chosen.sum():,} {name}")
