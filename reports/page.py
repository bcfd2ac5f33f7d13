"""What the HTML reports share: escaped templates, tables of text, and writing the file."""

import os
import secrets
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from ..engine.errors import InputError
from ..engine.results.summary import when

Form = str | Callable[[Any], str] | None  # a number's format, a function, or None for text


@dataclass(frozen=True)
class Table:
    """Cells as plain text, which the template escapes; and for a heat map, their colours."""

    headings: list[str]
    is_text: list[bool]
    rows: list[list[str]]
    shades: list[list[str]] = field(default_factory=list)

    def add_column(self, heading: str, cells: list[str]) -> None:
        """Add a column of numbers on the right."""
        self.headings.append(heading)
        self.is_text.append(False)
        for row, cell in zip(self.rows, cells, strict=True):
            row.append(cell)


def tabulate(frame: pd.DataFrame, forms: Mapping[str, Form]) -> Table:
    """Show the columns that `forms` names, leaving missing values blank."""
    rows = [
        [_cell(value, form) for value, form in zip(row, forms.values(), strict=True)]
        for row in frame.reindex(columns=list(forms)).itertuples(index=False)
    ]
    headings = [name.replace("_", " ").capitalize() for name in forms]
    return Table(headings, [form is None for form in forms.values()], rows)


def _cell(value: Any, form: Form) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if form is None:
        return str(value)
    return form(value) if callable(form) else format(value, form)


def time_text(time: Any) -> str:
    """Show a time, which a store may have kept as text."""
    return when(pd.Timestamp(time))


def amount_text(amount: float) -> str:
    """Show a price or a number of units, to at least six significant digits."""
    return f"{amount:,.2f}" if abs(amount) >= 1000 else f"{amount + 0.0:.6g}"


def statistics_table(rows: list[dict[str, Any]]) -> Table:
    """Lay out stored tests and half-lives, without the columns that none of them has."""
    frame = pd.DataFrame(rows).rename(columns={"pvalue": "p-value", "half_life": "half-life"})
    figures = ("statistic", "p-value", "half-life", "lower", "upper")
    forms: dict[str, Form] = {"portfolio": None, "label": None}
    forms |= dict.fromkeys(figures, lambda x: f"{float(x):.4g}".replace("inf", "infinite"))
    forms |= {"notes": None, "error": None}
    known = frame.columns[frame.notna().any()]
    return tabulate(frame, {name: form for name, form in forms.items() if name in known})


def flattened(setting: Any, path: str = "") -> Iterator[tuple[str, str]]:
    """Yield each setting under its dotted name."""
    if isinstance(setting, dict) and set(setting) == {"rows", "digest"}:
        yield path, f"a table of {setting['rows']} rows"
    elif isinstance(setting, dict):
        for key, inner in setting.items():
            if key != "type" or not isinstance(inner, str):
                yield from flattened(inner, f"{path}.{key}" if path else key)
            elif inner.lower() != path:
                yield path, inner
    elif isinstance(setting, list) and any(isinstance(inner, dict) for inner in setting):
        yield from flattened({str(at): inner for at, inner in enumerate(setting, 1)}, path)
    elif setting is not None and setting != []:
        yield path, ", ".join(map(str, setting)) if isinstance(setting, list) else str(setting)


def checked_path(path: str | os.PathLike[str]) -> Path:
    """Refuse a place that cannot take a report before any work is done."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a file, such as 'report.html', not {path!r}.")
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"{target} is a folder; name a file, such as {target / 'report.html'}.")
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report is HTML, so its name must end in .html, unlike {target}.")
    return target


def write_page(template: str, path: Path, **content: Any) -> Path:
    """Fill a template. Whoever reads `path` meanwhile finds the old page or the new, whole."""
    page = _templates().get_template(template).render(**content)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        draft.write_text(page, encoding="utf-8", errors="backslashreplace")
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        draft.unlink(missing_ok=True)
    return path


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
