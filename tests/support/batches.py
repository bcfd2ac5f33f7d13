"""Writes batch files and their prices, and compares whole stores."""

import json

import pandas as pd
from markets import random_prices

import crossings as cx
from crossings.engine.results.result import result_parts

PRICES = random_prices(0, rows=260, assets=3).round(4)
PRICES.index = pd.bdate_range("2023-01-02", periods=len(PRICES), name="date")
MIX = {"name": "mix", "weights": {"A": 0.6, "B": 0.4}, "band": 0.01}
SIGNALS = """
def trend(context, rows=5):
    context.memory["calls"] = context.memory.get("calls", 0) + 1
    recent = context.history.iloc[-rows:]
    return {(recent.iloc[-1] / recent.iloc[0]).idxmax(): 0.5 + context.memory["calls"] % 2 / 4}
"""
TREND = {"name": "trend", "strategy": "signals:trend", "every": "week", "lookback": 20}


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value)


def write_batch(folder, *portfolios, prices=PRICES, defaults=None, **top):
    """Write nightly.toml, with signals.py and prices.parquet beside it; return its path."""
    folder.mkdir(exist_ok=True)
    if prices is not None:
        write_prices(folder, prices)
    if not (folder / "signals.py").exists():
        (folder / "signals.py").write_text(SIGNALS)
    sections = [("", {"store": "runs"} | top)]
    sections += [("[defaults]", {"prices": "prices.parquet"} | (defaults or {}))]
    sections += [("[[portfolio]]", portfolio) for portfolio in portfolios]
    lines = [
        line
        for heading, keys in sections
        for line in [heading, *(f"{k} = {_toml(v)}" for k, v in keys.items() if v is not None)]
    ]
    (folder / "nightly.toml").write_text("\n".join(lines))
    return folder / "nightly.toml"


def write_prices(folder, prices):
    prices.to_parquet(folder / "prices.parquet")


def mix_from_scratch(prices, **options):
    return cx.backtest(prices, cx.ConstantMix(MIX["weights"], cx.WeightBand(0.01)), **options)


def statuses(result):
    assert result.ok, result.failures
    return result.table["status"].to_dict()


def reason(result, name="mix"):
    assert statuses(result)[name] == "recomputed"
    return result.table.loc[name, "reason"]


def contents(store):
    """Every run, current or not, as bytes and plain data, apart from ids and clock times."""
    found = []
    for run in store.runs(history=True).itertuples():
        result = store.load(run_id=run.run_id)
        log = [entries.tobytes() for entries in result_parts(result)["log"]]
        found.append((run.name, result.checkpoint, result.fingerprint, result.notes, log))
    return found
