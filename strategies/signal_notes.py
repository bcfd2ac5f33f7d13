"""What a result says about the signals or dated weights that it was given."""

from collections.abc import Iterator
from datetime import tzinfo

import numpy as np

from ..engine.inputs.calendar import zone_name
from ..engine.inputs.chunk import ADJUSTED
from ..engine.kernel.state import ENTRY, EXIT, SHORT_ENTRY, SHORT_EXIT
from ..engine.results.notes import is_long_wait
from ..engine.results.summary import when
from ..engine.rules.labels import Labels
from ..engine.rules.policy import Circumstances
from ..engine.rules.table import Table


def notes_on_signals(table: Table, run: Circumstances) -> Iterator[str]:
    """Yield the notes on a table of signals."""
    yield from _clashes(table, run)
    if table.terms.in_price and any(note.startswith(ADJUSTED) for note in run.input_notes):
        yield (
            "The prices are adjusted, and so is what a Distance means. If it came from the raw "
            "columns, take it from read_prices instead, or divide it by the raw close and give it "
            "as a fraction."
        )
    if table.labels is None:
        return
    labels, clock = table.labels, table.labels.on_clock(run.end.tz)
    yield from notes_on_zone("signals", labels, run.end.tz)
    # A table of nothing but signals is a list of dates, which may end when it likes.
    last = int(clock.ends[-1]) * clock.unit
    if (
        is_long_wait(run.end.value - last, run.end.value - run.start.value)
        and not table.signals.all()
    ):
        longest_gap = np.diff(clock.ends).max(initial=0) * clock.unit
        if run.end.value - last > 2 * longest_gap:
            yield (
                f"The signals end on {when(labels.stamps.max())}, long before the prices. From "
                "then on, only stops could close a position."
            )


def notes_on_zone(what: str, labels: Labels, zone: tzinfo | None) -> Iterator[str]:
    """Warn of dates that end at another moment than those of the prices."""
    own_zone = labels.starts.tz
    if own_zone and zone and own_zone != zone and not labels.dates.tz_convert(zone).is_normalized:
        yield (
            f"The {what}' dates end at midnight in {zone_name(own_zone)}, and the prices are in "
            f"{zone_name(zone)}, so they may trade on another date. If they are the prices' own "
            f"dates, give them that zone with tz_localize(None).tz_localize({zone_name(zone)!r})."
        )


def _clashes(table: Table, run: Circumstances) -> Iterator[str]:
    """Count the signals that cancel each other, among those of the run's time."""
    if table.signals.max() < ENTRY | EXIT:
        return
    signals = table.in_order_known(run.end.tz).signals.reshape(table.rows, -1)
    if table.labels is not None:
        starts, ends, unit, *_ = table.labels.on_clock(run.end.tz)
        signals = signals[(ends >= run.start.value // unit) & (starts <= run.end.value // unit)]
    several = signals[signals & (signals - np.uint8(1)) != 0]
    pairs = (ENTRY | EXIT, SHORT_ENTRY | SHORT_EXIT, ENTRY | SHORT_ENTRY)
    if count := np.count_nonzero(np.any([several & pair == pair for pair in pairs], axis=0)):
        yield (
            f"{count:,} of the entries share their row with their own exit, or with the opposite "
            "entry, and both were ignored. To let exits win, give entries & ~exits."
        )
