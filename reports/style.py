"""The look that all figures share. It is set on each axes, never in matplotlib's rcParams."""

from collections.abc import Sequence
from datetime import tzinfo
from typing import Any

import matplotlib
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..engine.errors import InputError

# The palette of Okabe and Ito (2008), which stays distinct under colour blindness. Their yellow is
# too faint for a line, so two dark colours follow in its place.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#332288", "#882255")
BLUE, ORANGE, GREEN, PINK, SKY, RED = PALETTE[:6]
_DASHES = ("-", "--", "-.", ":")
GREY, PALE = "#7A7F87", "#C4C8CE"
UP, DOWN = BLUE, RED
SMALL = 9

# Without these, "$A/$B" would be set as mathematics.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
_TITLE = {"loc": "left", "fontsize": 10.5, "fontweight": "bold", **AS_TEXT}
_LONGEST_LABEL = 32
# By the unit of the ticks, from years to seconds. The defaults can leave out the year.
_TIME_FORMATS: dict[str, Any] = {
    "formats": ["%Y", "%b\n%Y", "%d\n%b", "%H:%M", "%H:%M", "%S.%f"],
    "zero_formats": ["%Y", "%b\n%Y", "%d\n%b", "%d\n%b", "%H:%M", "%H:%M"],
    "offset_formats": ["", "", "%Y", "%Y-%m-%d", "%Y-%m-%d", "%Y-%m-%d %H:%M"],
}
_LOG_SCALE_FROM = 4  # the ratio of the highest value to the lowest


class ShownOnce(Figure):
    """A figure that a notebook does not draw again at the end of the cell that returned it."""

    def _repr_mimebundle_(self, **_: Any) -> None:
        from matplotlib import pyplot

        if "inline" in matplotlib.get_backend():
            pyplot.close(self)


def new_figure(width: float, height: float) -> Figure:
    """Return a figure that `pyplot.show` knows about."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=ShownOnce)


def styled(ax: Axes | None, title: str, height: float = 3.4) -> Axes:
    """Give `ax`, or the axes of a new figure, the shared look and a title."""
    if ax is None:
        ax = new_figure(8, height).add_subplot()
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(PALE)
    ax.grid(axis="y", color=GREY, alpha=0.2, linewidth=0.6)
    ax.set_axisbelow(True)
    ax.tick_params(which="both", color=PALE, labelsize=SMALL, left=False)
    for label in (ax.xaxis.label, ax.yaxis.label, ax.xaxis.offsetText, ax.yaxis.offsetText):
        label.set_fontsize(SMALL)
    ax.set_title(title, **_TITLE)
    return ax


def line_look(number: int) -> dict[str, Any]:
    """Return the colour of a line, counted from 0, and dashes once the colours have run out."""
    lap, place = divmod(number, len(PALETTE))
    return {"color": PALETTE[place], "linestyle": _DASHES[lap % len(_DASHES)]}


def printable(name: object, longest: int = _LONGEST_LABEL) -> str:
    """Return a user's name for something as one short line."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    return text if len(text) <= longest else text[: longest - 1] + "…"


def titled(title: str, label: object) -> str:
    """Put a label before the title of a figure that has no legend."""
    return title if label is None else f"{printable(label)}: {title}"


