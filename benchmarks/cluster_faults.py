"""One study through every fault of a real three-node Slurm, against a local run of it.

Needs root and Slurm's daemons, and a second ngspice chosen by scripts/unpack_ngspice.sh. One node
keeps the system's ngspice, and so has another version than the submitter.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import orchestrator
from oracles.cluster_faults import SYSTEM_NGSPICE, Faults, has_two_ngspices
from oracles.formula_model import same_rows
from oracles.slurm_cluster import private_cluster

SETTINGS = {"tasks": 3, "time": "1", "driver_seconds": 3, "file_delay": 5}


def strike(faults: Faults, out: Path) -> Iterator[str]:
    """Each fault in turn, once it has struck."""
    cluster = faults.cluster

    def refused(words: str) -> bool:
        return any(words in each.read_text() for each in out.glob("cluster/*/round-*/refused"))

    faults.stalled_job()
    cluster.call("scontrol", "update", "PartitionName=main", "State=DRAIN")  # takes no new jobs
    faults.reach_time_limit()
    yield "a task reached its time limit"
    cluster.wait_until(lambda: cluster.controller_said("Requeuing"), "the driver to step back", 180)
    assert refused("partition not available")
    yield "the next round was refused, and the driver went back into the queue"
    cluster.wait_until(lambda: "RUNNING" in cluster.jobs().values(), "the driver to start again")
    with cluster.controller_stopped():
        cluster.wait_until(
            lambda: refused("Unable to contact"), "the driver to miss the controller"
        )
    cluster.call("scontrol", "update", "PartitionName=main", "State=UP")
    yield "the controller was down when the driver tried again"
    faults.preempt()
    yield "a task was pre-empted"
    faults.restart_controller()
    yield "the controller restarted under a task"
    faults.lose_node(reported=False)
    yield "a node went down under a task"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("method", choices=["monte-carlo", "high-sigma"])
    method = parser.parse_args().method
    if not has_two_ngspices():
        sys.exit('first: eval "$(sh scripts/unpack_ngspice.sh build/ngspice)"')
    with (
        tempfile.TemporaryDirectory() as name,
        private_cluster(nodes=3, node_timeout=20) as cluster,
        cluster.node_with("n1", SYSTEM_NGSPICE),
    ):
        faults, out = Faults(cluster, Path(name)), Path(name, "run")
        study = faults.write_study(method)
        faults.stall("tasks")
        orchestrator.submit(study, out, cluster=SETTINGS)
        for event in strike(faults, out):
            print(event, flush=True)
        if method == "high-sigma":  # only its driver simulates
            faults.stall("driver")
            faults.reach_time_limit()
            print("the driver reached its time limit", flush=True)
        faults.stall()
        run, local = orchestrator.wait(out), orchestrator.run(study, Path(name, "local"))
        status, same = orchestrator.status(out), same_rows(run, local)
    for task in status.failed_tasks:
        print(f"round {task.round}, task {task.task}: {task.reason}")
    print(f"{status.simulations:,} simulations in {status.round} rounds, on {status.nodes}")
    print(f"the same rows: {same}; the same summary: {run.summary == local.summary}")
    sys.exit(not same or run.summary != local.summary)


if __name__ == "__main__":
    main()
