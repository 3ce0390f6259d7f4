"""The example notebook, in a real kernel."""

import nbformat
from nbclient import NotebookClient

from tests.conftest import ROOT


def test_it_goes_from_a_deck_to_a_comparison(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(ROOT / "docs" / "notebook.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output.get("data", {}) for output in outputs]
    html = "".join(data.get("text/html", "") for data in shown)
    for part in (
        '<progress value="500" max="500">',
        "Target met",
        "dataframe",
        "Regression: margin",
    ):
        assert part in html
    assert sum("image/png" in data for data in shown) == 3
    assert not [output for output in outputs if output.get("name") == "stderr"]
