"""A simulation in words."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...engine.inputs.calendar import on_clock, timestamp
from ...engine.kernel.state import DAY
from ...engine.results.display import Summary
from ...engine.results.size_notes import notes_on_volume
from ...engine.results.taxes import ON_VALUES_AFTER_TAX
from ...engine.rules.flows import Flows
from ...engine.rules.settings import Settings
from .notes import gathered_notes
from .paths import PathSource, price_indices
from .starts import HistoricalPaths

if TYPE_CHECKING:
    from .outcomes import SimulatedPaths, SimulatedStrategies

_LINE = 80
_SHOWN = (0.05, 0.25, 0.5, 0.75, 0.95)
_LINES = {
    "final_value": ("Final value", "{:,.0f}"),
    "real_final_value": ("In real terms", "{:,.0f}"),
    "value_after_tax": ("After tax", "{:,.0f}"),
    "growth": ("Growth a year", "{:.1%}"),
    "max_drawdown": ("Worst drawdown", "{:.1%}"),
}
_QUALIFIED = {
    "value_after_tax": ", after selling all and paying the tax",
    "real_final_value": ", in real terms",
    "final_value": "",
}
_LONG_UNKNOWN = pd.Timedelta(days=400).value


def summary_of_one(outcome: "SimulatedPaths", paths: PathSource, settings: Settings) -> Summary:
    """Return how the paths were made, how often the money ran out, and the quantiles."""
    table, chance, rows = outcome.table, outcome.chance_of_depletion, _facts(paths, settings)
    if settings.flows or chance:
        rows.append(("Money ran out", _chance_text(chance, paths)))
    if len(ended := table[table["depleted"] | table["ruined"]]):
        first, median = ended["years_lasted"].quantile([0, 0.5])
        rows.append(("When", f"first after {first:.1f} years; half of them within {median:.1f}"))
    if ruined := table["ruined"].sum():
        rows.append(("Ruined", f"{ruined:,} of them, by losses, fees or tax"))
    if isinstance(paths, HistoricalPaths):
        value = table["real_final_value" if "real_final_value" in table else "final_value"]
        worst = np.lexsort([value, table["years_lasted"]])[0]
        rows.append(("Worst start", f"{table['start'].iloc[worst]:%Y-%m-%d}"))
    quantiles = outcome.quantiles.loc[list(_SHOWN)]
    lines = {
        label: quantiles[name].map(form.format).tolist()
        for name, (label, form) in _LINES.items()
        if name in quantiles
    }
    spread = pd.DataFrame.from_dict(lines, "index", columns=[f"{each:.0%}" for each in _SHOWN])
    return Summary(_heading(paths), rows, outcome.notes, [spread])


def summary_of_several(
    outcomes: "SimulatedStrategies", paths: PathSource, settings: Settings
) -> Summary:
    """Return a line for each strategy."""
    first, ahead, lines = next(iter(outcomes.values())).table, outcomes.chance_ahead, {}
    value = next(name for name in _QUALIFIED if name in first)
    for position, (name, each) in enumerate(outcomes.items()):
        low, median, high = each.quantiles.loc[[0.05, 0.5, 0.95], value]
        lines[name] = {
            "Ran out": f"{each.chance_of_depletion:.1%}",
            "Worst 5%": f"{low:,.0f}",
            "Median": f"{median:,.0f}",
            "Best 5%": f"{high:,.0f}",
            "Drawdown": f"{each.quantiles.at[0.5, 'max_drawdown']:.1%}",
            "Ahead": f"{ahead.iloc[position]:.0%}" if position else "",
        }
    rows = [
        *_facts(paths, settings),
        ("Money", f"at the end{_QUALIFIED[value]}"),
        ("Drawdown", "the median of the paths' worst"),
        ("Ahead", "the share of paths on which it beat the first"),
    ]
    table = pd.DataFrame.from_dict(lines, "index")
    if max(map(len, table.to_string().splitlines())) > _LINE:
        table.index = pd.Index([f"#{number}" for number in range(1, len(table) + 1)])
        rows += zip(table.index, outcomes, strict=True)
    return Summary(_heading(paths), rows, outcomes.notes, [table])


def _facts(paths: PathSource, settings: Settings) -> list[tuple[str, str]]:
    rows, sample = paths.facts(), np.unique(np.linspace(0, paths.count - 1, 200).astype(int))
    if settings.holdings is None:
        rows.append(("Capital", f"{settings.capital:,.2f}"))
    first_date_ends, *_, until = paths.moments(sample[:1])[0].tolist()
    for item in (each for each in settings.flows if isinstance(each, Flows)):
        size = f"{abs(item.share):.2%}" if item.share else f"{abs(item.amount or 0):,.2f}"
        text = f"{size} a {item.every}" + ", indexed" * (item.indexed is not None)
        began = first_date_ends + 1 - DAY
        times = replace(item, indexed=None).payments(began, until, paths.zone, began)["time"]
        if isinstance(paths, HistoricalPaths):
            ends = (("after", item.start), ("until", item.end))
            text += "".join(f", {word} {str(at)[:10]}" for word, at in ends if at is not None)
        elif len(times):
            text += f", {len(times):,} from {timestamp(times[0], paths.zone):%Y-%m-%d}"
        rows.append(("Deposits" if (item.amount or item.share or 0) >= 0 else "Withdrawals", text))
    if isinstance(paths.inflation, float):
        rows.append(("Inflation", f"{paths.inflation:.2%} a year"))
    elif paths.inflation is not None:
        rise = np.median(paths.price_levels(sample)[:, -1]) ** (1 / paths.span.years) - 1
        rows.append(("Inflation", f"{rise:.1%} a year on a typical path"))
    return rows


def _heading(paths: PathSource) -> str:
    kind = "historical" if isinstance(paths, HistoricalPaths) else "drawn"
    return f"Simulation of {paths.count:,} {kind} path{'s' * (paths.count > 1)} of {paths.span}"


def _chance_text(chance: float, paths: PathSource) -> str:
    text = f"on {round(chance * paths.count):,} paths, {chance:.1%}"
    if isinstance(paths, HistoricalPaths) or not 0 < chance < 1:
        return text
    return f"{text} (sampling error {math.sqrt(chance * (1 - chance) / paths.count):.1%})"


def notes_on(
    paths: PathSource,
    settings: Settings,
    columns: dict[str, np.ndarray],
    by_path: list[tuple[int, str]],
) -> Iterator[str]:
    """Yield what the paths can and cannot show, and the doubts about their inputs."""
    years, separate = paths.history_years, paths.history_years / paths.span.years
    if not isinstance(paths, HistoricalPaths):
        yield (
            f"The paths rearrange {years:.1f} years of history. They take its mean returns for "
            "true, which more paths cannot check: for an asset with a volatility of 15%, the "
            f"yearly mean has a standard error of {0.15 / math.sqrt(years):.1%}."
        )
    elif paths.count > separate:
        yield (
            f"The {paths.count:,} paths overlap, and amount to about {separate:.1f} independent "
            "histories. Their shares say what happened, and are only a rough guide to chances."
        )
    yield from paths.notes
    yield from notes_on_volume(settings, tuple(paths.notes))
    yield from _on_dated_inputs(paths, settings, columns)
    if settings.holdings is not None and np.ptp(capital := columns["capital"]) > 0:
        yield (
            f"The holdings are the same units at every start, where they are worth from "
            f"{capital.min():,.0f} to {capital.max():,.0f}. Give capital= to start all alike."
        )
    if settings.fill in ("stop", "boundary"):
        yield f"fill={settings.fill!r} may trade at prices between the rows, ignoring gap risk."
    yield from gathered_notes(paths, by_path)
    if settings.tax is not None:
        yield ON_VALUES_AFTER_TAX


def _on_dated_inputs(
    paths: PathSource, settings: Settings, columns: dict[str, np.ndarray]
) -> Iterator[str]:
    begins, ends, zone = columns["first_time"], columns["time"], paths.zone
    span = " to ".join(f"{timestamp(at, zone):%Y-%m-%d}" for at in (begins.min(), ends.max()))
    for item in settings.flows:
        if isinstance(item, Flows):
            after, until = item.window(begins, zone)
            if (np.maximum(after, begins) >= np.minimum(until, ends)).all():
                yield f"Some Flows start or end outside the paths, {span}, and are never paid."
        elif later := (on_clock(item.index, zone) > ends.max()).sum():
            yield f"{later} of the flows fall after the paths, {span}, and are never paid."
    dated = [("rate", rate)] if isinstance(rate := settings.costs.rate, pd.Series) else []
    is_real = isinstance(paths, HistoricalPaths)
    dated += [("price index", each) for each in price_indices(settings, paths.inflation) if is_real]
    for name, series in dated:
        last = on_clock(series.index[-1:], zone)[0]
        if (ends.max() if is_real else begins[0]) - last > _LONG_UNKNOWN:
            yield f"The last {name}, of {series.index[-1]:%Y-%m-%d}, stands for all later prices."
