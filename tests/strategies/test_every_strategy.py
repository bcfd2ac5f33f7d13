"""What holds for every built-in strategy: no look-ahead, and resuming changes nothing."""

import json
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from markets import assert_identical, random_bars
from scipy.signal import lfilter

import crossings as cx
from crossings.engine.describe import describe
from crossings.engine.inputs.chunk import Chunk
from crossings.engine.results.result import restore_result, result_parts
from crossings.strategies.kelly import RollingKelly
from crossings.strategies.reversion import MeanReversion
from crossings.strategies.targets import TargetWeights
from crossings.strategies.volatility import InverseVolatility, VolatilityTarget

FILLS = ("observed", "next", "stop", "boundary")
DATES = pd.bdate_range("2023-10-02", periods=130)  # spans both changes of the clocks
HOURS = pd.to_timedelta([10, 12, 14, 16], "h")
TIMES = pd.DatetimeIndex([date + hour for date in DATES for hour in HOURS], tz="America/New_York")
COSTS = cx.Costs(fee=0.0005, rate=0.03, borrow_spread=0.01, short_fee=0.01)


def momentum(context):
    context.memory["calls"] = context.memory.get("calls", 0) + 1
    gains = context.history.iloc[-1] / context.history.iloc[0]
    return {gains.idxmax(): 0.5 + 0.1 * (context.memory["calls"] % 3)}


WEEKLY = cx.Every("week")
TABLE = pd.DataFrame(np.random.default_rng(0).uniform(-0.3, 0.6, (13, 3)), DATES[3::10], [*"ABC"])
QUICK = {"lookback": 40, "entry": 1.2, "stop": 2.5, "time_stop": 2, "gate": 0.5, "draws": 19}
STRATEGIES = {
    "hold": cx.BuyAndHold({"A": 0.5, "C": 0.5}),
    "mix": cx.ConstantMix({"A": 1.0, "B": -0.4}, cx.ValueBoundary(0.02)),
    "function": cx.Strategy(momentum, WEEKLY | cx.WeightBand(0.01), lookback=9, warmup=9),
    "daily function": cx.Strategy(momentum, WEEKLY, daily=True, warmup=5),
    "table": TargetWeights(TABLE, cx.WeightBand(0.01)),
    "inverse volatility": InverseVolatility(WEEKLY | cx.WeightBand(0.01), lookback=10),
    "volatility target": VolatilityTarget({"B": 1, "C": 1}, cx.ValueBoundary(0.02), lookback=10),
    "kelly": RollingKelly(cx.ValueBoundary(0.03), lookback=15, rate=0.03),
    "reversion": MeanReversion("C", WEEKLY, **QUICK),
    "pair": MeanReversion(("A", "B"), WEEKLY, **QUICK),
    "pair by row": MeanReversion(("A", "B"), WEEKLY, daily=False, **QUICK),
}


@cache
def bars(seed=0):
    """Four bars a day, with gaps, a late listing, dividends and a split. A follows B."""
    random = np.random.default_rng(seed)
    shocks = random.normal(0, 0.008, (3, len(TIMES)))
    walk, (spread, alone) = shocks[0].cumsum(), lfilter([1], [1, -0.9], shocks[1:])
    close = pd.DataFrame({"A": walk + spread / 2, "B": walk, "C": alone}, TIMES)
    fields = random_bars(100 * np.exp(close), seed, volatility=0.002)
    missing = random.random(close.shape) < 0.03
    missing[:30, 2] = missing[240:244, 1] = True
    splits, dividends = close * np.nan, close * np.nan
    splits.iloc[300, 0] = splits.iloc[332, 2] = 2
    dividends.iloc[40::60] = 0.3
    shares = splits.fillna(1).cumprod()
    fields = {name: (frame / shares).mask(missing) for name, frame in fields.items()}
    return cx.Prices.from_frames(**fields, splits=splits, dividends=dividends)


