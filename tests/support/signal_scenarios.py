"""Random mixtures of signals, stops and limits with every other feature of a backtest.

``print(signal_scenario(17))`` describes one. The markets, costs and flows are those of `scenarios`.
"""

import math
from dataclasses import replace
from datetime import timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

from ledger import Distance, Label, Plan, Position, Signal, SignalRow, Terms
from ledger.dates import DAY, midnight
from ledger.stops import DISTANCES
from scenarios import (
    CLOCKS,
    ZONE,
    Dice,
    Menu,
    Scenario,
    Wording,
    add_costs,
    add_flows,
    add_holdings,
    add_rules,
    add_start,
    largest_gross_weight,
    random_rows,
    random_times,
    random_weights,
    way_to_run,
)

FLAGS = ("entry", "exit", "short_entry", "short_exit")


def signal_scenario(seed, length=1):
    """Return the scenario of a seed, with about `length` times the usual number of rows."""
    dice = Dice(f"signals {seed}")
    symbols = list("ABCD"[: dice.choice([1, 1, 1, 2, 2, 3, 4])])
    clock, layout = dice.choice(CLOCKS), dice.choice(["wide", "wide", "ticks"])
    times = random_times(dice, clock, dice.randint(12, 60) * length)
    is_risky = dice.chance(0.25)
    rows = random_rows(dice, times, symbols, clock, layout, is_risky)
    drop_parts_of_bars(dice, rows)
    zone = ZONE if dice.chance(0.2) else None
    for row in rows if zone else ():
        row.utc_offset = ZoneInfo(zone).utcoffset(row.time)
    terms = Terms(fill=dice.choice(["observed", "next", "stop", "boundary"]))
    unknown = len(symbols) > 1 and dice.chance(0.04)  # the strategy does not know what is held
    plan, wording = Plan(symbols[:-1] if unknown else symbols), None
    if dice.chance(0.3):
        gross = add_function(dice, plan, rows, clock, is_risky)
        if plan.band and plan.band.to == plan.band.width and terms.fill in ("stop", "boundary"):
            plan.band.to /= 2  # these fills are at the edge already, so it is refused
    else:
        wording = add_signals(dice, plan, rows, is_risky)
        gross = plan.gross_limit
    add_costs(dice, terms, rows, plan, gross)
    add_start(dice, terms, rows, plan)
    if unknown or dice.chance(0.12):
        add_holdings(dice, terms, rows, symbols)
    if dice.chance(0.6):
        add_flows(dice, terms, rows, clock, has_boundary=plan.boundary is not None)
    return Scenario(
        seed,
        rows,
        plan,
        terms,
        zone=zone,
        layout=layout,
        **way_to_run(dice, zone),
        wording=wording and replace(wording, zoned=dice.chance(0.5)),
    )


def drop_parts_of_bars(dice, rows):
    """Leave some markets without opens, some with nothing else, and some with a few missing."""
    names, share = dice.choice(
        [((), 0)] * 6 + [(("open",), 1)] * 2 + [(("open",), 0.3), (("low", "high"), 1)]
    )
    for row in rows:
        for tick in row.priced.values():
            for name in names if dice.chance(share) else ():
                setattr(tick, name, None)


