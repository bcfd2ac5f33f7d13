"""Values a benchmark at a run's daily closes, on the dates on which both have prices."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import tzinfo
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .datastore.reading import read_prices
from .datastore.reading.columns.nonprices import HoldsReturns
from .engine.errors import InputError, require_number, suggest
from .engine.inputs.calendar import SPANS, local_days
from .engine.inputs.chunk import PriceSource
from .engine.inputs.prices import time_index
from .engine.inputs.window import between
from .engine.kernel.state import DAY
from .engine.results.notes import GROSS_LIKE_PERCENT
from .engine.results.rate_notes import notes_on_rates
from .engine.results.result import Result, add_notes
from .engine.results.summary import listed, when
from .engine.results.view import AccountView
from .engine.rules.currency import Currency, for_measuring
from .engine.rules.pairs import major_unit
from .engine.rules.policy import Policy
from .engine.rules.settings import Settings
from .engine.run import run
from .strategies.constant import BuyAndHold

_MINUTE = SPANS["minute"]
_SAME_MOMENT = 15 * _MINUTE
_LATE_BY = 60 * _MINUTE  # beyond its usual lag, a price is too old to stand for a close
_LONGEST_GAP_IN_DAYS = 31
_TRADED_ALIKE = ("fill", "dividends", "max_price_age", "delisting", "write_off_after", "calendar")
_ON_CURRENCY = "The benchmark's currency: "
_HAIR = 2 * np.finfo(float).eps


class _Track(NamedTuple):
    """What one unit had grown to at each time, by the wall clock of the run it is compared with."""

    times: np.ndarray
    growth: np.ndarray
    notes: tuple[str, ...] = ()


def benchmark_values(
    benchmark: Any, source: PriceSource, result: Result, currency: Currency | None = None
) -> pd.Series:
    """Return the benchmark's value at the close of each date that it shares with a run.

    Parameters
    ----------
    benchmark : str, mapping, Result, strategy or PriceSource
        As `backtest` takes it, but with any prices already opened.
    source : PriceSource
        The prices of the run.
    result : Result
    currency : Currency, optional
        The run's. Doubts about the benchmark's currency are added to the notes of `result`.

    Returns
    -------
    Series
        It grows from the run's ``starting_value``: since the run's start if the benchmark could
        be bought then, and otherwise since the first shared close.
    """
    name, weights, tracks = _parts(benchmark, source, result, for_measuring(currency))
    if currency is not None:
        notes = [note for track in tracks for note in track.notes]
        add_notes(result, [_ON_CURRENCY + note for note in dict.fromkeys(notes)], (_ON_CURRENCY,))
    life = AccountView(result).life
    close_times = _wall_clock(life.times, result.zone)
    closes = np.column_stack([_at_closes(track, close_times) for track in tracks])
    shared = ~np.isnan(closes).any(axis=1) & _has_own_prices(source, result)
    if shared.sum() < min(2, len(shared)):
        raise _too_little_shared(name, tracks, result)
    closes = closes[shared]
    start = _wall_clock(np.array([life.start_time]), result.zone)[0]
    bases = np.array([_at_start(track, start, close_times[0]) for track in tracks])
    from_start = shared[0] and not np.isnan(bases).any()
    before = np.vstack([bases if from_start else closes[0], closes[:-1]])
    returns = np.divide(closes, before, out=np.ones(closes.shape), where=before > 0) - 1
    growth = np.cumprod(np.maximum(1 + returns @ weights, 0))
    if from_start and start != close_times[0] and growth[0] == 1:
        # Only the values are stored, and exactly 1 would say that it was bought at this close.
        growth[0] += _HAIR
    dates = time_index(life.days[shared] * DAY, None).rename("date")
    values = pd.Series(result.starting_value * growth, dates, name=name)
    return values[np.r_[True, growth[:-1] > 0]]  # a ruined benchmark has no returns afterwards


def is_prices(benchmark: Any, source: PriceSource) -> bool:
    """Tell whether a `benchmark` argument is prices of its own, which have to be opened."""
    if isinstance(benchmark, str):
        return benchmark not in source.symbols and is_there(Path(benchmark))
    return not (isinstance(benchmark, Result | Policy) or _is_weights(benchmark))


def is_there(path: Path) -> bool:
    """Tell whether a file or folder exists. Text that no path could be, or may show, is none."""
    return os.path.exists(os.path.expanduser(path))


def prices_or_compounded(source: PriceSource, path: Path) -> PriceSource:
    """Return the `source` opened from a benchmark's `path`, compounded if it plainly holds returns.

    The options for reading describe the prices, so they say nothing about this file.
    """
    with suppress(HoldsReturns):
        if source.symbols:
            return source
    try:
        return read_prices(path, returns=True)
    except InputError as error:
        advice = "A benchmark states its unit in a heading: 'Return (%)' or 'Return (fraction)'."
        said = re.sub(r"(Pass )?return_unit=.*", advice, str(error))
        raise InputError(said) from None


def _is_weights(benchmark: Any) -> bool:
    """Numbers by symbol are weights, while files by symbol, or numbers by date, are prices."""
    return isinstance(benchmark, Mapping | pd.Series) and all(
        isinstance(symbol, str) and isinstance(weight, Real) for symbol, weight in benchmark.items()
    )


def _parts(
    benchmark: Any, source: PriceSource, result: Result, currency: Currency | None
) -> tuple[str, np.ndarray, list[_Track]]:
    """Return the benchmark's name, and the weight and the growth of each thing that it holds."""
    whole, zone = np.ones(1), None if source.zone is None else result.zone
    settings = Settings(market_zone=zone, currency=currency)
    if isinstance(benchmark, Result):
        name = f"Backtest of {listed(list(benchmark.symbols))}"
        notes = _on_currency_of(benchmark, currency)
        return name, whole, [_track(benchmark, result)._replace(notes=notes)]
    if isinstance(benchmark, Policy):
        alike = {name: result.settings[name] for name in _TRADED_ALIKE if name in result.settings}
        held = run(source, benchmark, replace(settings, trade_from=result.start, **alike))
        notes = _on_rates_of(held, result, currency)
        return type(benchmark).__name__, whole, [_track(held, result, source)._replace(notes=notes)]
    if isinstance(benchmark, str):
        return benchmark, whole, [_held(benchmark, source, settings, result)]
    if _is_weights(benchmark):
        weights = _checked_blend(benchmark, source)
        name = listed([f"{100 * weight:.4g}% {symbol}" for symbol, weight in weights.items()])
        tracks = [_held(symbol, source, settings, result) for symbol in weights]
        return name, np.array(list(weights.values())), tracks
    if len(benchmark.symbols) != 1:
        raise InputError(
            f"benchmark has {len(benchmark.symbols)} symbols; give just one, or weights for "
            "symbols of the prices."
        )
    name = benchmark.symbols[0]
    track = _held(name, benchmark, Settings(currency=currency), result)
    if currency is not None and name in source.symbols and name in currency.quoted_in:
        taken = (
            f"it shares the name {name!r} with one of the prices, and so was taken to be in "
            f"{currency.of([name])[0]}. If it is not, rename it."
        )
        track = track._replace(notes=(taken, *track.notes))
    elif currency is not None and name not in currency.quoted_in:
        taken = (
            f"{name!r} was taken to be in {currency.of([name])[0]}. Name it among the symbols of "
            "Currency, to confirm that or to have it converted."
        )
        track = track._replace(notes=(taken, *track.notes))
    return name, whole, [track]


