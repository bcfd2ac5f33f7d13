"""The sections of a run's report on what each asset and each round trip made."""

import pandas as pd

from ..engine.results.result import Result
from .accounts import MOST_ROWS, SIGNED, Section, largest_with_total
from .page import Form, tabulate, time_text
from .periods import span_text

_RETURN = "+z,.2%"


def profit_by_asset(result: Result) -> Section:
    """List the assets that made or lost the most, and the total."""
    trades = result.trades.groupby("symbol").size()
    table = pd.DataFrame({"profit": result.profit_by_symbol, "trades": trades})
    shown, cut = largest_with_total(table.fillna(0).loc[lambda rows: rows.any(axis=1)], "profit")
    forms: dict[str, Form] = {"symbol": None, "profit": SIGNED, "trades": ",.0f"}
    aside = "Realised or not; with dividends and after costs, but before interest and tax."
    return Section("Profit by asset", aside + cut, tabulate(shown, forms))


def round_trips(result: Result) -> tuple[dict[str, str], Section] | None:
    """Sum up the closed round trips and list the latest, if any has closed."""
    trips, metrics = result.round_trips, result.metrics
    closed = trips[~trips["open"]]
    if closed.empty:
        return None
    returns, profits = closed["return"], closed["profit"]
    figures = {
        "Closed": (len(closed), ","),
        "Won": (metrics["win_rate"], ".0%"),
        "Profit factor": (metrics["profit_factor"] if (profits < 0).any() else None, ",.2f"),
        "Mean win": (returns[profits > 0].mean(), _RETURN),
        "Mean loss": (returns[profits < 0].mean(), _RETURN),
        "Best": (returns.max(), _RETURN),
        "Worst": (returns.min(), _RETURN),
    }
    summary = {name: format(one, form) for name, (one, form) in figures.items() if pd.notna(one)}
    summary["Median length"] = span_text(closed["duration"].median() / pd.Timedelta(days=1))
    latest = trips.iloc[::-1].head(MOST_ROWS)
    latest = latest.assign(ended_by=latest["reason"].mask(latest["open"], "still open"))
    latest = latest.rename(columns={"entry_time": "entry", "exit_time": "exit"})
    forms: dict[str, Form] = {"symbol": None, "side": None, "entry": time_text, "exit": time_text}
    forms |= {"profit": SIGNED, "return": _RETURN, "ended_by": None}
    aside = "From the trade that opened a position to the one that closed it, after costs. The "
    aside += "return is on all that was put into it, additions included."
    aside += f" The latest {MOST_ROWS} of {len(trips):,}." * (len(trips) > MOST_ROWS)
    return summary, Section("Round trips", aside, tabulate(latest, forms))
