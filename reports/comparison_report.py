"""The HTML page of a comparison."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ..engine.results.periods import PARTIAL, partial_text
from .accounts import Section
from .comparison import FIGURES, comparison_height, comparison_panels, plot_comparison, shortened
from .page import Form, Table, tabulate, write_page
from .periods import drawdowns_table, months_table, rolling_table, shade_reach, years_table
from .pictures import picture

_RATE, _MONEY, _RATIO = "z,.2%", "z,.0f", "z,.2f"
_RETURN_AND_RISK = {
    "growth": _RATE,
    "growth_after_tax": _RATE,
    "volatility": _RATE,
    **dict.fromkeys(("sharpe", "sortino", "calmar"), _RATIO),
    **dict.fromkeys(("max_drawdown", "value_at_risk", "expected_shortfall"), _RATE),
}
_MONEY_AND_TRADING = {
    **dict.fromkeys(
        ("start_value", "flows", "final_value", "value_after_tax", "tax", "costs"), _MONEY
    ),
    **dict.fromkeys(("cost_rate", "holding_cost_rate"), ".3%"),
    "trades": ",.0f",
    **dict.fromkeys(("turnover", "drift", "max_drift"), ",.1%"),
}
_WORST = 3


def write_comparison(comparison: Any, path: Path, title: str | None) -> Path:
    """Write the verdicts, the figure and every table."""

    def draw(figure: Figure) -> None:
        figure.set_figheight(comparison_height(comparison, figure.get_figwidth()))
        plot_comparison(comparison, ax=comparison_panels(figure, comparison))

    own = comparison.performances
    reach = shade_reach(comparison.monthly_returns)
    return write_page(
        "comparison.html",
        path,
        title=title or "Comparison",
        summary=comparison.summary(),
        first=comparison.table.index[0],
        chart=picture(draw, height=1),
        figures=list(_figures(comparison)),
        periods=list(_periods(comparison)),
        months={
            name: months_table(each.monthly_returns, each.yearly_returns, reach)
            for name, each in own.items()
            if each.monthly_returns.notna().any(axis=None)
        },
        partial=_in_part([f"{y}-{m:02}" for y, m in comparison.monthly_returns.attrs[PARTIAL]]),
    )


def _by_name(comparison: Any, figures: pd.DataFrame, forms: dict[str, str]) -> Table:
    fates = comparison.table[["ruined", "depleted"]].itertuples()
    names = [
        name + " (ruined)" * ruined + " (ran out)" * depleted for name, ruined, depleted in fates
    ]
    known: dict[str, Form] = {name: form for name, form in forms.items() if name in figures}
    return tabulate(figures.assign(name=names), {"name": None} | known)


def _figures(comparison: Any) -> Iterator[Section]:
    table, period = comparison.table, next(iter(comparison.performances.values())).period
    aside = (
        f"Growth and volatility are yearly. Value at risk and shortfall are per {period}, at 95%."
    )
    aside += " After tax, everything is sold at the end." * ("tax" in table)
    yield Section("Return and risk", aside, _by_name(comparison, table, _RETURN_AND_RISK))
    aside = (
        f"Each entry less {table.index[0]}, with {100 * comparison.level:g}% intervals. A star, or "
        "a filled dot in the figure, marks what is beyond luck once the number of comparisons is "
        "allowed for."
    )
    yield Section("Differences", aside, _differences(comparison.differences))
    aside = ("Flows are deposits less withdrawals. " * ("flows" in table)) + (
        "The cost rate is what trades cost a year, as a share of the value"
        + ", and the holding cost rate is interest and yearly fees" * ("holding_cost_rate" in table)
        + ". Drift is the mean "
        "distance from its target of the weight that is furthest away. A blank is unknown."
    )
    yield Section("Money and trading", aside, _by_name(comparison, table, _MONEY_AND_TRADING))
    if comparison.real:
        real = pd.DataFrame([each.metrics for each in comparison.real.values()])
        forms = {"total_return": _RATE} | _RETURN_AND_RISK
        yield Section("In real terms", "After inflation.", _by_name(comparison, real, forms))


def _differences(differences: pd.DataFrame) -> Table:
    rows: dict[str, list[str]] = {}
    for (name, figure), estimate, lower, upper, distinct in differences.itertuples():
        form = "+z.3f" if figure == "sharpe" else "+z.2%"
        cell = "" if pd.isna(estimate) else format(estimate, form)
        cell += "" if pd.isna(lower) else f" ({lower:{form}} to {upper:{form}})"
        rows.setdefault(name, [name]).append(cell + " *" * distinct)
    headings = [FIGURES[figure] for figure in differences.index.unique("figure")]
    return Table(["Name", *headings], [True] + [False] * len(headings), list(rows.values()))


def _periods(comparison: Any) -> Iterator[Section]:
    own, years = comparison.performances, comparison.yearly_returns
    aside = "Returns, without flows." + _in_part(years.attrs[PARTIAL])
    table = years_table(dict(years.items()))
    table.headings[1:] = [shortened(name, 22) for name in years]
    yield Section("By year", aside, table)
    tables = {name: drawdowns_table(each.drawdowns, _WORST) for name, each in own.items()}
    rows = [[name, *row] for name, table in tables.items() for row in table.rows]
    layout = next(iter(tables.values()))
    table = Table(["Name", *layout.headings], [True, *layout.is_text], rows)
    aside = (
        f"The worst {_WORST} of each. The fall ends at the trough, and the climb at the recovery."
    )
    yield Section("Worst drawdowns", aside, table)
    aside = "Yearly rates over every window of that length, and the share of them that lost."
    rolling = rolling_table({name: each.rolling_returns for name, each in own.items()})
    yield Section("Rolling returns", aside, rolling)


def _in_part(periods: list[Any]) -> str:
    return f" Covered only in part: {partial_text(periods)}." * bool(periods)
