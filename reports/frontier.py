"""The cost of rebalancing rules against their tracking error."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .style import GREY, SMALL, add_legend, ink, line_look, require, show_percent, styled

_BEYOND = 2.5  # how far the axes reach past the best rules


def plot_frontier(choice: Any, *, ax: Axes | None = None) -> Axes:
    """Draw a line for each kind of rule, and the trade-offs that lose as much as the best.

    Parameters
    ----------
    choice : BandChoice
        From `crossings.choose_band`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    require("choice", choice, "frontier", "what choose_band() returns")
    ax, entries = styled(ax, "Cost against tracking error", 4.4), []
    table = choice.table.dropna(subset="cost")
    best, near = table.loc[choice.name], choice.best.dropna(subset="cost").query("kind != 'never'")
    widest = _BEYOND * max([best["tracking_error"], *near["tracking_error"].head(4)])
    highest = _BEYOND * max([best["loss"], *near["cost"]])
    for number, (kind, rules) in enumerate(table.groupby("kind", sort=False)):
        if kind == "never" and rules["tracking_error"].min() > widest:
            continue
        points = rules["tracking_error"], rules["cost"]
        entries.append((ax.plot(*points, marker=".", **line_look(number))[0], kind.capitalize()))
        for rule in rules.dropna(subset="every").itertuples():
            _name_point(ax, rule.every, rule.tracking_error, rule.cost)
    errors = np.linspace(0, np.sqrt(2 * max(best["loss"], 0) / choice.risk_aversion), 100)
    same = best["loss"] - choice.risk_aversion / 2 * errors**2
    entries.append((ax.plot(errors, same, ":", color=GREY)[0], "Same loss as the best"))
    ring: dict[str, Any] = {
        "color": ink(),
        "markerfacecolor": "none",
        "markersize": 11,
        "clip_on": False,
    }
    (chosen,) = ax.plot(best["tracking_error"], best["cost"], "o", **ring)
    entries.append((chosen, choice.name.capitalize()))
    widest = min(widest, 1.1 * table["tracking_error"].max())
    ax.set(
        xlim=(0, widest), ylim=(0, highest), xlabel="Tracking error a year", ylabel="Cost a year"
    )
    show_percent(ax.xaxis)
    show_percent(ax.yaxis)
    add_legend(ax, entries)
    return ax


def _name_point(ax: Axes, text: str, x: float, y: float) -> None:
    ax.annotate(text, (x, y), (4, 4), textcoords="offset points", fontsize=SMALL, color=GREY)
