"""The HTML overview of a batch: what needs a person first, then where each portfolio stands."""

import os
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import Any, Protocol

import pandas as pd

from ..engine.errors import InputError
from .accounts import Section, with_currency
from .page import (
    Form,
    Table,
    amount_text,
    checked_path,
    statistics_table,
    tabulate,
    time_text,
    write_page,
)
from .sparklines import MOST_CHARTS, SLICES, sparklines, with_growth

_WARNINGS = {
    "mismatch": "The statement differs",
    "fills": "Fills",
    "margin": "Margin",
    "stale": "Stale data",
    "reason": "Recomputed",
}


class Store(Protocol):
    """What the overview reads of a `crossings.Store`."""

    def batches(self) -> pd.DataFrame: ...

    def outcomes(self, batch_id: int | None = None) -> pd.DataFrame: ...

    def runs(self, *, history: bool = False) -> pd.DataFrame: ...

    def query(self, sql: str, parameters: Sequence[Any] | None = None) -> pd.DataFrame: ...


def write_batch_report(
    store: Store, path: str | os.PathLike[str], *, batch_id: int | None = None
) -> Path:
    """Write a batch's failures, orders due, warnings, standings and charts to an offline page.

    Parameters
    ----------
    store : Store
    path : path
        It must end in ``.html``. A file already there is replaced.
    batch_id : int, optional
        By default the latest batch to finish.

    Returns
    -------
    Path
    """
    if not hasattr(store, "batches"):
        raise InputError(f"store must be a Store, not {type(store).__name__}.")
    target, outcomes = checked_path(path), store.outcomes(batch_id)
    if outcomes.empty:
        raise InputError("That batch is still running or was killed, so it has no outcomes.")
    batches, number = store.batches().set_index("batch_id"), outcomes["batch_id"].iloc[0]
    batch, portfolios = batches.loc[number], outcomes.to_dict("records")
    file, failures = batch["file"], _sharing(portfolios, "error")
    warnings = {label: _sharing(portfolios, kind) for kind, label in _WARNINGS.items()}
    orders, states = _orders(portfolios), {one["state"] for one in _listed(portfolios, "orders")}
    warned = {name for shared in warnings.values() for names in shared.values() for name in names}
    counts = {
        "Failures": sum(map(len, failures.values())),
        "Orders due": len(orders.rows),
        "With warnings": len(warned),
    }
    return write_page(
        "batch.html",
        target,
        title=f"Batch {number}" + (f" of {PurePath(file).name}" if _is_text(file) else ""),
        finished=f"{batch['finished_at']:%Y-%m-%d %H:%M} UTC",
        statuses=outcomes["status"].value_counts().to_dict(),
        later=_later_batches(batches, number),
        headline={label: (f"{count:,}", "") for label, count in counts.items()},
        failures=failures,
        orders=orders,
        states=states,
        resting=_resting(portfolios),
        warnings=warnings if warned else {},
        standings=_standings(store, outcomes),
        accounts=_accounts(outcomes),
        statistics=_statistics(portfolios),
    )


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value)


def _later_batches(batches: pd.DataFrame, number: int) -> list[str]:
    """Old orders must not pass for tonight's, least of all when tonight's batch was killed."""
    later = batches[(batches.index > number) & (batches["file"] == batches.at[number, "file"])]
    return [
        f"Batch {newest} of the same file began later, at {started:%Y-%m-%d %H:%M} UTC"
        + (", and is still running or was killed" if pd.isna(finished) else "")
        + ". The orders below may be out of date."
        for newest, started, finished in later[["started_at", "finished_at"]].tail(1).itertuples()
    ]


def _sharing(portfolios: list[dict[str, Any]], kind: str) -> dict[str, list[str]]:
    """Portfolios that share prices share their troubles, so each is told once."""
    names: dict[str, list[str]] = {}
    for portfolio in portfolios:
        if _is_text(portfolio.get(kind)):
            names.setdefault(portfolio[kind], []).append(portfolio["name"])
    return names


