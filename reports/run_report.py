"""The HTML report of one backtest."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..engine.errors import InputError
from ..engine.results.result import Result
from ..engine.results.summary import figure as figure_text
from ..engine.results.view import AccountView
from . import accounts, tear_sheet, trading
from .comparison_report import write_comparison
from .corridor import counted_crossings, crossings_text, plot_corridor
from .page import (
    Form,
    Table,
    amount_text,
    checked_path,
    flattened,
    statistics_table,
    tabulate,
    time_text,
    write_page,
)
from .panels import height_for, overview, panels
from .performance import beside_benchmark, require_result
from .pictures import picture
from .returns import plot_rolling_returns
from .simulation_report import write_simulation

_LATEST = 20
_HEADLINE = ("After tax", "Growth", "Volatility", "Sharpe ratio", "Max drawdown")
_IN_TABLES = ("Total return", "Sortino ratio", "Round trips")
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
    result: Any,
    path: str | os.PathLike[str],
    *,
    name: str | None = None,
    statistics: pd.DataFrame | None = None,
    inflation: Any = None,
) -> Path:
    """Write a backtest's figures, tables and settings to one HTML file that works offline.

    Parameters
    ----------
    result : Result, Comparison or simulation
        From `backtest`, `Store.load`, `compare` or `simulate`.
    path : path
        It must end in ``.html``. A file already there is replaced.
    name : str, optional
        The title.
    statistics : DataFrame, optional
        Tests and half-lives to list, from `Store.statistics`.
    inflation : Series or float, optional
        A dated price index or a yearly rate, for figures in real terms. By default, the one that
        the run's flows are indexed to, if any.

    Returns
    -------
    Path
    """
    if hasattr(result, "depletion_by_year"):
        if statistics is not None or inflation is not None:
            raise InputError("A simulation takes no statistics, and its inflation in simulate().")
        return write_simulation(result, checked_path(path), name)
    if hasattr(result, "differences"):
        if statistics is not None or inflation is not None:
            raise InputError("A comparison takes no statistics, and its inflation in compare().")
        return write_comparison(result, checked_path(path), name)
    require_result(result)
    target, summary = checked_path(path), result.summary()
    returns = tear_sheet.sections(result, inflation)
    figures = dict(summary.rows)
    headline = {"Final value": figures.pop("Final value")}
    headline |= {label: figures.pop(label) for label in _HEADLINE if label in figures}
    counted = counted_crossings(result)
    return write_page(
        "run.html",
        target,
        title=name or "Backtest",
        summary=summary,
        headline={label: text.partition(" ")[::2] for label, text in headline.items()},
        figures=_further_figures(result, figures),
        **_charts(result, counted),
        returns=returns,
        profit=trading.profit_by_asset(result),
        round_trips=trading.round_trips(result),
        money=_money(result),
        real_account=[*accounts.real_account(result)],
        holdings=_holdings(result),
        currencies_and_tax=[*accounts.currencies(result), *accounts.taxes(result)],
        currency=_currency(result),
        crossings=_latest_crossings(result, counted) if len(counted) else None,
        has_others=len(counted) < len(result.crossings),
        trades=_latest_trades(result),
        counts={"crossings": len(counted), "trades": len(result.trades)},
        statistics=statistics_table([] if statistics is None else statistics.to_dict("records")),
        settings=dict(flattened(result.settings)),
    )


def _further_figures(result: Result, rows: dict[str, str]) -> dict[str, str]:
    """Keep what no table shows. Signals and stops are not crossings, and are not up or down."""
    rows = {label: text for label, text in rows.items() if label not in _IN_TABLES}
    rows.pop("Crossings", None)
    between, counted = rows.pop("Mean time between", "n/a"), len(counted_crossings(result))
    if events := crossings_text(result):
        rows["Crossings" if counted else "Events"] = events
    if counted:
        rows["Mean time between"] = between
    if shared := beside_benchmark(result):
        rows["Benchmark"] = rows.pop("Benchmark")
        returns = pd.concat([each.closes.pct_change() for each in shared], axis=1)
        rows["Correlation with it"] = figure_text(returns.corr(min_periods=3).iat[0, 1], "z.2f")
        rows["Tracking error"] = figure_text(result.metrics["tracking_error"], ".2%", " a year")
    return rows


def _charts(result: Result, crossings: pd.DataFrame) -> dict[str, dict[str, str] | None]:
    def whole_run(figure: Figure) -> None:
        overview(result, ax=panels(figure, result))

    def latest_crossings(figure: Figure) -> None:
        times = crossings["time"]
        start = times.iloc[-_LATEST] if len(times) > _LATEST else None
        plot_corridor(result, start=start, end=result.stopped_at, ax=figure.add_subplot())

    def rolling(figure: Figure) -> None:
        plot_rolling_returns(result, years=years, ax=figure.add_subplot())

    windows = list(result.rolling_returns)
    years = 3 if {3, 10} <= {*windows} else min(windows, default=1)
    return {
        "overview": picture(whole_run, height_for(result) + 0.9),
        "corridor": picture(latest_crossings, 3.0) if len(crossings) else None,
        "rolling": picture(rolling, 2.6) if windows else None,
    }


def _money(result: Result) -> dict[str, str]:
    """Lead from the capital to the final value, with each kind of cost on its own line."""
    parts = pd.concat([result.attribution.drop("costs"), -result.costs])
    rules, names = AccountView(result).rules, _KINDS_OF_MONEY
    if rules["follows_fills"]:
        names = names | {"slippage": "cost of fills"}
    changes = {
        names.get(kind, kind).replace("_", " ").capitalize(): f"{amount:+,.2f}"
        for kind, amount in parts.items()
        if round(amount, 2)
    }
    ends = {"Final value": f"{result.final_value:,.2f}"}
    if rules["is_taxed"]:
        left = result.value_after_tax
        ends["Unpaid tax, and costs of selling"] = f"{left - result.final_value:+z,.2f}"
        ends["Value after selling everything"] = f"{left:,.2f}"
    return {"Capital": f"{result.capital:,.2f}", **changes, **ends}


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