def add_legend(ax: Axes, entries: Sequence[tuple[Any, str]]) -> None:
    """Name artists above the axes, where no data is hidden: beside the title if there is room."""
    if not entries:
        return
    artists, labels = zip(*entries, strict=True)
    # Widths in points, from the mean width of a letter.
    room = 72 * ax.bbox.width / ax.figure.dpi
    widths = [5.4 * len(label) + 30 for label in labels]
    title = ax.get_title(loc="left")
    fits_beside = sum(widths) + 7.2 * len(title) < room
    columns = len(labels) if sum(widths) < room else max(int(room / max(widths)), 1)
    # Labels are set afterwards, since matplotlib leaves out any that begin with an underscore.
    legend = ax.legend(
        artists,
        ["label"] * len(labels),
        loc="lower right" if fits_beside else "lower left",
        bbox_to_anchor=(1 if fits_beside else 0, 1),
        ncols=columns,
        fontsize=SMALL,
        frameon=False,
        borderaxespad=0.1,
        borderpad=0.3,
        handlelength=1.3,
        handletextpad=0.5,
        columnspacing=1.1,
        labelspacing=0.3,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **AS_TEXT)
    if not fits_beside:
        pad = 8 + 12.5 * np.ceil(len(labels) / columns)
        ax.set_title(title, pad=pad, **_TITLE)


def ink() -> str:
    """Return the colour of text, which depends on the user's theme."""
    return matplotlib.rcParams["text.color"]


def mark(ax: Axes, position: float, colour: str | None = None) -> Line2D:
    """Draw a dashed vertical line."""
    return ax.axvline(position, color=colour or ink(), linewidth=1, linestyle="--")


def round_ticks(integer: bool = False) -> ticker.Locator:
    """Return a locator whose steps are 1, 2 or 5 times a power of ten."""
    return ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=integer)


def say(ax: Axes, message: str) -> Axes:
    """Explain why there is nothing to draw."""
    ax.text(0.5, 0.5, message, transform=ax.transAxes, ha="center", va="center", color=GREY)
    ax.set(xticks=[], yticks=[])
    return ax


def show_times(ax: Axes, first: np.datetime64, last: np.datetime64, zone: tzinfo | None) -> None:
    """Label the horizontal axis with times on the clock of `zone`."""
    fewest, most = (2, 6) if ax.bbox.width / ax.figure.dpi < 4.5 else (3, 11)
    locator = dates.AutoDateLocator(zone, minticks=fewest, maxticks=most)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone, **_TIME_FORMATS))
    margin = (last - first) / 100 if last > first else np.timedelta64(2, "D")
    margin = max(margin, np.timedelta64(10, "us"))
    ax.set_xlim(*dates.date2num([first - margin, last + margin]))


def show_percent(axis: Axis, signed: bool = True) -> None:
    """Label fractions as percentages."""
    axis.set_major_locator(round_ticks())
    axis.set_major_formatter(
        lambda share, _: _number(100 * (share if signed else abs(share))) + "%"
    )


def show_amounts(ax: Axes, lowest: float, highest: float) -> None:
    """Label the vertical axis with plain numbers, on a log scale if they range widely."""
    if lowest > 0 and highest / lowest > _LOG_SCALE_FROM:
        ax.set_yscale("log")
        ax.set_ylabel("log scale", color=GREY)
        show_log_ticks(ax.yaxis, highest / lowest)
    else:
        if ax.get_ylabel() == "log scale":  # as an earlier call left it
            ax.set(yscale="linear", ylabel="")
        ax.yaxis.set_major_formatter(lambda amount, _: _number(amount))


def show_log_ticks(axis: Axis, ratio: float) -> None:
    """Put a few round numbers on a log axis whose ends are `ratio` apart."""
    multiples = (1, 2, 3, 5) if ratio < 15 else (1, 2, 5) if ratio < 200 else (1,)
    axis.set_major_locator(ticker.LogLocator(subs=multiples))
    axis.set_minor_locator(ticker.NullLocator())
    axis.set_major_formatter(lambda amount, _: _number(amount))


def _number(value: float) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "m")):
        if size <= abs(value) < 1e13:
            return _number(value / size) + suffix
    return f"{round(value, 12) + 0.0:,.10g}".replace("-", "\N{MINUS SIGN}")


def require(argument: str, given: object, attribute: str, wanted: str) -> None:
    """Raise `InputError` unless `given` looks like what a figure draws."""
    if not hasattr(given, attribute):
        raise InputError(f"{argument} must be {wanted}, not {type(given).__name__}.")
