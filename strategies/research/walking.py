"""Walk-forward selection: choose on the past, hold through the next period, pay to switch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...engine.inputs.calendar import day_starts
from ...engine.inputs.chunk import PriceSource
from ...engine.inputs.feed import fields_for, whole_rows
from ...engine.inputs.fingerprint import Fingerprint
from ...engine.inputs.prices import time_index
from ...engine.kernel.state import DAY, NEVER, RUNNING
from ...engine.results.display import ShownAsSummary, Summary
from ...engine.results.result import Result
from ...engine.rules.policy import Policy
from ...engine.rules.settings import Settings
from ...engine.run import finished
from ...engine.start import symbols_for
from ..constant import BuyAndHold
from .grids import Grid
from .runner import Effort
from .selection import Choice, Selection
from .stitching import Guest, Relay
from .sweeps import as_strategies, named_columns, run_sweep
from .trial import Finished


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
        from another and the ``switch_cost`` in money; and the account's ``period_return``.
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


def walk(
    source: PriceSource, given: Any, selection: Selection, settings: Settings, effort: Effort
) -> WalkForward:
    """Score every strategy in one pass over the prices, then trade the choices in another."""
    strategies = as_strategies(given)
    # Returns are time-weighted, so flows belong to the stitched account alone.
    for_scoring = replace(settings, record="day", flows=None)
    sweep = run_sweep(source, strategies, settings.costs, for_scoring, effort, keep_closes=True)
    for position, error in sweep.failures().items():
        raise type(error)(
            f"{strategies.names[position]}: {error} Dropping a strategy for a later failure would "
            "use hindsight; correct it, or leave it out."
        )
    ruined_on = np.array([_last_day_if_ended(outcome) for outcome in sweep.outcomes])
    choices = list(selection.choices(sweep.returns(excess=True), ruined_on))
    described = WalkingForward(strategies.items, selection)
    result = _stitch(source, described, choices, settings, effort.chunk_rows)
    return WalkForward(result, _selections(strategies, choices, result))


def _last_day_if_ended(outcome: Any) -> int:
    assert isinstance(outcome, Finished)
    is_running = outcome.account.books[0]["status"] == RUNNING
    return NEVER if is_running else int(outcome.course[0]["last_day"])


def _stitch(
    source: PriceSource,
    described: WalkingForward,
    choices: Sequence[Choice],
    settings: Settings,
    chunk_rows: int | None,
) -> Result:
    zone = settings.zone_for(source.zone)
    held = [(policy, symbols_for(policy, source)) for policy in described.strategies]
    symbols = tuple(dict.fromkeys(symbol for _, own in held for symbol in own))
    cash = (BuyAndHold(0.0), symbols[:1])
    starts = day_starts(np.array([choice.day for choice in choices]), zone).tolist()
    turns = [
        (start, Guest(*(cash if choice.strategy is None else held[choice.strategy]), symbols))
        for n, (start, choice) in enumerate(zip(starts, choices, strict=True))
        if n == 0 or choice.strategy != choices[n - 1].strategy
    ]
    relay = Relay(turns, settings, symbols, zone, source.label)
    logs, fingerprint = [], Fingerprint()
    for chunk in whole_rows(source.chunks(symbols, fields_for(settings.fill)), chunk_rows):
        for prepared, log in relay.step(chunk):
            fingerprint = fingerprint.including(prepared)
            logs += [] if log is None else [log]
    assert relay.simulation is not None
    relay.simulation.policy = described  # the result must not pass for the last choice's backtest
    return finished(relay.simulation, logs, source, lambda: str(fingerprint))


def _selections(strategies: Grid, choices: Sequence[Choice], result: Result) -> pd.DataFrame:
    starts = time_index(np.array([choice.day for choice in choices]) * DAY, None)
    chosen = np.array([-1 if choice.strategy is None else choice.strategy for choice in choices])
    periods = starts.searchsorted(result.returns.index, side="right") - 1
    growth = (1 + result.returns).groupby(periods).prod().reindex(range(len(starts)))
    switch_costs = _first_calendar_costs(result, starts)
    switched = np.r_[False, chosen[1:] != chosen[:-1]]
    if result.stopped_at is not None:  # nothing is traded after ruin or depletion
        switched &= starts <= result.stopped_at.tz_localize(None)
    outcomes = {
        "score": [choice.score for choice in choices],
        "switched": switched,
        "switch_cost": np.where(switched, switch_costs, 0.0),
        "period_return": growth.to_numpy() - 1,
    }
    named = pd.DataFrame(named_columns(strategies, None, {"start", "choice", *outcomes}))
    named = named.reindex(chosen).reset_index(drop=True).fillna({"strategy": "cash"})
    return pd.DataFrame({"start": starts, "choice": chosen, **named, **outcomes})


def _first_calendar_costs(result: Result, starts: pd.DatetimeIndex) -> np.ndarray:
    """Return what the first calendar rebalance from each start on cost, or 0 if there is none."""
    trades = result.trades.query("reason == 'calendar'")
    by_row = (trades["fee"] + trades["slippage"]).groupby(trades["row"]).sum()
    events = result.crossings.query("trigger == 'calendar'")
    first = pd.DatetimeIndex(events["time"]).tz_localize(None).normalize().searchsorted(starts)
    return np.r_[by_row.reindex(events["row"], fill_value=0.0).to_numpy(), 0.0][first]
