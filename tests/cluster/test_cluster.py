import json
import subprocess

import pytest
from typer.testing import CliRunner

import orchestrator
from oracles.divider import write_divider
from oracles.formula_model import (
    Formula,
    Recorder,
    formula_study,
    run_formula,
    same_rows,
)
from orchestrator.cli import app
from orchestrator.cluster.job_scripts import Scripts
from orchestrator.cluster.rounds import plan_round
from orchestrator.errors import InputError, SimulationError
from orchestrator.sampling.evaluator import open_evaluators
from orchestrator.sampling.monitor import Monitor
from orchestrator.sampling.sampler import Sampler
from orchestrator.sampling.strategy import Strategy
from orchestrator.study import Cluster

pytestmark = [pytest.mark.usefixtures("no_report"), pytest.mark.xdist_group("slurm")]

AWKWARD = 'it\'s a "run" $(touch ran) %j'


def spiceyield(*words):
    return CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)


def test_a_dry_run_shows_the_flags_over_the_study_and_writes_nothing(tmp_path):
    study = write_divider(tmp_path, "cluster: {partition: a, time: 1:30:00, setup: module load x}")
    flags = ["--tasks", 3, "--partition", "b c", "--max-parallel", 2, "--option=--qos long"]
    shown = spiceyield("submit", study, "--out", tmp_path / "run", "--dry-run", *flags).stdout
    for text in ("--array=0-2%2", "'--partition=b c'", "--time=1:30:00", "--qos long", "load x"):
        assert text in shown
    assert not (tmp_path / "run").exists()


def test_in_an_image_the_program_gets_its_paths_as_data(tmp_path):
    run = tmp_path / AWKWARD
    cluster = Cluster(image=tmp_path / "my image.sif", setup='apptainer() { printf "%s\\n" "$@"; }')
    script = Scripts(cluster, "name", run, run / "home").driver()
    words = subprocess.check_output(["bash", "-c", script, "-", "2"], text=True, cwd=tmp_path)
    bound = ["exec", "--bind", str(run), str(cluster.image)]
    assert words.splitlines() == [*bound, "spiceyield", "job", str(run / "home"), "2"]


def test_a_design_that_may_stop_early_goes_out_in_growing_rounds_without_its_stored_rows(tmp_path):
    def next_round(previous):
        prepared = formula_study(Formula(), method=method)
        monitor = Monitor(prepared, None)
        with open_evaluators(prepared, tmp_path, monitor, read_only=True) as evaluators:
            sampled = Sampler(Strategy.of(prepared), evaluators, None, monitor).run()
            return plan_round(sampled, evaluators, previous)

    method = {"samples": 10**9, "precision": "0.5%"}
    first = next_round(None)
    assert 10_000 <= first.size < 12_000
    run_formula(tmp_path, Formula(), method={"samples": first.size - 100})
    again = next_round(first)
    assert (again.size, again.attempt) == (100, 1)
    run_formula(tmp_path, Formula(), method={"samples": first.size})
    second = next_round(again)
    assert (second.tasks[0][0].start, second.attempt) == (first.size, 0)
    assert 7 * first.size <= second.size < 9 * first.size


def test_without_slurm_submit_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="sbatch was not found"):
        orchestrator.submit(write_divider(tmp_path), tmp_path / "run")


@pytest.mark.slurm
def test_a_frozen_fixed_design_is_one_array_with_the_rows_of_a_local_run(slurm, tmp_path):
    study = write_divider(tmp_path, "corners: {temperature: [0, 85]}\nmethod: latin-hypercube")
    local, out, heard = orchestrator.run(study, tmp_path / "local"), tmp_path / AWKWARD, Recorder()
    sent = orchestrator.submit(study, out, cluster={"tasks": 50}, progress=heard)
    assert sent.tasks == slurm.max_array_size and "arrays hold" in heard.notices[0]
    assert orchestrator.submit(study, out, cluster={"tasks": 50}).job_name == sent.job_name
    study.write_text("edited")
    (tmp_path / "divider.cir").unlink()
    run = orchestrator.wait(out)
    assert same_rows(run, local) and run.summary == local.summary
    assert (
        orchestrator.points_of(run, None, [7]) == orchestrator.points_of(local, None, [7])
    ).all()
    assert (out / "report.html").exists() and len(list(out.glob("cluster/*/*/task-*.log"))) == 8
    status = json.loads(spiceyield("status", out, "--json").stdout)
    assert (status["state"], status["round"], status["failed_tasks"]) == ("complete", 1, [])


@pytest.mark.slurm
def test_an_adaptive_method_with_a_frozen_prior_needs_only_one_core(slurm, tmp_path):
    method = "method: {name: scaled-sigma, scales: [1, 1.5, 2], samples: 3000}\n"
    early = orchestrator.run(write_divider(tmp_path, method), tmp_path / "early", seed=2).folder
    more = "prior: early\ntarget: {yield: 99%}\ncluster: {driver_seconds: 0, tasks: 2}"
    study, out = write_divider(tmp_path, method + more), tmp_path / "run"
    local = orchestrator.run(study, tmp_path / "local")
    flags = ["--partition", "single", "--setup", f"rm -f {early}/summary.json", "--wait"]
    done = spiceyield("submit", study, "--out", out, *flags)
    assert "Report:" in done.stdout, done.stderr
    run = orchestrator.open_run(out)
    assert same_rows(run, local) and run.summary == local.summary
    assert done.exit_code == local.exit_status
    assert orchestrator.status(out).round > 1


