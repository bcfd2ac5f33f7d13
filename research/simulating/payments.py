"""The deposits and withdrawals of many paths, side by side."""

from collections.abc import Callable
from datetime import tzinfo

import numpy as np
import pandas as pd

from ...engine.inputs.calendar import on_clock, period_starts
from ...engine.kernel.state import DAY, NEVER, PAYMENT
from ...engine.rules.flows import Flows
from ...engine.stretches import Layout

# Given a place among the flows and some times, what its index has grown by: by path and time.
Growth = Callable[[int, np.ndarray, np.ndarray], np.ndarray]


def with_payments(
    layout: Layout,
    flows: tuple[Flows | pd.Series, ...],
    ends: tuple[np.ndarray, np.ndarray],
    zone: tzinfo | None,
    growth: Growth,
) -> Layout:
    """Give each path the payments between the times of its first and last rows, its `ends`.

    `growth(place, times, chosen)` is the index of ``flows[place]`` at each path's `chosen` times.
    """
    if not flows:
        return layout
    parts = [_payments(item, place, *ends, zone, growth) for place, item in enumerate(flows)]
    payments = np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0]
    if len(parts) > 1:
        payments = np.take_along_axis(payments, payments["time"].argsort(kind="stable"), axis=1)
    count, width = payments.shape
    layout.places["flows"] = np.arange(count) * width
    layout.places["flows_end"] = layout.places["flows"] + width
    return layout._replace(schedule=layout.schedule._replace(flows=payments.ravel()))


def _payments(
    item: Flows | pd.Series,
    place: int,
    begins: np.ndarray,
    lasts: np.ndarray,
    zone: tzinfo | None,
    growth: Growth,
) -> np.ndarray:
    """Return a row of payments for each path. Those that only fill it up are never due."""
    if isinstance(item, Flows):
        times = period_starts(item.every, 1, begins.min(), lasts.max(), zone)
        after, until = item.window(begins, zone)
        after, until = np.maximum(after, begins), np.minimum(until, lasts)
    else:
        times, after, until = on_clock(item.index, zone), begins - DAY, lasts
    first, end = times.searchsorted(after, "right"), times.searchsorted(until, "right")
    wanted = first[:, None] + np.arange(max((end - first).max(), 0))
    chosen, payments = np.minimum(wanted, len(times) - 1), np.zeros(wanted.shape, PAYMENT)
    payments["time"] = np.where(wanted < end[:, None], times[chosen], NEVER)
    if isinstance(item, Flows):
        payments["amount"] = (item.amount or 0.0) * growth(place, times, chosen)
        payments["share"] = item.share or 0.0
        payments["to_underweight"] = item.invest == "underweight"
    else:
        payments["amount"] = item.to_numpy()[chosen]
    return payments
