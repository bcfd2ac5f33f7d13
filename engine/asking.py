"""Asks a strategy written in Python for its weights, and passes the answer to the loop."""

import weakref
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from .account import Account
from .errors import InputError, StrategyError
from .inputs.calendar import timestamp
from .inputs.history import History, Past
from .kernel.state import NEVER, REASONS, TIMER, WATCH_LEVELS, WATCH_LOGS, Record
from .rules.policy import Context, Decision, Moment, Policy, weight_vector, without_positions
from .rules.stops import NO_TERMS, Terms, terms_of

_TERM_FIELDS = list(Terms._fields)


class Asker:
    """Calls one policy for one account. It is on the path of every call, so it does little."""

    def __init__(
        self,
        policy: Policy,
        account: Account,
        history: History,
        memory: dict[str, Any],
        zone: tzinfo | None,
    ) -> None:
        self._policy, self._history, self._memory, self._zone = policy, history, memory, zone
        self._symbols, self._assets = account.symbols, account.assets
        self._books, self._rules = account.books[0], account.rules[0]
        self._asked, self._has_stops = account.assets["asked"], bool(self._rules["has_stops"])
        self._may_be_waiting = True  # for a watch or a timer from an earlier answer

    def ask(self, cursor: Record) -> None:
        """Show the policy the past and the present, and write down what it decides."""
        books, row_end, time = self._books, int(cursor["row_end"]), int(self._books["time"])
        # Within a bar, its close is still in the future.
        past = Past(self._history, row_end if cursor["at_close"] else int(cursor["tick"]), row_end)
        context = Context(
            REASONS[cursor["trigger"]],
            int(cursor["direction"]),
            int(books["row"]),
            float(books["value"]),
            float(books["cash"]),
            self._symbols,
            self._memory,
            Moment(time, self._zone, books["dates"], books["ended_until"]),
            self._assets.tobytes(),
            past,
        )
        still_held = weakref.ref(past)
        try:
            answer = self._policy.decide(context)
        except Exception as error:
            problem = f"{type(error).__name__}: {error}"
            raise StrategyError(f"The strategy failed at {context.time} with {problem}") from error
        del context, past
        if (kept := still_held()) is not None:  # it may be read after the history has moved on
            kept.snapshot()
        try:
            self._apply(answer, cursor)
        except InputError as error:
            raise unusable_answer(timestamp(time, self._zone), error) from None

    def _apply(self, answer: Any, cursor: Record) -> None:
        if answer is None:
            raise InputError("It returned None; return {symbol: weight}, or {} for all cash.")
        decision = answer if isinstance(answer, Decision) else None
        weights = answer if decision is None else decision.weights
        if weights is None:
            cursor["hold"] = 1
        else:
            self._ask_for(weights, cursor)
        if decision is not None or self._may_be_waiting:
            self._wait_for(decision or Decision(None))

    def _ask_for(self, answer: Any, cursor: Record) -> None:
        books, assets = self._books, self._assets
        if self._has_stops:
            answer, positions = without_positions(answer, self._symbols)
            assets[_TERM_FIELDS], cursor["has_terms"] = NO_TERMS, 1
            for symbol, position in positions.items():
                if symbol in self._symbols:  # otherwise its weight is refused below
                    assets[_TERM_FIELDS][self._symbols.index(symbol)] = terms_of(position)
        weights = weight_vector(answer, self._symbols)
        if cursor["if_changed"]:
            asked = self._asked + assets["limit_weight"]
            cursor["changed"] = not (books["has_targets"] and (weights == asked).all())
        # The end of a warm-up is no rule, so it gives holdings their targets but does not trade.
        if not books["has_targets"] and cursor["trigger"] == TIMER:
            cursor["hold"] = self._rules["from_holdings"]
        self._asked[:], books["new_weights"] = weights, 1

    def _wait_for(self, decision: Decision) -> None:
        books, watch, wait = self._books, decision.watch, decision.wake_after
        self._may_be_waiting = watch is not None or wait is not None
        books["watching"] = 0 if watch is None else WATCH_LOGS if watch.log else WATCH_LEVELS
        if watch is not None:
            self._assets["watch_weight"] = weight_vector(watch.weights, self._symbols)
            self._assets["watch_scale"] = 1.0
            books["watch_lower"], books["watch_upper"] = watch.lower, watch.upper
        books["wake_row"] = books["wake_time"] = NEVER
        if wait is not None and isinstance(wait, np.timedelta64):
            books["wake_time"] = books["time"] + max(int(wait.astype("m8[ns]").astype(np.int64)), 1)
        elif wait is not None:
            books["wake_row"] = books["row"] + max(wait, 1)


def unusable_answer(time: pd.Timestamp, problem: Exception) -> StrategyError:
    """Describe weights that a strategy chose at a given time, and that cannot be used."""
    return StrategyError(f"The strategy's answer at {time} is unusable. {problem}")
