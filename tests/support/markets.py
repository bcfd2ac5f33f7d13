"""Small made-up markets, and a comparison of whole results."""

import numpy as np
import pandas as pd
import pytest

import crossings as cx
from crossings.engine.inputs.chunk import Chunk

TABLES = ("equity", "cash", "weights", "trades", "crossings", "open_spell", "flows", "positions")


def daily(*prices, name="A", start="2024-01-01"):
    return pd.Series(prices, pd.date_range(start, periods=len(prices)), name=name, dtype=float)


def table(**columns):
    return pd.concat([daily(*prices, name=name) for name, prices in columns.items()], axis=1)


def bars(*rows):
    """Daily bars of one asset, each given as its open, high, low and close."""
    fields = zip(("open", "high", "low", "close"), zip(*rows, strict=True), strict=True)
    return cx.Prices.from_frames(**{name: daily(*values) for name, values in fields})


def on(length, *rows):
    return np.isin(np.arange(length), rows)


def trades(result):
    """Each trade as its row, reason and price."""
    listed = result.trades[["row", "reason", "price"]].itertuples(index=False)
    return [(row, reason, pytest.approx(price)) for row, reason, price in listed]


def random_prices(seed, rows=200, assets=2, volatility=0.02, spacing="1D"):
    """Random walks at uneven times that average `spacing` apart."""
    random = np.random.default_rng(seed)
    waits = pd.to_timedelta(random.uniform(0.1, 1.9, rows).cumsum() * pd.Timedelta(spacing).value)
    times = pd.Timestamp("2023-12-30 22:00") + waits.round("us")
    walks = random.normal(0, volatility, (rows, assets)).cumsum(axis=0)
    return pd.DataFrame(100 * np.exp(walks), times, list("ABCDEFGH"[:assets]))


def random_bars(close, seed, volatility=0.01):
    """Return the frames of bars that end at `close`, by field."""
    random = np.random.default_rng(seed)
    gap, above, below = np.exp(random.normal(0, volatility, (3, *close.shape)))
    opens = close.shift().fillna(close) * gap
    high = np.maximum(opens, close) * np.maximum(above, 1)
    low = np.minimum(opens, close) * np.minimum(below, 1)
    return {"close": close, "open": opens, "high": high, "low": low}


def as_ticks(wide):
    """The same prices as one stream with an entry per price."""
    wide = wide if isinstance(wide, cx.Prices) else cx.Prices.from_frames(wide)
    rows, columns = np.nonzero(~np.isnan(wide.chunk.close))
    fields = {name: values[rows, columns] for name, values in wide.chunk.fields().items()}
    chunk = Chunk(wide.chunk.times[rows], codes=columns.astype(np.int32), **fields)
    return cx.Prices(chunk, wide.symbols, wide.zone)


def assert_identical(left, right):
    """Every record and the final state are the same, to the last bit."""
    for table in TABLES:
        ours, theirs = (pd.DataFrame(getattr(result, table)) for result in (left, right))
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True, obj=table)
    assert left.checkpoint == right.checkpoint
