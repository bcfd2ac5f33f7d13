"""Asks a strategy written in Python for its weights, and passes the answer to the loop."""

from datetime import tzinfo
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .account import Account
from .errors import InputError, StrategyError
from .inputs.calendar import timestamp
from .inputs.history import History
from .kernel.logs import copied
from .kernel.state import NEVER, REASONS, TIMER, WATCH_LEVELS, WATCH_LOGS
from .rules.policy import Context, Decision, Policy, weight_vector


def ask(
    policy: Policy,
    account: Account,
    cursor: np.void,
    history: History,
    memory: dict[str, Any],
    zone: tzinfo | None,
) -> None:
    """Show `policy` the past and the present, and write down what it decides."""
    books, assets, row_end = account.books[0], account.assets, int(cursor["row_end"])
    # Within a bar, its close is still in the future.
    history.read_to(row_end if cursor["at_close"] else int(cursor["tick"]), row_end)
    context = Context(
        time=timestamp(books["time"], zone),
        trigger=REASONS[cursor["trigger"]],
        direction=int(cursor["direction"]),
        row=int(books["row"]),
        value=float(books["value"]),
        cash=float(books["cash"]),
        symbols=account.symbols,
        memory=memory,
        _assets=copied(assets),
        _fresh=assets["priced_date"] == books["dates"],
        _history=history.snapshot(),
        _known_until=int(books["known_until"]),
        _ended_until=int(books["ended_until"]),
    )
    try:
        answer = policy.decide(context)
    except Exception as error:
        problem = f"{type(error).__name__}: {error}"
        raise StrategyError(f"The strategy failed at {context.time} with {problem}") from error
    try:
        if answer is None:
            raise InputError("It returned None; return {symbol: weight}, or {} for all cash.")
        _apply(answer if isinstance(answer, Decision) else Decision(answer), account, cursor)
    except InputError as error:
        raise StrategyError(
            f"The strategy's answer at {context.time} is unusable. {error}"
        ) from None


def _apply(decision: Decision, account: Account, cursor: np.void) -> None:
    books, assets = account.books[0], account.assets
    if decision.weights is None:
        cursor["hold"] = 1
    else:
        weights = weight_vector(decision.weights, account.symbols)
        if cursor["if_changed"]:
            cursor["changed"] = not (books["has_targets"] and (weights == assets["asked"]).all())
        # The end of a warm-up is no rule, so it gives holdings their targets but does not trade.
        if not books["has_targets"] and cursor["trigger"] == TIMER:
            cursor["hold"] = account.rules[0]["from_holdings"]
        cursor["foreknown"] = decision.foreknown
        account.ask_for(weights)
    watch, wait = decision.watch, decision.wake_after
    books["watching"] = 0 if watch is None else WATCH_LOGS if watch.log else WATCH_LEVELS
    if watch is not None:
        assets["watch_weight"] = weight_vector(watch.weights, account.symbols)
        assets["watch_scale"] = 1.0
        books["watch_lower"], books["watch_upper"] = watch.lower, watch.upper
    books["wake_row"] = books["wake_time"] = NEVER
    if isinstance(wait, Integral):
        books["wake_row"] = books["row"] + max(int(wait), 1)
    elif wait is not None:
        books["wake_time"] = books["time"] + max(pd.Timedelta(wait).value, 1)
