"""Every notebook runs from top to bottom, and is committed with its figures."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"
NOTEBOOKS = sorted(path.name for path in FOLDER.glob("*.ipynb"))


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def count_figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_notebook_runs(name, tmp_path, monkeypatch, request):
    notebook = nbformat.read(FOLDER / name, as_version=4)
    committed = count_figures(notebook)
    if any("RPN_FOLDER" in cell.source for cell in notebook.cells):
        monkeypatch.setenv("RPN_FOLDER", str(request.getfixturevalue("shared") / "data" / "rpn"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    assert count_figures(notebook) == committed > 0


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_committed_outputs_hold_no_error_and_no_local_path(name):
    for output in outputs(nbformat.read(FOLDER / name, as_version=4)):
        assert output.output_type != "error"
        assert output.get("name") != "stderr"
        text = output.get("text", "") + output.get("data", {}).get("text/plain", "")
        assert not re.search(r"(?<![\w:/.])/\w+/|[A-Z]:\\", text)
