"""Walk-forward selection: choose on the past, hold through the next period, pay to switch."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...engine.errors import InputError
from ...engine.fleet import Finished
from ...engine.inputs.calendar import day_starts, local_days, span_of, timestamp
from ...engine.inputs.chunk import PriceSource
from ...engine.inputs.feed import fields_to_check, whole_rows
from ...engine.inputs.prices import time_index
from ...engine.kernel.state import DAY, NEVER
from ...engine.results.display import ShownAsSummary, Summary
from ...engine.results.result import Result, result_parts
from ...engine.results.summary import when
from ...engine.rules.costs import Costs
from ...engine.rules.policy import Policy, own_symbols
from ...engine.rules.settings import DEFAULT_CAPITAL, READY, Settings
from ...engine.rules.triggers import Every, On
from ...engine.run import finished
from ...engine.start import AT_ONCE, account_symbols, start_at, symbols_for, trading_begins
from ...strategies.constant import BuyAndHold
from ..options import opened_for_one_account
from .conditions import Conditions
from .grids import Grid
from .guests import Guest, Symbols
from .readiness import shared_beginning
from .runner import Effort, Entry
from .selection import Choice, Selection
from .stitching import Relay, Turn
from .sweeps import as_strategies, named_columns, run_sweep
from .switch_costs import switch_costs


@dataclass(frozen=True, repr=False, eq=False)
class WalkForward(ShownAsSummary):
    """The out-of-sample record of choosing a strategy anew each period.

    Attributes
    ----------
    result : Result
        One account, from the first choice to the last row. Each switch is a calendar crossing.
    selections : DataFrame
        A row per period: its ``start``; the ``choice``, a position among the strategies (-1 for
        cash), with its name and parameters; the ``score`` it won with; whether it ``switched``
        from another and the ``switch_cost`` in money, catch-ups included; and
        the account's ``period_return``.
    """

    result: Result
    selections: pd.DataFrame

    @property
    def final_value(self) -> float:
        """The account's value at the end."""
        return self.result.final_value

    def summary(self) -> Summary:
        """Return the account's summary, with the switches and the latest choice."""
        account, periods = self.result.summary(), self.selections
        switches = f"{periods['switched'].sum():,} in {len(periods):,} periods"
        rows = [
            *account.rows,
            ("Switches", f"{switches}, costing {periods['switch_cost'].sum():,.2f}"),
            ("Latest choice", periods["strategy"].iloc[-1]),
        ]
        return Summary(account.heading.replace("Backtest", "Walk-forward", 1), rows, account.notes)


@dataclass(frozen=True)
class WalkingForward(Policy):
    """How a stored result describes its strategy."""

    strategies: tuple[Policy, ...]
    selection: Selection


def walk_forward(
    prices: Any,
    strategies: Any,
    *,
    lookback: int = 756,
    every: str | Every | On = "year",
    score: str | Callable[[pd.DataFrame], Any] = "sharpe",
    expanding: bool = False,
    costs: Costs | None = None,
    **options: Any,
) -> WalkForward:
    """Each period, hold the strategy that did best before it, and pay for each switch.

    Parameters
    ----------
    prices, strategies, **options
        As for `sweep`, but with one ``capital`` and ``tax``, and ``record`` as for `backtest`. A
        date as ``trade_from`` is that of the first choice, and "ready" is where scoring begins.
        ``flows`` and ``holdings`` apply to the account alone, which switches from the holdings
        into its first choice.
    lookback : int
        How many past dates are scored. Trading begins with the first period that has so many.
    every : {"year", "quarter", "month", "week", "day"}, Every or On
        When to choose again.
    score : {"sharpe", "sortino", "growth"} or callable
        Measured on daily returns after costs and in excess of cash. A function takes those
        returns, a column per strategy, and gives a number for each; the highest wins. NaN never
        wins, nor does a ruined strategy, and with no winner the period is spent in cash.
    expanding : bool
        Score all past dates rather than the last `lookback`.
    costs : Costs, optional

    Returns
    -------
    WalkForward
        ``result`` is the out-of-sample backtest, and ``selections`` has a row per period.
    """
    selection = Selection(lookback=lookback, every=every, score=score, expanding=expanding)
    source, settings, effort = opened_for_one_account(
        prices, options | {"costs": costs}, "walk_forward"
    )
    return _walk(source, strategies, selection, settings, effort)


def _walk(
    source: PriceSource, given: Any, selection: Selection, settings: Settings, effort: Effort
) -> WalkForward:
    """Score every strategy in one pass over the prices, then trade the choices in another."""
    strategies = as_strategies(given)
    scoring, zone = _for_scoring(settings), settings.zone_for(source.zone)
    symbols, alike = _account_symbols(source, strategies.items, settings), Conditions([scoring], [])
    sweep = run_sweep(source, strategies, alike, effort, keep_closes=True, suited=_own_harvests)
    for position, error in sweep.failures().items():
        raise type(error)(
            f"{strategies.names[position]}: {error} Dropping a strategy for a later failure would "
            "use hindsight; correct it, or leave it out."
        )
    ruined_on = np.array([_last_day_if_ended(outcome) for outcome in sweep.outcomes])
    earliest, first_day = AT_ONCE, None
    if settings.trade_from is not None and settings.trade_from != READY:
        earliest = span_of("trade_from", settings.trade_from, zone)[0]
        first_day = int(local_days(np.array([earliest]), zone)[0])
    choices = list(selection.choices(sweep.returns(excess=True), ruined_on, first_day))
    starts = np.maximum(day_starts(np.array([each.day for each in choices]), zone), earliest)
    _require_priced_holdings(source, settings, int(starts[0]))
    relay = _relay(source, sweep.entries, choices, starts, settings, symbols)
    chunks = source.chunks(relay.simulation.symbols, fields_to_check(relay.reading))
    relay.run(whole_rows(chunks, effort.chunk_rows))
    # The result must not pass for the last choice's backtest.
    relay.simulation.policy = WalkingForward(strategies.items, selection)
    fingerprint = relay.fingerprint
    notes = (*source.notes, *sweep.strategy_notes("In the scored run of strategy"))
    notes += tuple(_notes_on_scoring(settings, scoring))
    result = finished(relay.simulation, relay.logs, source, lambda: str(fingerprint), notes)
    paid = switch_costs(relay.handovers, result_parts(result)["log"], settings.fill)
    if settings.holdings is None:  # the first purchase is no switch
        paid.pop(starts[0], None)
    return WalkForward(result, _selections(strategies, choices, result, map(paid.get, starts)))


