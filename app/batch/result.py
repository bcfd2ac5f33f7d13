"""What a batch returns, and its closing table."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import pandas as pd

from ..datastore.store import Store
from ..engine.display import ShownAsSummary, Summary
from ..engine.summary import when
from .standing import Outcome
from .update import FAILED, NEW, RECOMPUTED, RESUMED, UNCHANGED

_ORDER_COLUMNS = ["name", "state", "time", "symbol", "units", "price", "value", "position"]
_INTENTIONS = {NEW: "run", RESUMED: "resume", RECOMPUTED: "recompute", UNCHANGED: "skip"}
_INTENTIONS[FAILED] = "fail"
_REMARKS = {
    "reason": "Recomputed",
    "stale": "Stale data in",
    "margin": "Margin warning for",
    "error": "Failure of",
}
_MOST_NAMED = 3


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BatchResult(ShownAsSummary):
    """The end of a batch.

    Attributes
    ----------
    file : Path
    batch_id : int or None
        Its number in ``store.batches()``; None for a dry run.
    store : Store or None
        None for a dry run where there is no store yet.
    error : str or None
        Why the batch itself could not be recorded.
    """

    file: Path
    outcomes: tuple[Outcome, ...]
    batch_id: int | None
    store: Store | None
    error: str | None = None

    @property
    def ok(self) -> bool:
        """Whether nothing failed. Warnings about margin or stale data are not failures."""
        return self.error is None and not self.failures

    @property
    def failures(self) -> dict[str, str]:
        """The error of each portfolio that has one."""
        return {outcome.name: outcome.error for outcome in self.outcomes if outcome.error}

    @property
    def counts(self) -> dict[str, int]:
        """How many portfolios have each status."""
        found = Counter(outcome.status for outcome in self.outcomes)
        return {status: found[status] for status in _INTENTIONS}

    @property
    def table(self) -> pd.DataFrame:
        """A row per portfolio, by name, with the number of its `orders`."""
        columns = [field.name for field in fields(Outcome) if field.name != "statistics"]
        rows = [vars(outcome) | {"orders": len(outcome.orders)} for outcome in self.outcomes]
        table = pd.DataFrame(rows, columns=columns).set_index("name")
        return table.astype({"new_crossings": "Int64"})

    @property
    def orders(self) -> pd.DataFrame:
        """A row per order due; ``position`` is the number of units held once it is filled."""
        rows = [{"name": one.name, **order} for one in self.outcomes for order in one.orders]
        times = [pd.Timestamp(row["time"]) for row in rows]
        return pd.DataFrame(rows, columns=_ORDER_COLUMNS).assign(time=times)

    def to_dict(self) -> dict[str, Any]:
        """Return what ``crossings batch --json`` prints."""
        batch = {"file": str(self.file), "batch_id": self.batch_id, "dry_run": self._is_dry_run}
        verdict = {"ok": self.ok, "error": self.error, "counts": self.counts}
        return batch | verdict | {"portfolios": [*map(asdict, self.outcomes)]}

    @property
    def _is_dry_run(self) -> bool:
        return self.batch_id is None

    def summary(self) -> Summary:
        """Return the closing table, the orders due, and a note for each warning and failure."""
        counts = {status: count for status, count in self.counts.items() if count}
        if self._is_dry_run:
            plans = ", ".join(f"{_INTENTIONS[status]} {count}" for status, count in counts.items())
            heading, tables = f"Dry run of {self.file.name}: would {plans}", [self._plan()]
        else:
            totals = ", ".join(f"{count} {status}" for status, count in counts.items())
            heading, tables = (
                f"Batch {self.batch_id} of {self.file.name}: {totals}",
                [self._shown()],
            )
            tables += [self._shown_orders()] if any(one.orders for one in self.outcomes) else []
        return Summary(heading, (), self._notes(), tables)

    def _plan(self) -> pd.DataFrame:
        rows = {
            one.name: {
                "would": _INTENTIONS[one.status],
                "strategy": one.strategy,
                "stored to": when(one.end) if one.end else "",
                "because": one.reason or "",
            }
            for one in self.outcomes
        }
        return pd.DataFrame.from_dict(rows, "index")

    def _shown(self) -> pd.DataFrame:
        rows = {
            one.name: {
                "status": one.status,
                "end": when(one.end) if one.end else "",
                "value": _figure(one.value, ",.2f"),
                "change": _figure(one.change, "+.2%"),
                "crossed": _figure(one.new_crossings, ","),
                "to boundary": _figure(one.distance, ".2%"),
                "orders": _figure(len(one.orders) or None, ","),
                "warnings": " ".join(k for k in ("margin", "stale", "error") if getattr(one, k)),
            }
            for one in self.outcomes
        }
        return pd.DataFrame.from_dict(rows, "index")

    def _shown_orders(self) -> pd.DataFrame:
        orders = self.orders.set_index("name").rename_axis(index=None, columns="orders due")
        forms = {"units": "+,.4f", "price": ",.6g", "value": "+,.2f", "position": ",.4f"}
        shown = {name: [format(x, form) for x in orders[name]] for name, form in forms.items()}
        return orders.assign(time=[*map(when, orders["time"])], **shown)

    def _notes(self) -> Iterator[str]:
        """Portfolios that share prices share their troubles, so each is told once."""
        for kind, label in ({"error": "Failure of"} if self._is_dry_run else _REMARKS).items():
            names: dict[str, list[str]] = {}
            for outcome in self.outcomes:
                if text := getattr(outcome, kind):
                    names.setdefault(text, []).append(outcome.name)
            for text, sharing in names.items():
                more = len(sharing) - _MOST_NAMED
                listed = ", ".join(sharing[:_MOST_NAMED]) + (
                    f" and {more} more" if more > 0 else ""
                )
                yield f"{label} {listed}: {text}"
        if self.error:
            yield self.error


def _figure(number: float | None, form: str) -> str:
    return "" if pd.isna(number) else format(number, form)