def _on_currency_of(benchmark: Result, currency: Currency | None) -> tuple[str, ...]:
    """Refuse a backtest whose account is in another currency, and mention one that names none."""
    if currency is None:
        return ()
    if (own := benchmark.settings.get("currency")) is None:
        return (f"its backtest names none, and was taken to be in {currency.base}.",)
    if major_unit(own["base"])[0] != major_unit(currency.base)[0]:
        raise InputError(
            f"benchmark is a backtest in {own['base']}, but the account is in {currency.base}. "
            f"Run it with Currency({currency.base!r}, ...) too."
        )
    return ()


def _on_rates_of(held: Result, result: Result, currency: Currency | None) -> tuple[str, ...]:
    """Return the notes on a benchmark's exchange rates that the run does not have already."""
    notes = notes_on_rates(currency, held.zone, AccountView(held))
    return tuple(note for note in notes if note not in result.notes)


def _checked_blend(given: Mapping[str, float], source: PriceSource) -> dict[str, float]:
    weights = {
        symbol: require_number(f"benchmark[{symbol!r}]", weight)
        for symbol, weight in given.items()
        if weight != 0
    }
    gross = sum(map(abs, weights.values()))
    if not 0 < gross < GROSS_LIKE_PERCENT:
        raise InputError(
            f"The weights of benchmark hold {gross:g} times the value; give fractions, such as "
            "{'SPY': 0.6, 'TLT': 0.4}."
        )
    for symbol in weights:
        if symbol not in source.symbols:
            raise InputError(
                f"benchmark names {symbol!r}, which is not in {source.label}; add its prices."
                f"{suggest(symbol, source.symbols)}"
            )
    return weights


def _held(symbol: str, source: PriceSource, settings: Settings, result: Result) -> _Track:
    """Buy and hold a symbol, with its dividends reinvested."""
    currency = settings.currency
    if currency is not None and currency.foreign([symbol]):  # the rates may cover only the run
        dates = result.start.date(), result.end.date()
        source = between(source, *dates, settings.zone_for(source.zone))
    held = run(source, BuyAndHold({symbol: 1.0}), settings)
    track = _track(held, result, source, from_purchase=True)
    return track._replace(notes=_on_rates_of(held, result, currency))


