"""The one result type of every hypothesis test."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..engine.errors import InputError
from ..engine.results.display import ShownAsSummary, Summary


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class TestResult(ShownAsSummary):
    """The outcome of a hypothesis test.

    Attributes
    ----------
    name : str
        Which test this is.
    statistic, pvalue : float
        The p-value is NaN when the data cannot decide; the first note then says why.
    null, alternative : str
        The two hypotheses, in words.
    table : DataFrame or None
        The contingency table of a test that counts crossings.
    settings : mapping
        Every choice behind the result, including those made automatically.
    details : mapping
        Further figures, such as the number of crossings or each series' own statistic.
    notes : tuple of str
        What to know before relying on the result.
    """

    __test__ = False  # pytest would collect the class by its name

    name: str
    statistic: float
    pvalue: float
    null: str
    alternative: str
    table: pd.DataFrame | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def rejects(self, significance: float = 0.05) -> bool:
        """Say whether the null is rejected. A test without a p-value rejects nothing."""
        if not 0 < significance < 1:
            raise InputError(f"significance={significance!r} must be between 0 and 1, as 0.05 is.")
        return bool(self.pvalue <= significance)

    def conclusion(self, significance: float = 0.05) -> str:
        """Return the verdict as a sentence."""
        if self.rejects(significance):
            return f"The null is rejected at {significance * 100:g}%."
        if math.isnan(self.pvalue):
            return "The data cannot decide."
        return f"The null is not rejected at {significance * 100:g}%."

    def summary(self) -> Summary:
        """Return the hypotheses, figures, verdict and settings as readable text."""
        rows = [
            ("Null", self.null),
            ("Alternative", self.alternative),
            ("Statistic", _readable(self.statistic)),
            ("p-value", _readable(self.pvalue)),
            ("Conclusion", self.conclusion()),
        ]
        rows += [
            (label.replace("_", " ").capitalize(), _readable(value))
            for label, value in self.details.items()
            if pd.api.types.is_scalar(value)
        ]
        if self.settings:
            chosen = (f"{label}={_readable(value)}" for label, value in self.settings.items())
            rows.append(("Settings", ", ".join(chosen)))
        return Summary(self.name, rows, self.notes, () if self.table is None else (self.table,))


def _readable(value: Any) -> str:
    if isinstance(value, float):
        return "none" if math.isnan(value) else f"{value:.4g}"
    return "per series" if isinstance(value, pd.Series) else str(value)
