"""docs/accounting.md and docs/signals.md in slow, plain Python, sharing no code with the engine.

`keep_books(rows, plan, terms)` returns the `Books` of a run.

==========  ======================================================================
`inputs`    prices, strategies, costs and flows, as plain data
`dates`     which rows the calendar, a table's labels and the flows fall on
`assets`    positions, and the orders that wait for them
`records`   trades, crossings and closes
`books`     cash, the value and the booking of trades
`executor`  how orders become trades
`rules`     bands, boundaries, rebalances, margin calls and ruin
`flows`     deposits and withdrawals
`actions`   interest, splits, dividends and delistings
`charges`   sales for the yearly fee and for tax
`taxes`     when tax is paid; the lots are kept by `plain_tax`
`harvests`  swaps with substitutes
`pairs`     how an asset and its substitute share their orders
`real`      real fills, and the orders that they meet
`proposals` the orders of a real account
`size`      impact and the volume limit
`exchange`  which exchange rate holds when
`signals`   entries and exits
`stops`     where stops and limits stand, and the orders that they give
`bars`      the steps in which a close or a bar reaches them
`trips`     round trips
`paths`     what happens within a bar under `stop` and `boundary`
`run`       the start, and each row in order
==========  ======================================================================
"""

from .inputs import (
    Band,
    Boundary,
    Distance,
    Fill,
    Flow,
    Label,
    Period,
    Plan,
    Position,
    Rates,
    Row,
    Signal,
    SignalRow,
    Terms,
    Tick,
)
from .run import keep_books

__all__ = [
    "Band",
    "Boundary",
    "Distance",
    "Fill",
    "Flow",
    "Label",
    "Period",
    "Plan",
    "Position",
    "Rates",
    "Row",
    "Signal",
    "SignalRow",
    "Terms",
    "Tick",
    "keep_books",
]
