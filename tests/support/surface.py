"""Lists the public surface of the importable `crossings`, one line for each promise.

At a release, freeze it with

    python tests/support/surface.py > tests/released/VERSION.txt

A line is `subject: part; part; ...`. A part is a name, `name=default` if it is optional, and is
preceded by its position if it has one. `/` after a position means that it cannot be given by name.
"""

import dataclasses
import importlib
import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import typer

import crossings as cx
from crossings import cli
from crossings.batch import keys, measures, portfolio
from crossings.batch.result import BatchResult
from crossings.datastore.reading import ReadOptions

MODULES = ("", ".stats", ".strategies", ".reports", ".engine", ".datastore")
# The loop uses these members of strategies, rules, flows and sources of prices.
INTERNAL = {
    *("trigger", "traded_symbols", "fixed_weights", "history_needed", "decide", "choose"),
    *("parts", "find", "due_times", "ratios", "widths", "times", "chunk", "chunks"),
}
# Users build these. The other classes are results, whose constructors are internal.
BUILT_BY_USERS = ("Policy", "Trigger", "Costs", "Flows", "Store")
_PART = re.compile(r"(?:(\d+/?) )?([^=]+)(?:=(.*))?")


def surface():
    """Return the parts of each subject."""
    return dict([*_library(), *_commands(), *_batch_files(), *_tables()])


def written(subjects):
    return "".join(
        f"{name}: {'; '.join(parts)}".rstrip() + "\n" for name, parts in subjects.items()
    )


def parsed(text):
    lines = (f"{line} ".partition(": ") for line in text.splitlines())
    return {name: parts.strip().split("; ") if parts else [] for name, _, parts in lines}


def broken_promises(released, current):
    """Say what code written for `released` could no longer do."""
    problems = []
    for subject, parts in released.items():
        if subject not in current:
            problems.append(f"{subject} is gone")
            continue
        then, now = _by_name(parts), _by_name(current[subject])
        for name, (position, default) in then.items():
            if name not in now:
                problems.append(f"{subject}: {name} is gone")
                continue
            if position and now[name][0] not in (position, position.rstrip("/")):
                problems.append(f"{subject}: {name} has moved")
            if not position and (now[name][0] or "").endswith("/"):
                problems.append(f"{subject}: {name} can no longer be named")
            if default is not None and now[name][1] != default:
                change = "required" if now[name][1] is None else f"{now[name][1]}, not {default}"
                problems.append(f"{subject}: {name} is now {change}")
        if subject.endswith("()") or subject.startswith("crossings "):
            added = (name for name in now if name not in then and not name.startswith("*"))
            problems += [f"{subject}: {n} is new and required" for n in added if now[n][1] is None]
    return problems


def _by_name(parts):
    matches = map(_PART.fullmatch, parts)
    return {match[2]: (match[1], match[3]) for match in matches}


def _library():
    seen = {}
    for suffix in MODULES:
        module = importlib.import_module(f"crossings{suffix}")
        yield f"cx{suffix}", sorted(module.__all__)
        for name in sorted(module.__all__):
            item = getattr(module, name)
            # Listed under its bare name, so that exporting it from one more module is no change.
            if seen.setdefault(name, item) is not item:
                name = f"cx{suffix}.{name}"
            if inspect.isclass(item):
                yield from _class(name, item)
            elif callable(item):
                yield f"{name}()", parameters(item)
    # These arrive through `**options`, and as a result whose class has no public name.
    yield "reading options", [_field(field) for field in dataclasses.fields(ReadOptions)]
    yield from _members("run_batch(...)", BatchResult)


def parameters(function, skip=0):
    """List a callable's parameters after the first `skip`."""
    parts = []
    for position, each in enumerate([*inspect.signature(function).parameters.values()][skip:], 1):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            parts.append(f"{position} *" if each.kind == each.VAR_POSITIONAL else "**")
            continue
        place = {each.POSITIONAL_ONLY: f"{position}/ ", each.KEYWORD_ONLY: ""}
        default = "" if each.default is each.empty else f"={_value(each.default)}"
        parts.append(place.get(each.kind, f"{position} ") + each.name + default)
    return parts


