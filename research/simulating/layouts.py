"""Gives each path of a layout its own prices, rates and payments, end to end in one array."""

from collections.abc import Callable
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ...engine.inputs.calendar import on_clock, period_starts
from ...engine.inputs.ticks import read_only
from ...engine.kernel.state import ACTION, DATED, DAY, NEVER, PAYMENT
from ...engine.rules.currency import Currency
from ...engine.rules.flows import Flows
from ...engine.rules.pairs import major_unit
from ...engine.stretches import Layout

Growth = Callable[[int, np.ndarray, np.ndarray], np.ndarray]


def with_prices(layout: Layout, fields: dict[str, np.ndarray], widest_spread: float) -> Layout:
    """Take fields that are by path, symbol and row."""
    places, (count, assets, rows) = layout.places, fields["close"].shape
    places["cell"] = np.arange(count) * assets * rows
    own: dict[str, Any] = {"row_stride": 1, "asset_stride": rows, "widest_spread": widest_spread}
    for name, values in fields.items():
        if name != "dividend" and len(getattr(layout.feed, name)):
            own[name] = read_only(values.ravel())
    if (dividends := fields.get("dividend")) is not None:
        paths, ticks, payers = np.nonzero(dividends.transpose(0, 2, 1))
        own["actions"] = actions = np.empty(len(paths), ACTION)
        actions["tick"], actions["asset"] = ticks, payers
        actions["dividend"], actions["split"] = dividends[paths, payers, ticks], 1.0
        bounds = paths.searchsorted(np.arange(count + 1))
        places["actions"], places["actions_end"] = bounds[:-1], bounds[1:]
    return layout._replace(feed=layout.feed._replace(**own))


def with_rates(layout: Layout, times: np.ndarray, rates: np.ndarray) -> Layout:
    """Take interest rates that are by path and time."""
    dated = np.empty(rates.shape, DATED)
    dated["time"], dated["amount"] = times, rates
    return _scheduled(layout, "rates", dated)


def with_exchange_rates(
    layout: Layout, currency: Currency, symbols: tuple[str, ...], drawn: dict[str, np.ndarray]
) -> Layout:
    """Take what a major unit of some currencies is worth, by path and row."""
    if not (codes := currency.foreign(symbols)):
        return layout
    first = layout.schedule.exchange_rates.reshape(-1, len(codes))
    tables, base_parts = np.tile(first, (len(layout.places), 1, 1)), major_unit(currency.base)[1]
    for column, (major, parts) in enumerate(map(major_unit, codes)):
        if major in drawn:
            tables[:, :, column] = drawn[major] * (base_parts / parts)
    return _scheduled(layout, "exchange_rates", read_only(tables))


def _scheduled(layout: Layout, name: str, by_path: np.ndarray) -> Layout:
    places, size = layout.places, by_path[0].size
    places[name] = np.arange(len(places)) * size
    places[f"{name}_end"] = places[name] + size
    pooled: dict[str, Any] = {name: by_path.ravel()}
    return layout._replace(schedule=layout.schedule._replace(**pooled))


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
    return _scheduled(layout, "flows", payments)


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
