"""The whole of docs/accounting.md in slow, plain Python, sharing no code with the engine.

`keep_books(rows, plan, terms)` returns the `Books` of a run.

==========  ======================================================================
`inputs`    prices, strategies, costs and flows, as plain data
`dates`     which rows the calendar, a table's labels and the flows fall on
`books`     positions, orders, cash and the records
`executor`  how orders become trades
`rules`     bands, boundaries, rebalances, margin calls and ruin
`flows`     deposits and withdrawals
`actions`   interest, splits, dividends and delistings
`paths`     what happens within a bar under `stop` and `boundary`
`run`       the start, and each row in order
==========  ======================================================================
"""

from .inputs import Band, Boundary, Flow, Label, Period, Plan, Row, Terms, Tick
from .run import keep_books

__all__ = [
    "Band",
    "Boundary",
    "Flow",
    "Label",
    "Period",
    "Plan",
    "Row",
    "Terms",
    "Tick",
    "keep_books",
]
