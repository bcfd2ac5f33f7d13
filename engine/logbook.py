"""Keeps a run's log as the loop drafted it, and writes out the quiet rows when they are read."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from .errors import InputError
from .inputs.feed import NO_FEED, Prepared
from .kernel.logs import compacted, join_logs, joined, without_spans
from .kernel.spans import count_within, write_out
from .kernel.state import DAY, EQUITY, HOLDINGS_ALWAYS, HOLDINGS_DAILY, Draft, Log, Record
from .kernel.tally import NO_TICKS

_CHANGED = (
    "The prices were changed in place after the backtest, before its equity was read. Pass a copy "
    "of them, or read result.equity first."
)


@dataclass(frozen=True, eq=False)
class Page:
    """A draft, with the prices of its spans and the rules for recording them."""

    draft: Draft
    prepared: Prepared | None
    rules: Record

    def _ticks(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the ticks of its spans whose equity is recorded, and those whose holdings are."""
        if self.prepared is None or not len(self.draft.spans):
            return NO_TICKS, NO_TICKS
        recorded, holdings = (
            self.prepared.recorded(self.rules["record_span"]),
            self.rules["holdings"],
        )
        if holdings == HOLDINGS_DAILY:
            return recorded, self.prepared.recorded(DAY)
        return recorded, recorded if holdings == HOLDINGS_ALWAYS else NO_TICKS

    def lengths(self) -> tuple[int, int]:
        """Count the entries of equity and of holdings that it stands for."""
        equity, holdings = (count_within(self.draft.spans, ticks) for ticks in self._ticks())
        return len(self.draft.equity) + equity, len(self.draft.holding_rows) + holdings

    def write_to(self, log: Log) -> None:
        """Fill the equity and holdings of a log that has just the room for them."""
        feed = NO_FEED if self.prepared is None else self.prepared.feed
        if not write_out(self.draft, feed, *self._ticks(), log):
            raise InputError(_CHANGED)


def written_out(pages: Sequence[Page]) -> Log:
    """Return the log of consecutive pages, which keeps neither prices nor spare room alive."""
    if not all(prepared.is_intact for prepared in {page.prepared for page in pages} if prepared):
        raise InputError(_CHANGED)
    ends = np.cumsum([(0, 0), *(page.lengths() for page in pages)], axis=0).tolist()
    events = zip(*(without_spans(page.draft)[3:] for page in pages), strict=True)
    log = Log(
        np.empty(ends[-1][0], EQUITY),
        np.empty((ends[-1][1], pages[0].draft.holdings.shape[1])),
        np.empty(ends[-1][1], np.int64),
        *(compacted(joined(parts)) for parts in events),
    )
    for page, (first, end) in zip(pages, pairwise(ends), strict=True):
        held = slice(first[1], end[1])
        page.write_to(
            Log(log.equity[first[0] : end[0]], log.holdings[held], log.holding_rows[held], *log[3:])
        )
    return log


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
        logs: list[Any] = []
        for are_pages, group in groupby(self._parts, lambda part: isinstance(part, Page)):
            parts: list[Any] = list(group)
            logs += [written_out(parts)] if are_pages else parts
        whole = self.events = join_logs(logs)
        self._parts, self._source = [whole], None
        return whole
