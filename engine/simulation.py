"""One portfolio's passage through the loop, a chunk at a time."""

import copy
import json
from datetime import tzinfo
from typing import Any

import numpy as np

from .account import Account
from .asking import ask
from .checkpoint import ACCOUNTING_RULES, made_by, restored_account, saved_account, this_release
from .errors import InputError, StrategyError
from .inputs.calendar import timestamp, zone_name
from .inputs.feed import NO_FEED, Prepared
from .inputs.history import History
from .inputs.rhythm import Rhythm
from .kernel import state
from .kernel.bars import MOST_CROSSINGS_PER_ROW
from .kernel.logs import EMPTY_LOG, join_logs, new_log, reset_counts, take_written
from .kernel.loop import advance
from .kernel.state import CURSOR, DAY, Log, Schedule
from .rules.policy import Among, Policy, weight_vector
from .rules.settings import Settings
from .schedule import NOTHING_DUE, Planner
from .start import AT_ONCE

_FIRST_ROOM_FOR_EVENTS = 512
_MOST_TRADES_AT_ONCE = 1 << 20


class Simulation:
    """Explicit state, `step` to move it through the next chunk, and `finish` after the last.

    Parameters
    ----------
    policy : Policy
    settings : Settings
    symbols : tuple of str
    zone : tzinfo or None
    begins : int
        What `trading_begins` returned. Earlier rows are only history.
    checkpoint : dict, optional
        Go on from what `checkpoint` returned for the same policy and settings. The earlier log
        must first be passed through `settled_log`.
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
        begins: int = AT_ONCE,
        checkpoint: dict[str, Any] | None = None,
        keep_weights: bool = True,
    ) -> None:
        self.policy, self.settings, self.symbols, self.zone = policy, settings, symbols, zone
        own, trigger = policy.traded_symbols() or symbols, policy.trigger()
        self._asked = policy if own == symbols else Among(policy, own, symbols)
        self.planner, self._begins = Planner(trigger, settings, zone), begins
        weights = self._asked.fixed_weights(symbols)
        self.history = History(symbols, zone, *policy.history_needed()) if weights is None else None
        self.account = Account.open(symbols, trigger, settings, weights is None)
        self.memory: dict[str, Any] = {}
        self.rhythm, self.accounting_rules = Rhythm(), ACCOUNTING_RULES
        self._onlooker: Account | None = None
        self._has_opens, self.has_begun = False, checkpoint is not None  # begun: past the history
        self._before_finishing: tuple[Account, dict[str, Any], list[int]] | None = None
        if checkpoint is not None:
            self._restore(checkpoint)
        elif weights is not None:
            self.account.ask_for(weight_vector(weights, symbols))
        if not keep_weights:
            self.account.rules["holdings"] = state.HOLDINGS_NEVER

    def _restore(self, checkpoint: dict[str, Any]) -> None:
        settled = checkpoint.get("unfinished") or checkpoint
        earlier = restored_account(settled, self.settings.capital)
        self.account = Account(self.symbols, earlier.books, self.account.rules, earlier.assets)
        self.memory = copy.deepcopy(settled["memory"])
        self.rhythm = Rhythm(**checkpoint.get("rhythm", {}))
        self.accounting_rules = made_by(checkpoint)[1]
        # A chunk sets these two, but the last row may be finished again without one.
        self._has_opens = settled.get("has_opens", False)
        self.account.books["worst_cost_rate"] = 1.0
        if checkpoint["version"] == 1:
            self.planner.count_labels_begun(earlier.books[0])
        if self.history is not None:
            self.history.restore(checkpoint["history"])

    def step(self, prepared: Prepared) -> Log:
        """Process a chunk and return what it added to the log. Those entries are final."""
        if self.account.rules[0]["looks_ahead"]:
            self.rhythm.note(prepared)
        if self.has_begun:
            books = self.account.books[0]
            self._has_opens = len(prepared.feed.open) > 0
            schedule = self.planner.later(books, prepared.last_time, self._has_opens)
            if len(ends := schedule.ends):  # an account that was taken over has had some of them
                schedule = schedule._replace(ends=ends[ends["time"] > books["ended_until"]])
            return self._run(self.account, prepared, schedule)
        earlier, traded = prepared.cut_at(self._begins)
        if earlier is not None:
            self._onlooker = self._onlooker or self.account.onlooker()
            self._run(self._onlooker, earlier, NOTHING_DUE)
        return EMPTY_LOG if traded is None else self._begin(traded)

    def _begin(self, prepared: Prepared) -> Log:
        books, self._has_opens = self.account.books[0], len(prepared.feed.open) > 0
        if self._onlooker is not None:
            self.account.take_marks(self._onlooker, prepared.first_time)
        self.has_begun = True
        times = (prepared.first_time, prepared.last_time)
        log = self._run(self.account, prepared, self.planner.first(books, *times, self._has_opens))
        if self.settings.holdings is not None and books["capital"] <= 0:
            raise InputError(
                f"holdings are worth {books['capital']:,.2f} with their cash on "
                f"{timestamp(prepared.first_time, self.zone)}; they must be worth more than zero."
            )
        return log

    def finish_row(self, next_time: int) -> Log:
        """Finish the latest row, if it waits to be told when the next one comes."""
        books = self.account.books[0]
        if not books["unfinished"]:
            return EMPTY_LOG
        return self._run(self.account, None, self.planner.later(books, next_time, self._has_opens))

    def foreseen(self, now: int, next_time: int) -> "Simulation":
        """Return a copy, not to be stepped, as it is at `now` if no row precedes `next_time`."""
        ahead = copy.copy(self)
        ahead.account, ahead.memory = self.account.copy(), copy.deepcopy(self.memory)
        if self.has_begun:
            ahead.finish_row(next_time)
            books = ahead.account.books[0]
            books["due"] |= np.bitwise_or.reduce(self.planner.later(books, now, False).dues["bits"])
        return ahead

    def take_over(
        self, earlier: "Simulation", next_time: int, model: "Simulation | None" = None
    ) -> None:
        """Go on at `next_time` with the account of `earlier`, whose row must be finished.

        The strategy starts from the memory, targets, watch and timer that it has in `model`.
        """
        self.account.inherit(earlier.account)
        self.has_begun = True
        self.account.books["ended_until"] = next_time - 1
        if model is not None:
            self.account.take_plans(model.account)
            self.memory = model.memory
        self._run(self.account, None, NOTHING_DUE)  # sets the targets, in case no row follows

    def finish(self, label: str, resumable: bool = True) -> Log:
        """Finish the last row of the data called `label`, if it waits for a next row's time.

        That time can only be expected, so a run that is resumed takes these entries back.
        """
        books = self.account.books[0]
        self._require_trading(label)
        log = EMPTY_LOG
        if books["unfinished"]:
            before = (self.account.copy(), copy.deepcopy(self.memory)) if resumable else None
            log = self.finish_row(self.rhythm.next_time(self.zone, self.settings.calendar))
            self._before_finishing = before and (*before, [len(entries) for entries in log])
        if books["status"] == state.UNFUNDED:
            raise InputError(
                f"capital is 0 and no deposit falls within {label}, so there is nothing to invest. "
                "Give some capital, or an earlier deposit."
            )
        return log

    def _require_trading(self, label: str) -> None:
        if not self.has_begun and self._onlooker is not None:
            end = timestamp(self._onlooker.books[0]["time"], self.zone)
            raise InputError(
                f"{label} ends on {end}, before trading begins on "
                f"{timestamp(self._begins, self.zone)}. Give an earlier trade_from, or more prices."
            )
        if not self.has_begun:
            raise InputError(f"{label} has no rows; give at least one price.")
        if not self.account.assets["price"].any():
            raise InputError(f"{label} has no prices for {', '.join(map(repr, self.symbols))}.")

    def checkpoint(self) -> dict[str, Any]:
        """Return the whole state as versioned data that JSON can hold."""
        saved = _saved(self.account, self.memory) | {
            "release": this_release(),
            "accounting_rules": self.accounting_rules,
            "zone": zone_name(self.zone),
            "history": None if self.history is None else self.history.saved(),
        }
        if self._before_finishing is not None:
            account, memory, entries = self._before_finishing
            to_finish_again = {"entries_since": entries, "has_opens": self._has_opens}
            saved["unfinished"] = _saved(account, memory) | to_finish_again
            saved["rhythm"] = dict(vars(self.rhythm))
        return saved

    def _run(self, account: Account, prepared: Prepared | None, schedule: Schedule) -> Log:
        """Take `account` through a chunk; or with none, through the rest of its unfinished row."""
        cursor = np.zeros(1, CURSOR)
        if account.books[0]["unfinished"]:
            cursor["phase"] = state.CLOSE
        if prepared is not None:
            account.books["worst_cost_rate"] = _worst_cost_rate(account, prepared)
            if self.history is not None:
                self.history.start_chunk(prepared)
        feed = NO_FEED if prepared is None else prepared.feed
        events, written = _FIRST_ROOM_FOR_EVENTS * (prepared is not None), []
        log = _new_log(account, feed, cursor, events)
        arrays = (account.books, account.rules, account.assets, cursor)
        while (outcome := advance(*arrays, feed, schedule, log)) != state.DONE:
            if outcome == state.DECIDE:
                assert self.history is not None
                ask(self._asked, account, cursor[0], self.history, self.memory, self.zone)
            elif outcome == state.LOG_FULL:
                written.append(take_written(log, cursor))
                reset_counts(cursor)
                events = min(8 * events, max(_MOST_TRADES_AT_ONCE // len(self.symbols), events))
                log = _new_log(account, feed, cursor, events)
            else:
                assert prepared is not None
                raise _failure(outcome, prepared, int(account.books[0]["time"]), cursor[0])
        if self.history is not None and prepared is not None:
            self.history.read_to(len(feed.times), len(feed.times))
        return join_logs([*written, take_written(log, cursor)])


def settled_log(log: Log, checkpoint: dict[str, Any]) -> Log:
    """Return a run's log without the entries that `Simulation.finish` added."""
    if "unfinished" not in checkpoint:
        return log
    counts = checkpoint["unfinished"]["entries_since"]
    return Log(*(entries[: len(entries) - n] for entries, n in zip(log, counts, strict=True)))


