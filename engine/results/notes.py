"""What a backtest's figures alone would hide, told from its log, its account and its settings."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ..account import Account
from ..inputs.calendar import timestamp
from ..kernel.state import (
    DAY,
    DELISTING,
    FILL_BOUNDARY,
    FILL_STOP,
    FIXED_WEIGHTS,
    MARGIN,
    PLACED,
    REASONS,
    RESTS,
    RUINED,
    RUNNING,
    SIGNALS_TABLE,
    WRITE_OFF,
    Log,
)
from .benchmark import AgainstBenchmark
from .life import Life
from .proposals import orders_waiting
from .size_notes import is_starved, notes_on_size
from .summary import listed, when
from .tables import gaps_table

GROSS_LIKE_PERCENT = 50
_DISTORTING_FEES = 0.05  # of the value
_LONG_WAIT = 31 * DAY
_LONGEST_HOLIDAY = 5 * DAY
_LONG_SHARE_OF_RUN = 0.02
_LONG_SHARE_WITHOUT_WARM_UP = 0.1  # such a strategy may only be waiting for its signal
_MANY_TRADES, _MANY_OF_THE_TRADES = 5, 0.05


@dataclass(frozen=True, eq=False)
class Evidence:
    """The parts of a result that survive a store. Describing the settings can be slow."""

    account: Account
    log: Log
    life: Life
    zone: tzinfo | None
    settings: Callable[[], dict[str, Any]]

    def when(self, time: int) -> str:
        """Show a time of the log in the run's zone."""
        return when(timestamp(time, self.zone))


def notes_on(run: Evidence) -> Iterator[str]:
    """Yield the notes on a run, the gravest first."""
    yield from _forced_sales(run)
    yield from notes_on_bars(run.account)
    yield from _percentages(run)
    yield from (note for _, note in notes_on_size(run.account))
    if not run.account.rules[0]["follows_fills"]:
        yield from _idle_start(run) if len(run.log.trades) else _no_trades(run)
    yield from _entries(run.account)
    yield from _small_trades(run.log.trades)
    yield from _fills(run.account)
    yield from _still_to_do(run.account)
    yield from _missing_prices(run)


def notes_on_benchmark(against: AgainstBenchmark) -> Iterator[str]:
    """Say so if the benchmark's figures do not cover the whole run."""
    if not against.is_partial:
        return
    if against.dates is None:
        yield "The benchmark shares fewer than two dates with the portfolio, so it has no figures."
        return
    first, last = map(when, against.dates)
    since = first if against.from_start else f"the close of {first}"
    yield (
        f"The benchmark covers only part of the run, so both are compared from {since} to {last}. "
        "Set benchmark_growth beside shared_growth, not growth."
    )


def notes_on_widths(rule: str, fields: Mapping[str, Any]) -> Iterator[str]:
    """Point out a band or boundary, given by its type's name and fields, with 5 for 5%."""
    names = {"WeightBand": ("band", "relative"), "ValueBoundary": ("boundary", "lower")}
    for name in names.get(rule, ()):
        width = fields.get(name) or 0
        # A band of 1 is the usual way to leave a relative one to act alone.
        if width > 1 or (width == 1 and not (name == "band" and fields.get("relative"))):
            yield (
                f"{rule} has {name}={width:g}, which means {width:,.0%}. "
                f"Write {width:g}% as {width / 100:g}."
            )


def notes_on_bars(account: Account) -> Iterator[str]:
    """Mention bars that cannot have been, and on which stops may have filled."""
    if count := account.books[0]["odd_bars"]:
        yield (
            f"{count:,} bar(s) open or close outside their low and high, which were stretched to "
            "fit. Fills within them may be far off. If the closes are adjusted, adjust the opens, "
            "highs and lows alike."
        )


def is_long_wait(wait: Any, run_length: Any) -> Any:
    """Tell whether a wait in cash, in nanoseconds, is long enough to distort a run's figures."""
    return (wait > _LONG_WAIT) | (wait > _LONG_SHARE_OF_RUN * run_length)


def _forced_sales(run: Evidence) -> Iterator[str]:
    books, crossings = run.account.books[0], run.log.crossings
    if books["status"] != RUNNING:
        cause = "Ruined" if books["status"] == RUINED else "Withdrawals used up the portfolio"
        ended = run.when(books["restart_time"])
        yield f"{cause} on {ended}: everything was sold, and trading stopped."
        yield from _last_fees(run)
    if len(calls := crossings["time"][crossings["trigger"] == MARGIN]):
        first = run.when(calls[0])
        what = (
            "Sales were proposed for"
            if run.account.rules[0]["follows_fills"]
            else "Positions were cut by"
        )
        yield f"{what} {len(calls)} margin call(s), the first on {first}."


def _last_fees(run: Evidence) -> Iterator[str]:
    """Fixed fees do not shrink with an account that withdrawals run down."""
    books, rules, trades = run.account.books[0], run.account.rules[0], run.log.trades
    if books["flows"] >= 0 or not rules["fixed_fee"] + rules["minimum_fee"]:
        return
    paid_out = run.log.flows[run.log.flows["row"] == books["restart_row"]]["amount"].sum()
    fees = trades["fee"][trades["row"] == books["restart_row"]].sum()
    if 0 < _DISTORTING_FEES * (left := books["value"] - paid_out + fees) < fees:
        yield (
            f"The last fees, {fees:,.2f}, fell on the {left:,.2f} that withdrawals had left, which "
            "distorts growth and drawdown. Judge the run by its money_weighted_return."
        )


