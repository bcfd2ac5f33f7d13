"""The records that the loop reads and writes, and the codes in them.

Times are nanoseconds since 1970; days are dates in the data's zone, counted from 1970.
Fields listed as STATE are the whole memory of a run and make up its checkpoint. The others are
settings, or working space that is rebuilt before it is read. Stored checkpoints hold the codes
below, so new ones go at the end of their lists and none is ever renumbered.
"""

from typing import Any, NamedTuple

import numpy as np

from ..jit import kernel

Record = Any  # one element of a structured array, with its fields as attributes

# The loop allocates nothing, so it needs no reference counts: that makes calls between its parts
# free. Parts that Python never calls skip their wrappers, which shortens compilation.
entry_point = kernel(_nrt=False, no_cfunc_wrapper=True)
part = kernel(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
inlined = kernel(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)


def codes(count: int) -> list[Any]:
    """Return constants 0, 1, ... as numpy integers; numba would compile anew for each plain one."""
    return list(np.arange(count))


YES: Any = np.True_  # likewise
NO: Any = np.False_
ONE: Any = np.int64(1)
DAY = 86_400_000_000_000
NEVER = np.iinfo(np.int64).max
ROUNDING = 1e-12  # relative differences below this are floating-point noise

FILLS = ("observed", "next", "stop", "boundary")
FILL_OBSERVED, FILL_NEXT, FILL_STOP, FILL_BOUNDARY = codes(4)

# Why a trade was made. The first eight are the crossing record's triggers.
REASONS = (
    *("open", "boundary", "band", "calendar", "signal", "timer", "margin", "ruin"),
    *("start", "catch-up", "dividend", "flow", "write-off"),
)
NOTHING, BOUNDARY, BAND, CALENDAR, SIGNAL, TIMER, MARGIN, RUIN = codes(8)
START, CATCH_UP, DIVIDEND, FLOW, WRITE_OFF = codes(13)[8:]

RUNNING, RUINED, DEPLETED = range(3)  # books.status
SETTLED, AWAITS_PRICE, AWAITS_CASH = range(3)  # asset.owed
HOLDINGS_NEVER, HOLDINGS_DAILY, HOLDINGS_ALWAYS = range(3)  # rules.holdings

# Why the loop returned.
DONE, DECIDE, LOG_FULL, BAD_TIME, BAD_PRICE, ENDLESS_CROSSINGS = range(6)


def _fields(integers: str = "", floats: str = "") -> list[tuple[str, str]]:
    return [(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()]


BOOKS_STATE = _fields(
    """row time day dates first_time status
    day_end record_end recorded
    restart_row restart_time ups downs margin_calls
    due wake_row wake_time watching
    pending event_trigger event_direction event_asset""",
    """cash value gross target_gross
    reference restart_level flow_scale event_observed watch_lower watch_upper
    fees slippage spread interest_paid interest_earned short_fees dividends flows turnover
    rate_days""",
)
BOOKS = np.dtype(BOOKS_STATE + _fields("hold eventful capped", "worst_cost_rate"), align=True)

ASSET_STATE = _fields(
    "priced_row priced_date priced_day owed missed_dates first_missed_after",
    "units price target bid_gap ask_gap watch_weight watch_scale",
)
ASSET = np.dtype(
    ASSET_STATE
    + _fields("trading", "band close path_from path_to aim dividend_cash fee short_fee lot"),
    align=True,
)

RULES = np.dtype(
    _fields(
        """fill asks_python has_boundary has_band band_to_edge accrues has_short_fee
        floors_deposit_rate reinvests write_off_days record_span holdings""",
        """up_ratio down_ratio slippage fixed_fee minimum_fee minimum_trade
        borrow_spread deposit_spread year_days maintenance_margin""",
    ),
    align=True,
)

# Where the loop is within one chunk. It can stop for Python, or for a fresh log, and go on.
CURSOR = np.dtype(
    _fields(
        """tick row_end phase next_phase leg row_crossings bad_cell new_date owed_priced
        all_priced paid_dividend due rate flow action equity holdings trades crossings flows""",
        "accruing",
    ),
    align=True,
)

ACTION = np.dtype(_fields("tick asset", "dividend split"))
DATED = np.dtype(_fields("time", "amount"))

EQUITY = np.dtype(_fields("row time", "value cash"))
TRADE = np.dtype(_fields("row time asset reason", "units price fee slippage position"))
CROSSING = np.dtype(
    _fields(
        "row time direction trigger asset rows elapsed",
        "level_before level_after observed lower upper price",
    )
)
CASH_FLOW = np.dtype(_fields("row time", "amount value_before"))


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

    due_times: np.ndarray
    rates: np.ndarray
    flows: np.ndarray


class Log(NamedTuple):
    """What a run writes down. The loop fills these arrays from the start; `CURSOR` counts."""

    equity: np.ndarray
    holdings: np.ndarray  # the value held in each asset, at `holding_rows`
    holding_rows: np.ndarray
    trades: np.ndarray
    crossings: np.ndarray
    flows: np.ndarray


@inlined
def is_fresh(books: Record, asset: Record) -> bool:
    """Tell whether an asset has a price from the current date, and so can be traded."""
    return asset.priced_date == books.dates
