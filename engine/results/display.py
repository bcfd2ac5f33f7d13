"""Text that reads well in a terminal and in a notebook."""

from collections.abc import Iterable
from html import escape

import pandas as pd

_LEFT = 'style="text-align:left"'
_NO_MATHS = 'class="tex2jax_ignore mathjax_ignore"'  # or Jupyter typesets text between two $


class Summary(str):
    """A heading, labelled values, tables and notes: a string that a notebook shows as HTML."""

    heading: str
    rows: tuple[tuple[str, str], ...]
    tables: tuple[pd.DataFrame, ...]
    notes: tuple[str, ...]

    def __new__(
        cls,
        heading: str,
        rows: Iterable[tuple[str, str]] = (),
        notes: Iterable[str] = (),
        tables: Iterable[pd.DataFrame] = (),
    ) -> "Summary":
        rows, notes, tables = tuple(rows), tuple(notes), tuple(tables)
        width = max((len(label) for label, _ in rows), default=0)
        lines = [heading, *(f"  {label:<{width}}  {value}" for label, value in rows)]
        lines += ["\n" + table.to_string() for table in tables]
        lines += [f"Note: {note}" for note in notes]
        summary = super().__new__(cls, "\n".join(lines))
        summary.heading, summary.rows, summary.notes, summary.tables = heading, rows, notes, tables
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th {_LEFT}>{escape(label)}</th><td {_LEFT}>{escape(value)}</td></tr>"
            for label, value in self.rows
        )
        tables = "".join(table.to_html(border=0) for table in self.tables)
        notes = "".join(f"<p><em>{escape(note)}</em></p>" for note in self.notes)
        heading = f"<b>{escape(self.heading)}</b>"
        return f"<div {_NO_MATHS}>{heading}<table>{rows}</table>{tables}{notes}</div>"


class ShownAsSummary:
    """Mixin that displays an object as its summary. Dataclasses need ``repr=False``."""

    def summary(self) -> Summary:
        """Return the main figures as readable text."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
