"""One figure of a sweep, over two of its parameters."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.image import AxesImage

from ..engine.errors import InputError, require_choice
from .style import AS_TEXT, PALE, SMALL, printable, require, round_ticks, styled, titled

_SHARES = ("total_return", "growth", "volatility", "max_drawdown", "turnover", "win_rate")
_MOST_TICKS = 15


def plot_sweep(
    table: pd.DataFrame,
    x: str,
    y: str,
    *,
    value: str = "sharpe",
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a heat map of one column of a sweep.

    Strategies that failed or were ruined are grey, so that they do not set the scale. Values of
    both signs are coloured away from zero.

    Parameters
    ----------
    table : DataFrame
        From `sweep`, with at most one row for each pair of `x` and `y`.
    x, y : str
        The columns of two parameters.
    value : str
        The column to colour by.
    label : str, optional
        A name for the title.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    _check(table, x, y, value)
    (columns, across), (rows, down) = _levels(table[x]), _levels(table[y])
    troubles = _troubles(table)
    figures = table[value].to_numpy(float, na_value=np.nan)
    figures = np.where((troubles == "") & np.isfinite(figures), figures, np.nan)
    cells = np.full((len(down), len(across)), np.nan)
    cells[rows, columns] = figures

    ax = styled(ax, titled(printable(value).replace("_", " ").capitalize(), label), height=4.2)
    image = ax.imshow(
        cells, origin="lower", aspect="auto", interpolation="none", **_colours(figures)
    )
    form = _form(value, figures)
    bar = ax.figure.colorbar(image, ax=ax, format=lambda number, _: format(number, form), pad=0.02)
    bar.locator = round_ticks(integer=form.endswith(".0f"))
    bar.ax.tick_params(labelsize=SMALL, length=0)
    bar.ax.spines[:].set_visible(False)
    ax.grid(False)
    ax.spines["bottom"].set_visible(False)
    _label(ax.xaxis, x, across)
    _label(ax.yaxis, y, down)
    texts = [
        trouble or ("n/a" if np.isnan(figure) else format(figure, form))
        for trouble, figure in zip(troubles, figures, strict=True)
    ]
    inches = np.array(ax.bbox.size) / ax.figure.dpi / cells.shape[::-1]
    if inches[0] > 0.072 * max(map(len, texts)) and inches[1] > 0.16:
        for column, row, figure, text in zip(columns, rows, figures, texts, strict=True):
            ink = _ink(image, figure)
            ax.text(column, row, text, ha="center", va="center", fontsize=8, color=ink)
    return ax


def _check(table: pd.DataFrame, x: str, y: str, value: str) -> None:
    require("table", table, "columns", "the DataFrame that sweep() returns")
    names = [str(name) for name in table.columns]
    for argument, name in {"x": x, "y": y, "value": value}.items():
        require_choice(argument, name, names)
    if table.empty:
        raise InputError("table has no rows to draw.")
    if not pd.api.types.is_numeric_dtype(table[value]):
        raise InputError(f"value={value!r} must name a column of numbers, such as 'sharpe'.")
    pairs = table[[x, y]].map(str)
    if pairs.duplicated().any():
        parameters = names[: names.index("final_value")] if "final_value" in names else []
        others = [name for name in parameters if name not in ("strategy", x, y)]
        varied = [name for name in others if table[name].map(str).nunique() > 1]
        raise InputError(
            f"Several rows have the same {x!r} and {y!r}. Keep one value of "
            f"{', '.join(map(repr, varied)) or 'each other parameter'} first, with table.query()."
        )


def _levels(parameter: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Return each row's place and the labels: numbers in order, anything else as it came."""
    is_number = pd.api.types.is_numeric_dtype(parameter)
    known = parameter if is_number else parameter.map(str, na_action="ignore")
    places, levels = pd.factorize(known, sort=is_number, use_na_sentinel=False)
    return places, [
        "none" if pd.isna(level) else f"{level:g}" if isinstance(level, Real) else printable(level)
        for level in levels
    ]


def _troubles(table: pd.DataFrame) -> np.ndarray:
    known = table.reindex(columns=["error", "ruined"])
    failed, ruined = known["error"].notna() & (known["error"] != ""), known["ruined"].isin([True])
    return np.select([failed, ruined], ["failed", "ruined"], "")


def _colours(figures: np.ndarray) -> dict[str, Any]:
    has_both_signs = (figures < 0).any() and (figures > 0).any()
    name, norm = ("RdBu", CenteredNorm()) if has_both_signs else ("viridis", Normalize())
    return {"cmap": colormaps[name].with_extremes(bad=PALE), "norm": norm}


def _form(value: str, figures: np.ndarray) -> str:
    """Show enough decimals to tell the cells apart."""
    known = figures[~np.isnan(figures)] * (100 if value in _SHARES else 1)
    spread = (np.ptp(known) or np.abs(known).max()) if len(known) else 0
    decimals = int(np.clip(1 - np.floor(np.log10(spread or 1)), value in _SHARES, 6))
    return f"z,.{decimals}{'%' if value in _SHARES else 'f'}"


def _label(axis: Axis, name: str, labels: list[str]) -> None:
    every = -(-len(labels) // _MOST_TICKS)
    is_crowded = isinstance(axis, XAxis) and sum(len(label) + 2 for label in labels[::every]) > 80
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if is_crowded else {}
    axis.set_ticks(range(0, len(labels), every), labels[::every], **AS_TEXT, **slant)
    axis.set_tick_params(length=0)
    axis.set_label_text(printable(name), **AS_TEXT)


def _ink(image: AxesImage, figure: float) -> str:
    if np.isnan(figure):
        return "black"
    red, green, blue, _ = image.to_rgba(np.array([figure]))[0]
    return "black" if 0.3 * red + 0.59 * green + 0.11 * blue > 0.5 else "white"
