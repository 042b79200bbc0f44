import os
import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from benchmarks.datasets import fashion_mnist

ROOT = Path(__file__).parents[2]
NAMES = ["sklearn_pipeline", "pytorch_subset", "image_summary", "labeling", "evaluation"]


def read(name):
    return nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def shown(notebook):
    """What kinds of output each cell has. Progress bars come and go with the machine's speed."""
    return [
        {kind for output in cell.outputs if output.get("name") != "stderr" for kind in output.get("data", ["stdout"])}
        for cell in code_cells(notebook)
    ]


@pytest.mark.parametrize("name", NAMES)
def test_a_quick_run_shows_what_the_stored_one_does(name, tmp_path, monkeypatch):
    notebook = read(name)
    if "example_data" in code_cells(notebook)[0].source:
        fashion_mnist("t10k")  # Skips where the notebook would have to download it.
    shutil.copy(ROOT / "notebooks" / "example_data.py", tmp_path)
    monkeypatch.setenv("FAIRSELECT_QUICK", "1")
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    NotebookClient(notebook, timeout=900, startup_timeout=600).execute(cwd=tmp_path)

    assert shown(notebook) == shown(read(name))
    assert any("image/png" in kinds for kinds in shown(notebook))


@pytest.mark.parametrize("name", NAMES)
def test_the_stored_outputs_come_from_one_clean_run(name):
    cells = code_cells(read(name))
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert not any(output.get("name") == "stderr" or "traceback" in output for cell in cells for output in cell.outputs)
