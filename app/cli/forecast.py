"""`crossings forecast`."""

from dataclasses import asdict
from typing import Annotated, Any

import typer

from ..api import backtest
from ..datastore.reading import ReadOptions, open_prices
from ..engine.errors import InputError
from ..engine.results.result import Result
from ..option_values import by_symbol
from ..options import CostOptions, RuleOptions, RunOptions, SpanOptions
from ..real_account import AccountFiles
from ..research.choice import Forecast, forecast
from ..research.choice.forecasting import checked_level, checked_volatility
from ..research.choice.horizon import as_horizon
from ..strategies.constant import ConstantMix
from .flags import with_flags
from .output import print_json, print_summary


@with_flags(
    span=SpanOptions, rule=RuleOptions, costs=CostOptions, run=RunOptions, reading=ReadOptions
)
def command(
    span: SpanOptions,
    rule: RuleOptions,
    costs: CostOptions,
    run: RunOptions,
    reading: ReadOptions,
    prices: Annotated[
        list[str] | None, typer.Argument(help="Price files, a folder or a glob.")
    ] = None,
    horizon: Annotated[str, typer.Option(help="Such as 10d, 6mo, 30y or '10 rows'.")] = "1y",
    level: Annotated[float, typer.Option(help="The confidence of the value at risk.")] = 0.95,
    volatility: Annotated[
        str | None,
        typer.Option(help="Start from a volatility: today, or a yearly one such as 0.3."),
    ] = None,
    weights: Annotated[
        str | None, typer.Option(help="SPY=0.6,TLT=0.4, or a number for one series.")
    ] = None,
    hold: Annotated[bool, typer.Option("--hold", help="Buy once and never rebalance.")] = False,
    store: Annotated[str | None, typer.Option(help="Forecast a run in this store.")] = None,
    catalog: Annotated[str | None, typer.Option(help="The store's database URL.")] = None,
    name: Annotated[str | None, typer.Option(help="The name of the stored run.")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Forecast a portfolio's value: backtest it on PRICES, or load it with --store and --name."""
    as_horizon(horizon)  # before a backtest that may be long
    checked_level(level)
    start_from = _volatility(volatility)
    if store is None and name is None and catalog is None:
        result = _backtest(prices, weights, hold, span, rule, costs, run, reading)
    else:
        given = {"PRICES": prices, "--weights": weights, "--hold": hold}
        unused = [flag for flag, value in given.items() if value]
        result = _load(store, catalog, name, unused + _flags_given(span, rule, costs, run, reading))
    outlook = forecast(result, horizon, level=level, volatility=start_from)
    if not json:
        print_summary(outlook.summary())
        return
    facts = {"as_of": result.end, "value": outlook.value, "horizon": horizon, "level": level}
    facts["volatility"] = start_from
    assert outlook.lattice is not None and outlook.overshoot is not None
    checks = {"lattice": _figures(outlook.lattice), "overshoot": outlook.overshoot.to_dict("index")}
    print_json(facts | _figures(outlook) | checks | {"notes": outlook.notes})


def _volatility(text: str | None) -> str | float | None:
    try:
        given: str | float | None = text and float(text)
    except ValueError:
        given = text
    return checked_volatility(given)


def _backtest(
    prices: list[str] | None,
    weights: str | None,
    hold: bool,
    span: SpanOptions,
    rule: RuleOptions,
    costs: CostOptions,
    run: RunOptions,
    reading: ReadOptions,
) -> Result:
    if not prices or weights is None:
        raise InputError("Give a price file and --weights, or a stored run's --store and --name.")
    trigger = rule.trigger()
    if hold == (trigger is not None):
        raise InputError(
            "Say when to rebalance with --boundary, --band or --every; or else --hold."
        )
    return backtest(
        open_prices(prices[0] if len(prices) == 1 else prices, progress=True, **asdict(reading)),
        ConstantMix(by_symbol("weights", weights), trigger),
        costs=costs.costs(reading),
        **asdict(span),
        **run.arguments(
            None, AccountFiles(reading.date_order, span.start, decimal=reading.decimal)
        ),
    )


def _load(store: str | None, catalog: str | None, name: str | None, unused: list[str]) -> Result:
    if store is None or name is None:
        raise InputError("To forecast a stored run, give both --store and --name.")
    if unused:
        raise InputError(f"A stored run has its own settings; leave out {', '.join(unused)}.")
    from ..datastore.store import Store

    stored = Store(store, catalog=catalog, create=False).load(name)
    if not isinstance(stored, Result):
        raise InputError(f"{name!r} holds the crossings of a plain series; name a backtest.")
    return stored


def _flags_given(*groups: Any) -> list[str]:
    return [
        "--" + name.replace("_", "-")
        for group in groups
        for name, value in asdict(group).items()
        if str(value) != str(getattr(type(group)(), name))
    ]


def _figures(outlook: Forecast) -> dict[str, Any]:
    return {
        "value_at_risk": outlook.value_at_risk,
        "expected_shortfall": outlook.expected_shortfall,
        "chance_of_loss": outlook.chance_of_loss,
        "quantiles": outlook.quantile(),
    }
