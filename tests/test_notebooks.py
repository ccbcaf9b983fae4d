"""The notebooks in examples/, run in a Jupyter kernel. Each ends by asserting what it claims."""

import nbformat
import pytest
from nbclient import NotebookClient

from tests.tutorial import DOCS

EXAMPLES = DOCS.parent / "examples"
each_notebook = pytest.mark.parametrize(
    "path", sorted(EXAMPLES.glob("*.ipynb")), ids=lambda path: path.stem
)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


@each_notebook
def test_a_notebook_is_listed_and_stored_without_outputs(path):
    assert f"({path.name})" in (EXAMPLES / "README.md").read_text(encoding="utf-8")
    cells = code_cells(nbformat.read(path, as_version=4))
    assert not any(cell.outputs or cell.execution_count for cell in cells)


@each_notebook
def test_a_notebook_runs_and_draws_its_plot(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=900).execute(cwd=tmp_path)
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