@pytest.mark.slurm
def test_a_driver_simulates_small_batches_itself(slurm, tmp_path):
    study = write_divider(
        tmp_path, "method: high-sigma\ncorners: {parameters: {vdd: [1.95, 1.96]}}"
    )
    orchestrator.submit(study, tmp_path / "run")
    run, local = orchestrator.wait(tmp_path / "run"), orchestrator.run(study, tmp_path / "local")
    assert same_rows(run, local) and run.summary == local.summary
    assert orchestrator.status(tmp_path / "run").round == 1 < run.summary.details["batches"]


@pytest.mark.slurm
def test_tasks_killed_and_requeued_mid_run_lose_nothing(slurm, tmp_path):
    study, out = write_divider(tmp_path), tmp_path / "run"
    each = orchestrator.check(study, engine="batch").corners["nominal"].seconds
    slow = {"samples": round(6 / each), "engine": "batch"}  # tasks that outlast their first save
    orchestrator.submit(study, out, cluster={"tasks": 2, "file_delay": 1}, **slow)
    slurm.wait_until(lambda: len(list(out.rglob("part-*"))) == 2, "both tasks to save rows")
    first, second = sorted(job for job in slurm.jobs() if "_" in job)
    slurm.call("scontrol", "requeue", first)
    slurm.call("scancel", "--signal=KILL", second)
    midway = orchestrator.status(out)
    assert 0 < midway.simulations < slow["samples"] and midway.failure.high < 1
    slurm.wait_until(lambda: slurm.jobs()[first] == "PENDING", "the task to be requeued")
    assert same_rows(orchestrator.wait(out), orchestrator.run(study, tmp_path / "local", **slow))
    [failed] = orchestrator.status(out).failed_tasks
    assert (failed.task, "CANCELLED" in failed.reason) == (1, True)


@pytest.mark.slurm
def test_after_a_dead_driver_submitting_again_finishes_the_rest(slurm, tmp_path):
    study, out = write_divider(tmp_path), tmp_path / "run"
    orchestrator.submit(study, out, cluster={"tasks": 2, "setup": "[ $SLURM_ARRAY_TASK_ID = 0 ]"})
    slurm.call("scancel", *(job for job in slurm.jobs() if "_" not in job))
    with pytest.raises(SimulationError, match="driver job was cancelled"):
        orchestrator.wait(out)
    shown = spiceyield("status", out).stdout
    assert "500 of 1,000" in shown and "Task 1 of round 1 failed: failed with status 1" in shown
    assert orchestrator.submit(study, out, cluster={"tasks": 1}).samples == 500
    assert same_rows(orchestrator.wait(out), orchestrator.run(study, tmp_path / "local"))


@pytest.mark.slurm
def test_cancel_stops_only_its_own_run_which_a_local_run_then_finishes(slurm, tmp_path):
    study = write_divider(tmp_path, "cluster: {tasks: 2, options: --hold}")
    for name in ("mine", "other"):
        orchestrator.submit(study, tmp_path / name)
    assert orchestrator.cancel(tmp_path / "mine") == 3
    states = [orchestrator.status(tmp_path / name).state for name in ("mine", "other")]
    assert (states, len(slurm.jobs())) == (["cancelled", "queued"], 3)
    orchestrator.run(study, tmp_path / "mine")
    assert orchestrator.status(tmp_path / "mine").state == "complete"


@pytest.mark.slurm
def test_missing_work_is_queued_again_only_so_often(slurm, tmp_path):
    cluster = {"tasks": 1, "retries": 1, "file_delay": 0, "setup": '[ -z "$SLURM_ARRAY_TASK_ID" ]'}
    orchestrator.submit(write_divider(tmp_path), tmp_path / "run", cluster=cluster)
    with pytest.raises(SimulationError, match="1,000 samples are still missing after 2 attempts"):
        orchestrator.wait(tmp_path / "run")
    assert not orchestrator.open_run(tmp_path / "run").summary.complete


@pytest.mark.slurm
def test_ngspice_missing_on_every_node_ends_the_run_with_its_retries_unused(slurm, tmp_path):
    cluster = "{tasks: 1, partition: single, setup: export SPICEYIELD_NGSPICE=/nowhere}"
    study = write_divider(tmp_path, f"cluster: {cluster}")
    done = spiceyield("submit", study, "--out", tmp_path / "run", "--engine", "batch", "--wait")
    said = " ".join(done.stderr.split())
    assert done.exit_code == 3 and "2 attempts" in said
    assert "the node n1 cannot simulate: cannot run the ngspice program" in said


@pytest.mark.slurm
@pytest.mark.parametrize(
    ("cluster", "said"),
    [
        ({"partition": "nowhere"}, "invalid partition"),
        ({"cores": 64}, "Config|can not be"),
        ({"partition": "short", "time": "5"}, "Partition(Config|TimeLimit)"),
    ],
)
def test_a_job_that_slurm_cannot_run_gets_its_reason_at_once(slurm, tmp_path, cluster, said):
    with pytest.raises(InputError, match=said):
        orchestrator.submit(write_divider(tmp_path), tmp_path / "run", cluster=cluster)
    assert not slurm.jobs()
