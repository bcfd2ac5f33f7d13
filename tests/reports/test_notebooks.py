"""Display in a real kernel, and the state in which the notebooks are kept."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
SET_UP = """
import pandas as pd, crossings as cx
prices = pd.Series([100.0, 120, 90], pd.date_range("2024", periods=3), name="<b>")
result = cx.backtest(prices, cx.ConstantMix(1.5, cx.ValueBoundary(0.1)))
"""
PICTURES_BY_CELL = {
    "result.plot()": 1,  # first, while matplotlib has yet to choose its backend
    "figure = result.plot()": 1,
    "figure": 1,
    "result.plot();": 1,
    "display(result.plot())": 1,
    "cx.reports.plot_equity(result)": 1,
    "import tempfile\nwith tempfile.TemporaryDirectory() as folder:\n"
    "    cx.reports.write_report(result, folder + '/report.html')": 0,
    "cx.reports.plot_costs(result).figure": 1,
    "result": 0,
}


def test_a_figure_shows_exactly_once_in_jupyter(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    cells = [nbformat.v4.new_code_cell(source) for source in (SET_UP, *PICTURES_BY_CELL)]
    notebook = NotebookClient(nbformat.v4.new_notebook(cells=cells), timeout=600).execute()
    shown = {
        cell.source: sum("image/png" in output.get("data", {}) for output in cell.outputs)
        for cell in notebook.cells[1:]
    }
    assert shown == PICTURES_BY_CELL
    assert "Backtest of &lt;b&gt;" in notebook.cells[-1].outputs[0].data["text/html"]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_kept_small_with_clean_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert path.stat().st_size < 400_000 and not any(cell.metadata for cell in cells)
    for output in (output for cell in cells for output in cell.outputs):
        assert output.output_type != "error" and output.get("name") != "stderr"
        text = output.get("text") or output.data["text/plain"]
        assert not re.search(r"(?<![\w.])/\w+/|[Cc]ompil", text), text
