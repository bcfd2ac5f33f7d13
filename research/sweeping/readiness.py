"""Finds the one time from which all the strategies of a sweep trade."""

from collections.abc import Sequence

import numpy as np

from ...engine.errors import InputError
from ...engine.inputs.calendar import timestamp
from ...engine.inputs.chunk import PriceSource
from ...engine.rules.policy import Policy
from ...engine.rules.settings import READY, Settings
from ...engine.start import AT_ONCE, symbols_for, trading_begins


def shared_beginning(
    source: PriceSource, entries: Sequence[tuple[Policy, Settings]]
) -> tuple[int, dict[int, InputError]]:
    """Return when trading begins, and by position the error of each entry that is never ready."""
    shared = entries[0][1]
    if shared.trade_from != READY:
        return trading_begins(source, [], shared), {}
    zone, failures = shared.zone_for(source.zone), {}
    ready_at: dict[object, int] = {}
    errors: dict[object, InputError] = {}
    for position, (policy, settings) in enumerate(entries):
        need: object = position  # until it is known
        try:
            window = settings.costs if settings.has_impact else None
            need = (symbols_for(policy, source, settings), policy.warm_up(zone), window)
            if need not in ready_at and need not in errors:
                ready_at[need] = _ready_at(source, policy, settings)
        except InputError as error:
            errors[need] = InputError(str(error))
        if need in errors:
            failures[position] = errors[need]
    return max(ready_at.values(), default=AT_ONCE), failures


def _ready_at(source: PriceSource, policy: Policy, settings: Settings) -> int:
    zone, begins = settings.zone_for(source.zone), trading_begins(source, [policy], settings)
    if begins != policy.warm_up(zone).time:  # then it is the time of a row
        return begins
    for chunk in source.chunks(symbols_for(policy, source, settings), ("close",)):
        if len(chunk) and chunk.times[-1] >= np.datetime64(begins, "ns"):
            return begins
    raise InputError(
        f"{source.label} ends before the strategy's first date, {timestamp(begins, zone)}, so it "
        "is never ready. Give more prices, or earlier dates."
    )
