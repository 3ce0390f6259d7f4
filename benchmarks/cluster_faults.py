"""One study through every fault of a real three-node Slurm, against a local run of it.

Needs root and Slurm's daemons, and a second ngspice chosen by scripts/unpack_ngspice.sh. One node
keeps the system's ngspice, and so has another version than the submitter.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import orchestrator
from oracles.cluster_faults import SYSTEM_NGSPICE, Faults, has_two_ngspices
from oracles.formula_model import same_rows
from oracles.slurm_cluster import private_cluster

SETTINGS = {"tasks": 3, "time": "1", "driver_seconds": 3, "file_delay": 5}


def strike_tasks(faults: Faults) -> None:
    faults.reach_time_limit()
    print("a task reached its time limit", flush=True)
    faults.preempt()
    print("a task was pre-empted", flush=True)
    faults.restart_controller()
    print("the controller restarted", flush=True)
    faults.lose_node(reported=False)
    print("a node went down under a task", flush=True)


def strike_driver(faults: Faults, out: Path) -> None:
    def let_it_be_refused() -> None:
        time.sleep(SETTINGS["driver_seconds"])  # so that it leaves the next batch to a new round
        faults.stall()
        refusals = "cluster/*/round-*/refused"
        faults.cluster.wait_until(
            lambda: any("Unable to contact" in each.read_text() for each in out.glob(refusals)),
            "the driver to miss the controller",
        )

    faults.reach_time_limit()
    print("the driver reached its time limit", flush=True)
    faults.restart_controller(while_down=let_it_be_refused)
    print("the controller was down when the driver queued a round", flush=True)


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
        strike_tasks(faults)
        if method == "high-sigma":  # only its driver simulates
            faults.stall("driver")
            strike_driver(faults, out)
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
