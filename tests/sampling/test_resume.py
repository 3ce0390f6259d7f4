import errno
import fcntl
import shutil

import numpy as np
import pytest

from oracles.formula_model import Formula, Recorder, run_formula, same_rows
from orchestrator.commands.run import Interrupted
from orchestrator.errors import InputError, SimulationError
from orchestrator.model import Status
from orchestrator.sampling.inputs import points_of
from orchestrator.store import open_run

pytestmark = pytest.mark.usefixtures("no_report")

METHODS = ["monte-carlo", "sobol", "latin-hypercube", "grid", "scaled-sigma", "high-sigma"]


def interrupting(after):
    def before(simulated):
        if simulated >= after:
            raise KeyboardInterrupt

    return before


@pytest.mark.parametrize("method", METHODS)
def test_an_interrupted_run_continues_to_the_rows_of_an_unbroken_one(tmp_path, method):
    keys = {"method": method, "specs": {"y": {"max": 3}}, "target": {"yield": "99%"}}
    whole = run_formula(tmp_path / "whole", unbroken := Formula(), **keys)
    first, second = Formula(before=interrupting(50)), Formula()
    with pytest.raises(Interrupted) as raised:
        run_formula(tmp_path / "broken", first, **keys)
    assert raised.value.run.exit_status == 130
    assert not open_run(tmp_path / "broken").summary.complete
    resumed = run_formula(tmp_path / "broken", second, jobs=3, **keys)
    assert same_rows(resumed, whole)
    assert resumed.summary == whole.summary
    assert first.simulated + second.simulated <= unbroken.simulated