def _value(default):
    """Write a default so that fields added to its class later do not show."""
    if dataclasses.is_dataclass(default):
        values = ((field, getattr(default, field.name)) for field in dataclasses.fields(default))
        given = [f"{f.name}={_value(value)}" for f, value in values if value != f.default]
        return f"{type(default).__name__}({', '.join(given)})"
    if isinstance(default, Path):
        default = default.as_posix()
    return repr(getattr(default, "value", default)).replace("; ", ";\\x20")


def _field(field):
    return field.name + (
        "" if field.default is dataclasses.MISSING else f"={_value(field.default)}"
    )


def _class(name, cls):
    if issubclass(cls, BaseException):
        yield f"{name} is", [base.__name__ for base in cls.__mro__[1:-2]]
        return
    if any(base.__name__ in BUILT_BY_USERS for base in cls.__mro__):
        yield f"{name}()", parameters(cls)
    yield from _members(name, cls)


def _members(name, cls):
    found = {*dir(cls), *getattr(cls, "__dataclass_fields__", ())}
    attributes = []
    for member in sorted(
        each for each in found if not each.startswith("_") and each not in INTERNAL
    ):
        declared = inspect.getattr_static(cls, member, None)
        if not (inspect.isfunction(declared) or isinstance(declared, classmethod | staticmethod)):
            attributes.append(member)
        else:
            skip = int(inspect.isfunction(declared))
            yield f"{name}.{member}()", parameters(getattr(cls, member), skip)
    if attributes:
        yield f"{name} has", attributes


def _commands():
    for name in cli.COMMANDS:
        group = typer.main.get_command(cli._application(chosen=name))
        yield from _command(f"crossings {name}", group.commands[name])


def _command(name, command):
    parts, position = [], 0
    for each in command.params:
        default = "" if each.required else f"={_value(each.default)}"
        if each.param_type_name == "argument":
            position += 1
            parts.append(f"{position} {each.name.upper()}{'...' * (each.nargs < 0)}{default}")
        else:
            takes = "" if each.is_flag else " X..." if each.multiple else " X"
            parts += [f"{flag}{takes}{default}" for flag in (*each.opts, *each.secondary_opts)]
    yield name, parts
    for inner_name, inner in getattr(command, "commands", {}).items():
        yield from _command(f"{name} {inner_name}", inner)


def _batch_files():
    yield "batch file", list(keys.FILE_KEYS)
    yield "batch tests", list(measures.TESTS)
    kinds = (*portfolio.BUILT_IN, keys.ANY_FUNCTION)
    shared = set.intersection(*(set(keys.portfolio_keys(kind)) for kind in kinds))
    yield "batch portfolio", sorted(shared)
    for kind in kinds:
        yield f"batch strategy {kind}", sorted(portfolio.strategy_keys(kind))


def _tables():
    steps = np.random.default_rng(0).normal(0, 0.02, (90, 2))
    dates = pd.date_range("2024-01-01", periods=90)
    prices = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), dates, ["A", "B"])
    prices.iloc[40, 1] = np.nan
    mixes = [cx.ConstantMix({"A": 0.6, "B": 0.4}, cx.WeightBand(band)) for band in (0.01, 0.02)]
    result = cx.backtest(prices, mixes[0], benchmark="A", flows=cx.Flows(100.0, every="month"))
    # Only an instance shows the attributes that its constructor sets.
    yield "backtest(...) has", [name for name in dir(result) if not name.startswith("_")]
    yield "Result.metrics keys", list(result.metrics)
    for name in ("costs", "attribution"):
        yield f"Result.{name} labels", list(getattr(result, name).index)
    for name in ("trades", "crossings", "open_spell", "gaps", "orders", "next_crossing"):
        table = getattr(result, name)
        yield f"Result.{name} columns", _columns(table() if callable(table) else table)
    yield "sweep columns", _columns(cx.sweep(prices, mixes, threads=1))


def _columns(table):
    return [*(f"index {name}" for name in table.index.names if name), *table.columns]


if __name__ == "__main__":
    print(written(surface()), end="")