def _is_by_date(held: Result, result: Result) -> bool:
    """Tell whether a run's times are labels of dates, and not moments that `result` shares."""
    times = AccountView(held).equity["time"]
    at_midnight = not (_wall_clock(times, held.zone) % DAY).any()
    return at_midnight and not np.isin(AccountView(result).life.times, times).any()


def _track(
    held: Result, result: Result, source: PriceSource | None = None, from_purchase: bool = False
) -> _Track:
    """Take a run's growth while it was alive, and with `source` only on dates with prices."""
    account = AccountView(held)
    times, life = account.equity["time"], account.life.while_alive()
    first = life.start_time
    if from_purchase and len(account.log.trades):
        first = account.log.trades["time"][0]
    kept = (times >= first) & (times <= life.times[-1])
    if source is not None and account.has_gaps:
        priced = _priced_days(source, held.symbols, held.zone)
        kept &= np.isin(local_days(times, held.zone), priced)
    # Dates stay what they are in any zone, while moments fall on the dates of the run's zone.
    keeps_clock = held.zone is None or result.zone is None or _is_by_date(held, result)
    clock = _wall_clock(times[kept], held.zone if keeps_clock else result.zone)
    return _Track(clock, account.growth[kept])


def _wall_clock(times: np.ndarray, zone: tzinfo | None) -> np.ndarray:
    """Naive and zoned prices can be set side by side only so. A repeated hour stands still."""
    return np.maximum.accumulate(time_index(times, zone).tz_localize(None).asi8)


def _priced_days(source: PriceSource, symbols: Sequence[str], zone: tzinfo | None) -> np.ndarray:
    """Return the dates on which any of the symbols has a price."""
    days = [np.empty(0, np.int64)]
    for chunk in source.chunks(symbols, ()):
        is_priced = ~np.isnan(chunk.close)
        times = chunk.times[is_priced if is_priced.ndim == 1 else is_priced.any(axis=1)]
        days.append(pd.unique(local_days(times.astype("M8[ns]").view(np.int64), zone)))
    return np.concatenate(days)


def _has_own_prices(source: PriceSource, result: Result) -> np.ndarray:
    """Mark the run's dates, but for those on which a blank row only repeated its last value."""
    days = AccountView(result).life.days
    if not AccountView(result).has_gaps:
        return np.ones(len(days), bool)
    priced = _priced_days(source, result.symbols, result.zone)
    # Long before a listing, or long after the last price, the run did stand still.
    waited = (days < priced[0]) & (priced[0] - days[0] > _LONGEST_GAP_IN_DAYS)
    outlived = (days > priced[-1]) & (days[-1] - priced[-1] > _LONGEST_GAP_IN_DAYS)
    return np.isin(days, priced) | waited | outlived


def _at_closes(track: _Track, close_times: np.ndarray) -> np.ndarray:
    """Return the growth at each of the run's closes; NaN where the track has none that date."""
    times, midnights = track.times, close_times // DAY * DAY
    first, end = np.searchsorted(times, [midnights, midnights + DAY])
    has_date, chosen = end > first, end - 1
    if (end - first > 1).any() and (close_times != midnights).any():
        # Both have times of day. The track was recorded at the end of each minute.
        by_close = np.searchsorted(times, (close_times // _MINUTE + 1) * _MINUTE) - 1
        if (in_time := by_close >= first).any():
            lags = close_times - times[by_close]
            has_date, chosen = in_time & (lags <= np.median(lags[in_time]) + _LATE_BY), by_close
    return np.where(has_date, track.growth[chosen], np.nan)


def _at_start(track: _Track, start: int, first_close: int) -> float:
    """Return the growth at which the track is bought with the run; NaN if it has no price then."""
    if start == first_close:
        is_same_date = np.flatnonzero(track.times // DAY == start // DAY)
        if is_same_date.tolist() != [0]:
            return float(_at_closes(track, np.array([start]))[0])
        nearest = 0
    else:
        distances = np.abs(track.times - start)
        nearest = int(distances.argmin())
        is_intraday = np.count_nonzero(track.times // DAY == start // DAY) > 1
        if distances[nearest] > _SAME_MOMENT or not is_intraday:
            return np.nan
    # From its own beginning, a backtest's growth counts the cost of its first purchase.
    return float(track.growth[nearest]) if nearest else 1.0


def _too_little_shared(name: str, tracks: list[_Track], result: Result) -> InputError:
    first = pd.Timestamp(max(track.times[0] for track in tracks))
    last = pd.Timestamp(min(track.times[-1] for track in tracks))
    return InputError(
        f"The benchmark {name!r} has prices from {when(first)} to {when(last)}, and shares fewer "
        f"than two dates with the run from {when(result.start)} to {when(result.end)}. Give "
        "benchmark= prices on the run's own dates."
    )
