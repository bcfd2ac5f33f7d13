"""Turns a scenario's signals and positions into the engine's."""

import math
from datetime import time

import numpy as np
import pandas as pd
from ledger import Distance, Position
from ledger.dates import last_moment

import crossings as cx

ARGUMENTS = {
    "entries": "entry",
    "exits": "exit",
    "short_entries": "short_entry",
    "short_exits": "short_exit",
}


def numbers_of(position):
    return {
        name: cx.Distance(number.amount) if isinstance(number, Distance) else number
        for name, number in vars(position).items()
    }


def position_of(answer):
    return cx.Position(**numbers_of(answer)) if isinstance(answer, Position) else answer


def signals_for(scenario, rows):
    """Return the rows of the signals that go with `rows` of the prices."""
    signals = scenario.plan.signals
    if signals[0].label is None:
        if scenario.layout == "ticks" or scenario.streamed or scenario.wording.only_new:
            start, end = scenario.terms.start, scenario.terms.end
            rows = [row for row in rows if (start or row.date) <= row.date <= (end or row.date)]
        return [each for each in signals if rows[0].time <= each.row.time <= rows[-1].time]
    earlier = [row.time for row in scenario.rows if row.time < rows[0].time]
    # A run that has once gone without the earlier signals refuses them from then on.
    if not (earlier and scenario.wording.only_new) or len(scenario.resume_at) > 1:
        return signals
    new = [each for each in signals if last_moment(each.label) > earlier[-1]]
    if not new or new[0].label.begins <= earlier[-1]:  # a date that the cut falls within
        return signals
    has_times = any(each.label.begins.time() != time() for each in new)
    return new if has_times or new[0].label.ends else signals  # or they would be read as dates


def signals_of(scenario, rows):
    wording, symbols, signals = scenario.wording, scenario.plan.symbols, signals_for(scenario, rows)
    index = signals[0].label and pd.DatetimeIndex([each.label.begins for each in signals])
    index = index.tz_localize(scenario.zone) if index is not None and wording.zoned else index

    def table(read):
        cells = [[read(row.by_symbol[symbol]) for symbol in symbols] for row in signals]
        frame = pd.DataFrame(cells, index, symbols)
        if not wording.one_column:
            return frame
        return np.asarray(frame.iloc[:, 0]) if index is None else frame.iloc[:, 0]

    def by_row(name):
        def read(signal):
            number = getattr(signal.position, name)
            return math.inf if number is None else getattr(number, "amount", number)

        is_distance = isinstance(getattr(wording.shared, name), Distance)
        return cx.Distance(table(read)) if is_distance else table(read)

    given = numbers_of(wording.shared) | {name: by_row(name) for name in wording.varying}
    given |= {"weight": wording.weights} if wording.weights else {}
    for argument, flag in ARGUMENTS.items():
        given[argument] = table(lambda signal, flag=flag: getattr(signal, flag))
    return cx.Signals(**given, max_leverage=wording.max_leverage)
