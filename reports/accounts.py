"""The sections of a run's report on real fills, currencies and tax."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..engine.kernel.state import SIGNALS_TABLE
from ..engine.results.result import Result
from ..engine.results.view import AccountView
from ..engine.rules.policy import values_held
from .page import Form, Table, amount_text, tabulate, time_text

MOST_ROWS = 20
_NOT_FILLS = ("split", "write-off", "delisting")
_MONEY, SIGNED = "z,.2f", "+z,.2f"


class Section(NamedTuple):
    """A table under a heading and a few words."""

    heading: str
    aside: str
    table: Table


def with_currency(forms: dict[str, Form], table: pd.DataFrame) -> dict[str, Form]:
    """Put a table's column of currencies, if it has one, after the prices."""
    if "currency" not in table or "price" not in forms:
        return forms
    items, place = [*forms.items()], [*forms].index("price") + 1
    return dict([*items[:place], ("currency", None), *items[place:]])


def real_account(result: Result) -> Iterator[Section]:
    """Yield the open orders, the drift and the cost of the fills, if the run follows any."""
    account = AccountView(result)
    if not account.rules["follows_fills"]:
        return
    orders = result.orders().reset_index()
    orders["order"] = np.where(orders["units"] > 0, "Buy", "Sell")
    orders[["units", "value"]] = orders[["units", "value"]].abs()
    forms: dict[str, Form] = {"order": None, "symbol": None, "units": amount_text}
    forms |= {"price": amount_text, "value": _MONEY, "position": amount_text}
    aside = "Proposed and not yet filled on the last row. The position is the units held after."
    yield Section("Open orders", aside, tabulate(orders, with_currency(forms, orders)))
    if account.rules["chooser"] != SIGNALS_TABLE and result.final_value > 0:
        yield _drift(result)
    yield _cost_of_fills(result)


def _drift(result: Result) -> Section:
    assets = AccountView(result).assets
    weights = (values_held(assets) + assets["elsewhere"]) / result.final_value
    table = pd.DataFrame({"symbol": result.symbols, "weight": weights, "target": assets["target"]})
    table["drift"] = table["weight"] - table["target"]
    shown, cut = _largest(table[(table["weight"] != 0) | (table["target"] != 0)], "drift")
    aside = "Each weight less its target."
    if assets["elsewhere"].any():
        aside += " A substitute counts toward the asset that it stands in for."
    forms: dict[str, Form] = {"symbol": None, "weight": ".2%", "target": ".2%", "drift": "+z.2%"}
    return Section("Drift", aside + cut, tabulate(shown, forms))


def _cost_of_fills(result: Result) -> Section:
    fills = result.trades[~result.trades["reason"].isin(_NOT_FILLS)]
    amounts = {"fills": 1, "unprompted": fills["reason"] == "unprompted", "fees": fills["fee"]}
    amounts |= {"at_model_prices": (fills["value"] - fills["slippage"]).abs()}
    table = pd.DataFrame(amounts | {"cost": fills["slippage"]}).groupby(fills["symbol"]).sum()
    shown, cut = largest_with_total(table, "cost")
    shown["basis_points"] = 1e4 * shown["cost"] / shown["at_model_prices"]
    forms: dict[str, Form] = {"symbol": None, "fills": ",.0f", "unprompted": ",.0f"}
    forms |= {"at_model_prices": _MONEY, "cost": SIGNED, "basis_points": "+z,.1f", "fees": _MONEY}
    aside = "Against the model's prices, before fees. A negative cost is a better price."
    return Section("Cost of fills", aside + cut, tabulate(shown, forms))


def currencies(result: Result) -> Iterator[Section]:
    """Yield each symbol's profit from its price and from its currency, if the run has any."""
    if not AccountView(result).rules["has_currency"]:
        return
    profit, from_rates = result.profit_by_symbol, result.currency_profit
    table = pd.DataFrame({"from_price": profit - from_rates, "from_currency": from_rates})
    shown, cut = largest_with_total(table.assign(profit=profit)[table.any(axis=1)], "profit")
    codes = result.next_crossing()["currency"].reindex(shown["symbol"].iloc[:-1])
    shown["quoted_in"] = pd.Series(codes.to_numpy())
    forms: dict[str, Form] = {"symbol": None, "quoted_in": None}
    forms |= dict.fromkeys(("from_price", "from_currency", "profit"), SIGNED)
    aside = f"In {result.settings['currency']['base']}. The price's part has dividends and costs."
    yield Section("Profit from prices and currencies", aside + cut, tabulate(shown, forms))


def taxes(result: Result) -> Iterator[Section]:
    """Yield the tax years, the latest realised gains and the largest open lots, if it is taxed."""
    if not AccountView(result).rules["is_taxed"]:
        return
    years = result.taxes.loc[:, lambda table: table.any() | (table.columns == "tax")]
    aside = "The last year is as it stands. This is a model, and no tax return."
    yield Section("Tax by year", aside, _by_kind(years.iloc[::-1].reset_index()))
    sold, lots = result.realised, result.lots
    aside = f"{sold['gain'].sum():{SIGNED}} in all."
    aside += f" The latest {MOST_ROWS} of {len(sold):,}." * (len(sold) > MOST_ROWS)
    latest = sold.iloc[::-1].head(MOST_ROWS).drop(columns=["held_since", "row"])
    yield Section("Realised gains", aside, _by_kind(latest))
    shown, cut = _largest(lots, "value")
    aside = f"Unrealised gains of {lots['gain'].sum():{SIGNED}} in all."
    yield Section("Open lots", aside + cut, _by_kind(shown))


def _largest(table: pd.DataFrame, column: str) -> tuple[pd.DataFrame, str]:
    """Return the rows with the largest `column` in size, and a sentence if others are left out."""
    shown = table.iloc[np.argsort(-table[column].abs().to_numpy(), kind="stable")[:MOST_ROWS]]
    return shown, f" The largest {MOST_ROWS} of {len(table):,}." * (len(table) > MOST_ROWS)


def largest_with_total(by_symbol: pd.DataFrame, column: str) -> tuple[pd.DataFrame, str]:
    """Return the largest rows of a table by symbol with a last for them all, and any cut."""
    shown, cut = _largest(by_symbol, column)
    if len(by_symbol):
        shown = pd.concat([shown, by_symbol.sum().to_frame("All symbols").T])
    return shown.reset_index(names="symbol"), cut


def _by_kind(table: pd.DataFrame) -> Table:
    """Show every column, as its type suggests."""
    by_type: dict[str, Form] = {"M": time_text, "f": _MONEY}
    forms = {name: by_type.get(column.dtype.kind) for name, column in table.items()}
    if "units" in forms:
        forms["units"] = amount_text
    if "acquired" in forms:
        forms["acquired"] = "%Y-%m-%d"
    return tabulate(table, forms)
