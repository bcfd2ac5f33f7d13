"""The HTML report of one backtest."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ..engine.results.result import Result
from ..engine.results.view import AccountView
from . import accounts
from .corridor import _ON_DATES as ON_DATES
from .corridor import plot_corridor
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
from .panels import overview, panels
from .performance import require_result

_LATEST = 20
_LONGEST_HOLIDAY = pd.Timedelta(days=4)
_WIDTHS = {"wide": 9.6, "narrow": 3.9}  # inches; a wide figure shrunk to a phone is illegible
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "crossings", "path.simplify_threshold": 0.3}
_HEADLINE = ("After tax", "Growth", "Volatility", "Sharpe ratio", "Max drawdown")
_KINDS_OF_MONEY = {
    "interest": "interest paid",
    "flows": "net deposits",
    "trading": "price changes",
    "currency": "exchange rates",
    "impact": "market impact",
    "conversion": "currency conversion",
    "tax": "tax paid",
}


def write_report(
    result: Result,
    path: str | os.PathLike[str],
    *,
    name: str | None = None,
    statistics: pd.DataFrame | None = None,
) -> Path:
    """Write a backtest's figures, tables and settings to one HTML file that works offline.

    Parameters
    ----------
    result : Result
        From `backtest` or `Store.load`.
    path : path
        It must end in ``.html``. A file already there is replaced.
    name : str, optional
        The title.
    statistics : DataFrame, optional
        Tests and half-lives to list, from `Store.statistics`.

    Returns
    -------
    Path
    """
    require_result(result)
    target, summary = checked_path(path), result.summary()
    figures = dict(summary.rows)
    headline = {"Final value": figures.pop("Final value")}
    headline |= {label: figures.pop(label) for label in _HEADLINE if label in figures}
    counted = result.crossings[~result.crossings["trigger"].isin(ON_DATES)]
    has_dates = len(counted) < len(result.crossings)
    shows_crossings = len(counted) > 0 or not has_dates
    return write_page(
        "run.html",
        target,
        title=name or "Backtest",
        summary=summary,
        headline={label: text.partition(" ")[::2] for label, text in headline.items()},
        figures=figures,
        charts=_charts(result, counted),
        money=_money(result),
        years=_years(result, counted if shows_crossings else None),
        real_account=[*accounts.real_account(result)],
        holdings=_holdings(result),
        currencies_and_tax=[*accounts.currencies(result), *accounts.taxes(result)],
        currency=_currency(result),
        crossings=_latest_crossings(result, counted) if shows_crossings else None,
        has_dates=has_dates,
        trades=_latest_trades(result),
        counts={"crossings": len(counted), "trades": len(result.trades)},
        statistics=statistics_table([] if statistics is None else statistics.to_dict("records")),
        settings=dict(_flattened(result.settings)),
    )


def _charts(result: Result, crossings: pd.DataFrame) -> list[dict[str, str]]:
    def whole_run(figure: Figure) -> None:
        overview(result, ax=panels(figure))

    def latest_crossings(figure: Figure) -> None:
        times = crossings["time"]
        start = times.iloc[-_LATEST] if len(times) > _LATEST else None
        plot_corridor(result, start=start, end=result.stopped_at, ax=figure.add_subplot())

    charts = [("The value, drawdown, crossings and weights over time", whole_run, 8.4)]
    if len(crossings):
        charts.append(("The value around the latest crossings", latest_crossings, 3.0))
    with matplotlib.style.context(["default", _SVG]), warnings.catch_warnings():
        # The browser sets the text, in fonts that have more scripts than matplotlib's.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        return [
            {"description": description}
            | {kind: _svg(draw, width, height) for kind, width in _WIDTHS.items()}
            for description, draw, height in charts
        ]


def _svg(draw: Callable[[Figure], None], width: float, height: float) -> str:
    figure, file = Figure((width, height), layout="constrained"), io.BytesIO()
    draw(figure)
    for area in figure.findobj(PolyCollection):
        area.set_rasterized(True)  # unlike lines, areas are not simplified when saved
    figure.savefig(file, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()


def _money(result: Result) -> dict[str, str]:
    """Lead from the capital to the final value, with each kind of cost on its own line."""
    parts = pd.concat([result.attribution.drop("costs"), -result.costs])
    rules, names = AccountView(result).rules, _KINDS_OF_MONEY
    if rules["follows_fills"]:
        names = names | {"slippage": "cost of fills"}
    changes = {
        names.get(kind, kind).replace("_", " ").capitalize(): f"{amount:+,.2f}"
        for kind, amount in parts.items()
        if amount
    }
    ends = {"Final value": f"{result.final_value:,.2f}"}
    if rules["is_taxed"]:
        left = result.value_after_tax
        ends["Unpaid tax, and costs of selling"] = f"{left - result.final_value:+z,.2f}"
        ends["Value after selling everything"] = f"{left:,.2f}"
    return {"Capital": f"{result.capital:,.2f}", **changes, **ends}


def _years(result: Result, crossings: pd.DataFrame | None = None) -> Table:
    returns = result.returns
    years = returns.index.year
    table = pd.DataFrame({"return": (1 + returns).groupby(years).prod() - 1})
    forms: dict[str, Form] = {"year": None, "return": "+.1%"}
    if result.benchmark is not None:
        table["benchmark"] = _benchmark_by_year(result.benchmark, result)
        forms["benchmark"] = "+.1%"
    if crossings is not None:
        for side, direction in (("up", 1), ("down", -1)):
            counts = crossings["time"][crossings["direction"] == direction].dt.year.value_counts()
            table[side], forms[side] = counts.reindex(table.index, fill_value=0), ","
    if result.stopped_at is not None:
        table = table.loc[: result.stopped_at.year]
    return tabulate(table.assign(year=table.index).iloc[::-1], forms)


def _benchmark_by_year(benchmark: pd.Series, result: Result) -> pd.Series:
    """Return the benchmark's return in each year that it covers as the portfolio does."""
    dates = result.returns.index[: AccountView(result).life.dates_alive].to_series()
    ends = dates.groupby(dates.dt.year).last()
    closes = pd.Series(np.nan, ends.index)
    if len(benchmark):
        # A holiday of its own at a year's end is no reason to leave out two years.
        closes[:] = benchmark.reindex(ends, method="ffill", tolerance=_LONGEST_HOLIDAY).to_numpy()
    comparison = AccountView(result).against_benchmark
    base = result.starting_value if comparison and comparison.from_start else np.nan
    return closes / closes.shift(fill_value=base) - 1


