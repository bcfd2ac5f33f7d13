"""The part of a result that the loop wrote down: its final state, and its log as tables."""

from collections.abc import Callable
from datetime import tzinfo
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..account import Account
from ..checkpoint import made_by
from ..inputs.calendar import timestamp
from ..inputs.prices import time_index
from ..kernel.logs import joined
from ..kernel.state import DEPLETED, NEVER, RUINED, RUNNING, Log, Record
from ..logbook import Logbook
from . import tables
from .currency import with_currencies
from .interest import saved_rates
from .life import begins_with_deposit
from .record import open_spells
from .taxes import lots_table, realised_table, required, taxes_table
from .trips import profit_by_symbol, round_trips_table

if TYPE_CHECKING:
    from ..tax.book import TaxBook

# Each kind, its field of the books, and the rule that brings it.
_FURTHER_COSTS = (
    ("impact", "impact", "has_impact"),
    ("conversion", "conversion", "has_currency"),
    ("yearly_fee", "yearly_fees", "yearly_fee"),
    ("tax", "tax", "is_taxed"),
)


class RecordedRun:
    """The base of `Result`, which adds all that is measured from these records."""

    def __init__(
        self,
        account: Account,
        logbook: Logbook,
        *,
        zone: tzinfo | None,
        memory: dict[str, Any],
        input_notes: tuple[str, ...],
        settings: Callable[[], dict[str, Any]],
        checkpoint: Callable[[], dict[str, Any]],
        fingerprint: Callable[[], str],
        rates: np.ndarray | None = None,
        tax_book: "TaxBook | None" = None,
    ) -> None:
        self._account, self._books, self._logbook = account, account.books[0], logbook
        self.symbols, self.zone, self.memory = account.symbols, zone, memory
        self.capital = float(self._books["capital"])
        self._input_notes, self._rates, self._tax_book = input_notes, rates, tax_book
        self.benchmark: pd.Series | None = None
        # Only stores and resumed runs need these, and they can cost more than the loop did.
        self._deferred = {
            "settings": settings,
            "checkpoint": checkpoint,
            "fingerprint": fingerprint,
        }

    @property
    def _log(self) -> Log:
        return self._logbook.whole

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The strategy and options, as plain data."""
        return self._deferred.pop("settings")()  # type: ignore[return-value]

    @cached_property
    def checkpoint(self) -> dict[str, Any]:
        """The final state, as versioned plain data."""
        state: dict[str, Any] = self._deferred.pop("checkpoint")()  # type: ignore[assignment]
        if self._rates is None or self._rates["time"][0] == -NEVER:
            return state
        # The settings keep only a digest of a dated rate, and the Sortino ratio needs all of it.
        span = self._books["first_time"], self._books["time"]
        return state | {"rates": saved_rates(self._rates, *span)}

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the prices that were read."""
        return self._deferred.pop("fingerprint")()  # type: ignore[return-value]

    @property
    def release(self) -> str:
        """The version of crossings that last ran it."""
        return made_by(self.checkpoint)[0]

    @property
    def accounting_rules(self) -> int:
        """The version of the accounting rules that its oldest records were made under."""
        return made_by(self.checkpoint)[1]

    @property
    def final_value(self) -> float:
        """Cash and holdings at the last marks."""
        return float(self._books["value"])

    @property
    def ruined(self) -> bool:
        """Whether the value fell to zero or below."""
        return bool(self._books["status"] == RUINED)

    @property
    def depleted(self) -> bool:
        """Whether withdrawals used up the portfolio."""
        return bool(self._books["status"] == DEPLETED)

    @property
    def stopped_at(self) -> pd.Timestamp | None:
        """The time of ruin or depletion; None if the run lasted."""
        if self._books["status"] == RUNNING:
            return None
        return timestamp(self._books["restart_time"], self.zone)

    @property
    def starting_value(self) -> float:
        """The money that growth is measured from: the capital, or else the first deposit."""
        flows = self._logbook.events.flows
        return float(flows["amount"][0] if begins_with_deposit(flows) else self.capital)

    @property
    def start(self) -> pd.Timestamp:
        """The time of the first row."""
        return timestamp(self._books["first_time"], self.zone)

    @property
    def end(self) -> pd.Timestamp:
        """The time of the last row."""
        return timestamp(self._books["time"], self.zone)

    @cached_property
    def _equity(self) -> np.ndarray:
        return tables.closed_equity(self._log, self._account)

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, time_index(self._equity["time"], self.zone), name=name)

    @cached_property
    def equity(self) -> pd.Series:
        """The value on each recorded row, after its trades."""
        return self._series(self._equity["value"], "equity")

    @cached_property
    def cash(self) -> pd.Series:
        """Cash on the same rows; negative when borrowing."""
        return self._series(self._equity["cash"], "cash")

    @cached_property
    def weights(self) -> pd.DataFrame:
        """Each asset's share of the value on the same rows.

        With more than 20 assets, rows within a day are kept only at events.
        """
        return tables.weights_table(self._log, self._account, self.zone)

    @cached_property
    def trades(self) -> pd.DataFrame:
        """A row per trade. ``units`` is negative for a sale; ``price`` includes ``slippage``."""
        return self._priced(tables.trades_table(self._logbook.events, self._account, self.zone))

    @cached_property
    def round_trips(self) -> pd.DataFrame:
        """A row per position, from the trade that opened it to the one that closed it.

        Those that are still ``open`` come last, valued at their last marks.
        """
        return self._priced(round_trips_table(self._logbook.events, self._account, self.zone))

    @property
    def profit_by_symbol(self) -> pd.Series:
        """What each asset made, after its costs, dividends and short fees, but before interest."""
        return profit_by_symbol(self._logbook.events, self._account)

    @property
    def currency_profit(self) -> pd.Series:
        """The part of `profit_by_symbol` that came from moves in exchange rates."""
        symbols = pd.Index(self.symbols, name="symbol")
        return pd.Series(self._account.assets["currency_profit"], symbols, name="currency_profit")

    def _priced(self, table: pd.DataFrame) -> pd.DataFrame:
        """Name the currencies of a table's prices, unless all are the account's."""
        has_currency = self._account.rules[0]["has_currency"]
        return with_currencies(table, self.settings["currency"]) if has_currency else table

    @cached_property
    def crossings(self) -> pd.DataFrame:
        """A row per crossing, not counting the first purchase."""
        return tables.crossings_table(self._logbook.events, self._account, self.zone)

    @property
    def open_spell(self) -> pd.DataFrame:
        """The unfinished spell after the last crossing; no row after ruin."""
        return open_spells(self.crossings)

    @property
    def flows(self) -> pd.Series:
        """Deposits and withdrawals, at the times they were paid."""
        flows = self._logbook.events.flows
        return pd.Series(flows["amount"], time_index(flows["time"], self.zone), name="flows")

    @property
    def positions(self) -> pd.Series:
        """The units held at the end."""
        return pd.Series(self._account.assets["units"], list(self.symbols), name="units")

    @cached_property
    def lots(self) -> pd.DataFrame:
        """A row per tax lot that is still open, with its unrealised ``gain``. It needs ``tax=``."""
        lots = required(self._tax_book, "lots").open_lots(self._account)
        return lots_table(lots, self.symbols, self.zone)

    @cached_property
    def realised(self) -> pd.DataFrame:
        """A row per lot sold. Its ``gain`` leaves out a loss that is ``disallowed`` as washed."""
        latest = required(self._tax_book, "realised").unsettled()
        sold = joined([self._logbook.events.realised, latest])
        return realised_table(sold, self.symbols, self.zone)

    @cached_property
    def taxes(self) -> pd.DataFrame:
        """A row per tax year, with the ``tax`` for it and what was ``paid`` during it."""
        return taxes_table(required(self._tax_book, "taxes"), self._account)

    @property
    def value_after_tax(self) -> float:
        """What would be left after selling everything at the last marks, its costs, and all tax."""
        from ..tax.book import value_after_tax

        return value_after_tax(self._account, self._tax_book)

    @cached_property
    def gaps(self) -> pd.DataFrame:
        """Assets that lacked a price on some date, and whether they are ``stale`` at the end."""
        return tables.gaps_table(self._account)

    @property
    def costs(self) -> pd.Series:
        """The money spent, by kind. ``interest`` is that paid on borrowed cash.

        ``impact``, ``conversion``, ``yearly_fee`` and ``tax`` appear where the run has them.
        """
        kinds = cost_fields(self._account.rules[0])
        return pd.Series({kind: self._books[field] for kind, field in kinds.items()}, name="costs")

    @property
    def attribution(self) -> pd.Series:
        """Where the change in value came from; it adds up to ``final_value - capital``."""
        books = self._books
        known = {
            "dividends": books["dividends"],
            "interest_earned": books["interest_earned"],
            "costs": -self.costs.sum(),
            "flows": books["flows"],
        }
        if self._account.rules[0]["has_currency"]:
            known = {"currency": self._account.assets["currency_profit"].sum(), **known}
        trading = self.final_value - self.capital - sum(known.values())
        return pd.Series({"trading": trading, **known}, name="attribution")


def cost_fields(rules: Record) -> dict[str, str]:
    """Return the kinds of cost that a run can have, with the fields of the books that sum them."""
    kinds = {"fees": "fees", "slippage": "slippage", "spread": "spread"}
    kinds |= {"interest": "interest_paid", "short_fees": "short_fees"}
    return kinds | {kind: field for kind, field, rule in _FURTHER_COSTS if rules[rule]}