def test_an_interrupt_after_the_last_sample_keeps_the_points(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    listener = Recorder()
    listener.warning = interrupt  # that none failed is told while the summary is made
    keys = {"method": "latin-hypercube", "specs": {"y": {"max": 99}}}
    with pytest.raises(Interrupted):
        run_formula(tmp_path / "broken", Formula(), listener=listener, **keys)
    whole = run_formula(tmp_path / "whole", Formula(), **keys)
    points = points_of(open_run(tmp_path / "broken"), None, range(1000))
    assert np.array_equal(points, points_of(whole, None, range(1000)))


def test_an_interrupt_between_corners_leaves_the_samples_that_all_have(tmp_path):
    with pytest.raises(Interrupted):
        run_formula(tmp_path, {"a": Formula(), "b": (b := Formula(1, before=interrupting(100)))})
    summary = open_run(tmp_path).summary
    assert summary.corners["a"].samples == summary.corners["b"].samples == b.simulated


def test_more_samples_extend_fewer_take_the_first_and_new_specs_only_judge_again(tmp_path):
    model = Formula()
    small = run_formula(tmp_path, model, method={"samples": 300}).samples().metrics["y"]
    large = run_formula(tmp_path, model, method={"samples": 500}).samples().metrics["y"]
    assert model.simulated == 500
    assert (large[:300] == small).all()
    run = run_formula(tmp_path, model, method={"samples": 400}, specs={"y": {"min": 0}})
    assert model.simulated == 500
    assert run.summary.failure.estimate == (large[:400] < 0).mean()


def test_rows_are_reused_by_point_and_never_by_index(tmp_path):
    run_formula(tmp_path / "both", Formula(), seed=1)
    second = run_formula(tmp_path / "both", Formula(), seed=2)
    assert same_rows(second, run_formula(tmp_path / "alone", Formula(), seed=2))


def test_another_engine_simulates_for_itself(tmp_path):
    run_formula(tmp_path, Formula())
    batch, heard = Formula(engine="batch"), Recorder()
    assert run_formula(tmp_path, batch, listener=heard).summary.engine == "batch"
    assert batch.simulated == 1000 and "(in-place) are not used" in heard.notices[0]


def test_a_new_timeout_gives_only_the_samples_that_timed_out_another_chance(tmp_path):
    slow = Formula(status_of=lambda points: (points[:, 0] > 1) * Status.TIMEOUT)
    errors = run_formula(tmp_path, slow, timeout=1).summary.errors
    assert run_formula(tmp_path, Formula(), timeout=1).summary.errors == errors > 0
    assert run_formula(tmp_path, patient := Formula(), timeout=9).summary.errors == 0
    assert patient.simulated == errors


def test_errors_of_a_broken_machine_are_not_stored_as_failures(tmp_path):
    def status_of(points):
        return np.full(len(points), Status.ERROR if breaking.simulated > 200 else Status.OK)

    breaking = Formula(status_of=status_of)
    with pytest.raises(SimulationError, match="even the nominal"):
        run_formula(tmp_path, breaking)
    assert run_formula(tmp_path, Formula()).summary.errors == 0


def test_a_full_disk_is_told_and_what_was_saved_is_used(tmp_path, monkeypatch):
    def refuse(_):
        if first.simulated > 300:
            raise OSError(errno.ENOSPC, "No space left on device")

    first, second = Formula(), Formula()
    with monkeypatch.context() as patch:
        patch.setattr("orchestrator.store.parts.FLUSH_SECONDS", 0)
        patch.setattr("os.fsync", refuse)
        with pytest.raises(InputError, match=r"No space left.*same command continues"):
            run_formula(tmp_path / "full", first, method="latin-hypercube")
    assert not list(tmp_path.rglob("*.tmp"))
    resumed = run_formula(tmp_path / "full", second, method="latin-hypercube")
    assert second.simulated < 800
    assert same_rows(resumed, run_formula(tmp_path / "roomy", Formula(), method="latin-hypercube"))


def test_a_damaged_part_is_reported_once_and_simulated_again(tmp_path):
    before = run_formula(tmp_path, Formula()).summary
    [part] = tmp_path.rglob("part-*")
    part.write_bytes(part.read_bytes()[:-20])
    after = run_formula(tmp_path, Formula(), listener=(heard := Recorder())).summary
    assert part.name in heard.warnings[0] and "damaged" in after.warnings[0]
    assert (after.failure, after.metrics) == (before.failure, before.metrics)
    assert run_formula(tmp_path, Formula()).summary == before


@pytest.mark.parametrize("name", ["run.json", "summary.json", "samples/corner-0.parquet"])
def test_any_other_damaged_file_is_named_and_mended_without_simulating(tmp_path, name):
    run_formula(tmp_path, model := Formula())
    (tmp_path / name).write_bytes(b"\0" * 100)
    with pytest.raises(InputError, match=f"{name}.*damaged"):
        open_run(tmp_path).samples()
    assert len(run_formula(tmp_path, model).samples()) == model.simulated == 1000


def test_a_changed_circuit_is_refused_or_the_old_run_set_aside(tmp_path):
    folder = tmp_path / "run"
    old = run_formula(folder, Formula()).summary
    with pytest.raises(InputError, match="another circuit"):
        run_formula(folder, Formula(1))
    assert open_run(folder).summary == old
    new = run_formula(folder, Formula(1), set_aside=True, listener=(heard := Recorder()))
    assert open_run(tmp_path / "run.1").summary == old != new.summary
    assert "run.1" in heard.notices[0]


def test_a_corner_can_be_added_but_not_changed(tmp_path):
    run_formula(tmp_path, {"a": (a := Formula())})
    run_formula(tmp_path, {"a": a, "b": Formula(1)})
    assert a.simulated == 1000
    with pytest.raises(InputError, match="another circuit"):
        run_formula(tmp_path, {"a": a, "b": Formula(2)})


def test_foreign_files_are_left_alone(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match=r"would overwrite its report\.html"):
        run_formula(tmp_path, Formula(), set_aside=True)
    (tmp_path / "report.html").rename(tmp_path / "notes.txt")
    run_formula(tmp_path, Formula())
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_second_run_on_one_folder_is_refused(tmp_path):
    def intrude(simulated):
        if not simulated:
            with pytest.raises(InputError, match="another run is writing"):
                run_formula(tmp_path, Formula())

    assert run_formula(tmp_path, Formula(before=intrude)).summary.complete


def test_a_file_system_without_locks_works(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    assert run_formula(tmp_path, Formula()).summary.complete


def test_rows_that_were_stored_twice_count_once(tmp_path):
    before = run_formula(tmp_path, Formula()).summary
    [part] = tmp_path.rglob("part-*")
    shutil.copy(part, part.with_name("part-twin.parquet"))
    assert run_formula(tmp_path, Formula()).summary == before