def _holdings(result: Result) -> Table:
    table = result.next_crossing().assign(units=result.positions, weight=result.weights.iloc[-1])
    table = table[(table["units"] != 0) | table["distance"].notna()]
    table = table.iloc[np.argsort(-table["weight"].abs(), kind="stable")].reset_index(
        names="symbol"
    )
    forms: dict[str, Form] = {"symbol": None, "weight": ".1%"}
    forms |= {"units": amount_text, "price": amount_text}
    if table["distance"].notna().any():
        for side in ("lower", "upper"):
            forms[side] = amount_text
            if AccountView(result).rules["has_stops"]:  # a price alone would not say which it is
                forms[f"{side}_trigger"] = None
        forms["distance"] = ".2%"
    return tabulate(table, accounts.with_currency(forms, table))


def _latest_crossings(result: Result, crossings: pd.DataFrame) -> Table:
    latest = crossings.iloc[::-1].head(_LATEST)
    if AccountView(result).rules["has_currency"]:
        latest = latest.join(result.next_crossing()["currency"], on="symbol")
    latest = latest.assign(
        direction=np.where(latest["direction"] > 0, "▲ up", "▼ down"),
        change=latest["observed"] / latest["level_before"] - 1,
    )
    forms: dict[str, Form] = {"time": time_text, "direction": None, "change": "+.2%", "rows": ","}
    forms["trigger"] = None
    if latest["symbol"].notna().any():
        forms |= {"symbol": None, "price": amount_text}
    return tabulate(latest, accounts.with_currency(forms, latest))


def _latest_trades(result: Result) -> Table:
    forms: dict[str, Form] = {"time": time_text, "symbol": None, "units": amount_text}
    forms |= {"price": amount_text, "value": "+,.2f", "fee": ",.2f", "reason": None}
    latest = result.trades.iloc[::-1].head(_LATEST)
    table = tabulate(latest, accounts.with_currency(forms, latest))
    if currency := _currency(result):  # beside the price's currency, these would seem to be in it
        for heading in ("Value", "Fee"):
            table.headings[table.headings.index(heading)] += f" in {currency}"
    return table


def _currency(result: Result) -> str | None:
    return (result.settings.get("currency") or {}).get("base")


def _flattened(setting: Any, path: str = "") -> Iterator[tuple[str, str]]:
    """Yield each setting under its dotted name."""
    if isinstance(setting, dict) and set(setting) == {"rows", "digest"}:
        yield path, f"a table of {setting['rows']} rows"
    elif isinstance(setting, dict):
        for key, inner in setting.items():
            if key != "type" or not isinstance(inner, str):
                yield from _flattened(inner, f"{path}.{key}" if path else key)
            elif inner.lower() != path:
                yield path, inner
    elif isinstance(setting, list) and any(isinstance(inner, dict) for inner in setting):
        yield from _flattened({str(at): inner for at, inner in enumerate(setting, 1)}, path)
    elif setting is not None and setting != []:
        yield path, ", ".join(map(str, setting)) if isinstance(setting, list) else str(setting)
