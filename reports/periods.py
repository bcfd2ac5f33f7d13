"""Tables of years, months, drawdowns and rolling returns, for any page.

Each takes what a result or a `Performance` has under the same name. ``parts.table`` lays them out.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_hex

from .page import Form, Table, tabulate, time_text

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
WORST_DRAWDOWNS = 5
RETURN = "+z,.1%"
_DEEPEST_SHADE = 0.3  # of the colour map, either side of its middle; black text reads on it


def years_table(returns: Mapping[str, pd.Series]) -> Table:
    """Show a column of `yearly_returns` under each name, the latest year first."""
    years = pd.DataFrame(dict(enumerate(returns.values()))).sort_index(ascending=False)
    years = years.rename(columns=str)
    forms: dict[str, Form] = {"year": None, **dict.fromkeys(years, RETURN)}
    table = tabulate(years.assign(year=years.index), forms)
    table.headings[1:] = returns
    return table


def months_table(monthly: pd.DataFrame, yearly: pd.Series, reach: float | None = None) -> Table:
    """Show `monthly_returns` in percent, shaded up to `reach`, and each year's return after."""
    months = monthly.reindex(columns=range(1, 13)).set_axis(MONTHS, axis=1).iloc[::-1]
    forms: dict[str, Form] = {"year": None, **dict.fromkeys((*MONTHS, "total"), "z,.1f")}
    table = tabulate((100 * months.assign(total=yearly)).assign(year=months.index), forms)
    places = shade_places(months.to_numpy(float), reach or shade_reach(monthly))
    for row in places:
        shades = ("" if np.isnan(place) else to_hex(colormaps["RdBu"](place)) for place in row)
        table.shades.append(["", *shades, ""])
    return table


def shade_reach(monthly: pd.DataFrame) -> float:
    """Return the size of return that gets the deepest shade, so that one crash pales no other."""
    sizes = np.abs(monthly.to_numpy(float))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return float(np.quantile(sizes, 0.98)) if len(sizes) else 1.0


def shade_places(returns: np.ndarray, reach: float) -> np.ndarray:
    """Return where returns lie on the colour map "RdBu": losses are red, and gains blue."""
    return 0.5 + _DEEPEST_SHADE * np.clip(returns / reach, -1, 1)


def drawdowns_table(drawdowns: pd.DataFrame, most: int = WORST_DRAWDOWNS) -> Table:
    """Show the worst `drawdowns`, with the days down to the trough and back up."""
    worst = drawdowns.head(most)
    recovery = [
        time_text(time) if pd.notna(time) else "not recovered" for time in worst["recovery"]
    ]
    worst = worst.assign(
        recovery=recovery, fall=worst["days_to_trough"], climb=worst["days_to_recover"]
    )
    forms: dict[str, Form] = {"depth": ".1%", "peak": time_text, "trough": time_text}
    return tabulate(worst, forms | {"recovery": str, "fall": span_text, "climb": span_text})


def rolling_table(rolling: Mapping[str, pd.DataFrame]) -> Table:
    """Sum up each window of `rolling_returns`, with a row for each name if there are several."""
    rows = [
        {"years": years, "window": years_text(years) + f": {name}" * (len(rolling) > 1)}
        | {"worst": rates.min(), "median": rates.median(), "best": rates.max()}
        | {"latest": column.iloc[-1], "losing": (rates < 0).mean()}
        for name, table in rolling.items()
        for years, column in table.items()
        if len(rates := column.dropna())
    ]
    forms: dict[str, Form] = {"window": None}
    forms |= dict.fromkeys(("worst", "median", "best", "latest"), RETURN) | {"losing": ".0%"}
    return tabulate(pd.DataFrame(sorted(rows, key=lambda row: row["years"])), forms)


def years_text(years: float) -> str:
    """Show the length of a window."""
    return f"{years:g} year{'s' * (years != 1)}"


def span_text(days: float) -> str:
    """Show a length of time in the largest unit that suits it."""
    seconds = round(float(days) * 86400, 6)
    if seconds >= 730 * 86400:
        return f"{seconds / 86400 / 365.25:.1f} years"
    units = (("day", 86400), ("hour", 3600), ("minute", 60), ("second", 1))
    unit, size = next((each for each in units if seconds >= each[1]), units[-1])
    return f"{seconds / size:.3g} {unit}{'s' * (seconds != size)}"
