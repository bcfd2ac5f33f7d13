"""The batch file: defaults, grids, and what is said about each mistake."""

import pytest
from batches import MIX, TREND, write_batch

import crossings as cx
from crossings.batch.file import read_batch_file


def read(folder, *portfolios, **options):
    return read_batch_file(write_batch(folder, *portfolios, prices=None, **options))


def mistakes(folder, *portfolios, **options):
    with pytest.raises(cx.InputError) as caught:
        cx.run_batch(write_batch(folder, *portfolios, prices=None, **options))
    assert not (folder / "runs").exists()
    return [line.strip() for line in str(caught.value).splitlines()[1:]]


@pytest.mark.parametrize(
    ("keys", "key", "advice"),
    [
        ({"feee": 0.1}, "feee", "Did you mean 'fee'?"),
        ({"borrow-spread": 0.1}, "borrow-spread", "Did you mean 'borrow_spread'?"),
        ({"band": "2%"}, "band", "must be a number, not '2%'"),
        ({"band": True}, "band", "must be a number"),
        ({"band": -0.1}, "band", "0.05 means 5%"),
        ({"band": -0.1, "relative_band": 0.2}, "band", "0.05 means 5%"),
        ({"relative_band": -0.2}, "relative_band", "0.05 means 5%"),
        ({"every": "monthly"}, "every", "Did you mean 'month'?"),
        ({"fill": "nxt"}, "fill", "Did you mean 'next'?"),
        ({"fee": 5}, "fee", "10 basis points"),
        ({"rate": "5%"}, "rate", "0.05 is 5%"),
        ({"rate_unit": "percent"}, "rate_unit", "without a rate file"),
        ({"timezone": "New York"}, "timezone", "America/New_York"),
        ({"start": "last year"}, "start", "2008-03-31"),
        ({"start": "2024", "end": "2023"}, "start", "swap"),
        ({"at": "end"}, "at", "every or check_every"),
        ({"every": "month", "at": "close"}, "at", "end"),
        ({"check_every": "quarterly"}, "check_every", "quarter"),
        ({"band_to": 0.5}, "band_to", "from 0 to 0.01"),
        ({"cash": 5.0}, "cash", "without holdings"),
        ({"holdings": "A=3,B=many"}, "holdings", "SPY=300"),
        ({"deposit_invest": "underweight"}, "deposit_invest", "deposit or deposit_share"),
        ({"deposit": 5, "deposit_indexed": "3%"}, "deposit_indexed", "fraction"),
        ({"capital": 0}, "capital", "deposits"),
        ({"calendar": "New York"}, "calendar", "XNYS"),
        ({"trade_from": "soon"}, "trade_from", "ready"),
        ({"weights": {"A": "most"}}, "weights", "finite number"),
        ({"weights": [0.6, 0.4]}, "weights", "a table"),
        ({"weights": None}, None, "needs weights"),
        ({"band": None}, None, "Say when to rebalance"),
        ({"hold": True}, None, "held takes no"),
        ({"boundary": 0.001, "fee": 0.01}, None, "fees alone cross it"),
        ({"prices": []}, "prices", "Give a price file"),
        ({"name": None}, None, "Give the portfolio a name"),
        ({"name": " "}, "name", "must be text"),
        ({"store": "other"}, "store", "top of the file"),
        ({"lookback": 20}, "lookback", "'inverse-volatility'"),
        ({"strategy": "kelly"}, "strategy", "'rolling-kelly'"),
        ({"strategy": "volatility-target", "lookback": 1}, "lookback", "2"),
        ({"grid": {"fee": 0.1}}, "grid", "must be a list"),
        ({"grid": {"band": [0.1]}}, "grid", "both in the grid and outside"),
        ({"grid": {"fe": [0.1, 0.2]}}, "fe", "Did you mean 'fee'?"),
        ({"name": "m-{fees}", "grid": {"fee": [0.1]}}, "grid", "Did you mean 'fee'?"),
        ({"grid": {"fee": [0.001, 0.001]}}, "name", "used twice"),
        ({"tests": ["bbc"]}, "tests", "Did you mean 'bcc'?"),
        ({"tests": [{"lag": 1}]}, "tests", "Did you mean 'lags'?"),
        ({"tests": [{"trend": "up"}]}, "tests", "is not one of"),
        ({"tests": ["bcc", {"lags": 1}]}, "tests", "a label of its own"),
        ({"half_lives": ["median"]}, "half_lives", "'median-unbiased'"),
        ({"half_lives": [{"level": 95}]}, "half_lives", "0.95"),
        ({"half_lives": [{"of": 3}]}, "half_lives", "a symbol"),
    ],
)
def test_each_mistake_is_told_once_with_its_key(tmp_path, keys, key, advice):
    (line,) = mistakes(tmp_path, MIX | keys)
    assert advice in line
    assert f"key {key!r}" in line if key else ", key '" not in line


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"strategy": "signal:trend"}, "rename your module"),
        ({"strategy": "signalz:trend"}, "Did you mean 'signals'?"),
        ({"strategy": "signals:trent"}, "Did you mean 'trend'?"),
        ({"strategy": "../signals.py:trend"}, "not an import path"),
        ({"parameters": {"row": 3}}, "Did you mean 'rows'?"),
        ({"warmup": 50}, "lookback=20"),
    ],
)
def test_mistakes_about_functions(tmp_path, keys, advice):
    (line,) = mistakes(tmp_path, TREND | keys)
    assert advice in line


