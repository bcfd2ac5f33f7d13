"""The records that the loop reads and writes, and the codes in them.

Times are nanoseconds since 1970; days are dates in the data's zone, counted from 1970.
Fields listed as STATE are the whole memory of a run and make up its checkpoint. The others are
settings, or working space that is rebuilt before it is read. Stored checkpoints hold the codes
below, so new ones go at the end of their lists and none is ever renumbered.
"""

from typing import Any, NamedTuple

import numpy as np

from ..jit import kernel, record_type

Record = Any  # one element of a structured array, with its fields as attributes

# The loop allocates nothing, so it needs no reference counts: that makes calls between its parts
# free. Parts that Python never calls skip their wrappers, which shortens compilation.
entry_point = kernel(_nrt=False, no_cfunc_wrapper=True)
part = kernel(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=False)
inlined = kernel(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)
# Each kernel is compiled anew with all that it calls, so one that mainly calls large parts is
# pasted into its caller's source instead.
pasted = kernel(_nrt=False, inline="always")


def codes(count: int) -> list[Any]:
    """Return constants 0, 1, ... as numpy integers; numba would compile anew for each plain one."""
    return list(np.arange(count))


YES: Any = np.True_  # likewise
NO: Any = np.False_
ZERO: Any = np.int64(0)
ONE: Any = np.int64(1)
DAY = 86_400_000_000_000
NEVER = np.iinfo(np.int64).max
ROUNDING = 1e-12  # relative differences below this are floating-point noise
DUST = 1e-9  # a share of the value that is too small to wait for

FILLS = ("observed", "next", "stop", "boundary")
FILL_OBSERVED, FILL_NEXT, FILL_STOP, FILL_BOUNDARY = codes(4)

# Why a trade was made. The first eight are the crossing record's triggers.
REASONS = (
    *("open", "boundary", "band", "calendar", "signal", "timer", "margin", "ruin"),
    *("start", "catch-up", "dividend", "flow", "write-off", "split", "delisting"),
)
NOTHING, BOUNDARY, BAND, CALENDAR, SIGNAL, TIMER, MARGIN, RUIN = codes(8)
START, CATCH_UP, DIVIDEND, FLOW, WRITE_OFF, SPLIT, DELISTING = codes(15)[8:]

# Bits that say what to look at: in books.due, rules.heeds and cursor.heeds.
DUE_TRADE, HEED_BOUNDARY, HEED_BAND, HEED_WATCH, HEED_MARGIN = (1 << bit for bit in codes(5))

RUNNING, RUINED, DEPLETED, UNFUNDED = range(4)  # books.status
NO_EVENT, PLACED, TRIED = range(3)  # books.event_stage: a rebalance that is not yet a crossing
WATCH_LEVELS, WATCH_LOGS = 1, 2  # books.watching
RESTS, FOR_PRICE, FOR_SALE = range(3)  # asset.waits
DIVIDENDS = ("cash", "reinvest", "underweight")
KEEP_DIVIDENDS, REINVEST_DIVIDENDS, DIVIDENDS_TO_UNDERWEIGHT = range(3)  # rules.reinvests
HOLDINGS_NEVER, HOLDINGS_DAILY, HOLDINGS_ALWAYS = range(3)  # rules.holdings

# What the loop does next. From DONE on, they are its reasons for returning to Python.
BEGIN, OPEN, PATH, MARK, CLOSE, DETECT, ACT, END = range(8)
DONE, DECIDE, LOG_FULL, BAD_TIME, BAD_PRICE, ENDLESS_CROSSINGS = range(8, 14)


