"""Lets several calls draw on one Axes, each in its own colour and all in one legend."""

from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .style import GREY, add_legend, line_look, printable, show_times, styled
from .thinning import draw_line

_LONGEST_NAME = 56
_WITHOUT_FLOWS = ", without flows"


@dataclass(eq=False)
class Layer:
    """What one call has drawn, and the calls that came before it on the same Axes."""

    ax: Axes
    label: str | None
    noun: str
    earlier: list["Layer"]
    colours: int = 1  # how many of the palette it takes
    artists: list[Any] = field(default_factory=list)
    entries: list[tuple[Any, str, str]] = field(default_factory=list)
    kept: dict[str, Any] = field(default_factory=dict)  # for later layers to read

    @property
    def name(self) -> str:
        """The user's label, or else a number."""
        return self.label or f"{self.noun} {len(self.earlier) + 1}"

    @property
    def is_plain(self) -> bool:
        """Whether it is the first and has no label, and so may use colours for other meanings."""
        return not (self.label or self.earlier)

    @property
    def colour(self) -> str:
        """The first colour that no earlier layer has taken."""
        return self.look()["color"]

    def look(self, further: int = 0) -> dict[str, Any]:
        """Return the colour and dashes of its first line, or of a further one."""
        return line_look(sum(layer.colours for layer in self.earlier) + further)

    def add(self, artist: Any, alone: str, among: str | None = None) -> None:
        """Name an artist as `alone`, or with a label or among others as `among`.

        There ``{}`` stands for the layer's name. An empty text leaves the artist out.
        """
        among = f"{self.name}: {alone}" if among is None else among.replace("{}", self.name, 1)
        self.entries.append((artist, alone, among))

    def add_companion(
        self, times: np.ndarray, values: np.ndarray, text: str, dashes: Any, **look: Any
    ) -> None:
        """Draw a line such as a benchmark's, unless an earlier layer has drawn the same."""
        shade = {"color": self.colour, "linestyle": dashes, "linewidth": 0.8, "alpha": 0.55}
        line = draw_line(self.ax, times, values, **(look | shade if self.earlier else look))
        drawn = [other for layer in self.earlier for other in layer.kept.get("companions", ())]
        if any(_is_same(line, other) for other in drawn):
            line.remove()
            return
        self.kept.setdefault("companions", []).append(line)
        self.add(line, text, None if self.earlier else text)
        for first in self.earlier[:1]:  # its own do not stand for this layer, so say whose they are
            first.entries = [
                (artist, alone, f"{first.name}: {alone}" if artist in drawn else among)
                for artist, alone, among in first.entries
            ]

    def show_times(self, first: np.datetime64, last: np.datetime64, zone: tzinfo | None) -> None:
        """Span the times of every layer, on the clock of the first."""
        self.kept["times"] = first, last, zone
        spans = [layer.kept["times"] for layer in (*self.earlier, self) if "times" in layer.kept]
        firsts, lasts, zones = zip(*spans, strict=True)
        show_times(self.ax, min(firsts), max(lasts), zones[0])
        if len(set(map(str, zones))) > 1:
            self.ax.set_xlabel(f"Times in {zones[0] or 'UTC'}", color=GREY)

    def finish(self) -> Axes:
        """Write the legend of every layer, with whatever the user has labelled."""
        layers = [*self.earlier, self]
        written = dict(self.earlier[-1].kept["written"]) if self.earlier else {}
        renamed = {each: each.get_label() for each in written if each.get_label() != written[each]}
        entries = [
            (artist, renamed.get(artist, alone if self.is_plain else among))
            for layer in layers
            for artist, alone, among in layer.entries
        ]
        for artist, text in entries:  # for a legend of the user's own
            artist.set_label(text)
        self.kept["written"] = written | {a: a.get_label() for a, _ in entries if a not in renamed}
        ours = {id(artist) for artist, _ in entries}
        labelled = zip(*self.ax.get_legend_handles_labels(), strict=True)
        entries += [(artist, text) for artist, text in labelled if id(artist) not in ours]
        add_legend(self.ax, [(artist, text) for artist, text in entries if text])
        self.artists = [*self.ax.lines, *self.ax.collections, *self.ax.patches, *self.ax.texts]
        vars(self.ax)["_crossings_layers"] = layers
        return self.ax


def layers_on(ax: Axes | None) -> list[Layer]:
    """Return the layers that an Axes shows; none once it has been cleared."""
    layers: list[Layer] = getattr(ax, "_crossings_layers", [])
    return layers if layers and any(each.axes is ax for each in layers[-1].artists) else []


def new_layer(ax: Axes, label: object, noun: str = "Portfolio") -> Layer:
    """Begin a layer, which is named by `noun` and its number if it has no label."""
    if earlier := layers_on(ax):
        ax.set_autoscaley_on(True)
    return Layer(ax, None if label is None else printable(label, _LONGEST_NAME), noun, earlier)


def shared_title(ax: Axes | None, own: str, general: str) -> str:
    """Return a figure's own title, or a general one if it would not suit the earlier layers."""
    return general if ax is not None and layers_on(ax) and ax.get_title("left") != own else own


def layer_without_flows(
    ax: Axes | None, title: str, label: object, has_flows: bool, height: float = 3.4
) -> Layer:
    """Begin a layer whose title says that flows are left out, if any on the axes has some."""
    has_flows |= isinstance(ax, Axes) and ax.get_title("left").endswith(_WITHOUT_FLOWS)
    return new_layer(styled(ax, title + _WITHOUT_FLOWS * has_flows, height), label)


def _is_same(line: Line2D, other: Line2D) -> bool:
    (times, values), (other_times, other_values) = line.get_data(), other.get_data()
    return np.array_equal(times, other_times) and np.allclose(values, other_values, 1e-9, 0)