def test_all_mistakes_are_listed_together(tmp_path):
    wrong = MIX | {"name": "wrong", "fee": -1, "slippage": 2, "capital": 0, "bnad": 1}
    lines = mistakes(tmp_path, MIX, wrong, MIX, defaults={"fill": "x", "rte": 1}, thread=2)
    assert sorted(line.partition(":")[0] for line in lines) == [
        "[defaults], key 'fill'",
        "[defaults], key 'rte'",
        "portfolio 'mix', key 'name'",
        *(f"portfolio 'wrong', key {key!r}" for key in ("bnad", "capital", "fee", "slippage")),
        "top of the file, key 'thread'",
    ]


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (b"store = runs", "line 1"),
        (b"", "Add at least one"),
        (b"[[portfolio]]", 'store = "runs"'),
        (b"store = 'r'\n[portfolio]\nname = 'a'", "double brackets"),
        (b"store = 'r'\nfee = 0.1", r"under \[defaults\]"),
        (b"store = 'r'\n[[portfolios]]", "Did you mean 'portfolio'"),
        (b"catalog = '${NO_SUCH_VARIABLE}'", "NO_SUCH_VARIABLE is not set"),
        (b"\xff\xfe", "UTF-8"),
        (None, "cannot be read"),
    ],
)
def test_files_that_are_no_batch(tmp_path, text, advice):
    if text is not None:
        (tmp_path / "nightly.toml").write_bytes(text)
    with pytest.raises(cx.InputError, match=advice):
        cx.run_batch(tmp_path / "nightly.toml")


def test_a_default_applies_only_where_it_can(tmp_path):
    defaults = {"band": 0.02, "to_edge": True, "lookback": 30, "fee": 0.001, "weights": 1.0}
    plain, monthly, held, risk = read(
        tmp_path,
        {"name": "plain", "every": "year"},
        {"name": "monthly", "band": False, "every": "month", "fee": 0},
        {"name": "held", "hold": True},
        {"name": "risk", "strategy": "inverse-volatility"},
        defaults=defaults,
    ).portfolios
    band = cx.WeightBand(0.02, to="edge")
    assert plain.strategy.policy() == cx.ConstantMix(1.0, band | cx.Every("year"))
    assert monthly.strategy.policy() == cx.ConstantMix(1.0, cx.Every("month"))
    assert held.strategy.policy() == cx.ConstantMix(1.0, None)
    assert risk.strategy.policy() == cx.InverseVolatility(band, lookback=30)
    assert (plain.costs.fee, monthly.costs.fee) == (0.001, 0)


def test_grids_name_each_combination_by_its_values(tmp_path):
    grid = {"fee": [0, 0.001], "parameters": {"rows": [3, 5]}}
    portfolios = read(tmp_path, TREND | {"name": "t-{rows}", "grid": grid}).portfolios
    assert [(p.name, p.costs.fee, p.strategy.parameters["rows"]) for p in portfolios] == [
        ("t-3[fee=0]", 0, 3),
        ("t-5[fee=0]", 0, 5),
        ("t-3[fee=0.001]", 0.001, 3),
        ("t-5[fee=0.001]", 0.001, 5),
    ]


def test_locations_are_relative_to_the_file_and_may_come_from_the_environment(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("BOOKS", "books.db")
    file = read(tmp_path, MIX, catalog="sqlite:///${BOOKS}")
    assert (file.store, file.catalog) == (str(tmp_path / "runs"), f"sqlite:///{tmp_path}/books.db")


def test_a_password_is_not_repeated(tmp_path):
    url = "postgresql://user:hunter2@127.0.0.1/books"
    assert "hunter2" not in str(mistakes(tmp_path, MIX, catalog=[url], catalogue=url))
    assert "hunter2" not in repr(read(tmp_path, MIX, catalog=url))
