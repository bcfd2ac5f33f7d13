"""Lays out for the loop what the calendar holds: rebalances, a table's rows, rates and flows."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from .errors import InputError
from .inputs.calendar import dated_amounts, day_starts, local_days, on_clock, timestamp
from .kernel.state import DUE, LABEL, NEVER, PAYMENT, Record, Schedule
from .rules.flows import payments_between
from .rules.labels import Labels
from .rules.settings import Settings
from .rules.triggers import Every, Trigger

_NO_DUES, _NO_LABELS, _NO_PAYMENTS = np.empty(0, DUE), np.empty(0, LABEL), np.empty(0, PAYMENT)
NOTHING_DUE = Schedule(
    _NO_DUES, _NO_DUES, _NO_LABELS, dated_amounts([-NEVER], 0.0), _NO_PAYMENTS, False, 0
)


class Planner:
    """Makes one portfolio's schedule for each chunk."""

    def __init__(self, trigger: Trigger, settings: Settings, zone: tzinfo | None) -> None:
        self._calendar, self._flows, self._zone = trigger.calendar(), settings.flows, zone
        labels, rate = trigger.find(Labels), settings.costs.rate
        self._labels = _NO_LABELS if labels is None else labels.on_clock(zone)[0]
        if isinstance(rate, pd.Series):
            self.rates = dated_amounts(on_clock(rate.index, zone), rate.to_numpy())
        else:
            self.rates = dated_amounts([-NEVER], rate)

    def first(self, books: Record, first_time: int, until: int, has_opens: bool) -> Schedule:
        """Return the schedule from the first row on. A table's earlier rows are simply known."""
        if self.rates["time"][0] > first_time:
            raise InputError(
                f"The rate series starts on {timestamp(self.rates['time'][0], self._zone)}, after "
                f"the first price on {timestamp(first_time, self._zone)}. Extend it back, or start "
                "the prices later."
            )
        eve = first_time
        if self._calendar or len(self._labels):
            eve = int(day_starts(local_days(np.array([first_time]), self._zone), self._zone)[0]) - 1
            books["known_until"] = eve
        return self._between(books, first_time, until, has_opens, eve)

    def later(self, books: Record, until: int, has_opens: bool) -> Schedule:
        """Return the schedule from the books' last row up to `until`."""
        return self._between(books, int(books["time"]), until, has_opens, None)

    def count_labels_begun(self, books: Record) -> None:
        """Take as known every label that has begun, as the first release did."""
        begun = self._labels["time"][self._labels["since"] <= books["time"]]
        books["known_until"] = begun.max(initial=books["time"])

    def _between(
        self, books: Record, after: int, until: int, has_opens: bool, eve: int | None
    ) -> Schedule:
        """`eve` is the moment before the first date, if the row at `after` is the first."""
        dues, ends = [], []
        for rule, bits in self._calendar:
            if rule.needs_next_time():  # the row at `after` may yet turn out to end a period
                ends.append((rule.due_times(after - 1, until, self._zone), bits))
            else:
                since = after if eve is None or isinstance(rule, Every) else eve
                dues.append((rule.due_times(since, until, self._zone), bits))
        labels, payments = self._labels, _NO_PAYMENTS
        if len(labels):
            first, beyond = labels["time"].searchsorted([books["known_until"], until], "right")
            labels = labels[first:beyond]
        if self._flows:
            began = None if eve is not None else int(books["first_time"])
            payments = payments_between(self._flows, after, until, self._zone, began)
        return Schedule(
            _merged(dues), _merged(ends), labels, self.rates, payments, has_opens, until
        )


def _merged(calendars: list[tuple[np.ndarray, int]]) -> np.ndarray:
    if not calendars:
        return _NO_DUES
    times = np.concatenate([times for times, _ in calendars])
    bits = np.concatenate([np.full(len(times), bits) for times, bits in calendars])
    order, merged = np.argsort(times, kind="stable"), np.empty(len(times), DUE)
    merged["time"], merged["bits"] = times[order], bits[order]
    return merged
