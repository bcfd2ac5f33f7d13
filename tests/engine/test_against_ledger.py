"""The engine against the plain ledger, on random mixtures of every feature.

``python benchmarks/ledger_soak.py --seed 17`` replays a failure;
add ``--length 10`` for a long one, and ``--kind signals`` for one with signals or stops.
"""

from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import product

import pytest
from agreement import backtest, differences
from ledger import keep_books
from scenarios import scenario
from signal_scenarios import signal_scenario

SEEDS = range(400)
LONG_SEEDS = range(15)  # quiet stretches, which the engine skips, are short in the others
# Each of these takes a branch that the first seeds seldom or never do.
RARE_SEEDS = (417, 516, 533, 574, 578, 667, 746, 923, 1246, 1348, 1611, 1840, 1870, 3017, 3293)
SIGNAL_SEEDS = range(200)
LONG_SIGNAL_SEEDS = range(6)
# Each of these once showed a fault in the engine.
MENDED_SEEDS = (212, 350, 672, 709, 1010, 1101, 1239, 1318, 2508)


@cache
def ledger_of(seed, length=1, draw=scenario):
    case = draw(seed, length)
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


@pytest.mark.parametrize("seed", [*SIGNAL_SEEDS, *MENDED_SEEDS])
def test_it_does_so_with_signals_and_stops(seed):
    assert_agrees(*ledger_of(seed, 1, signal_scenario))


@pytest.mark.parametrize("seed", LONG_SIGNAL_SEEDS)
def test_it_does_so_with_signals_and_stops_on_ten_times_the_rows(seed):
    assert_agrees(*ledger_of(seed, 10, signal_scenario))


def test_the_signal_scenarios_reach_every_stop_under_every_fill():
    seen = Counter()
    for seed in SIGNAL_SEEDS:
        case, books = ledger_of(seed, 1, signal_scenario)
        reasons, kind = {trade.reason for trade in books.trades}, bool(case.plan.function)
        seen.update({*+books.seen, books.status, *reasons})
        seen.update(product(reasons, [case.terms.fill, "function" if kind else "signals"]))
    at_a_price = ["stop-loss", "trailing-stop", "take-profit", "limit"]
    settings = ["observed", "next", "stop", "boundary", "function", "signals"]
    expected = [
        *product([*at_a_price, "time-stop"], settings),
        *(f"{name} {where}" for name in at_a_price for where in ("at the open", "within a bar")),
        *product(["dividend", "flow", "split", "write-off", "delisting", "margin"], ["signals"]),
        *("ruined", "depleted", "bar spans both stops", "stopped in the bar of its limit"),
        *("limit expired", "entry scaled", "entry given up", "entry came to nothing"),
        "signals netted",
    ]
    assert {event: seen[event] for event in expected if not seen[event]} == {}


def test_a_stop_a_millionth_further_away_is_noticed():
    def has_a_fixed_stop_filled(case, books):
        shared = case.wording and case.wording.shared
        is_fixed = shared and isinstance(shared.stop_loss, float) and not case.wording.varying
        return is_fixed and books.seen["stop-loss within a bar"]

    drawn = (ledger_of(seed, 1, signal_scenario) for seed in SIGNAL_SEEDS)
    case, books = next(each for each in drawn if has_a_fixed_stop_filled(*each))
    shared = replace(case.wording.shared, stop_loss=case.wording.shared.stop_loss + 1e-6)
    wider = replace(case, wording=replace(case.wording, shared=shared))
    assert list(differences(books, backtest(wider, books), case.record))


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
