"""format1/ is a run of the divider as the first release wrote it, and must stay readable."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import orchestrator
from orchestrator.errors import InputError
from orchestrator.sampling.prepare import restore
from orchestrator.store.parts import Parts, keys_of

STORED = Path(__file__).with_name("format1")


def test_a_stored_run_opens_and_exports_what_it_did(tmp_path):
    run = orchestrator.open_run(STORED)
    assert (run.corners, run.summary.worst_corner) == (("low", "high"), "high")
    assert run.summary.failures == (run.samples().metrics["vout"] > 1.01).sum()
    exported = orchestrator.export(run, tmp_path / "rows.csv", inputs=True)
    assert exported.read_bytes() == (STORED / "export.csv").read_bytes()


def test_its_parts_are_found_by_their_points_and_its_circuit_still_simulates():
    run = orchestrator.open_run(STORED)
    points, vout = orchestrator.points_of(run, "low", range(20)), run.samples("low").metrics["vout"]
    found, rows = Parts(STORED, run.about("low"), None).find(keys_of(points.astype(np.float32)))
    assert found.all() and (rows.values[:, 0] == vout).all()
    with restore(STORED, run.study, run.manifest) as prepared:
        assert prepared.models["low"].simulate(points).values[:, 0] == pytest.approx(vout)


def test_a_later_format_is_refused(tmp_path):
    manifest = shutil.copytree(STORED, tmp_path / "run") / "run.json"
    manifest.write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="has format 2"):
        orchestrator.open_run(tmp_path / "run")
