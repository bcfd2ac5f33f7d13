"""Small runs to store, and ways to add to them as a batch does."""

from markets import random_prices

import crossings as cx
from crossings.datastore.store.commits import commit
from crossings.datastore.store.runs import current_runs, load_run
from crossings.datastore.store.staging import stage

MIX = cx.ConstantMix({"A": 0.6, "B": 0.4}, rebalance=cx.WeightBand(0.01) | cx.Every("month"))
COSTS = cx.Costs(fee=0.001, rate=0.03)
PRICES = random_prices(0, rows=500)


def run(prices=PRICES, **options):
    return cx.backtest(prices, MIX, costs=COSTS, **options)


def stage_more(store, name, prices, **options):
    """Resume a name's run over `prices`, or start it, and write the files without committing."""
    earlier = current_runs(store.catalog, [name]).get(name)
    result = run(prices, resume=earlier and load_run(store.folder, earlier), **options)
    return stage(store.folder, result, name, earlier=earlier, append=earlier is not None)


def grow(store, name, prices=PRICES, cuts=(100, 101, 300), **options):
    """Store a run piece by piece."""
    for first, last in zip((0, *cuts), (*cuts, len(prices)), strict=True):
        staged = stage_more(store, name, prices.iloc[first:last], **options)
        assert commit(store.catalog, store.folder, [staged]) == []


def unnamed(frame):
    return frame.drop(columns=["name", "run_id"])
