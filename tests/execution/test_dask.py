import os
import re
import signal
import socket
import threading

import pytest

import orchestrator
from oracles.divider import write_divider
from oracles.formula_model import Recorder, same_rows
from orchestrator.errors import InputError, SimulationError
from tests.conftest import ROOT

distributed = pytest.importorskip("distributed", reason="needs the extra spiceyield[dask]")

LOOPBACK = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.mark.usefixtures("no_report")
def test_a_worker_that_joins_late_gives_the_rows_of_a_local_run(tmp_path):
    study, heard = write_divider(tmp_path, "corners: {temperature: [0, 85]}"), Recorder()
    with distributed.LocalCluster(n_workers=0, **LOOPBACK) as cluster:
        start = threading.Timer(0.2, cluster.scale, [1])
        heard.advance = lambda _: start.ident or start.start()
        run = orchestrator.run(
            study, tmp_path / "dask", scheduler=cluster.scheduler_address, progress=heard
        )
        with distributed.Client(cluster) as client:
            executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) >= 4
    assert same_rows(run, orchestrator.run(study, tmp_path / "local"))


@pytest.mark.usefixtures("no_report")
def test_a_task_that_dask_gives_up_on_ends_the_run_with_its_rows_kept(tmp_path):
    def kill_the_worker(progress):
        if progress.simulated and not killed:
            killed.append(cluster.workers[0].pid)
            os.kill(killed[0], signal.SIGKILL)

    heard, killed = Recorder(), []
    heard.advance = kill_the_worker
    impatient = {"scheduler_kwargs": {"allowed_failures": 0}}
    with distributed.LocalCluster(n_workers=1, **impatient, **LOOPBACK) as cluster:
        remote = {"scheduler": cluster.scheduler_address, "samples": 10**5, "progress": heard}
        with pytest.raises(SimulationError, match="Dask gave up"):
            orchestrator.run(write_divider(tmp_path), tmp_path / "run", **remote)
    assert orchestrator.status(tmp_path / "run").simulations > 0


@pytest.mark.usefixtures("no_report")
def test_an_unfit_worker_is_named_and_the_others_do_its_share(tmp_path):
    def lose_ngspice():
        os.environ["SPICEYIELD_LIBNGSPICE"] = "/nowhere"

    study, heard = write_divider(tmp_path), Recorder()
    with (
        distributed.LocalCluster(n_workers=2, **LOOPBACK) as cluster,
        distributed.Client(cluster) as client,
    ):
        good, bad = client.nthreads()
        client.run(lose_ngspice, workers=[bad])
        remote = {"scheduler": cluster.scheduler_address, "progress": heard}
        run = orchestrator.run(study, tmp_path / "dask", **remote)
        [notice] = heard.notices
        assert "the Dask worker" in notice and "/nowhere" in notice
        client.retire_workers([good])
        with pytest.raises(SimulationError, match="no worker can simulate: the Dask worker"):
            orchestrator.run(study, tmp_path / "alone", **remote)
    assert same_rows(run, orchestrator.run(study, tmp_path / "local"))


@pytest.mark.slurm
@pytest.mark.xdist_group("slurm")
@pytest.mark.usefixtures("no_report")
def test_the_recipe_of_the_manual_runs_on_slurm(slurm, tmp_path, monkeypatch):
    dask = pytest.importorskip("dask")
    pytest.importorskip("dask_jobqueue")
    manual = (ROOT / "docs" / "cluster.md").read_text()
    [recipe] = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    study, names = write_divider(tmp_path).rename(tmp_path / "study.yaml"), {}
    monkeypatch.chdir(tmp_path)
    site = {
        "scheduler-options": {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
        "worker-extra-args": ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"],
        "job-cpu": 1,
        "job-mem": "1G",
    }
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}):
        exec(recipe, names)
    assert same_rows(names["run"], orchestrator.run(study, tmp_path / "local"))
    assert any("Registered to" in log.read_text() for log in tmp_path.glob("slurm-*.out"))


def test_a_scheduler_that_is_not_there_is_a_message(tmp_path, monkeypatch):
    monkeypatch.setattr("orchestrator.execution.dask.CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf, pytest.raises(InputError, match="cannot reach"):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        orchestrator.run(write_divider(tmp_path), tmp_path / "run", scheduler=address)
