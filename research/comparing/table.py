"""The row of figures of each entry."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...engine.results.metrics import DAYS_PER_YEAR, money_weighted_return, yearly_growth
from ...engine.results.performance import Performance
from .shared import Entry, have_same_money

AFTER_TAX, HOLDING_COSTS = "growth_after_tax", "holding_cost_rate"
_LEADING = """final_value total_return growth volatility sharpe sortino calmar max_drawdown
    value_at_risk expected_shortfall turnover money_weighted_return mean_days_between_crossings
    up down margin_calls trades round_trips win_rate profit_factor"""
_UNDATED_COSTS = ["interest", "short_fees", "yearly_fee"]
_NO_TURNOVER = ("start", "flow", "dividend", "split", "delisting", "write-off", "charges")


def figures_table(entries: Mapping[str, Entry], real: Mapping[str, Performance]) -> pd.DataFrame:
    """Return a row per entry, every figure of which is of the shared dates or else NaN."""
    results = [entry.result for entry in entries.values()]
    is_taxed = any("tax" in result.costs for result in results)
    has_flows = any(len(result.flows) for result in results)
    has_holding_costs = any(result.costs.filter(_UNDATED_COSTS).any() for result in results)
    by_money, rows = share_flows(entries), []
    for name, entry in entries.items():
        row: dict[str, Any] = dict.fromkeys(_LEADING.split(), np.nan)
        row |= entry.result.metrics if entry.is_whole else _metrics_of_part(entry)
        row |= _spending(entry) | (_tax(entry, by_money) if is_taxed else {}) | _drift(entry)
        if has_flows:
            row["flows"] = entry.result.flows[entry.within(entry.result.flows.index)].sum()
        if has_holding_costs:
            row[HOLDING_COSTS] = _holding_cost_rate(entry)
        if real:
            row |= {f"real_{key}": real[name].metrics[key] for key in ("growth", "max_drawdown")}
        row["ruined"] = entry.has_stopped and entry.result.ruined
        row["depleted"] = entry.has_stopped and entry.result.depleted
        rows.append(row | {"end": entry.performance.closes.index[-1]})
    return pd.DataFrame(rows, pd.Index(list(entries), name="name"))


def share_flows(entries: Mapping[str, Entry]) -> bool:
    """Tell whether all have the same capital, and the same deposits or withdrawals.

    Growth after tax is then money-weighted. Time-weighted, the tax that is owed at the end would
    fall on whatever the flows had left, and could rank first the rule that leaves the least.
    """
    results = [entry.result for entry in entries.values()]
    return len(results[0].flows) > 0 and have_same_money(results)


def _rate_to(final_value: float, entry: Entry) -> float:
    """Return the money-weighted return of the shared dates, were they to end at a value."""
    flows, dates = entry.result.flows, entry.performance.closes.index
    flows = flows[entry.within(flows.index)]
    paid_on = flows.index.tz_localize(None).normalize().insert(0, dates[0])
    years_ago = (dates[-1] - paid_on).days.to_numpy() / DAYS_PER_YEAR
    return money_weighted_return(years_ago, np.r_[_start_value(entry), flows], final_value)


def _value_on(entry: Entry, date: pd.Timestamp) -> float:
    equity = entry.result.equity
    return float(equity[equity.index.tz_localize(None).normalize() <= date].iloc[-1])


def _start_value(entry: Entry) -> float:
    first = entry.performance.closes.index[0]
    return entry.result.capital if entry.from_start else _value_on(entry, first)


def _trades(entry: Entry) -> pd.DataFrame:
    """Return the trades of the shared dates, each with the ``account``'s value on its row."""
    trades, equity = entry.result.trades, entry.result.equity
    trades = trades[entry.within(trades["time"])]
    values = equity.to_numpy()[
        np.minimum(equity.index.searchsorted(trades["time"]), len(equity) - 1)
    ]
    return trades.assign(account=np.where(values > 0, values, np.nan))


def _metrics_of_part(entry: Entry) -> dict[str, float]:
    result, performance, trades = entry.result, entry.performance, _trades(entry)
    final_value = _value_on(entry, performance.end)
    crossings = result.crossings[entry.within(result.crossings["time"])]
    closed = result.round_trips[~result.round_trips["open"]]
    profits = closed["profit"][entry.within(closed["exit_time"])].to_numpy()
    chosen = trades[~trades["reason"].isin(_NO_TURNOVER)]
    with np.errstate(all="ignore"):
        return performance.metrics | {
            "final_value": final_value,
            "turnover": (chosen["value"].abs() / chosen["account"]).sum() / performance.years,
            "money_weighted_return": _rate_to(final_value, entry),
            "mean_days_between_crossings": (crossings["elapsed"] / pd.Timedelta(days=1)).mean(),
            "up": (crossings["direction"] > 0).sum(),
            "down": (crossings["direction"] < 0).sum(),
            "margin_calls": (crossings["trigger"] == "margin").sum(),
            "trades": len(trades),
            "round_trips": len(profits),
            "win_rate": (profits > 0).sum() / np.float64(len(profits)),
            "profit_factor": profits[profits > 0].sum() / abs(profits[profits < 0].sum()),
        }


def _spending(entry: Entry) -> dict[str, float]:
    costs, trades = entry.result.costs.drop("tax", errors="ignore"), _trades(entry)
    paid, total = trades["fee"] + trades["slippage"], costs.sum()
    if not (entry.from_start and entry.to_end):
        total = np.nan if costs.filter(_UNDATED_COSTS).any() else paid.sum()
    rate = (paid / trades["account"]).sum() / entry.performance.years
    return {"start_value": _start_value(entry), "costs": total, "cost_rate": rate}


def _holding_cost_rate(entry: Entry) -> float:
    """Return interest, short fees and yearly fees as a yearly share of the mean value."""
    result = entry.result
    if not (paid := result.costs.filter(_UNDATED_COSTS).sum()):
        return 0.0
    values = result.equity[entry.within(result.equity.index)]
    values = values[~values.index.normalize().duplicated(keep="last") & (values > 0)]
    return (
        paid / values.mean() / entry.performance.years
        if entry.from_start and entry.to_end
        else np.nan
    )


def _tax(entry: Entry, by_money: bool) -> dict[str, float]:
    """Selling everything would also be taxed on gains from before the shared dates."""
    result, performance = entry.result, entry.performance
    if "tax" in result.costs and not (entry.from_start and entry.to_end):
        return dict.fromkeys(("tax", "value_after_tax", AFTER_TAX), np.nan)
    value = _value_on(entry, performance.closes.index[-1])
    left = result.value_after_tax if entry.to_end else value
    multiple = performance.closes.iloc[-1] * (left / value if value > 0 else 1)
    growth = _rate_to(left, entry) if by_money else yearly_growth(multiple, performance.years)
    return {"tax": result.costs.get("tax", 0.0), "value_after_tax": left, AFTER_TAX: float(growth)}


def _drift(entry: Entry) -> dict[str, float]:
    """Take the mean over closes, so that the rows of busy dates count for no more."""
    drift = entry.result.drift
    drift = drift[entry.within(drift.index)]
    is_close = ~drift.index.tz_localize(None).normalize().duplicated(keep="last")
    return {"drift": drift[is_close].mean(), "max_drift": drift.max()}