def _saved(account: Account, memory: dict[str, Any]) -> dict[str, Any]:
    try:
        plain = json.loads(json.dumps(memory, default=_as_plain_number))
    except (TypeError, ValueError) as error:
        raise StrategyError(
            f"context.memory cannot be saved: {error}. Keep to numbers, text, lists and dicts."
        ) from None
    return saved_account(account) | {"memory": plain}


def _as_plain_number(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"it holds a {type(value).__name__}")


def _worst_cost_rate(account: Account, prepared: Prepared) -> float:
    """Bound the cost of trading one unit of value during this chunk."""
    assets, spread = account.assets, prepared.widest_spread
    gaps = np.maximum(assets["bid_gap"], assets["ask_gap"])
    if gaps.any():
        spread = max(spread, np.max(gaps[gaps > 0] / assets["price"][gaps > 0]))
    return (1 + spread) * (1 + account.rules[0]["slippage"]) * (1 + assets["fee"].max()) - 1


def _new_log(account: Account, feed: state.Feed, cursor: np.ndarray, events: int) -> Log:
    """Guess the room needed for the rest of the chunk; the loop asks again if it runs out."""
    rules, times = account.rules[0], feed.times[int(cursor[0]["tick"]) :]
    elapsed = max(int(times[-1]) - int(times[0]), 0) * feed.time_unit if len(times) else 0
    rows = min(len(times), elapsed // max(int(rules["record_span"]), 1) + 2)
    holdings = 0 if rules["holdings"] == state.HOLDINGS_NEVER else rows + events
    if rules["holdings"] == state.HOLDINGS_DAILY:
        holdings = min(len(times), elapsed // DAY + 2) + events
    return new_log(len(account.symbols), rows, holdings, events)


def _failure(outcome: int, prepared: Prepared, time: int, cursor: np.void) -> InputError:
    if outcome == state.BAD_PRICE:
        return prepared.bad_price(int(cursor["bad_cell"]))
    if outcome == state.BAD_TIME:
        return prepared.bad_time(time)
    return InputError(
        f"The row at {timestamp(time, prepared.zone)} spans more than {MOST_CROSSINGS_PER_ROW:,} "
        "crossings. Widen the boundary or band, or use fill='observed'."
    )
