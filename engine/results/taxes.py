"""The tables and notes of a run with tax."""

from collections.abc import Iterator
from datetime import tzinfo
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..account import Account
from ..errors import InputError
from ..inputs.chunk import ACTIONS_TAKEN_OUT, ADJUSTED, TAKEN_AS_ADJUSTED
from ..inputs.prices import time_index
from ..kernel.state import DEPLETED, REASONS, RUINED
from .tables import labelled

if TYPE_CHECKING:
    from ..tax.book import TaxBook

_TERMS = ("short", "long")
STILL_OWED = "is owed but not yet paid, so the final value still holds it."
ON_VALUES_AFTER_TAX = (
    "The tax is a model, not a tax return. final_value is before what is not yet paid; "
    "value_after_tax is after selling everything and paying all of it."
)
_HALF_A_CENT = 0.005


def required(book: "TaxBook | None", table: str) -> "TaxBook":
    """Return the tax book, or say how to get one."""
    if book is None:
        raise InputError(
            f"result.{table} needs a run with tax, such as tax=Tax(short_term=0.35, "
            "long_term=0.15). Tax(0) keeps the lots and charges nothing."
        )
    return book


def lots_table(lots: np.ndarray, symbols: tuple[str, ...], zone: tzinfo | None) -> pd.DataFrame:
    """Return a row per open lot."""
    return pd.DataFrame(
        {
            "symbol": labelled(symbols, lots["asset"]),
            "units": lots["units"],
            "acquired": time_index(lots["acquired"], zone),
            **{name: lots[name] for name in ("basis", "value", "gain")},
            "term": labelled(_TERMS, lots["long_term"]),
            "held_since": time_index(lots["held_since"], zone),
        }
    )


def realised_table(sold: np.ndarray, symbols: tuple[str, ...], zone: tzinfo | None) -> pd.DataFrame:
    """Return a row per lot that a trade closed, wholly or in part."""
    return pd.DataFrame(
        {
            "time": time_index(sold["time"], zone),
            "symbol": labelled(symbols, sold["asset"]),
            "units": sold["units"],
            "acquired": time_index(sold["acquired"], zone),
            **{name: sold[name] for name in ("proceeds", "basis", "disallowed", "gain")},
            "term": labelled(_TERMS, sold["long_term"]),
            "held_since": time_index(sold["held_since"], zone),
            "reason": labelled(REASONS, sold["reason"]),
            "row": sold["row"],
        }
    )


def taxes_table(book: "TaxBook", account: Account) -> pd.DataFrame:
    """Return a row per tax year."""
    years = book.years(account)
    return pd.DataFrame(
        {
            "short_term": years["short_term"],
            "long_term": years["long_term"],
            "dividends": np.diff(years["dividends"], prepend=0.0),
            "interest": np.diff(years["interest"], prepend=0.0),
            **{name: years[name] for name in ("allowance", "deducted")},
            **{name: years[name] for name in ("carried_short", "carried_long", "tax")},
            "paid": np.diff(years["paid"], prepend=0.0),
        },
        pd.RangeIndex(book.first_year, book.first_year + len(years), name="year"),
    )


def doubts_on_tax(book: "TaxBook", account: Account, input_notes: tuple[str, ...]) -> Iterator[str]:
    """Say what the holdings and the prices left the tax without, and where it misleads."""
    books, tax = account.books[0], book.tax
    if books["status"] == RUINED and 0 <= -books["value"] < (paid := book.paid_at_the_end(account)):
        yield (
            f"Tax ruined the account: {paid:,.2f} fell due when only {books['value'] + paid:,.2f} "
            "was left. That counts as ruined, not as depleted."
        )
    if book.has_distorted_returns(account):
        yield (
            "A year's tax fell on the little that withdrawals had left, which distorts growth, "
            "volatility and drawdown. Judge the run by a backtest's money_weighted_return."
        )
    yield from book.notes
    hidden = (
        "are taxed as gains, and only when sold, so the tax is too low. Give raw closes with their "
        "dividends"
    )
    if tax.dividends and not books["dividends"] and not books["short_dividends"]:
        adjusted = (ADJUSTED, TAKEN_AS_ADJUSTED, ACTIONS_TAKEN_OUT)
        if any(note.startswith(adjusted) for note in input_notes):
            yield f"The adjusted prices hide dividends. These {hidden} (adjusted=False)."
        elif books["has_held"] or account.assets["units"].any():
            yield (
                f"No dividend was paid. Any that adjusted prices hide {hidden}, or say "
                "Tax(dividends=0) if there are none."
            )
    elif tax.dividends and any(note.startswith(ADJUSTED) for note in input_notes):
        yield f"Some prices are adjusted, and hide dividends. These {hidden} (adjusted=False)."


def notes_on_tax(book: "TaxBook", account: Account, input_notes: tuple[str, ...]) -> Iterator[str]:
    """Say what the tax leaves out, and what is still owed."""
    yield from doubts_on_tax(book, account, input_notes)
    books, tax, years = account.books[0], book.tax, book.years(account)
    unused = (years["carried_short"] + years["carried_long"])[-1:].sum()
    if tax.harvest is not None and not tax.deduction and unused >= _HALF_A_CENT:
        yield (
            f"Losses of {unused:,.2f} are unused, as they offset only this account's gains. To set "
            "some against other income each year, give the tax a deduction."
        )
    owed = years["tax"].sum() - books["tax"]
    if owed >= _HALF_A_CENT and books["status"] != DEPLETED:
        yield f"Tax of {owed:,.2f} {STILL_OWED}"
    joined = " Lots that were washed again and again were averaged." * book.has_joined_lots
    yield f"The tax is a model, not a tax return.{joined}"
