"""The libraries import only downward, and every package is installed."""

import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "engine": set(),
    "stats": {"engine", "datastore"},
    "strategies": {"engine", "datastore", "stats"},
    "datastore": {"engine"},
    "reports": {"engine", "stats"},
    "research": {"engine", "datastore", "stats", "strategies", "reports"},
}
# A result plots itself, the counter reads any table, and released names are passed on.
WHEN_CALLED = {
    "engine/results/result.py": {"reports"},
    "engine/counter.py": {"datastore"},
    "strategies/__init__.py": {"research"},
}


def libraries_imported(path):
    """Yield the first name after `crossings.` in each import of ours."""
    package = ["crossings", *path.relative_to(ROOT).parent.parts]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, module = getattr(node, "level", 0), getattr(node, "module", None)
            stem = package[: len(package) + 1 - level] if level else []
            for alias in node.names:
                parts = [*stem, *(module.split(".") if module else []), *alias.name.split(".")]
                if parts[0] == "crossings":
                    yield parts[1] if len(parts) > 1 else "app"


@pytest.mark.parametrize("library", MAY_IMPORT)
def test_imports_point_downward(library):
    for path in (ROOT / library).rglob("*.py"):
        upward = WHEN_CALLED.get(path.relative_to(ROOT).as_posix(), set())
        allowed = MAY_IMPORT[library] | {library} | upward
        assert set(libraries_imported(path)) <= allowed, path


@pytest.mark.parametrize("library", sorted({"app", *MAY_IMPORT} - {"engine"}))
def test_only_the_engine_reaches_into_a_result(library):
    private = {"_account", "_books", "_log", "_equity", "_growth", "_life", "_input_notes"}
    uses = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in (ROOT / library).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute)
        and node.attr in private
        and ast.unparse(node.value) != "self"
    ]
    assert not uses, "Use AccountView, in engine/results/view.py."


def test_every_package_is_listed_for_the_wheel():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    found = {
        ".".join(["crossings", *path.parent.relative_to(ROOT).parts]).replace(".app", "")
        for library in ("app", *MAY_IMPORT)
        for path in (ROOT / library).rglob("__init__.py")
    }
    assert found == set(settings["tool"]["setuptools"]["packages"])


def test_a_backtest_loads_no_heavy_library_that_it_does_not_use():
    script = "import sys, crossings.cli.backtest; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    heavy = {
        "alembic",
        "arch",
        "duckdb",
        "matplotlib",
        "pydantic",
        "python_calamine",
        "scipy.stats",
    }
    assert not heavy & set(loaded.stdout.split())
