"""Resuming refuses another function, and accepts the same one whatever state it has gathered."""

import itertools
import json
import platform
import runpy
import warnings

import numpy as np
import pandas as pd
import pytest

import crossings as cx
from crossings.engine.describe import describe, without_definitions

PRICES = pd.DataFrame({"A": np.linspace(100, 120, 8)}, pd.date_range("2024-01-01", periods=8))
IMPORTS = """
import collections, dataclasses, functools, heapq, itertools, math, types
import numpy as np
from functools import partial
"""
OBJECT = "class C:\n def __init__(self, w): self.w = w\n def __call__(self, c): return self.w\n"

# Each is a module that defines `f`, and two things to put in place of its `@@`.
EDITS = {
    "lambda": ("f = lambda c: @@", "0.5", "0.6"),
    "operator": ("def f(c): return 0.5 @@ c.row / 100", "+", "-"),
    "inner code": ("def f(c): return sum(x / @@ for x in (1, 2))", "10", "20"),
    "default": ("def f(c, w=@@): return w", "0.5", "0.6"),
    "keyword default": ("def f(c, *, w=@@): return w", "0.5", "0.6"),
    "closure": ("def make(w): return lambda c: w\nf = make(@@)", "0.5", "0.6"),
    "closure over weights": ("def make(w): return lambda c: w\nf = make({'A': @@})", "0.5", "0.6"),
    "closure over a library's": ("f = (lambda g: lambda c: g([0.5]))(np.@@)", "mean", "median"),
    "global": ("W = @@\ndef f(c): return W", "0.5", "0.6"),
    "global beside state": ("W, log = @@, []\ndef f(c): log.append(1); return W", "0.5", "0.6"),
    "table of settings": ("P = {'w': @@}\ndef f(c): return P['w']", "0.5", "0.6"),
    "helper": ("def g(): return @@\ndef f(c): return g()", "0.5", "0.6"),
    "cached helper": ("@functools.cache\ndef g(): return @@\nf = lambda c: g()", "0.5", "0.6"),
    "partial": ("f = partial(lambda c, w: w, w=@@)", "0.5", "0.6"),
    "partial's body": ("f = partial(lambda c, w: w / @@, w=1)", "2", "3"),
    "partial's function": ("f = partial(lambda c, g: g(), g=lambda: @@)", "0.5", "0.6"),
    "subclass": (OBJECT + "class D(C): pass\nf = @@(0.5)", "C", "D"),
    "attribute": (OBJECT + "f = C(@@)", "0.5", "0.6"),
    "bound method": (OBJECT + "f = C(@@).__call__", "0.5", "0.6"),
    "dataclass": (
        "@dataclasses.dataclass\nclass C:\n def __call__(s, c): return @@\nf = C()",
        0,
        1,
    ),
}
STATEFUL = {
    "list": "log = []\ndef f(c): log.append(c.row); return 0.5",
    "dict": "n = {'n': 0}\ndef f(c): n['n'] += 1; return 0.5",
    "nested": "n = {'log': []}\ndef f(c): n['log'].append(1); return 0.5",
    "alias": "a = b = [0]\ndef f(c): b.append(1); return a[0]",
    "through a helper": "log = []\ndef g(): return log\ndef f(c): g().append(1); return 0.5",
    "through a library": "log = []\ndef f(c): heapq.heappush(log, 1); return 0.5",
    "Counter": "n = collections.Counter()\ndef f(c): n[c.row] += 1; return 0.5",
    "iterator": "n = itertools.count()\ndef f(c): next(n); return 0.5",
    "array": "n = np.zeros(1)\ndef f(c): n[0] += 1; return 0.5",
    "global": "n = 0\ndef g():\n global n; n += 1\ndef f(c): g(); return n * 0",
    "nonlocal": "def make(n):\n def f(c):\n  nonlocal n; n += 1; return 1\n return f\nf = make(0)",
    "closure": "f = (lambda log: lambda c: log.append(1) or 0.5)([])",
    "default": "def f(c, log=[]): log.append(1); return 0.5",
    "namespace": "s = types.SimpleNamespace(n=0)\ndef f(c): s.n += 1; return 0.5",
    "object": "class C:\n n = 0\n def __call__(self, c): self.n += 1; return 0.5\nf = C()",
    "setattr": "class C:\n n = 0\n def __call__(s, c): setattr(s, 'n', s.n + 1); return 1\nf = C()",
    "cached property": "class C:\n w = functools.cached_property(lambda s: 0.5)\n"
    " def __call__(self, c): return self.w\nf = C()",
}