def _fields(integers: str = "", floats: str = "") -> list[tuple[str, str]]:
    return [(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()]


BOOKS_STATE = [
    # The clock. An `unfinished` row has its closing marks, and awaits the next row's time.
    *_fields("row time day dates first_time status started unfinished"),
    *_fields("day_end record_end recorded eventful"),
    *_fields(floats="capital cash value gross"),
    # The targets, and the share of the value that the latest rebalance asked to borrow.
    *_fields("has_targets has_held", "target_gross target_net loan_weight"),
    # The spell since the last crossing.
    *_fields("restart_row restart_time ups downs", "reference restart_level flow_scale"),
    # What the calendar has brought so far: a table's rows, the ends of periods, and money.
    *_fields("due known_until ended_until flow_to_underweight"),
    *_fields(floats="flow_due flow_share dividends_due"),
    # When to ask the strategy, and what happened earlier in the bar.
    *_fields("wake_row wake_time watching", "watch_lower watch_upper"),
    *_fields("rules_spent owed_trigger owed_direction"),
    # The latest rebalance, until it is recorded, and whether any order waits for a price.
    *_fields("event_stage event_trigger event_direction event_asset event_in_part waiting"),
    *_fields(floats="event_observed"),
    # Totals.
    *_fields("margin_calls two_sided_bars"),
    *_fields(floats="fees slippage spread interest_paid interest_earned short_fees"),
    *_fields(floats="dividends flows turnover rate_days"),
]
# `rows_examined` counts the rows that no scan passed over, for tests and profiles.
# During a fill, the orders that must go on waiting need `claimed + claimed_weight * value`.
BOOKS = record_type(
    BOOKS_STATE + _fields("new_weights rows_examined", "worst_cost_rate claimed claimed_weight"),
    align=True,
)

ASSET_STATE = [
    # What the scans read comes first, so that it shares a cache line.
    *_fields(floats="units price target band"),
    *_fields("waits priced_row priced_time priced_date"),
    *_fields("priced_day missed_dates first_missed_after delisted", "bid_gap ask_gap"),
    # `asked` is the strategy's weight; `target` has delisted assets' weights shared out.
    *_fields(floats="asked watch_weight watch_scale fee short_fee lot"),
    # The order: to `weight` if `by_weight`, or else for `amount`. An order to a weight keeps in
    # `amount` the flows that it took over, which like a `first_purchase` are no turnover.
    *_fields("by_weight reason earliest_row first_purchase", "weight amount"),
    # The span for which an order waited for the asset's first price.
    *_fields("awaited_since awaited_until"),
]
# A fill takes the assets that are `filling`. Each that is `sized` wants `fixed` units and `aim` of
# the value, but trades only with the sign of `one_way`. Rounded, that is its `planned` position,
# and `position` is what the cash allows.
_FILL = _fields("filling sized rounds_position", "fixed aim one_way wanted planned position cost")
ASSET = record_type(ASSET_STATE + _FILL + _fields(floats="close path_from path_to"), align=True)

RULES = record_type(
    _fields(
        """fill asks_python has_boundary has_band heeds looks_ahead from_holdings
        accrues has_short_fee floors_deposit_rate reinvests max_price_age
        write_off_days write_off_dates sells_delisted record_span holdings""",
        """up_ratio down_ratio band relative_band band_kept slippage fixed_fee minimum_fee
        minimum_trade borrow_spread deposit_spread year_days maintenance_margin""",
    ),
    align=True,
)

# Where the loop is within one chunk. It can stop for Python, or for a fresh log, and go on.
CURSOR = record_type(
    [
        *_fields("tick row_end phase at_close defers all_priced bad_cell"),
        *_fields("leg heeds row_crossings", "accruing"),
        # What has just fired, what comes after acting on it, and the strategy's answer.
        *_fields("trigger direction asset in_part if_band if_changed then", "observed"),
        *_fields("hold changed foreknown"),
        # Whether the last fill traded for an order to a weight.
        *_fields("rebalanced"),
        # Places in the schedule and the feed, and the counts of the log's entries.
        *_fields("due end label rate flow action equity holdings trades crossings flows"),
    ],
    align=True,
)

ACTION = record_type(_fields("tick asset", "dividend split"))
DATED = record_type(_fields("time", "amount"))
DUE = record_type(_fields("time bits"))
PAYMENT = record_type(_fields("time to_underweight", "amount share"))
# A table's row is known at `time`, the end of a label that began at `since`. A bar stamped at
# `next_date` or later is on a later date.
LABEL = record_type(_fields("time since next_date"))

EQUITY = record_type(_fields("row time", "value cash"))
TRADE = record_type(_fields("row time asset reason", "units price fee slippage position"))
CROSSING = record_type(
    _fields(
        "row time direction trigger asset rows elapsed",
        "level_before level_after observed lower upper price",
    )
)
CASH_FLOW = record_type(_fields("row time", "amount value_before"))


class Feed(NamedTuple):
    """One chunk, flattened so that every layout and memory order shares one compiled loop.

    A wide price is at ``tick * row_stride + asset * asset_stride``, a long one at ``tick``.
    Absent fields are empty.
    """

    times: np.ndarray
    time_unit: int  # nanoseconds per step of `times`; converting would cost a pass over them
    row_stride: int
    asset_stride: int
    codes: np.ndarray
    ends_row: np.ndarray
    close: np.ndarray
    open: np.ndarray
    low: np.ndarray
    high: np.ndarray
    bid: np.ndarray
    ask: np.ndarray
    actions: np.ndarray
    first_day: int
    day_starts: np.ndarray  # from `first_day` on; empty where days are those of UTC


class Schedule(NamedTuple):
    """What the calendar holds for one portfolio during one chunk."""

    dues: np.ndarray  # each falls on the first row at or after its time
    ends: np.ndarray  # each falls on the last row at or before its time
    labels: np.ndarray
    rates: np.ndarray
    flows: np.ndarray
    has_opens: bool
    expected_time: int  # of the next row, where the feed is empty because the data has ended


class Log(NamedTuple):
    """What a run writes down. The loop fills these arrays from the start; `CURSOR` counts."""

    equity: np.ndarray
    holdings: np.ndarray  # the value held in each asset, at `holding_rows`
    holding_rows: np.ndarray
    trades: np.ndarray
    crossings: np.ndarray
    flows: np.ndarray
