"""The door for prices: turns whatever a backtest is given into a source of chunks."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...engine.errors import InputError
from ...engine.inputs.chunk import PriceSource, join_chunks
from ...engine.inputs.prices import Prices
from ..reading.spelling.names import names_no_asset
from .ordering import in_order, may_be_ticks, repeats_bars

_WORTH_TRUSTING = 100_000  # rows


def as_source(prices: Any, *, trusting: bool = False) -> PriceSource:
    """Take a column per symbol as it is, in time order, and hand anything else to the reader.

    A look at the order of many ticks costs half a backtest, whose loop refuses disorder anyway. A
    `trusting` caller skips it, and must ask again if the loop raises and `is_unsorted(prices)`.
    """
    if is_source(prices):
        return prices
    if isinstance(prices, pd.Series):
        notes: list[str] = []
        prices = dated_by_labels(prices, notes)
        is_plain = prices.index.nlevels == 1 and not names_no_asset(str(prices.name))
        if is_plain and not _has_numeric_times(prices):
            return _from_columns(prices, trusting, tuple(notes))
    from ..reading.columns.roles import looks_like_fields

    is_dated = isinstance(prices, pd.DataFrame) and isinstance(prices.index, pd.DatetimeIndex)
    if is_dated and not looks_like_fields(prices):
        return _from_columns(prices, trusting)
    from ..reading.source import open_prices

    return open_prices(prices)


def is_source(data: Any) -> bool:
    """Tell whether `data` already yields chunks."""
    # Looked up on the type: a streamed source may scan its file to answer `symbols`.
    return hasattr(type(data), "chunks") and hasattr(data, "zone")


def is_unsorted(prices: Any) -> bool:
    """Tell whether `prices` is a pandas object whose index is out of order."""
    return isinstance(prices, pd.Series | pd.DataFrame) and not prices.index.is_monotonic_increasing


def in_memory(source: PriceSource) -> Prices:
    """Read all the rows of a source."""
    if isinstance(source, Prices):
        return replace(source, was_reordered=False) if source.was_reordered else source
    if hasattr(source, "load"):
        return source.load()
    if not (chunks := list(source.chunks())):
        raise InputError(f"{source.label} has no rows; give some prices.")
    return Prices(join_chunks(chunks), source.symbols, source.zone, source.label, source.notes)


def dated_by_labels(data: Any, notes: list[str] | None = None) -> Any:
    """Give a Series whose index spells dates a DatetimeIndex; leave anything else as it is.

    `notes` are told if the labels are periods.
    """
    if not isinstance(data, pd.Series) or data.empty or data.index.nlevels > 1:
        return data
    if isinstance(data.index, pd.DatetimeIndex) or data.index.dtype.kind in "fiu":
        return data
    from .dating import dates_in

    dates = dates_in(data.index, "prices", [], notes)
    return data if dates is None or isinstance(data.index, pd.PeriodIndex) else data.set_axis(dates)


def dated_by_close(benchmark: Any, prices: Any) -> Any:
    """Date a benchmark that is indexed by periods at their ends, unless the prices are so too."""
    if not _is_by_period(benchmark) or _is_by_period(prices):
        return benchmark
    last_dates = benchmark.index.end_time.normalize()
    return benchmark.set_axis(np.maximum(last_dates, benchmark.index.start_time))


def _is_by_period(data: Any) -> bool:
    return isinstance(data, pd.Series | pd.DataFrame) and isinstance(data.index, pd.PeriodIndex)


def _has_numeric_times(prices: pd.Series) -> bool:
    if prices.index.dtype.kind not in "fiu":
        return False
    from .dating import counts_time

    return counts_time(prices.index, [prices.name])


def _from_columns(
    frame: pd.Series | pd.DataFrame, trusting: bool, dating: tuple[str, ...] = ()
) -> PriceSource:
    from ..reading.columns.nonprices import screen_returns

    prices = Prices.from_frames(frame)
    dating += screen_returns(prices.symbols, prices.chunk.close)
    prices = replace(prices, notes=dating) if dating else prices
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if trusting and len(index) > _WORTH_TRUSTING and may_be_ticks(index, prices.symbols):
        return prices
    is_sorted = index.is_monotonic_increasing
    if not is_sorted and index.hasnans:
        return prices  # the loop says where the time is missing
    merge = repeats_bars(index, prices.symbols)
    if is_sorted and not merge:
        return prices
    chunk, notes = in_order(prices.chunk, prices.symbols, prices.zone, prices.label, merge=merge)
    return replace(prices, chunk=chunk, notes=(*dating, *notes), was_reordered=not is_sorted)
