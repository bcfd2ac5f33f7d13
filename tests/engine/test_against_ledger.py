"""The engine against the plain ledger, on random mixtures of every feature.

``python benchmarks/ledger_soak.py --seed 17`` replays a failure;
add ``--length 10`` for a long one.
"""

from collections import Counter
from dataclasses import replace
from functools import cache

import pytest
from agreement import backtest, differences
from ledger import keep_books
from scenarios import scenario

SEEDS = range(400)
LONG_SEEDS = range(15)  # quiet stretches, which the engine skips, are short in the others
# Each of these takes a branch that the first seeds seldom or never do.
RARE_SEEDS = (417, 516, 533, 574, 578, 667, 746, 923, 1246, 1348, 1611, 1840, 1870, 3017, 3293)


@cache
def ledger_of(seed, length=1):
    case = scenario(seed, length)
    return case, keep_books(case.rows, case.plan, case.terms)


def assert_agrees(case, books):
    found = list(differences(books, backtest(case, books), case.record))
    assert not found, "\n".join([str(case), *found])


@pytest.mark.parametrize("seed", [*SEEDS, *RARE_SEEDS])
def test_the_engine_keeps_the_ledgers_books(seed):
    assert_agrees(*ledger_of(seed))


@pytest.mark.parametrize("seed", LONG_SEEDS)
def test_it_does_so_on_ten_times_the_rows(seed):
    assert_agrees(*ledger_of(seed, length=10))


def test_the_scenarios_reach_every_kind_of_event():
    seen = Counter()
    for seed in (*SEEDS, *RARE_SEEDS):
        _, books = ledger_of(seed)
        seen.update({*+books.seen, books.status})
        seen.update({f"{trade.reason} trade" for trade in books.trades})
        seen.update({f"{crossing.trigger} crossing" for crossing in books.crossings})
    triggers = ["boundary", "band", "calendar", "signal", "timer", "margin", "ruin"]
    reasons = ["start", "catch-up", "dividend", "flow", "split", "write-off", "delisting"]
    expected = [
        *(f"{trigger} crossing" for trigger in triggers),
        *(f"{reason} trade" for reason in triggers + reasons),
        *(f"{event} within a bar" for event in ("boundary", "band", "margin", "ruin")),
        "depleted",
        "purchases scaled",
        "cash raised",
        "sale called off",
        "woken by a sale",
        "withdrawal put off",
        "deposit below the margin",
        "late crossing",
    ]
    assert {event: seen[event] for event in expected if seen[event] < 2} == {}


def test_a_hundredth_of_a_basis_point_is_noticed():
    case, books = ledger_of(next(seed for seed in SEEDS if len(ledger_of(seed)[1].trades) > 20))
    dearer = replace(case, terms=replace(case.terms, slippage=case.terms.slippage + 1e-6))
    assert list(differences(books, backtest(dearer, books), case.record))
