"""The HTML page of a simulation."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .accounts import Section
from .page import Form, Table, flattened, tabulate, time_text, write_page
from .pictures import picture
from .simulations import by_name, draw_simulation, height_of_panels, simulation_panels

_WORST = 10
_MOST_YEARS_SHOWN = 10
_MONEY, _SHARE = ",.0f", ".1%"
_FORMS: dict[str, Form] = {
    "start": time_text,
    "years_lasted": ".1f",
    **dict.fromkeys(("final_value", "real_final_value", "value_after_tax"), _MONEY),
    **dict.fromkeys(("growth", "max_drawdown"), _SHARE),
}
_QUANTILES = (
    (
        "Money at the end",
        "Each column is ranked on its own.",
        ("final_value", "real_final_value", "value_after_tax"),
    ),
    (
        "Growth and risk",
        "Growth and drawdown leave out the flows, and end when the money does.",
        ("growth", "max_drawdown", "years_lasted"),
    ),
)


def write_simulation(
    simulated: Any, path: Path, name: str | None, answers: Iterable[tuple[str, str]] = ()
) -> Path:
    """Write the summary with any further `answers`, the figure, the tables and the settings."""
    summary, each = simulated.summary(), by_name(simulated)
    strategies = {label or "strategy": one.settings["strategy"] for label, one in each.items()}
    shared = next(iter(each.values())).settings | {"strategy": None}
    chart = picture(
        lambda figure: draw_simulation(simulated, simulation_panels(figure, simulated)),
        height_of_panels(simulated) + 0.6,
    )
    return write_page(
        "simulation.html",
        path,
        title=name or "Simulation",
        summary=summary,
        facts=[row for row in (*answers, *summary.rows) if not row[0].startswith("#")],
        settings=[*flattened(strategies), *flattened(shared)],
        side_by_side=_named(summary.tables[0], each) if isinstance(simulated, Mapping) else None,
        chart=chart,
        sections=[section for label, one in each.items() for section in _sections(one, label)],
    )


def _named(lines: pd.DataFrame, names: Iterable[str]) -> Table:
    """Give the summary's lines their whole names, where it has only numbered them."""
    rows = [[name, *cells] for name, cells in zip(names, lines.to_numpy(), strict=True)]
    return Table(["Strategy", *lines.columns], [True] + [False] * lines.shape[1], rows)


def _sections(one: Any, label: str) -> Iterator[Section]:
    table, whose = one.table, f"{label}: " * bool(label)
    quantiles = one.quantiles.reset_index()
    if not one.chance_of_depletion:
        quantiles = quantiles.drop(columns="years_lasted")
    for heading, aside, names in _QUANTILES:
        forms = {"quantile": ".0%"} | {name: _FORMS[name] for name in names if name in quantiles}
        yield Section(whose + heading, aside, tabulate(quantiles, forms))

    is_real = "real_final_value" in table
    fan = one.fan([0.05, 0.5, 0.95], real=is_real).rename(columns="{:.0%}".format)
    years: dict[str, Form] = {"years": ".3g", **dict.fromkeys(fan, _MONEY)}
    if one.chance_of_depletion:
        fan["ran_out"], years["ran_out"] = one.depletion_by_year, _SHARE
    step = -(-(len(fan) - 1) // _MOST_YEARS_SHOWN)
    shown = fan.iloc[np.r_[: len(fan) - 1 : step, len(fan) - 1]].reset_index()
    aside = "Quantiles of the value" + ", in the money of the first date" * is_real + "."
    yield Section(f"{whose}Year by year", aside, tabulate(shown, years))

    if "start" in table:
        value = "real_final_value" if is_real else "final_value"
        worst = table.sort_values(["years_lasted", value], kind="stable")
        worst = worst[~worst["start"].dt.year.duplicated()].head(_WORST)
        forms = {name: _FORMS[name] for name in ("start", "years_lasted", value, "max_drawdown")}
        aside = "The worst start within each of the worst years."
        yield Section(f"{whose}Worst starts", aside, tabulate(worst, forms))