def _for_scoring(settings: Settings) -> Settings:
    """Score each strategy's own portfolio. Flows and holdings belong to the account alone."""
    return replace(
        settings,
        record="day",
        flows=None,
        holdings=None,
        capital=settings.capital or DEFAULT_CAPITAL,
        trade_from=READY if settings.trade_from == READY else None,
    )


def _own_harvests(policy: Policy, scoring: Settings) -> Settings:
    """Leave out the harvests of symbols that only the other strategies trade."""
    own, tax = policy.traded_symbols(), scoring.tax
    if not own or tax is None or tax.harvest is None:
        return scoring
    pairs = {symbol: other for symbol, other in scoring.substitutes.items() if symbol in own}
    harvest = replace(tax.harvest, substitutes=pairs) if pairs else None
    return replace(scoring, tax=replace(tax, harvest=harvest))


def _notes_on_scoring(settings: Settings, scoring: Settings) -> Iterator[str]:
    is_sized_otherwise = settings.holdings is not None or settings.flows
    if is_sized_otherwise and (settings.has_impact or settings.limits_volume):
        yield (
            f"The strategies were scored with a capital of {scoring.capital:,.0f} and no flows or "
            "holdings, so their scores have the impact and volume limits of that size. If the "
            "account is far from it, compare a walk-forward that has its size as capital."
        )


def _account_symbols(
    source: PriceSource, policies: Sequence[Policy], settings: Settings
) -> Symbols:
    """Return the symbols of all the strategies, with those that are held or stand in."""
    untaxed = replace(settings, tax=None)
    read: dict[str, None] = {}
    for policy in policies:
        own_symbols(policy, (), settings)  # refuses one that trades a substitute
        read |= dict.fromkeys(symbols_for(policy, source, untaxed))
    return account_symbols(tuple(read), settings)


def _last_day_if_ended(outcome: Any) -> int:
    assert isinstance(outcome, Finished)
    return int(outcome.tally["last_day"]) if outcome.account.has_ended else NEVER


def _require_priced_holdings(source: PriceSource, settings: Settings, first_choice: int) -> None:
    priced_at = trading_begins(source, [], replace(settings, trade_from=None))
    if priced_at > first_choice:
        zone = settings.zone_for(source.zone)
        raise InputError(
            f"holdings lack a price until {when(timestamp(priced_at, zone))}, after the first "
            f"choice on {when(timestamp(first_choice, zone))}. Give a later trade_from."
        )


def _relay(
    source: PriceSource,
    entries: Sequence[Entry],
    choices: Sequence[Choice],
    starts: np.ndarray,
    settings: Settings,
    symbols: Symbols,
) -> Relay:
    """Give a turn to each choice that differs from the one before."""
    zone, scoring = settings.zone_for(source.zone), _for_scoring(settings)
    guests, start = {}, start_at(shared_beginning(source, entries)[0], source)
    cash = BuyAndHold({own_symbols(BuyAndHold(), symbols, settings)[0]: 0.0})
    for chosen in {choice.strategy for choice in choices}:
        policy, scored = (cash, _own_harvests(cash, scoring)) if chosen is None else entries[chosen]
        read = symbols_for(policy, source, scored)
        guests[chosen] = Guest(policy, read, symbols, scored, zone, start)
    turns = [
        Turn(int(time), guests[choice.strategy])
        for n, (time, choice) in enumerate(zip(starts, choices, strict=True))
        if n == 0 or choice.strategy != choices[n - 1].strategy
    ]
    return Relay(turns, settings, symbols, zone, source.label)


def _selections(
    strategies: Grid, choices: Sequence[Choice], result: Result, paid: Iterable[float | None]
) -> pd.DataFrame:
    """`paid` is the cost of each period's switch, or None if it had none."""
    starts = time_index(np.array([choice.day for choice in choices]) * DAY, None)
    chosen = np.array([-1 if choice.strategy is None else choice.strategy for choice in choices])
    periods = starts.searchsorted(result.returns.index, side="right") - 1
    growth = (1 + result.returns).groupby(periods).prod().reindex(range(len(starts)))
    costs = np.array(list(paid), float)
    outcomes = {
        "score": [choice.score for choice in choices],
        "switched": ~np.isnan(costs),
        "switch_cost": np.nan_to_num(costs),
        "period_return": growth.to_numpy() - 1,
    }
    named = pd.DataFrame(named_columns(strategies, None, {"start", "choice", *outcomes}))
    named = named.reindex(chosen).reset_index(drop=True).fillna({"strategy": "cash"})
    return pd.DataFrame({"start": starts, "choice": chosen, **named, **outcomes})
