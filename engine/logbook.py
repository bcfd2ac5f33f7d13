"""Keeps a run's log as the loop drafted it, and writes out the quiet rows when they are read."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .errors import InputError
from .inputs.feed import Prepared
from .kernel.logs import compacted, join_logs, without_spans
from .kernel.spans import write_out
from .kernel.state import DAY, EQUITY, HOLDINGS_ALWAYS, HOLDINGS_DAILY, Draft, Log, Record
from .kernel.tally import NO_TICKS


@dataclass(frozen=True, eq=False)
class Page:
    """A draft, with the prices of its spans and the rules for recording them."""

    draft: Draft
    prepared: Prepared | None
    rules: Record

    def written_out(self) -> Log:
        """Return the whole log, which keeps neither the prices nor spare room alive."""
        draft, prepared, log = self.draft, self.prepared, without_spans(self.draft)
        if prepared is not None and len(draft.spans):
            recorded, holdings = (
                prepared.recorded(self.rules["record_span"]),
                self.rules["holdings"],
            )
            with_holdings = recorded if holdings == HOLDINGS_ALWAYS else NO_TICKS
            if holdings == HOLDINGS_DAILY:
                with_holdings = prepared.recorded(DAY)
            rows = len(draft.holding_rows) + self._count_within_spans(with_holdings)
            log = log._replace(
                equity=np.empty(len(draft.equity) + self._count_within_spans(recorded), EQUITY),
                holdings=np.empty((rows, draft.holdings.shape[1])),
                holding_rows=np.empty(rows, np.int64),
            )
            if not write_out(draft, prepared.feed, recorded, with_holdings, log):
                raise InputError(
                    f"{prepared.label} was changed in place after the backtest, before its equity "
                    "was read. Pass a copy of the prices, or read result.equity first."
                )
        return Log(*map(compacted, log))

    def _count_within_spans(self, ticks: np.ndarray) -> int:
        spans = self.draft.spans
        counts = ticks.searchsorted(spans["last_tick"]) - ticks.searchsorted(spans["first_tick"])
        return int(counts.sum())


class Logbook:
    """The consecutive parts of one run's log.

    Holding on to their `source` makes pandas copy before a later edit can reach its prices.
    """

    def __init__(self, parts: Sequence[Log | Page], source: object = None) -> None:
        self._parts, self._source = parts, source

    @cached_property
    def events(self) -> Log:
        """The log, of which only the trades, crossings, flows and round trips are whole."""
        parts = [
            part if isinstance(part, Log) else without_spans(part.draft) for part in self._parts
        ]
        return join_logs(parts)

    @cached_property
    def whole(self) -> Log:
        """The log with the equity and holdings of every recorded row."""
        parts = [part if isinstance(part, Log) else part.written_out() for part in self._parts]
        whole = self.events = join_logs(parts)
        self._parts, self._source = [whole], None
        return whole
