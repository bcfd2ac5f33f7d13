"""Prints results to stdout as a table, CSV, JSON or parquet, and remarks to stderr."""

import json
import math
import sys
import textwrap
from collections.abc import Callable, Iterable, Mapping
from enum import StrEnum
from typing import Any

import numpy as np
import pandas as pd

from ..engine.errors import InputError
from ..engine.results.display import Summary
from ..spreadsheets import keep_as_text
from .terminal import printable, remark

__all__ = [
    "Format",
    "plain",
    "print_frame",
    "print_json",
    "print_summary",
    "print_wrapped",
    "remark",
]

_LINE = 80

Labelled = Iterable[tuple[str, str]]


class Format(StrEnum):
    """How a table is printed."""

    table = "table"
    csv = "csv"
    json = "json"
    parquet = "parquet"


def print_summary(summary: Summary) -> None:
    """Print a summary, laid out once its names are as wide as they will be shown."""
    rows = [(_on_one_line(label), _on_one_line(value)) for label, value in summary.rows]
    tables = [_with_texts(table, _on_one_line) for table in summary.tables]
    print(Summary(_on_one_line(summary.heading), rows, summary.notes, tables))


def print_wrapped(summary: Summary, rows: Labelled, sentences: Labelled) -> None:
    """Print a summary with these `rows`, then the `sentences` and its notes as paragraphs."""
    print_summary(Summary(summary.heading, rows, tables=summary.tables))
    for label, text in (*sentences, *(("Note", note) for note in summary.notes)):
        print("\n" + textwrap.fill(f"{label}: {text}", _LINE, subsequent_indent="  "))


def print_json(value: Any) -> None:
    """Print one strict JSON value: NaN becomes null, and infinities the text "inf" or "-inf"."""
    print(json.dumps(plain(value), indent=2, allow_nan=False))


def plain(value: Any) -> Any:
    """Turn pandas and numpy values into what JSON can hold."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if value is None or pd.isna(value):
        return None
    if hasattr(value, "isoformat"):
        return value.isoformat()
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    return value if isinstance(value, str | int | float) else str(value)


def print_frame(frame: pd.DataFrame, format: Format = Format.table) -> None:
    """Print every row and column of `frame`, without its index."""
    if format is Format.json:
        print_json(frame)
    elif format is Format.csv:
        _print_csv(_with_texts(frame, keep_as_text))
    elif format is Format.parquet:
        if sys.stdout.isatty():
            raise InputError("Parquet is binary: redirect it to a file, as in `> out.parquet`.")
        sys.stdout.buffer.write(frame.to_parquet(index=False))
    elif frame.empty:
        print("  ".join(_on_one_line(str(name)) for name in frame.columns) + "\n(no rows)")
    else:
        shown = _with_texts(frame, _on_one_line).apply(_with_blanks)
        print(shown.to_string(index=False, na_rep="", float_format=_readable_number))


def _print_csv(frame: pd.DataFrame) -> None:
    """A file or a pipe gets every character as it is, since a program will read it."""
    text = frame.to_csv(index=False, lineterminator="\n")
    if "\r" in text:  # Python quotes a carriage return only if lines end with one
        text = frame.to_csv(index=False, lineterminator="\r\n")
    if sys.stdout.isatty() or not hasattr(sys.stdout, "buffer"):
        print(text, end="")
        return
    try:
        encoded = text.encode(sys.stdout.encoding)
    except UnicodeEncodeError:
        encoded = text.encode(errors="backslashreplace")
        remark(f"Note: The CSV is in UTF-8, since {sys.stdout.encoding} lacks some of its letters.")
    sys.stdout.flush()
    sys.stdout.buffer.write(encoded)


def _with_texts(frame: pd.DataFrame, change: Callable[[str], str]) -> pd.DataFrame:
    """Apply `change` to every label and cell that is text. Other columns keep their types."""

    def changed(cell: Any) -> Any:
        return change(cell) if isinstance(cell, str) else cell

    frame = frame.rename(columns=changed)
    if frame.index.dtype.kind == "O":
        frame = frame.rename(index=changed)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            cells = [*map(changed, frame.iloc[:, position])]
            frame.isetitem(position, pd.Series(cells, frame.index, object).array)
    return frame


def _on_one_line(text: str) -> str:
    return printable(text, sys.stdout).replace("\n", "\\n").replace("\t", "\\t")


def _with_blanks(column: pd.Series) -> pd.Series:
    """pandas blanks only NaN; it would spell out None, NaT and <NA>."""
    if column.dtype.kind == "f" or not column.hasnans:
        return column
    is_time = column.dtype.kind in "mM"
    return column.astype(str if is_time else object).where(column.notna(), "")


def _readable_number(number: float) -> str:
    return f"{number:,.2f}" if abs(number) >= 1000 else f"{number:.6g}"
