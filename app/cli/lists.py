"""Reads the flags that list several values, for the commands that run several strategies."""

import re
from collections.abc import Callable, Iterator
from dataclasses import fields, make_dataclass, replace
from decimal import Decimal, InvalidOperation
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from ..engine import limits
from ..engine.errors import InputError
from ..option_values import option
from ..options import RuleOptions
from ..research.sweeping.grids import Grid
from ..research.sweeping.parameters import as_cell, varied, written
from ..signal_files import SignalFiles
from ..signal_options import FLAGS, SignalOptions, require_one_strategy
from ..strategies.constant import BuyAndHold, ConstantMix

_MOST_VALUES = 100_000
_REST = "rest"

Values = list[str] | None
# The flags of signals, each of which takes several values here.
SignalLists = make_dataclass(
    "SignalLists",
    [(each.name, Values, option(None, each.metadata["help"])) for each in fields(SignalOptions)],
)


def combinations(*axes: list[Any]) -> Iterator[tuple[Any, ...]]:
    """Return every combination of the values, unless there are too many."""
    limits.RUNS.require("The number of combinations", prod(map(len, axes)))
    return product(*axes)


def listed_rules(rule: RuleOptions, boundary: Values, band: Values, every: Values) -> list[Any]:
    """Return a rule for each combination of a boundary, a band and a period."""
    boundaries = [number for text in boundary or () for number in listed_numbers("boundary", text)]
    bands = [number for text in band or () for number in listed_numbers("band", text)]
    periods = [period.strip() for text in every or () for period in text.split(",")]
    axes: list[list[Any]] = [boundaries or [None], bands or [None], periods or [None]]
    triggers = [
        replace(rule, boundary=ratio, band=width, every=period).trigger()
        for ratio, width, period in combinations(*axes)
    ]
    return [trigger for trigger in triggers if trigger is not None]


def separate_rules(rule: RuleOptions, boundary: Values, band: Values, every: Values) -> list[Any]:
    """Return a rule for each boundary, band and period, with only the flags that adjust it."""
    listed_rules(rule, boundary, band, every)  # refuses a flag that adjusts none of them
    at, rules = rule.at if rule.check_every else None, []
    if boundary:
        own = RuleOptions(lower_boundary=rule.lower_boundary, check_every=rule.check_every, at=at)
        rules += listed_rules(own, boundary, None, None)
    if band:
        rules += listed_rules(replace(rule, lower_boundary=None, at=at), None, band, None)
    if every:
        rules += listed_rules(RuleOptions(at=rule.at), None, None, every)
    return rules


def listed_strategies(
    weights: Values, rules: list[Any], signals: Any
) -> Callable[[SignalFiles], Any]:
    """Check the flags, and return what makes the strategies once the prices are open.

    Each of the weights is held under each rule, where None never rebalances.
    """
    variants = _signal_variants(vars(signals))
    require_one_strategy(variants[0], bool(weights), bool(rules))
    if not weights:
        return lambda files: _named(variants, [variant.strategy(files) for variant in variants])
    if not rules:
        raise InputError("Say when to rebalance with --boundary, --band, --every or --hold.")
    mixes = [mix for text in weights for mix in listed_by_symbol("weights", text)]
    strategies = [
        BuyAndHold(mix) if when is None else ConstantMix(mix, when)
        for mix, when in combinations(mixes, rules)
    ]
    return lambda files: strategies


def _signal_variants(given: dict[str, Values]) -> list[SignalOptions]:
    """Return the options of signals for each combination of their listed values."""
    axes = {
        name: [value for text in texts for value in _signal_values(name, text)]
        for name, texts in given.items()
        if texts
    }
    return [
        SignalOptions(**dict(zip(axes, values, strict=True)))
        for values in combinations(*axes.values())
    ]


def _signal_values(name: str, text: str) -> list[Any]:
    """Read one flag as the numbers or lengths of time to try, or else as a file."""
    flag, is_numbers = name.replace("_", "-"), re.fullmatch(r"[-+\d.,:e ]+", text)
    if name in ("time_stop", "limit_expires"):
        lengths: list[Any] = listed_numbers(flag, text) if is_numbers else text.split(",")
        return [int(each) if is_numbers and each % 1 == 0 else each for each in lengths]
    if name == "weight" and "=" in text and not Path(text).exists():
        return listed_by_symbol(flag, text)
    is_file = name in FLAGS or not (is_numbers or name == "max_leverage")
    return [text] if is_file else listed_numbers(flag, text)


def _named(variants: list[SignalOptions], strategies: list[Any]) -> Grid:
    """Name the strategies by their flags, since they know their files only as digests."""
    cells = [{key: as_cell(value) for key, value in each.given().items()} for each in variants]
    names = tuple(f"Signals({written(each)})" for each in cells)
    return Grid(tuple(strategies), names, varied(variants, cells))


def listed_numbers(flag: str, text: str) -> list[float]:
    """Read "1,2:4:1" as 1, 2, 3 and 4. Decimals keep a range's steps free of rounding."""
    numbers = []
    for item in text.split(","):
        try:
            parts = [Decimal(part) for part in item.split(":")]
            first, last, step = parts * 2 + [Decimal(1)] if len(parts) == 1 else parts
            if not 0 <= (last - first) / step < _MOST_VALUES:
                raise ValueError
        except (InvalidOperation, ValueError, ZeroDivisionError):
            raise InputError(
                f"--{flag} has {item!r}; give fractions such as 0.01,0.02, or a range "
                f"FIRST:LAST:STEP of up to {_MOST_VALUES:,} values, such as 0.01:0.05:0.01."
            ) from None
        numbers += [float(first + n * step) for n in range(int((last - first) / step) + 1)]
        limits.RUNS.require(f"The number of values of --{flag}", len(numbers))
    return numbers


def listed_by_symbol(flag: str, text: str) -> list[Any]:
    """Read "A=0.2,0.4,B=rest" as every combination of the symbols' values."""
    if "=" not in text.partition(",")[0]:
        return listed_numbers(flag, text)
    listed: dict[str, list[str]] = {}
    for item in text.split(","):
        if "=" in item:
            symbol, item = (part.strip() for part in item.rsplit("=", 1))
            if symbol in listed:
                raise InputError(f"--{flag} names {symbol!r} twice; give each once.")
        listed.setdefault(symbol, []).append(item)
    rest = [name for name, items in listed.items() if items == [_REST] and flag == "weights"]
    axes = {
        name: listed_numbers(flag, ",".join(listed[name])) for name in listed if name not in rest
    }
    mixes = []
    for values in combinations(*axes.values()):
        left = float(1 - sum(Decimal(str(value)) for value in values)) / max(len(rest), 1)
        mixes.append(dict.fromkeys(listed, left) | dict(zip(axes, values, strict=True)))
    return mixes
