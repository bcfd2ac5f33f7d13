"""Measures what each rule costs on a path, and how far it lets the returns stray."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...engine.errors import InputError
from ...engine.fleet import Finished, Fleet, fleet_key, gathered
from ...engine.inputs.feed import Prepared
from ...engine.inputs.prices import Prices
from ...engine.instructions import Instructions, instructions_for
from ...engine.kernel.state import RUINED
from ...engine.results.metrics import DAYS_PER_YEAR
from ...engine.rules.currency import for_measuring
from ...engine.rules.policy import Policy, reading_for
from ...engine.rules.settings import Settings
from ...engine.rules.triggers import Every
from ...engine.simulation import Simulation
from ...engine.start import start_at, trading_begins
from ...strategies.constant import ConstantMix
from ..simulating.running import is_spent
from ..sweeping.trial import TalliedSimulation

_NO_TRADING_COSTS = dict.fromkeys(("fee", "slippage", "fixed_fee", "minimum_fee", "impact"), 0.0)
_SPENT_ON_TRADING = ("fees", "slippage", "spread", "impact", "conversion")
_NO_LIMITS = dict.fromkeys(("volume_limit", "maintenance_margin", "initial_margin"), 0.0)


class Measures(NamedTuple):
    """Yearly figures by rule; or, once they are stacked, by path and rule."""

    cost: np.ndarray
    tracking_variance: np.ndarray
    trades: np.ndarray
    turnover: np.ndarray
    ruined: np.ndarray


def measured(prices: Prices, mixes: Sequence[ConstantMix], settings: Settings) -> Measures:
    """Run each rule beside a mix that is always on target.

    Its tracking error is that of a second run without costs, which would otherwise count twice.
    """
    costs = replace(settings.costs, **_NO_TRADING_COSTS)  # type: ignore[arg-type]
    free = replace(settings, costs=costs, currency=for_measuring(settings.currency))
    unquoted = replace(prices, chunk=replace(prices.chunk, bid=None, ask=None))
    on_target, values = _on_target(unquoted, mixes[0], free)
    paying, unpaid = _finished(prices, mixes, settings), _finished(unquoted, mixes, free)
    ideal, days = on_target.closes["growth"], on_target.closes["day"]
    paid, own = (np.array([run.closes["growth"] for run in runs]) for runs in (paying, unpaid))
    books, tallies = gathered(paying)
    rows = _rows_with_money([on_target, *paying, *unpaid])
    flows = np.diff(values / ideal) * ideal[1:]
    bought = np.divide(flows, paid[:, 1:], out=np.zeros(paid[:, 1:].shape), where=paid[:, 1:] > 0)
    own_values = np.maximum(paid[:, 1:] * (values[0] + bought.cumsum(axis=1)), 0)
    spent = sum(books[name] for name in _SPENT_ON_TRADING) - values[0] * (1 - paid[:, 0])
    money_years = own_values @ np.diff(days) / DAYS_PER_YEAR
    years = (tallies["last_day"] - days[0]) / DAYS_PER_YEAR
    first_trades = np.count_nonzero(on_target.account.assets["asked"])
    with np.errstate(all="ignore"):  # after a ruin
        strays = own[:, 1:rows] / own[:, : rows - 1] - ideal[1:rows] / ideal[: rows - 1]
        squares = np.einsum("ij,ij->i", strays, strays)
        return Measures(
            cost=spent / money_years,
            tracking_variance=squares * DAYS_PER_YEAR / (days[rows - 1] - days[0]),
            trades=np.maximum(books["trade_count"] - first_trades, 0) / years,
            turnover=books["turnover"] / years,
            ruined=np.array([_is_ruined(run) for run in paying]) | (own[:, rows - 1] <= 0),
        )


def _on_target(prices: Prices, mix: ConstantMix, free: Settings) -> tuple[Finished, np.ndarray]:
    """Restore the weights exactly at every close. Return the run, and its value at each."""
    costs = replace(free.costs, **_NO_LIMITS)  # type: ignore[arg-type]
    settings = replace(free, costs=costs, fill="observed", lot_size=0.0, minimum_trade=0.0)
    policy, zone = replace(mix, rebalance=Every("day")), settings.zone_for(prices.zone)
    start = start_at(trading_begins(prices, [policy], settings), prices)
    simulation = Simulation(policy, settings, prices.symbols, zone, start=start, keep_weights=False)
    tallied = TalliedSimulation(simulation, True, np.array(prices.chunk.ticks))
    tallied.step(Prepared(prices.chunk, prices.symbols, zone, "observed", prices.label))
    (run,) = tallied.finish(prices.label)
    if run.account.books[0]["status"] == RUINED:
        raise InputError(
            f"The weights are ruined on {prices.label} even if they are restored at every close, "
            "so no band can help. Lower the leverage."
        )
    return run, tallied.values[-len(run.closes) :]


def _is_ruined(run: Finished) -> bool:
    return bool(run.account.books[0]["status"] == RUINED and not is_spent(run.account)[0])


def _rows_with_money(runs: Sequence[Finished]) -> int:
    """Count the closes before withdrawals first empty an account, so that all cover the same."""
    rows = len(runs[0].closes)
    for run in runs:
        if run.account.has_ended and not _is_ruined(run):
            rows = min(rows, int(run.closes["day"].searchsorted(run.tally["last_day"])))
    if rows < 2:
        raise InputError("The flows empty the account at once; lower them, or raise the capital.")
    return rows


def _finished(prices: Prices, policies: Sequence[Policy], settings: Settings) -> list[Finished]:
    symbols, zone = prices.symbols, settings.zone_for(prices.zone)
    prepared = Prepared(
        prices.chunk, symbols, zone, reading_for(policies[0], settings), prices.label
    )
    start = start_at(trading_begins(prices, policies[:1], settings), prices)
    alike: dict[Hashable, dict[int, Instructions]] = {}
    for position, policy in enumerate(policies):
        instructions = instructions_for(policy, symbols, settings, zone)
        alike.setdefault(fleet_key(instructions), {})[position] = instructions
    finished = {}
    for group in alike.values():
        fleet = Fleet(list(group.values()), settings, symbols, zone, start, keep_closes=True)
        fleet.step(prepared)
        for position, outcome in zip(group, fleet.finish(prices.label), strict=True):
            if isinstance(outcome, Exception):
                raise outcome
            finished[position] = outcome
    return [finished[position] for position in range(len(policies))]
