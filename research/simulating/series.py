"""Turns the blocks of some paths into their prices, rates, price indices and exchange rates."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from ...engine.inputs.calendar import local_days, on_clock
from ...engine.inputs.feed import fields_for
from ...engine.kernel.state import DAY, NEVER
from ...engine.results.metrics import DAYS_PER_YEAR
from ...engine.rules.currency import Currency
from ...engine.rules.pairs import major_unit
from .blocks import Blocks
from .past import Past, is_coarser
from .paths import Course
from .span import is_monthly, month_ends

_ROOM_FOR_ROUNDING = 1.001


class DrawnSeries:
    """Every series takes the same steps of the past. Arrays are by path first, and by row last.

    Attributes
    ----------
    known_exchange_rates : DataFrame
        What a major unit of each foreign currency was worth, by day. Empty if no rate varies.
    widest_spread : float
        Of a quote's side from its mark, as a share of the mark.
    """

    def __init__(self, past: Past, currency: Currency | None, zone: tzinfo | None) -> None:
        self._past, self._zone = past, zone
        self.known_exchange_rates = _exchange_history(currency, past.symbols, zone)
        self._beside_close = _beside_close(past)
        sides = [self._beside_close[name] - 1 for name in ("bid", "ask") if name in past.fields]
        widest = np.fmax.reduce(np.abs(sides), axis=None, initial=0.0)
        self.widest_spread = float(widest) * _ROOM_FOR_ROUNDING

    def prices(self, blocks: Blocks, course: Course) -> dict[str, np.ndarray]:
        """Return the fields that a strategy reads, for each of its symbols."""
        past = self._past
        columns = [past.symbols.index(symbol) for symbol in course.symbols]
        closes = past.fields["close"][columns]
        fields = {"close": blocks.compounded(closes[:, past.used], closes[:, -1])}
        for name in self._beside_close.keys() & set(fields_for(course.reading)):
            shares = self._beside_close[name][columns]
            fields[name] = blocks.gathered(shares[:, past.used], shares[:, -1])
            if name != "volume":
                fields[name] *= fields["close"]
        return fields

    def index(self, blocks: Blocks, index: pd.Series) -> np.ndarray:
        """Return a price index that starts at 1. Each change is spread over the rows before it."""
        levels = self._at_closes(index)
        if is_coarser(index, self._past.days[self._past.used]):
            times, known = self._past.times[self._past.used], on_clock(index.index, self._zone)
            levels = np.exp(np.interp(times, known, np.log(index.to_numpy())))[None]
        return blocks.compounded(levels, np.ones(1))[:, 0]

    def rates(self, blocks: Blocks, rate: pd.Series) -> np.ndarray:
        """Return the rate on each row but the last: that in force when its next step began."""
        return blocks.gathered(np.roll(self._at_closes(rate), 1), np.zeros(1))[:, 0, 1:]

    def exchange_rates(self, blocks: Blocks) -> np.ndarray:
        """Return a series for each column of `known_exchange_rates`."""
        past, known, closes = self._past, self.known_exchange_rates, self._past.days
        # A month's rate is that of a monthly row, whichever of its days the row is dated on.
        if is_monthly(closes) and is_monthly(known.index.to_numpy()):
            closes = month_ends(closes)
        levels = known.to_numpy().T[:, np.maximum(known.index.searchsorted(closes, "right") - 1, 0)]
        return blocks.compounded(levels[:, past.used], levels[:, -1])

    def _at_closes(self, series: pd.Series) -> np.ndarray:
        closes = self._past.times[self._past.used] + DAY - 1
        rows = on_clock(series.index, self._zone).searchsorted(closes, "right") - 1
        return series.to_numpy()[None, np.maximum(rows, 0)]


def _beside_close(past: Past) -> dict[str, np.ndarray]:
    """Return the other fields as shares of the close, and the volume at its last year's level."""
    fields = past.fields
    shares = {name: each / fields["close"] for name, each in fields.items() if name != "close"}
    if "volume" in fields:
        year = int((past.days > past.days[-1] - DAYS_PER_YEAR).sum())
        usual = pd.DataFrame(fields["volume"].T).rolling(year, min_periods=1).mean().to_numpy().T
        shares["volume"] = fields["volume"] * usual[:, -1:] / np.where(usual > 0, usual, 1.0)
    return shares


def _exchange_history(
    currency: Currency | None, symbols: tuple[str, ...], zone: tzinfo | None
) -> pd.DataFrame:
    if currency is None or not (codes := currency.foreign(symbols)):
        return pd.DataFrame()
    table, (base, base_parts) = currency.table(symbols, zone), major_unit(currency.base)
    is_dated, rates = table.ends > -NEVER, table.rates.reshape(-1, len(codes))
    columns = {
        major: rates[is_dated, column] * parts / base_parts
        for column, (major, parts) in enumerate(map(major_unit, codes))
        if major != base and is_dated.any()
    }
    frame = pd.DataFrame(columns, local_days(table.ends[is_dated], zone))
    return frame[~frame.index.duplicated("last")]
