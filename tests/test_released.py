"""Whatever a release made public keeps working. Additions are free."""

import pickle
from pathlib import Path

import pytest
from surface import broken_promises, parameters, parsed, surface, written

import crossings as cx
from crossings.batch.keys import FILE_KEYS
from crossings.cli import COMMANDS
from crossings.engine.kernel.state import Log
from crossings.engine.results.result import restore_result

RELEASES = sorted(Path(__file__).with_name("released").glob("*.txt"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_the_surface_of_each_release_is_kept(release):
    assert broken_promises(parsed(release.read_text()), surface()) == []


def problems(then, now):
    released = parsed(written({"f()": parameters(then)}))
    return broken_promises(released, {"f()": parameters(now)})


def released(a, b=1, *, c="x", **options): ...


@pytest.mark.parametrize(
    "now",
    [
        lambda a, b=1, *, c="x", **others: 0,
        lambda a=0, b=1, *, c="x", **options: 0,
        lambda a, b=1, d=2, *, e=3, c="x", **options: 0,
        lambda a, b=1, c="x", **options: 0,
    ],
)
def test_additions_pass(now):
    assert problems(released, now) == []


@pytest.mark.parametrize(
    ("now", "problem"),
    [
        (lambda a, b=1, **options: 0, "c is gone"),
        (lambda a, b=1, *, c="x": 0, "** is gone"),
        (lambda a, renamed=1, *, c="x", **options: 0, "b is gone"),
        (lambda a, d=2, b=1, *, c="x", **options: 0, "b has moved"),
        (lambda a, *, b=1, c="x", **options: 0, "b has moved"),
        (lambda a, /, b=1, *, c="x", **options: 0, "a has moved"),
        (lambda a, b, *, c="x", **options: 0, "b is now required"),
        (lambda a, b=2, *, c="x", **options: 0, "b is now 2, not 1"),
        (lambda a, b=1, *, c="x", d, **options: 0, "d is new and required"),
    ],
)
def test_breaking_changes_fail(now, problem):
    assert problems(released, now) == [f"f(): {problem}"]


def test_faults_planted_in_the_package_are_found(monkeypatch):
    metrics = cx.Result.metrics.func
    without_sharpe = property(lambda r: {k: v for k, v in metrics(r).items() if k != "sharpe"})
    monkeypatch.setattr(cx.Result, "metrics", without_sharpe)
    monkeypatch.setattr(cx.stats, "__all__", set(cx.stats.__all__) - {"adf_test"})
    monkeypatch.setitem(cx.walk_forward.__kwdefaults__, "lookback", 5)
    monkeypatch.delattr(cx.Store, "prune")
    monkeypatch.delitem(COMMANDS, "demo")
    monkeypatch.delitem(FILE_KEYS, "threads")
    assert set(broken_promises(parsed(RELEASES[0].read_text()), surface())) >= {
        "Result.metrics keys: sharpe is gone",
        "cx.stats: adf_test is gone",
        "walk_forward(): lookback is now 5, not 756",
        "Store.prune() is gone",
        "crossings demo is gone",
        "batch file: threads is gone",
    }


def test_what_the_first_release_pickled_is_found_where_it_was():
    moved = {"result": restore_result, "kernel.layout": Log, "costs": cx.Costs, "prices": cx.Prices}
    for module, item in (moved | {"triggers": cx.Every, "flows": cx.Flows}).items():
        assert pickle.loads(f"ccrossings.engine.{module}\n{item.__name__}\n.".encode()) is item
