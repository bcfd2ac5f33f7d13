"""Figures as a page embeds them, at the widths of a desktop and of a phone."""

import base64
import io
import warnings
from collections.abc import Callable

import matplotlib.style
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

_WIDTHS = {"wide": 9.6, "narrow": 3.9}  # inches; a wide figure shrunk to a phone is illegible
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "crossings", "path.simplify_threshold": 0.3}


def picture(draw: Callable[[Figure], None], height: float) -> dict[str, str]:
    """Return what `draw` puts on a figure of each width, as ``parts.picture`` takes it."""
    with matplotlib.style.context(["default", _SVG]), warnings.catch_warnings():
        # The browser sets the text, in fonts that have more scripts than matplotlib's.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        return {kind: _svg(draw, width, height) for kind, width in _WIDTHS.items()}


def _svg(draw: Callable[[Figure], None], width: float, height: float) -> str:
    figure, file = Figure((width, height), layout="constrained"), io.BytesIO()
    draw(figure)
    for area in figure.findobj(PolyCollection):
        area.set_rasterized(True)  # unlike lines, areas are not simplified when saved
    figure.savefig(file, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()
