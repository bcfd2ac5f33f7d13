"""Tables of what the catalogue knows about runs."""

import json
from typing import Any

import numpy as np
import pandas as pd

from ...engine.results.display import Summary
from .runs import StoredRun

_TEXT = pd.StringDtype("pyarrow", na_value=np.nan)
# Always present, so that SQL written against one store runs against any.
_METRICS = """total_return growth volatility sharpe sortino max_drawdown turnover
    trades round_trips win_rate profit_factor"""
_LEADING = {
    "name": _TEXT,
    "run_id": _TEXT,
    "kind": _TEXT,
    "start_time": "M8[us]",
    "end_time": "M8[us]",
    "up": "int64",
    "down": "int64",
    "final_value": "float64",
}
_TRAILING = {
    "zone": _TEXT,
    "is_current": "bool",
    "created_at": "M8[us]",
    "updated_at": "M8[us]",
    "reason": _TEXT,
    "fingerprint": _TEXT,
    "release": _TEXT,
    "accounting_rules": "Int64",
}
_STYLES = {
    "up": ",d",
    "down": ",d",
    "final_value": ",.2f",
    "growth": ".2%",
    "sharpe": ".2f",
    "max_drawdown": ".1%",
}
_MOST_RUNS_SHOWN = 20


def runs_frame(runs: list[StoredRun]) -> pd.DataFrame:
    """Return a row per run, with a column per metric, and its symbols and settings as JSON."""
    metrics = dict.fromkeys([*_METRICS.split(), *(name for run in runs for name in run.metrics)])

    def attributes(kinds: dict[str, Any]) -> dict[str, pd.Series]:
        return {
            name: pd.Series([getattr(run, name) for run in runs], dtype=kind)
            for name, kind in kinds.items()
        }

    figures = {
        name: np.array([run.metrics.get(name) for run in runs], np.float64)
        for name in metrics
        if name not in _LEADING
    }
    texts = {
        name: pd.Series(
            [json.dumps(getattr(run, name), ensure_ascii=False) for run in runs], dtype=_TEXT
        )
        for name in ("symbols", "settings")
    }
    return pd.DataFrame(attributes(_LEADING) | figures | attributes(_TRAILING) | texts)


def statistics_frame(runs: list[StoredRun]) -> pd.DataFrame:
    """Return a row per test or estimate stored with a run, with a column per figure."""
    keys = ["name", "run_id", "label"]
    rows = [
        dict(zip(keys, (run.name, run.run_id, label), strict=True))
        | {key: _number(value) for key, value in figures.items() if key not in keys}
        for run in runs
        for label, figures in run.statistics.items()
    ]
    return pd.DataFrame(rows, columns=None if rows else keys).astype(dict.fromkeys(keys, _TEXT))


def _number(value: Any) -> Any:
    """Strict JSON kept infinities, such as the half-life of a random walk, as text."""
    if isinstance(value, list):
        return [_number(item) for item in value]
    return float(value) if value in ("inf", "-inf") else value


def brief(runs: pd.DataFrame) -> pd.DataFrame:
    """Cut a table of runs down to what fits a terminal, as text."""
    shown = runs[["name", "run_id"]].copy()
    for column in ("start", "end"):
        shown[column] = runs[f"{column}_time"].dt.strftime("%Y-%m-%d").fillna("")
    for column, style in _STYLES.items():
        shown[column] = ["" if pd.isna(value) else format(value, style) for value in runs[column]]
    shown["release"] = runs["release"].fillna("")
    shown["rules"] = runs["accounting_rules"].astype("string").fillna("")
    return shown


def overview(heading: str, catalog: str, runs: list[StoredRun]) -> Summary:
    """Describe a store, listing its first few current runs."""
    current = [run for run in runs if run.is_current]
    rows = [
        ("Catalogue", catalog),
        ("Current runs", f"{len(current):,}"),
        ("Earlier runs", f"{len(runs) - len(current):,}"),
        ("Crossings", f"{sum(run.up + run.down for run in current):,}"),
    ]
    table = brief(runs_frame(current[:_MOST_RUNS_SHOWN])).drop(columns="run_id")
    hidden = len(current) - len(table)
    notes = [f"{hidden:,} more are not shown; runs() lists them all."] if hidden else []
    return Summary(
        heading, rows, notes, [table.set_index("name").rename_axis(None)] if current else []
    )
