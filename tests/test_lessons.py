"""The lessons and the example run as a reader would run them. Each lesson checks its answers."""

import os
import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="module")
def kernel():
    """One for all the lessons, since starting it takes longer than any of them."""
    manager = pytest.importorskip("jupyter_client").AsyncKernelManager()
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    run_sync = pytest.importorskip("jupyter_core.utils").run_sync
    run_sync(manager.start_kernel)(cwd=str(ROOT / "lessons"), env=environment)
    yield manager
    run_sync(manager.shutdown_kernel)()


@pytest.mark.parametrize("path", sorted(ROOT.glob("lessons/*.ipynb")), ids=lambda path: path.stem)
def test_a_lesson_runs_draws_and_warns_of_nothing(path, kernel):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(path, as_version=4)
    text = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    headings = re.findall(r"^## (.+)", text, re.MULTILINE)
    assert headings == ["Question", "Predict", "Experiment", "Exercises", "Answers"]

    notebook.cells.insert(0, nbformat.v4.new_code_cell("%reset -f"))
    client = nbclient.NotebookClient(notebook, km=kernel, timeout=600)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert [output.text for output in outputs if "Warning" in output.get("text", "")] == []


def test_hunters_take_deer_unless_the_fee_keeps_them_home():
    example = runpy.run_path(str(ROOT / "examples/hunters.py"))
    unhunted = example["FOREST"].run().summary["final"]["deer"]
    free, dear = example["Forest"](fee=0), example["Forest"](fee=100)
    free.run_model()
    dear.run_model()
    assert dear.total("deer") == pytest.approx(unhunted, rel=1e-3)
    assert free.total("deer") < 0.6 * unhunted
    assert len(free.datacollector.get_model_vars_dataframe()) == 31


def test_the_example_sweeps_the_fee(capsys):
    runpy.run_path(str(ROOT / "examples/hunters.py"), run_name="__main__")
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[-3:]]
    deer = [float(row[1]) for row in rows]
    assert deer[0] < deer[1] < deer[2]
