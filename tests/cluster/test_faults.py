"""The quick faults of a real cluster. benchmarks/cluster_faults.py has the slow ones as well."""

import pytest

import orchestrator
from oracles.cluster_faults import SYSTEM_NGSPICE, Faults, has_two_ngspices
from oracles.divider import write_divider
from oracles.formula_model import Recorder, same_rows
from oracles.late_files import late_files, setup_line

pytestmark = [
    pytest.mark.slurm,
    pytest.mark.xdist_group("slurm"),
    pytest.mark.usefixtures("no_report"),
]


def test_a_study_outlives_pre_emption_a_restart_and_the_loss_of_a_node(slurm, tmp_path):
    faults, out = Faults(slurm, tmp_path), tmp_path / "run"
    study = faults.write_study("monte-carlo")
    faults.stall("tasks")
    orchestrator.submit(study, out, cluster={"tasks": 1})
    faults.preempt()
    faults.restart_controller()
    faults.lose_node(reported=True)
    faults.stall()
    run, local = orchestrator.wait(out), orchestrator.run(study, tmp_path / "local")
    assert same_rows(run, local) and run.summary == local.summary


@pytest.mark.ngspice
@pytest.mark.skipif(not has_two_ngspices(), reason="needs a second ngspice, chosen by variables")
def test_a_node_with_another_ngspice_is_named_and_adds_no_rows(slurm, tmp_path):
    study, out, heard = write_divider(tmp_path), tmp_path / "run", Recorder()
    with slurm.node_with("n1", SYSTEM_NGSPICE):
        orchestrator.submit(study, out, cluster={"tasks": 2, "retries": 0})
        run = orchestrator.wait(out, progress=heard)
    assert same_rows(run, orchestrator.run(study, tmp_path / "local"))
    assert any("the node n1 has ngspice" in notice for notice in heard.notices)
    assert orchestrator.status(out).nodes == {"n2": run.versions["ngspice"]}


def test_late_files_cost_no_round_and_no_simulation(slurm, tmp_path):
    method = "method: {name: scaled-sigma, scales: [1, 1.5, 2], samples: 1000}\n"
    study, out = write_divider(tmp_path, method), tmp_path / "run"
    setup = setup_line(tmp_path / "site", out, 0.3)
    cluster = {"tasks": 1, "driver_seconds": 0, "retries": 0, "setup": setup}
    with late_files(out, 0.3):
        orchestrator.submit(study, out, cluster=cluster)
        run = orchestrator.wait(out)
        assert same_rows(run, orchestrator.run(study, tmp_path / "local"))
    assert not orchestrator.status(out).failed_tasks
