"""The calls that take prices in any form, and so join the reader to the engine."""

from dataclasses import replace
from datetime import timedelta, tzinfo
from typing import Any

from .benchmark import benchmark_values, is_prices
from .datastore.door.panels import warn_if_rearranged
from .datastore.door.sources import as_source, dated_by_close, dated_by_labels, is_unsorted
from .engine.errors import InputError
from .engine.inputs.prices import Prices
from .engine.inputs.window import between
from .engine.results.result import Result
from .engine.rules.costs import Costs, PerAsset
from .engine.rules.currency import Currency, also_for
from .engine.rules.holdings import Holdings
from .engine.rules.policy import Policy
from .engine.rules.settings import Settings
from .engine.rules.tax import Tax
from .engine.run import run


def backtest(
    prices: Any,
    strategy: Policy,
    *,
    costs: Costs | None = None,
    fill: str = "observed",
    capital: float = 100_000.0,
    record: str = "minute",
    dividends: str = "reinvest",
    flows: Any = None,
    lot_size: PerAsset = 0.0,
    minimum_trade: float = 0.0,
    write_off_after: int | None = None,
    market_zone: str | tzinfo | None = None,
    start: Any = None,
    end: Any = None,
    trade_from: Any = None,
    holdings: Holdings | None = None,
    max_price_age: str | timedelta = "15min",
    delisting: str = "hold",
    calendar: str | None = None,
    tax: Tax | None = None,
    currency: Currency | None = None,
    fills: Any = None,
    benchmark: Any = None,
    resume: Result | None = None,
    chunk_rows: int | None = None,
) -> Result:
    """Run a strategy over prices, paying its costs and recording each crossing.

    Parameters
    ----------
    prices : Series, wide DataFrame, Prices, or anything `read_prices` takes
        Rows are put in time order, and bars that repeat a date must agree. Files are streamed; to
        stream with reading options, pass ``open_prices(path, ...)``.
    strategy : ConstantMix, Strategy or another strategy
    costs : Costs, optional
        Fees and interest; none by default.
    fill : {"observed", "next", "stop", "boundary"}
        Trade at the price that triggered; at the next row's open; at the boundary price unless
        the bar opens beyond it; or exactly at the boundary, as often as the move spans it.
    capital : float
        0 waits for the first deposit.
    record : {"minute", "row", "second", "hour", "day"}
        Equity is kept on the last row of each such period, and at events.
    dividends : {"reinvest", "underweight", "cash"}
        Spend dividends on the asset that paid them, or on those below their targets, or keep
        them. They need raw prices, and shorts always pay theirs in cash.
    flows : Flows, amounts by date, or a list of these
        Deposits, and withdrawals if negative.
    lot_size : float or mapping
        Hold multiples of this many units: 1 for whole shares. 0 allows any fraction.
    minimum_trade : float
        Skip trades smaller than this, in money, unless they close a position.
    write_off_after : int, optional
        Value a position at zero once it has had no price for so many calendar days.
    market_zone : str, optional
        The zone whose midnight ends a day, if the prices are stamped in another.
    start, end : date, optional
        Cut the prices. Both are included, and "2020" means the whole year.
    trade_from : date or "ready", optional
        Earlier rows are only history. "ready" is the first row on which every symbol has had a
        price and the strategy's warm-up is over.
    holdings : Holdings, optional
        Start from these units and cash in place of `capital`, and trade only when a rule fires.
    max_price_age : str or timedelta
        An order waits for the asset's next price rather than trade at one older than this.
    delisting : {"hold", "cash"}
        Keep an asset whose prices have ended; or sell it at its last price and share its weight
        among the rest, after `write_off_after` days or else more than five missed dates.
    calendar : str, optional
        An exchange's code, such as "XNYS", which tells whether the last row ends its period.
        By default weekdays do.
    tax : Tax, optional
        Keep tax lots, and pay the tax on gains and income when each tax year turns.
    currency : Currency, optional
        The account's currency, and the rates for assets that are quoted in others.
    fills : DataFrame, optional
        A real account's trades: ``date``, ``symbol``, ``units``, ``price`` and perhaps ``fee``.
        The books follow these alone, and the strategy's orders are only proposed.
    benchmark : str, mapping, prices, Result or strategy, optional
        A symbol in `prices`, or a single series, to buy and hold; weights for symbols in `prices`,
        restored at each daily close; another result; or a strategy to run without costs. The two
        are compared on the dates that they share.
    resume : Result, optional
        Go on from an earlier result, or one loaded from a store. `prices` holds only later rows,
        and the strategy and options must be the same.
    chunk_rows : int, optional
        Feed the loop so many rows at a time. It never changes the result.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If the prices or an argument cannot be used.
    StrategyError
        If the strategy's function fails or returns something unusable.
    """
    settings = Settings(
        costs=costs,  # type: ignore[arg-type]
        fill=fill,
        capital=capital,
        record=record,
        dividends=dividends,
        flows=flows,
        lot_size=lot_size,
        minimum_trade=minimum_trade,
        write_off_after=write_off_after,
        market_zone=market_zone,
        trade_from=trade_from,
        holdings=holdings,
        max_price_age=max_price_age,
        delisting=delisting,
        calendar=calendar,
        tax=tax,
        currency=currency,
        fills=fills,
    )
    # Whole and in one chunk, prices in disorder are refused before the strategy has seen a row.
    whole = as_source(prices, trusting=chunk_rows is None and start is None and end is None)
    source = between(whole, start, end, settings.zone_for(whole.zone))
    if benchmark is not None:
        benchmark = dated_by_close(dated_by_labels(benchmark), prices)
        opened = as_source(benchmark) if is_prices(benchmark, source) else benchmark
        if currency is not None and is_prices(benchmark, source):
            settings = replace(settings, currency=also_for(currency, opened.symbols))
    try:
        result = run(source, strategy, settings, resume=resume, chunk_rows=chunk_rows)
    except InputError:
        if not (isinstance(whole, Prices) and is_unsorted(prices)) or whole.was_reordered:
            raise
        source = as_source(prices)
        result = run(source, strategy, settings, resume=resume, chunk_rows=chunk_rows)
    if benchmark is not None:
        warn_if_rearranged("benchmark", benchmark, opened)
        result.benchmark = benchmark_values(opened, source, result, currency)
    return result
