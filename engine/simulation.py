"""One portfolio's passage through the loop, a chunk at a time."""

import copy
import json
from datetime import tzinfo
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .account import Account
from .errors import InputError, StrategyError
from .inputs.calendar import dated_amounts, on_clock, timestamp, zone_name
from .inputs.feed import Prepared
from .inputs.history import History, Snapshot
from .kernel import state
from .kernel.detection import WATCH_LEVELS, WATCH_LOGS
from .kernel.logs import join_logs, new_log, take_written
from .kernel.loop import END, MOST_CROSSINGS_PER_ROW, advance
from .kernel.state import CURSOR, DAY, NEVER, REASONS, Log, Schedule
from .rules.flows import flows_between
from .rules.policy import Context, Decision, Policy, weight_vector
from .rules.settings import Settings
from .rules.triggers import WeightBand

_NO_FLOWS = dated_amounts([], [])
_FIRST_ROOM_FOR_EVENTS = 512
_MOST_TRADES_AT_ONCE = 1 << 20


class Simulation:
    """Explicit state, and `step` to move it through the next chunk.

    Parameters
    ----------
    policy : Policy
    settings : Settings
    symbols : tuple of str
    zone : tzinfo or None
    checkpoint : dict, optional
        Go on from what `checkpoint` returned for the same policy and settings.
    keep_weights : bool
        False leaves holdings out of the log, for sweeps that need only the value.
    """

    def __init__(
        self,
        policy: Policy,
        settings: Settings,
        symbols: tuple[str, ...],
        zone: tzinfo | None,
        *,
        checkpoint: dict[str, Any] | None = None,
        keep_weights: bool = True,
    ) -> None:
        self.policy, self.settings, self.symbols, self.zone = policy, settings, symbols, zone
        self._trigger = policy.trigger()
        self._band = self._trigger.find(WeightBand)
        weights = policy.fixed_weights(symbols)
        self.history = History(symbols, zone, *policy.history_needed()) if weights is None else None
        self.memory: dict[str, Any] = {}
        if checkpoint is None:
            self.account = Account.open(symbols, self._trigger, settings, weights is None)
            if weights is not None:
                self.account.set_targets(weight_vector(weights, symbols), self._band)
        else:
            self.account = Account.restore(checkpoint)
            self.memory = copy.deepcopy(checkpoint["memory"])
            if self.history is not None:
                self.history.restore(checkpoint["history"])
        if not keep_weights:
            self.account.rules["holdings"] = state.HOLDINGS_NEVER
        rate = settings.costs.rate
        if isinstance(rate, pd.Series):
            self._rates = dated_amounts(on_clock(rate.index, zone), rate.to_numpy())
        else:
            self._rates = dated_amounts([-NEVER], rate)

    def step(self, prepared: Prepared) -> Log:
        """Process a chunk and return what it added to the log. Those entries are final."""
        account, cursor = self.account, np.zeros(1, CURSOR)
        schedule = self._schedule(prepared)
        account.books["worst_cost_rate"] = self._worst_cost_rate(prepared)
        if self.history is not None:
            self.history.start_chunk(prepared)
        events, written = _FIRST_ROOM_FOR_EVENTS, []
        log = self._new_log(prepared, cursor, events)
        arrays = (account.books, account.rules, account.assets, cursor)
        while (outcome := advance(*arrays, prepared.feed, schedule, log)) != state.DONE:
            if outcome == state.DECIDE:
                self._decide(cursor[0])
            elif outcome == state.LOG_FULL:
                written.append(take_written(log, cursor))
                events = min(8 * events, max(_MOST_TRADES_AT_ONCE // len(self.symbols), events))
                log = self._new_log(prepared, cursor, events)
            else:
                raise self._failure(outcome, prepared, cursor[0])
        if self.history is not None:
            self.history.read_to(len(prepared.chunk), len(prepared.chunk))
        return join_logs([*written, take_written(log, cursor)])

    def checkpoint(self) -> dict[str, Any]:
        """Return the whole state as versioned data that JSON can hold."""
        try:
            memory = json.loads(json.dumps(self.memory, default=_as_plain_number))
        except (TypeError, ValueError) as error:
            raise StrategyError(
                f"context.memory cannot be saved: {error}. Keep to numbers, text, lists and dicts."
            ) from None
        history = None if self.history is None else self.history.saved()
        extras = {"zone": zone_name(self.zone), "memory": memory, "history": history}
        return self.account.saved() | extras

    def _schedule(self, prepared: Prepared) -> Schedule:
        books = self.account.books[0]
        is_first = books["row"] < 0
        after, until = prepared.first_time if is_first else int(books["time"]), prepared.last_time
        if is_first and self._rates["time"][0] > after:
            raise InputError(
                f"The rate series starts on {timestamp(self._rates['time'][0], self.zone)}, after "
                f"the first price on {timestamp(after, self.zone)}. Extend it back, or start the "
                "prices later."
            )
        flows = _NO_FLOWS
        if self.settings.flows:
            flows = flows_between(self.settings.flows, after, until, self.zone, is_first)
        return Schedule(self._trigger.due_times(after, until, self.zone), self._rates, flows)

    def _worst_cost_rate(self, prepared: Prepared) -> float:
        """Bound the cost of trading one unit of value during this chunk."""
        assets, spread = self.account.assets, prepared.widest_spread
        gaps = np.maximum(assets["bid_gap"], assets["ask_gap"])
        if gaps.any():
            spread = max(spread, np.max(gaps[gaps > 0] / assets["price"][gaps > 0]))
        return (1 + spread) * (1 + self.settings.costs.slippage) * (1 + assets["fee"].max()) - 1

    def _new_log(self, prepared: Prepared, cursor: np.ndarray, events: int) -> Log:
        """Guess the room needed for the rest of the chunk; the loop asks again if it runs out."""
        rules, feed, tick = self.account.rules[0], prepared.feed, int(cursor[0]["tick"])
        left = len(feed.times) - tick
        now = int(feed.times[min(tick, len(feed.times) - 1)]) * feed.time_unit
        elapsed = max(prepared.last_time - now, 0)
        rows = min(left, elapsed // max(int(rules["record_span"]), 1) + 2)
        holdings = 0 if rules["holdings"] == state.HOLDINGS_NEVER else rows + events
        if rules["holdings"] == state.HOLDINGS_DAILY:
            holdings = min(left, elapsed // DAY + 2) + events
        return new_log(len(self.symbols), rows, holdings, events)

    def _failure(self, outcome: int, prepared: Prepared, cursor: np.void) -> InputError:
        time = int(self.account.books[0]["time"])
        if outcome == state.BAD_PRICE:
            return prepared.bad_price(int(cursor["bad_cell"]))
        if outcome == state.BAD_TIME:
            return prepared.bad_time(time)
        return InputError(
            f"The row at {timestamp(time, self.zone)} spans more than {MOST_CROSSINGS_PER_ROW:,} "
            "crossings. Widen the boundary or band, or use fill='observed'."
        )

    def _decide(self, cursor: np.void) -> None:
        """Ask the policy for weights, and pass its answer to the loop."""
        assert self.history is not None
        row_end = int(cursor["row_end"])
        # Within a bar, its close is still in the future.
        at_close = cursor["next_phase"] == END
        self.history.read_to(row_end if at_close else int(cursor["tick"]), row_end)
        context = self._context(self.history.snapshot())
        try:
            answer = self.policy.decide(context)
        except Exception as error:
            problem = f"{type(error).__name__}: {error}"
            raise StrategyError(f"The strategy failed at {context.time} with {problem}") from error
        try:
            if answer is None:
                raise InputError("It returned None; return {symbol: weight}, or {} for all cash.")
            self._apply(answer if isinstance(answer, Decision) else Decision(answer))
        except InputError as error:
            raise StrategyError(
                f"The strategy's answer at {context.time} is unusable. {error}"
            ) from None

    def _context(self, history: Snapshot) -> Context:
        books, assets = self.account.books[0], self.account.assets
        return Context(
            time=timestamp(books["time"], self.zone),
            trigger=REASONS[books["event_trigger"]],
            direction=int(books["event_direction"]),
            row=int(books["row"]),
            value=float(books["value"]),
            cash=float(books["cash"]),
            symbols=self.symbols,
            memory=self.memory,
            _assets=assets.copy(),
            _fresh=assets["priced_date"] == books["dates"],
            _history=history,
        )

    def _apply(self, decision: Decision) -> None:
        books, assets = self.account.books[0], self.account.assets
        books["hold"] = decision.weights is None
        if decision.weights is not None:
            self.account.set_targets(weight_vector(decision.weights, self.symbols), self._band)
        watch, wait = decision.watch, decision.wake_after
        books["watching"] = 0 if watch is None else WATCH_LOGS if watch.log else WATCH_LEVELS
        if watch is not None:
            assets["watch_weight"] = weight_vector(watch.weights, self.symbols)
            assets["watch_scale"] = 1.0
            books["watch_lower"], books["watch_upper"] = watch.lower, watch.upper
        books["wake_row"] = books["wake_time"] = NEVER
        if isinstance(wait, Integral):
            books["wake_row"] = books["row"] + max(int(wait), 1)
        elif wait is not None:
            books["wake_time"] = books["time"] + max(pd.Timedelta(wait).value, 1)


def _as_plain_number(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"it holds a {type(value).__name__}")
