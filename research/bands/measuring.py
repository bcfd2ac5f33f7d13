"""Measures what each rule costs on a path, and how far it lets the returns stray."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...engine.errors import InputError
from ...engine.fleet import Finished, Fleet, fleet_key
from ...engine.inputs.feed import Prepared
from ...engine.inputs.prices import Prices
from ...engine.instructions import Instructions, instructions_for
from ...engine.kernel.state import RUINED, RUNNING
from ...engine.results.metrics import DAYS_PER_YEAR
from ...engine.rules.currency import for_measuring
from ...engine.rules.policy import Policy, reading_for
from ...engine.rules.settings import Settings
from ...engine.rules.triggers import Every
from ...engine.start import start_at, trading_begins
from ...strategies.constant import ConstantMix

_NO_TRADING_COSTS = dict.fromkeys(("fee", "slippage", "fixed_fee", "minimum_fee", "impact"), 0.0)
_NO_LIMITS = dict.fromkeys(("volume_limit", "maintenance_margin", "initial_margin"), 0.0)


class Measures(NamedTuple):
    """Yearly figures by rule; or, once they are stacked, by path and rule."""

    cost: np.ndarray
    tracking_variance: np.ndarray
    trades: np.ndarray
    turnover: np.ndarray
    ruined: np.ndarray


def measured(prices: Prices, mixes: Sequence[ConstantMix], settings: Settings) -> Measures:
    """Run each rule with the costs of trading and without, beside a mix that is always on target.

    The two runs of a rule hold the same weights, so the growth between them is its cost. Their
    interest and yearly fees cancel, and the first purchase comes before the first close.
    """
    costs = replace(settings.costs, **_NO_TRADING_COSTS)  # type: ignore[arg-type]
    free = replace(settings, costs=costs, currency=for_measuring(settings.currency))
    ideal = replace(free, fill="observed", lot_size=0.0, minimum_trade=0.0)
    ideal = replace(ideal, costs=replace(costs, **_NO_LIMITS))  # type: ignore[arg-type]
    unquoted = replace(prices, chunk=replace(prices.chunk, bid=None, ask=None))
    (on_target,) = _finished(unquoted, [replace(mixes[0], rebalance=Every("day"))], ideal)
    if on_target.account.books[0]["status"] == RUINED:
        raise InputError(
            f"The weights are ruined on {prices.label} even if they are restored at every close, "
            "so no band can help. Lower the leverage."
        )
    paying, unpaid = _finished(prices, mixes, settings), _finished(unquoted, mixes, free)
    runs = [on_target, *paying, *unpaid]
    rows = _rows_with_money(runs)
    growth = np.array([run.closes["growth"][:rows] for run in runs])
    days = on_target.closes["day"]
    years = (days[rows - 1] - days[0]) / DAYS_PER_YEAR
    books = np.concatenate([run.account.books for run in paying])
    whole_years = np.array([run.tally["last_day"] - days[0] for run in paying]) / DAYS_PER_YEAR
    paid, own = growth[1 : len(mixes) + 1], growth[len(mixes) + 1 :]
    with np.errstate(all="ignore"):  # after a ruin
        strays = own[:, 1:] / own[:, :-1] - growth[0, 1:] / growth[0, :-1]
        lost = np.log(own[:, -1] / own[:, 0]) - np.log(paid[:, -1] / paid[:, 0])
        first_trades = np.count_nonzero(on_target.account.assets["asked"])
        return Measures(
            cost=lost / years,
            tracking_variance=np.einsum("ij,ij->i", strays, strays) / years,
            trades=np.maximum(books["trade_count"] - first_trades, 0) / whole_years,
            turnover=books["turnover"] / whole_years,
            ruined=(books["status"] == RUINED) | (own[:, -1] <= 0),
        )


def _rows_with_money(runs: Sequence[Finished]) -> int:
    """Count the closes before withdrawals first empty an account, so that all cover the same."""
    rows = len(runs[0].closes)
    for run in runs:
        if run.account.books[0]["status"] not in (RUNNING, RUINED):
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
