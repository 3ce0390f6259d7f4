"""Slurm's reasons and refusals. Those of its accounting, which the rig lacks, are stood in for."""

import os
import shutil
import subprocess

import pytest

import orchestrator
from oracles.divider import write_divider
from oracles.formula_model import Recorder
from orchestrator.cluster.job_scripts import Scripts
from orchestrator.cluster.slurm import SlurmJob, clusters_in, stuck
from orchestrator.cluster.submission import Outcome, Submission
from orchestrator.errors import InputError, SimulationError
from orchestrator.study import Cluster

pytestmark = pytest.mark.xdist_group("slurm")

PASSING = """None Priority Resources Dependency BeginTime Licenses Reservation Prolog Cleaning
PartitionNodeLimit PartitionDown PartitionInactive NodeDown JobHeldUser JobHeldAdmin SchedDefer
JobArrayTaskLimit QOSMaxJobsPerUserLimit QOSMaxSubmitJobPerUserLimit QOSMaxMemoryPerUser
QOSMaxNodePerUserLimit AssocMaxJobsLimit AssocGrpCPUMinutesLimit QOSGrpMemLimit MaxCpuPerAccount
MaxCpuRunMinsPerUser QOSUsageThreshold AccountingPolicy BurstBufferResources"""
LASTING = """QOSMaxMemoryPerJob AssocMaxMemPerJob AssocMaxCpuPerJobLimit QOSMaxGRESMinutesPerJob
QOSMaxWallDurationPerJobLimit QOSMaxCpuPerNode AssocMaxMemPerNode QOSMinCpuNotSatisfied QOSMinGRES
MaxMemPerLimit PartitionTimeLimit BadConstraints InvalidQOS AccountNotAllowed JobHoldMaxRequeue
ReservationDeleted"""


def task(reason, partition="main"):
    return SlurmJob("7_0", 0, "PENDING", reason, partition)


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Puts a shell script in the place of a Slurm command. Each call is noted in `calls`."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")

    def write(name, body):
        (folder / name).write_text(f'#!/bin/bash\necho {name} "$@" >> {tmp_path}/calls\n{body}\n')
        (folder / name).chmod(0o755)

    return write


@pytest.fixture
def submitted(stand_in, tmp_path):
    """Submits to stand-ins, whose queue then shows a task with `reason`."""

    def submit(reason, **cluster):
        stand_in("sbatch", "echo '7;far'")
        for name in ("squeue", "scontrol", "scancel"):
            stand_in(name, "")
        orchestrator.submit(write_divider(tmp_path), tmp_path / "run", cluster=cluster)
        if reason:
            stand_in("squeue", f"echo '7_0|0|PENDING|{reason}|a\n8|N/A|PENDING|Dependency|a'")
        return tmp_path / "run"

    return submit


def test_only_reasons_that_cannot_pass_are_hopeless():
    passing = [*PASSING.split(), "ReqNodeNotAvail, Reserved for maintenance"]
    lasting = [*LASTING.split(), "launch failed requeued held", "Reservation x was deleted"]
    assert [reason for reason in passing + lasting if task(reason).hopeless] == lasting
    assert not task("PartitionTimeLimit", "short,long").hopeless


def test_a_run_is_not_stuck_while_a_task_can_still_move():
    held, driver = task("launch failed requeued held"), SlurmJob("8", None, "PENDING", "Dependency")
    assert stuck([held, driver]) and not stuck([held, task("Priority"), driver])
    assert not stuck([driver])


@pytest.mark.parametrize("reason", ["QOSMaxMemoryPerJob", "launch failed requeued held"])
def test_a_wait_that_cannot_end_gives_the_reason_and_cancels_nothing(submitted, tmp_path, reason):
    run = submitted(reason)
    with pytest.raises(InputError, match=reason):
        orchestrator.wait(run)
    assert reason in orchestrator.status(run).reason
    assert "scancel" not in (tmp_path / "calls").read_text()


def test_a_reason_that_can_pass_is_shown_and_waited_out(submitted, tmp_path):
    run, heard = submitted("PartitionNodeLimit"), Recorder()
    heard.notice = lambda text: Submission.latest(run).end(Outcome(f"heard {text}", 3))
    with pytest.raises(SimulationError, match=r"heard .* waiting: PartitionNodeLimit"):
        orchestrator.wait(run, progress=heard)
    assert "scancel" not in (tmp_path / "calls").read_text()


def test_an_outcome_that_never_shows_is_waited_for_only_so_long(submitted):
    heard = Recorder()
    with pytest.raises(SimulationError, match="did not finish"):
        orchestrator.wait(submitted("", file_delay=1), progress=heard)
    assert "do not show on this machine yet" in heard.notices[0]


@pytest.mark.parametrize("option", ["--clusters=a,b", "--cluster a,b", "-M a,b", "-Ma,b"])
def test_clusters_is_found_in_each_spelling(option):
    assert clusters_in(["-M c", option, "--cluster-constraint=x"]) == ["--clusters=a,b"]


@pytest.mark.parametrize("by_option", [True, False])
def test_every_command_goes_to_the_cluster_of_the_jobs(submitted, tmp_path, monkeypatch, by_option):
    monkeypatch.setattr("orchestrator.cluster.status.CANCEL_SECONDS", 0.3)
    monkeypatch.setenv("SBATCH_CLUSTERS", "other" if by_option else "near,far")
    run = submitted("Priority", options=["--clusters=near,far"] * by_option)
    monkeypatch.delenv("SBATCH_CLUSTERS")
    assert orchestrator.cancel(run) == 2
    calls = (tmp_path / "calls").read_text().splitlines()
    assert {call.split()[0] for call in calls} == {"sbatch", "squeue", "scontrol", "scancel"}
    assert all("--clusters=near,far" in call for call in calls)
    assert any("afterany:7,singleton --clusters=far" in call for call in calls)


@pytest.mark.slurm
def test_a_later_round_is_queued_once_through_time_outs_and_refusals(slurm, stand_in, tmp_path):
    home = tmp_path / "cluster" / "0001-a"
    (home / "round-2").mkdir(parents=True)
    for name in ("task.sh", "driver.sh"):
        (home / name).write_text("#!/bin/sh\n")
    scripts = Scripts(Cluster(options="--hold"), "twice", tmp_path, home)
    (script := home / "round-2" / "queue.sh").write_text(scripts.queue(2, 2))
    stand_in(
        "sbatch",
        f"""case $(wc -l < {tmp_path}/calls) in
        1) {(real := shutil.which("sbatch"))} "${{@/--hold/--exclude=n1,n2}}" ;;
        3) echo AssocMaxSubmitJobLimit >&2; exit 1 ;;
        *) {real} "$@" > /dev/null; echo Socket timed out >&2; exit 1 ;;
        esac""",
    )
    for _ in range(2):  # the second time, as a driver that was pre-empted at the last moment
        (home / "round-2" / "queued").unlink(missing_ok=True)
        subprocess.run(["bash", script], check=True, timeout=60)
    assert len((tmp_path / "calls").read_text().splitlines()) == 4
    driver, *tasks = sorted(slurm.jobs(), key=lambda job: "_" in job)
    assert len(tasks) == 2 and (home / "round-2" / "queued").read_text().startswith(f"{driver};")
    assert f"afterany:{tasks[0].split('_')[0]}" in slurm.call("scontrol", "show", "job", driver)
