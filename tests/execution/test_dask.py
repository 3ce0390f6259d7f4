import os
import signal
import socket
import threading

import pytest

import orchestrator
from oracles.divider import write_divider
from oracles.formula_model import Recorder, same_rows
from orchestrator.errors import InputError, SimulationError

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


def test_a_scheduler_that_is_not_there_is_a_message(tmp_path, monkeypatch):
    monkeypatch.setattr("orchestrator.execution.dask.CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf, pytest.raises(InputError, match="cannot reach"):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        orchestrator.run(write_divider(tmp_path), tmp_path / "run", scheduler=address)
