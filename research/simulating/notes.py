"""What a simulation says of its inputs, and of what happened on its paths."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from ...engine.fleet import Fleet
from ...engine.inputs.feed import Prepared
from ...engine.inputs.flaws import Lookout, notes_on_flaws
from ...engine.inputs.prices import Prices
from ...engine.instructions import instructions_for
from ...engine.results.rate_notes import notes_on_rates
from ...engine.rules.settings import Settings
from ...engine.start import Start
from ...strategies.constant import BuyAndHold
from .paths import PathSource, first_moments

_MOST_KINDS = 5


def checked_prices(prices: Prices, settings: Settings, notes: list[str]) -> Prepared:
    """Refuse bad prices before any path is run, and add the doubts about the rest to `notes`."""
    zone = settings.zone_for(prices.zone)
    prepared = Prepared(prices.chunk, prices.symbols, zone, "observed", prices.label)
    if (is_bad := (prepared.feed.close <= 0) | (prepared.feed.close == np.inf)).any():
        raise prepared.bad_price(int(is_bad.argmax()))
    lookout = Lookout(prices.symbols)
    lookout.see(prepared.chunk, prepared.impossible_bars)
    notes += [*notes_on_flaws(lookout.saved(), zone), *prices.notes]
    notes += _on_exchange_rates(prepared, settings)
    return prepared


def _on_exchange_rates(prepared: Prepared, settings: Settings) -> Iterator[str]:
    """Hold every symbol through the history, as the doubts about rates need an account."""
    symbols, zone = prepared.symbols, prepared.zone
    alone = Settings(currency=settings.currency)
    begins = max((time for time, _ in first_moments(alone, None, symbols, zone)), default=None)
    if begins is None or begins > prepared.last_time:
        return
    held = BuyAndHold(dict.fromkeys(symbols, 1 / len(symbols)))
    fleet = Fleet(
        [instructions_for(held, symbols, alone, zone)], alone, symbols, zone, Start(begins)
    )
    fleet.step(prepared)
    if isinstance(outcome := fleet.finish(prepared.label)[0], Exception):
        raise outcome
    yield from notes_on_rates(settings.currency, zone, outcome.account)


def gathered_notes(paths: PathSource, by_path: Iterable[tuple[int, str]]) -> Iterator[str]:
    """Yield each kind of note once, in the words of the first path that has it."""
    kinds: dict[str, tuple[str, list[int]]] = {}
    for number, note in by_path:
        kinds.setdefault(re.sub(r"[\d,.:%-]+", "", note), (note, []))[1].append(number)
    for note, numbers in list(kinds.values())[:_MOST_KINDS]:
        count, example = len(set(numbers)), paths.name(numbers[0])
        if count == paths.count and not re.search(r"\d\d", note):
            yield note
        else:
            yield f"On {count:,} of {paths.count:,} paths, such as {example}: {note}"
    if others := [numbers[0] for _, numbers in list(kinds.values())[_MOST_KINDS:]]:
        yield f"Further notes are in .backtest({others[0]}).notes."