def _percentages(run: Evidence) -> Iterator[str]:
    gross, rules = run.account.books[0]["target_gross"], run.account.rules[0]
    if gross >= GROSS_LIKE_PERCENT:
        yield f"The weights hold {gross:g} times the value. Write 60% as 0.6."
    if rules["has_band"] or rules["has_boundary"]:
        yield from dict.fromkeys(_widths_within(run.settings()["strategy"]))


def _widths_within(described: Any) -> Iterator[str]:
    if isinstance(described, dict):
        yield from notes_on_widths(str(described.get("type")), described)
        described = list(described.values())
    if isinstance(described, list):
        for part in described:
            yield from _widths_within(part)


def _no_trades(run: Evidence) -> Iterator[str]:
    assets = run.account.assets
    if is_starved(run.account).any():  # which has a note of its own
        return
    if assets["units"].any():
        why = "no rule moved the holdings. If one should have, narrow it or add a calendar rule"
    elif run.account.rules[0]["chooser"] == SIGNALS_TABLE and not assets["target"].any():
        if run.account.books[0]["entries_missed"]:
            return
        why = (
            "no entry was signalled, or no limit reached. If one should have been, check that the "
            "signals' dates lie within those of the prices"
        )
    elif not assets["target"].any():
        why = (
            "the strategy asked only for cash. If it should not have, shorten its warm-up or "
            "lookback, or check that its dates lie within those of the prices"
        )
    elif assets["lot"].any() or run.account.rules[0]["minimum_trade"]:
        why = "no order could be filled. Raise capital, or lower lot_size or minimum_trade"
    else:
        why = "no order could be filled. Give prices that go on after the strategy's decision"
    yield f"The run never traded: {why}."


def _idle_start(run: Evidence) -> Iterator[str]:
    """Mention money that lay in cash at first, waiting for a listing or for the strategy."""
    life, first_trade = run.life, run.log.trades["time"][0]
    length = life.times[-1] - life.start_time
    yield from notes_on_listings(run.account, length, run.zone)
    ordered = run.account.assets["awaited_since"][_awaited(run.account)].min(initial=first_trade)
    if is_long_wait(ordered - life.start_time, length):
        yield from _warm_up(run, length)


def _awaited(account: Account) -> np.ndarray:
    return account.assets["awaited_until"] - account.assets["awaited_since"] > _LONGEST_HOLIDAY


def notes_on_listings(account: Account, run_length: int, zone: tzinfo | None) -> Iterator[str]:
    """Mention the assets whose weight lay in cash for long, waiting for their first price."""
    since, until = account.assets["awaited_since"], account.assets["awaited_until"]
    late = np.flatnonzero(_awaited(account) & is_long_wait(until - since, run_length))
    if len(late):
        waits = [
            f"{account.symbols[asset]} until {when(timestamp(until[asset], zone))}"
            for asset in late[until[late].argsort(kind="stable")]
        ]
        yield (
            f"Cash stood in for {listed(waits)}, for want of a first price, and the figures count "
            'that time. trade_from="ready" leaves it out.'
        )


def _warm_up(run: Evidence, length: int) -> Iterator[str]:
    first, equity = run.log.trades[0], run.log.equity
    before = equity[(equity["row"] < first["row"]) & (equity["time"] >= run.life.start_time)]
    was_invested = (before["value"] != before["cash"]).any()
    # Under fill="next", a decision on the first row is traded on the second.
    if run.account.rules[0]["chooser"] == FIXED_WEIGHTS or was_invested or first["row"] <= 1:
        return
    settings, until = run.settings(), run.when(first["time"])
    strategy = settings["strategy"]
    if settings.get("trade_from") == "ready" or strategy.get("type") == "WalkingForward":
        return
    idle = f"The strategy held only cash until {until}, and the figures count that time."
    if strategy.get("type") == "TargetWeights":
        yield f'{idle} If its table begins late, trade_from="ready" leaves that out.'
    elif strategy.get("type") == "Signals":
        if first["time"] - run.life.start_time > _LONG_SHARE_WITHOUT_WARM_UP * length:
            yield f"{idle} If its indicators were warming up, give a date as trade_from."
    elif strategy.get("warmup", strategy.get("lookback")):
        yield f'{idle} trade_from="ready" leaves out its warm-up.'
    elif first["time"] - run.life.start_time > _LONG_SHARE_WITHOUT_WARM_UP * length:
        yield f'{idle} If it was warming up, give it warmup= and pass trade_from="ready".'