@cache
def ticks(seed=0):
    """The same closes as one stream, the symbols a second apart."""
    wide = bars(seed)
    rows, columns = np.nonzero(~np.isnan(wide.chunk.close))
    fields = {name: getattr(wide.chunk, name)[rows, columns] for name in ("close", "split")}
    times = wide.chunk.times[rows] + columns.astype("m8[s]")
    return replace(wide, chunk=Chunk(times, codes=columns.astype(np.int32), **fields))


def part(prices, start, stop):
    return replace(prices, chunk=prices.chunk.take(slice(start, stop)))


@cache
def from_scratch(market, name, fill):
    return cx.backtest(market(), STRATEGIES[name], costs=COSTS, fill=fill)


def through_json(result):
    parts = result_parts(result)
    for name in ("checkpoint", "settings"):
        parts[name] = json.loads(json.dumps(parts[name], allow_nan=False))
    return restore_result(**parts)


def random_cuts(market, name, fill, count):
    random = np.random.default_rng(list(f"{name}{fill}".encode()))
    rows = len(market().chunk)
    return sorted(random.choice(np.arange(rows // 10, rows), count, replace=False))


every_strategy = pytest.mark.parametrize("name", STRATEGIES)
every_fill = pytest.mark.parametrize("fill", FILLS)
every_market = pytest.mark.parametrize("market", [bars, ticks])


@every_market
@every_fill
@every_strategy
def test_resumed_equals_from_scratch(market, name, fill):
    whole, result = from_scratch(market, name, fill), None
    assert len(whole.trades) > (1 if name == "hold" else 8)
    # Cutting at a trade, and on the row before it, catches a decision or an order half done.
    traded = whole.trades["time"].iloc[len(whole.trades) * 2 // 3].tz_convert(None)
    row = market().chunk.times.searchsorted(traded.to_datetime64())
    cuts = {*random_cuts(market, name, fill, 6), *(cut for cut in (row, row + 1) if cut > 100)}
    for start, stop in zip([0, *sorted(cuts)], [*sorted(cuts), None], strict=True):
        later, earlier = part(market(), start, stop), result and through_json(result)
        result = cx.backtest(later, STRATEGIES[name], costs=COSTS, fill=fill, resume=earlier)
    assert_identical(result, whole)
    assert result.fingerprint == whole.fingerprint


@every_fill
@every_strategy
def test_changing_the_future_leaves_the_past(name, fill):
    whole, rows = from_scratch(bars, name, fill), np.arange(len(TIMES))[:, None]
    cut = np.random.default_rng(list(f"{name}{fill}".encode())).integers(250, 450)
    own, other = bars().chunk.fields(), bars(seed=1).chunk.fields()
    other["split"] = np.roll(other["split"], 7, axis=0)
    spliced = {field: np.where(rows < cut, own[field], other[field]) for field in own}
    prices = replace(bars(), chunk=Chunk(bars().chunk.times, **spliced))
    changed = cx.backtest(prices, STRATEGIES[name], costs=COSTS, fill=fill)
    assert changed.final_value != whole.final_value
    for table in ("equity", "weights", "trades", "crossings"):
        ours, theirs = (pd.DataFrame(getattr(run, table)).reset_index() for run in (changed, whole))
        before = [frame[frame["time"] < TIMES[cut]] for frame in (ours, theirs)]
        pd.testing.assert_frame_equal(*before, check_exact=True, obj=table)


@every_strategy
def test_a_pickled_strategy_in_small_chunks_gives_the_same_run(name):
    copy = pickle.loads(pickle.dumps(STRATEGIES[name]))
    assert describe(copy) == json.loads(json.dumps(describe(STRATEGIES[name]), allow_nan=False))
    chunked = cx.backtest(bars(), copy, costs=COSTS, fill="stop", chunk_rows=7)
    assert_identical(chunked, from_scratch(bars, name, "stop"))
