"""The manual's examples run, and its links lead somewhere."""

import re
import sys
import types
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import crossings as cx
from crossings.cli import COMMANDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture
def run_examples(tmp_path, monkeypatch):
    """Run a page's examples top to bottom, as a script in an empty folder."""
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    script = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", script)

    def run(page):
        for number, block in enumerate(blocks(page, "python"), 1):
            exec(compile(block, f"{page.name}, example {number}", "exec"), vars(script))

    yield run
    pyplot.close("all")


@pytest.mark.parametrize(
    "page", [p for p in PAGES[1:] if blocks(p, "python")], ids=lambda p: p.name
)
def test_examples_run(page, run_examples):
    run_examples(page)


def test_the_readme_shows_what_its_example_prints(run_examples, capsys):
    run_examples(PAGES[0])
    assert capsys.readouterr().out == blocks(PAGES[0], "text")[0]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_lists_every_public_name_and_command():
    listed = set(re.findall(r"`(?:crossings )?([\w-]+)", (ROOT / "docs/reference.md").read_text()))
    packages = (cx, cx.stats, cx.strategies, cx.research, cx.reports)
    public = {name for package in packages for name in package.__all__}
    assert public - {"stats", "strategies", "research", "reports"} | set(COMMANDS) <= listed