@pytest.fixture
def define(tmp_path):
    numbers = itertools.count()

    def define(source):
        path = tmp_path / f"signals{next(numbers)}.py"
        path.write_text(IMPORTS + source)
        return runpy.run_path(str(path), run_name="signals")["f"]

    return define


def run(function, resume=None):
    rows = PRICES[:4] if resume is None else PRICES[4:]
    result = cx.backtest(rows, cx.Strategy(function, cx.Every("day")), resume=resume)
    result.settings = json.loads(json.dumps(result.settings))  # as a store would keep them
    return result


@pytest.mark.parametrize("edit", EDITS)
def test_another_function_is_refused(define, edit):
    template, *fillings = EDITS[edit]
    own, other = (template.replace("@@", str(filling)) for filling in fillings)
    earlier = run(define(own))
    run(define(own), earlier)
    with pytest.raises(cx.InputError, match=r"differ: strategy\.weights.*run from the start"):
        run(define(other), earlier)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("state", STATEFUL)
def test_a_function_that_keeps_state_resumes(define, state):
    function = define(STATEFUL[state])
    earlier = run(function)
    run(function, earlier)
    run(function, earlier)
    run(define(STATEFUL[state]), earlier)


def test_comments_layout_and_unrelated_globals_do_not_matter(define):
    earlier = run(define("row = 1\ndef f(c): return math.sqrt(0.25 if c.row else 0.5)"))
    edited = '''
row, math = 2, __import__("math")
def f(c):
    """Hold about half."""
    return math.sqrt(  # why not
        0.25 if c.row else 0.5
    )
'''
    run(define(edited), earlier)


def test_under_another_python_the_source_decides(define, monkeypatch):
    earlier, sourceless = run(define("f = lambda c: 0.5")), run(eval("lambda c: 0.5"))
    monkeypatch.setattr(platform, "python_version", lambda: "3.99.0")
    monkeypatch.setattr("crossings.engine.definition.steps", lambda code: [("OTHER", None)])
    run(define("f = lambda c: 0.5"), earlier)
    run(eval("lambda c: 0.5"), sourceless)
    with pytest.raises(cx.InputError, match="the function's code"):
        run(define("f = lambda c: 0.6"), earlier)


def test_a_result_of_the_first_release_is_checked_as_far_as_it_can_be(define):
    earlier = run(define("def f(c): return 0.5"))
    earlier.settings = without_definitions(earlier.settings)
    with warnings.catch_warnings(action="error"):
        run(define("def f(c): return 0.5"), earlier)
    with pytest.warns(cx.CrossingsWarning, match="may have changed") as caught:
        run(define("def f(c): return 0.6"), earlier)
    assert caught[0].filename == __file__
    with pytest.raises(cx.InputError, match=r"strategy\.weights\.function"):
        run(define("f = lambda c: 0.5"), earlier)


def test_what_batches_digest_has_gained_no_key():
    assert list(describe(lambda context: 0.5)) == ["function", "code"]


def test_a_symbol_may_be_called_code():
    prices = PRICES.rename(columns={"A": "code"})
    earlier = cx.backtest(prices[:4], cx.BuyAndHold({"code": 0.5}))
    with pytest.raises(cx.InputError, match=r"weights\.code"):
        cx.backtest(prices[4:], cx.BuyAndHold({"code": 0.6}), resume=earlier)