def usual_move(rows):
    """Return the median move from one close to the next, and the lowest close."""
    moves, lowest = [0.02], math.inf
    for symbol in rows[0].ticks:
        closes = [row.ticks[symbol].close for row in rows if symbol in row.priced]
        moves += [abs(math.log(a / b)) for a, b in pairwise(closes)]
        lowest = min(lowest, *closes)
    return min(sorted(moves)[len(moves) // 2], 0.1), lowest


def random_length(dice, rows):
    count = dice.randint(1, 6)
    if dice.chance(0.6):
        return count
    usual = (rows[-1].time - rows[0].time) / len(rows)
    unit = DAY if usual > DAY / 2 else timedelta(hours=2)
    return unit * max(round(usual * count / unit), 1)


def random_position(dice, rows, weight):
    """Draw stops and a limit near enough to be reached, and often in the same bar."""
    move, lowest = usual_move(rows)
    given = {}
    for name in DISTANCES:
        if dice.chance(0.3 if name == "limit" else 0.5):
            fraction = move * dice.between(0.2, 2 if name == "limit" else 5)
            given[name] = Distance(fraction * lowest) if dice.chance(0.3) else fraction
    if dice.chance(0.3):
        given["time_stop"] = random_length(dice, rows)
    if "limit" in given and dice.chance(0.6):
        given["limit_expires"] = random_length(dice, rows)
    return Position(weight, **given)


def add_function(dice, plan, rows, clock, is_risky):
    """Make the plan a function that answers with positions. Return its largest gross weight."""
    styles = ["borrowing", "short"] + ([] if is_risky else ["invested", "some cash"] * 2)
    chosen = ([s for s in plan.symbols if dice.chance(0.8)] for _ in range(3))
    plan.function = Menu(
        [random_weights(dice, c, dice.choice(styles)) if c else {} for c in chosen]
    )
    gross = largest_gross_weight(plan)
    for answer in plan.function.choices:
        for symbol, weight in answer.items():
            answer[symbol] = random_position(dice, rows, weight) if dice.chance(0.8) else weight
    plan.has_stops, plan.warmup = True, dice.choice([0, 0, 0, 2, 5])
    add_rules(dice, plan, rows, clock)
    return gross


def random_places(dice, rows):
    """Return rows of signals that say nothing yet."""
    kind = dice.choice(["rows", "rows", "same", "same", "coarser", "finer", "dates"])
    if kind == "rows":
        return [SignalRow({}, row=row) for row in rows]
    times = [row.time for row in rows]
    if kind == "coarser":
        times = sorted({time for time in times if dice.chance(0.4)} | {times[1]})
    elif kind == "finer":
        extra = (dice.moment_among(rows, timed=True) for _ in range(2 * len(rows)))
        times = sorted([*times, *(time for time in extra if time != midnight(time.date()))])
    elif kind == "dates":
        times = sorted({dice.moment_among(rows) for _ in range(2 * len(rows))})
    are_dates = all(time == midnight(time.date()) for time in times)
    return [SignalRow({}, Label({}, time, time + DAY if are_dates else None)) for time in times]


def random_flags(dice, count, style, sides):
    """Return a column of signals: rare events, or a state that lasts."""
    if style == "events":
        rate = dice.between(0.08, 0.4)
        return [{flag: dice.chance(rate) for flag in sides} for _ in range(count)]
    flags, state = [], 0
    for _ in range(count):
        state = dice.choice([1, 1, 0, -1]) if dice.chance(0.25) else state
        states = dict(zip(FLAGS, (state > 0, state <= 0, state < 0, state >= 0), strict=True))
        flags.append({flag: states[flag] for flag in sides})
    return flags


def varied(dice, position, names):
    changes = {}
    for name in names:
        given, factor = getattr(position, name), dice.between(0.5, 1.5)
        if dice.chance(0.15):
            changes[name] = -given if name == "weight" else None
        elif isinstance(given, Distance):
            changes[name] = Distance(given.amount * factor)
        else:
            changes[name] = given * factor
    return replace(position, **changes)


def add_signals(dice, plan, rows, is_risky):
    """Make the plan one of signals. Return how they are put to the engine."""

    def weight():
        size = dice.between(1.2, 3) if is_risky else dice.choice([1.0, dice.between(0.15, 0.9)])
        return size * (-1 if dice.chance(0.15) else 1)

    symbols = plan.symbols
    shared = random_position(dice, rows, weight()) if dice.chance(0.85) else Position(weight())
    given = [name for name in DISTANCES if getattr(shared, name) is not None]
    wording = Wording(shared, tuple(name for name in ("weight", *given) if dice.chance(0.25)))
    if "weight" not in wording.varying and dice.chance(0.4):
        wording.weights = {symbol: weight() for symbol in symbols}
        wording.one_column = not wording.varying and dice.chance(0.4)
    wording.only_new = dice.chance(0.5)
    weights = wording.weights or dict.fromkeys(symbols, shared.weight)

    plan.signals, style = random_places(dice, rows), dice.choice(["events", "states"])
    sides = dice.choice([FLAGS, FLAGS, FLAGS[:2], FLAGS[:2], FLAGS[:1], FLAGS[::2], FLAGS[2:]])
    column = None
    for symbol in symbols:
        if column is None or not wording.one_column:
            column = random_flags(dice, len(plan.signals), style, sides)
        position = replace(shared, weight=weights[symbol])
        for row, flags in zip(plan.signals, column, strict=True):
            row.by_symbol[symbol] = Signal(varied(dice, position, wording.varying), **flags)

    plan.has_stops = shared != Position(shared.weight)
    constant = replace(shared, **dict.fromkeys(wording.varying))
    plan.shared = {s: replace(constant, weight=constant.weight and weights[s]) for s in symbols}
    sizes = [abs(weight) for weight in weights.values()]
    plan.gross_limit = max(1.0, sum(sizes) if wording.one_column else max(sizes))
    if "weight" in wording.varying or dice.chance(0.3):
        wording.max_leverage = plan.gross_limit = dice.choice([1.0, dice.between(0.6, 3.5)])
    return wording