def _entries(account: Account) -> Iterator[str]:
    books = account.books[0]
    if books["entries_cut"]:
        yield (
            f"{books['entries_cut']:,} of the entries got less than 90% of their weight, as other "
            "positions had the rest. Lower weight, or raise max_leverage."
            + " The initial_margin limits them too."
            * int(account.rules[0]["has_initial_margin"])
        )
    if books["holdings_without_stops"]:
        yield (
            f"{books['holdings_without_stops']:,} of the holdings lacked a stop, as one that "
            "varies by row had no value on the first row. Give it one there, or a later trade_from."
        )
    if books["entries_missed"]:
        yield (
            f"{books['entries_missed']:,} of the entries were not made, for want of room or money. "
            "Lower weight, lot_size or minimum_trade, or raise capital or max_leverage."
        )


def _small_trades(trades: np.ndarray) -> Iterator[str]:
    # minimum_trade is no remedy for a trade that closes a position.
    sizes = np.abs(trades["units"] * trades["price"] * trades["fx"])
    small = (sizes < trades["fee"]) & (trades["position"] != 0)
    count = np.count_nonzero(small)
    if count >= max(_MANY_TRADES, _MANY_OF_THE_TRADES * len(trades)):
        yield (
            f"{count:,} of {len(trades):,} trades were smaller than their fee, and cost "
            f"{trades['fee'][small].sum():,.2f}. Set minimum_trade to skip them."
        )


def _fills(account: Account) -> Iterator[str]:
    books, fill = account.books[0], account.rules[0]["fill"]
    if fill == FILL_BOUNDARY:
        yield "fill='boundary' trades exactly at each boundary, which ignores gap risk."
    is_signals = account.rules[0]["chooser"] == SIGNALS_TABLE  # their stops heed gaps
    if fill == FILL_STOP and len(account.symbols) > 1 and not is_signals:
        yield "With several assets, fill='stop' follows a line between rows and ignores gap risk."
    if books["two_sided_bars"] > _MANY_OF_THE_TRADES * (books["ups"] + books["downs"]):
        yield (
            f"{books['two_sided_bars']:,} bar(s) reached both boundaries, and the low was taken to "
            "come first. A strategy can profit from that guess; use finer bars or fill='next'."
        )


def _still_to_do(account: Account) -> Iterator[str]:
    books, assets = account.books[0], account.assets
    if account.rules[0]["follows_fills"]:
        if len(proposed := orders_waiting(account)):
            yield f"Orders are proposed and not yet filled: {listed([*proposed.index])}."
    elif books["event_stage"] == PLACED:
        kind = REASONS[books["event_trigger"]]
        yield f"A {kind} rebalance is waiting for the next row."
    elif len(waiting := np.flatnonzero((assets["waits"] != RESTS) & (assets["price"] > 0))):
        names = listed([account.symbols[asset] for asset in waiting])
        lacking = "volume, for a price" if account.rules[0]["limits_volume"] else "a price"
        yield f"Orders are still waiting, for {lacking} or for a sale to pay for them: {names}."
    if len(limits := np.flatnonzero(assets["limit_weight"])):
        prices = [
            f"{account.symbols[asset]} at {assets['limit_price'][asset]:,.6g}" for asset in limits
        ]
        yield f"Entries are still waiting for their limits: {listed(prices)}."
    if books["flow_due"] < 0 and assets["capped_trades"][assets["waits"] != RESTS].any():
        yield f"{-books['flow_due']:,.2f} of the withdrawals waits for the volume to be raised."
    elif books["flow_due"] < 0:
        yield (
            f"{-books['flow_due']:,.2f} of the withdrawals is unpaid, as what is left has no price "
            'to be sold at. If its prices have ended, give delisting="cash" or write_off_after.'
        )


def _missing_prices(run: Evidence) -> Iterator[str]:
    account, trades = run.account, run.log.trades
    dropped = []
    for reason, fate in ((WRITE_OFF, "Written off"), (DELISTING, "Sold at the last price")):
        assets = pd.unique(
            trades["asset"][(trades["reason"] == reason) & (trades["position"] == 0)]
        )
        if len(assets):
            yield f"{fate} for want of prices: {listed([account.symbols[a] for a in assets])}."
        dropped += assets.tolist()
    if not has_gaps(account):
        return
    gaps = gaps_table(account)
    unlisted = gaps["last_price_on"].isna()
    if unlisted.any():
        yield f"Never priced, so never bought: {listed(gaps.index[unlisted].tolist())}."
    gone = [account.symbols[asset] for asset in dropped if account.assets["units"][asset] == 0]
    stale = gaps[gaps["stale"] & ~unlisted].drop(gone, errors="ignore")
    if len(stale):
        since = [f"{symbol} since {when(day)}" for symbol, day in stale["last_price_on"].items()]
        yield f"Prices are stale, so valued at the last one and not traded: {listed(since)}."
    missed = gaps.loc[~gaps["stale"], "missed_dates"]
    if len(missed):
        counts = [f"{symbol} ({count})" for symbol, count in missed.items()]
        yield f"Gaps: the last price stood in on dates missing for {listed(counts)}."


def has_gaps(account: Account) -> bool:
    """Tell whether any asset has missed a date since its first price, or lacks one now."""
    assets = account.assets
    is_stale = assets["priced_date"] != account.books[0]["dates"]
    return bool(assets["missed_dates"].any() or is_stale.any())
