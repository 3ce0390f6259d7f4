"""A `Run` keeps its own rows, whatever becomes of its folder."""

import pickle
import shutil

import numpy as np
import pyarrow.parquet as pq
import pytest

import spiceyield as sy
from orchestrator.store import snapshot
from tests.dividers import DECK, divider, study

pytestmark = pytest.mark.usefixtures("no_report")

SOBOL = {"name": "sobol", "samples": 64}


def test_a_second_run_into_the_folder_leaves_the_first_its_rows(tmp_path):
    first = divider(tmp_path, seed=1, method=SOBOL)
    opened, before = sy.open_run(tmp_path), first.table(inputs=True)
    second = divider(tmp_path, seed=2, method=SOBOL)
    assert second.table(inputs=True) != before
    for run in (first, opened, pickle.loads(pickle.dumps(first))):
        assert run.table(inputs=True) == before
        assert run.samples().metrics["out"].mean() == pytest.approx(run.summary.metrics["out"].mean)
    assert not sy.compare(first, second).identical
    with pytest.raises(sy.InputError, match="another run by now"):
        sy.redraw_report(first)


def test_a_run_outlives_a_move_and_a_deletion(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    base = sy.run(study(), jobs=1)
    new = sy.run(study(parameters={"spread": 2}), jobs=1)
    assert base.folder == new.folder
    shutil.rmtree("runs")
    assert sy.compare(base, new).regression
    assert sy.waveforms(base, 3)["v(out)"] == pytest.approx(base.samples().metrics["out"][3])


def test_a_file_too_large_to_keep_is_refused_once_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(snapshot, "MOST_BYTES", 0)
    first = divider(tmp_path, seed=1, method=SOBOL)
    assert first.table(inputs=True).num_rows == 64
    divider(tmp_path, seed=2, method=SOBOL)
    for read in (first.samples, lambda: sy.points_of(first, None, [0])):
        with pytest.raises(sy.InputError, match="has been replaced"):
            read()


@pytest.mark.parametrize("inputs", [False, True])
def test_the_table_is_the_export(tmp_path, inputs):
    run = divider(tmp_path / "run", corners={"temperature": [0, 90]}, method={"samples": 10})
    exported = pq.read_table(sy.export(run, tmp_path / "rows.parquet", inputs=inputs))
    assert run.table(inputs=inputs) == exported and exported.num_rows == 20


def test_a_what_if_needs_no_deck(tmp_path):
    (deck := tmp_path / "divider.cir").write_text(DECK)
    divider(tmp_path / "run", circuit=deck)
    deck.unlink()
    found = sy.what_if(tmp_path / "run", cut=0.75, jobs=1)
    [scenario] = found.scenarios
    np.testing.assert_allclose(scenario.simulated.std["out"], found.baseline.std["out"] / 2, 0.01)