def _listed(portfolios: list[dict[str, Any]], kind: str) -> list[dict[str, Any]]:
    """Return every portfolio's orders of one kind, as purchases and sales."""
    return [
        order
        | {"portfolio": portfolio["name"], "units": abs(order["units"])}
        | {"order": "Buy" if order["units"] > 0 else "Sell"}
        for portfolio in portfolios
        for order in portfolio.get(kind) or ()
    ]


def _resting(portfolios: list[dict[str, Any]]) -> Table:
    table = pd.DataFrame(_listed(portfolios, "resting"))
    forms: dict[str, Form] = dict.fromkeys(("portfolio", "order", "symbol", "kind"))
    forms |= {"units": amount_text, "price": amount_text, "rows": ",.0f", "until": time_text}
    known, forms = table.columns[table.notna().any()], with_currency(forms, table)
    return tabulate(table, {name: forms.get(name) for name in [*forms, "state"] if name in known})


def _orders(portfolios: list[dict[str, Any]]) -> Table:
    rows = [order | {"value": abs(order["value"])} for order in _listed(portfolios, "orders")]
    forms: dict[str, Form] = {"portfolio": None, "order": None, "symbol": None}
    forms |= {"units": amount_text, "price": amount_text, "value": ",.2f", "position": amount_text}
    table = pd.DataFrame(rows)
    return tabulate(table, with_currency(forms, table) | {"time": time_text, "state": None})


def _standings(store: Store, outcomes: pd.DataFrame) -> Section:
    table = with_growth(store, outcomes)
    aside = (
        "A chart is the value, with its deposits and withdrawals, from the run's start to its end, "
        f"at {SLICES} even steps and on its own scale. Growth leaves out those flows. It is a "
        "yearly rate, or the whole return of a run that is less than a year old. The change is in "
        "value since the batch before. New crossings include "
        "calendar dates, signals and stops. The distance to a boundary is the smallest move in one "
        "price that would set off a crossing, a stop or a limit."
    )
    try:
        charts = sparklines(store, table)
    except OSError as error:  # the orders are needed even if a file is damaged
        charts, aside = {}, f"{aside} The charts are missing: {error}"
    if table["start_time"].count() > MOST_CHARTS:
        aside += f" Only the first {MOST_CHARTS:,} portfolios have a chart."
    if table["has_moved_on"].any():
        aside += " Growth is blank where the run has been extended or removed since this batch."
    table = table.rename(columns={"name": "portfolio", "distance": "to_boundary"})
    table["since"] = table["start_time"]
    forms: dict[str, Form] = {"portfolio": None, "run_id": lambda run_id: charts.get(run_id, "")}
    forms |= {"status": None, "value": ",.2f", "growth": "+z,.2%", "since": "%Y-%m-%d"}
    forms |= {"change": "+.2%"}
    forms |= {"new_crossings": ",.0f", "to_boundary": ".2%", "nearest": None, "end": time_text}
    shown = tabulate(table, forms)
    shown.headings[1] = "Chart"
    return Section("Portfolios", aside, shown)


def _accounts(outcomes: pd.DataFrame) -> Table:
    """List the portfolios that follow real fills."""
    names = {"name": "portfolio", "fill_cost": "cost_of_fills", "fill_cost_bp": "basis_points"}
    table = outcomes.reindex(columns=[*names, "drift"]).rename(columns=names)
    forms: dict[str, Form] = {"portfolio": None, "drift": ".2%", "cost_of_fills": "+,.2f"}
    return tabulate(table.dropna(subset="cost_of_fills"), forms | {"basis_points": "+,.1f"})


def _statistics(portfolios: list[dict[str, Any]]) -> Table:
    return statistics_table(
        [
            figures | {"portfolio": portfolio["name"], "label": label}
            for portfolio in portfolios
            for label, figures in (portfolio.get("statistics") or {}).items()
        ]
    )
