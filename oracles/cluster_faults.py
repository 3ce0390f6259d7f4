"""What goes wrong on a real cluster, done to a study while one of its jobs is simulating.

The study has a metric in Python that stalls each job after a few samples, for as long as a file
is there. So a fault strikes in mid-job on a machine of any speed, and waiting costs no CPU. Each
fault returns once the controller's own log shows that it has struck.
"""

import os
from dataclasses import dataclass
from pathlib import Path

import psutil

from oracles.divider import DECK
from oracles.slurm_cluster import Cluster

SYSTEM_NGSPICE = dict.fromkeys(("SPICEYIELD_NGSPICE", "SPICEYIELD_LIBNGSPICE", "SPICE_SCRIPTS"))
"""For `Cluster.node_with`, in a process for which these variables choose another version."""

_METRIC = """\
import itertools, os, pathlib, time

calls, here = itertools.count(), pathlib.Path(__file__).parent

def stalls():
    role = "tasks" if "SLURM_ARRAY_TASK_ID" in os.environ else "driver"
    return "SLURM_JOB_ID" in os.environ and (here / f"stall-{role}").exists()

def vout(waves):
    if next(calls) == 12 and stalls():
        (here / f"stalled-{os.getpid()}").touch()
        while stalls():
            time.sleep(0.1)
    return waves["v(out)"]
"""
_STUDY = """\
circuit: divider.cir
metrics:
  vout: {{python: stalling.py:vout}}
specs:
  vout: {{max: {limit}}}
method: {method}
"""
_LIMITS = {"monte-carlo": 1.01, "high-sigma": 1.032}


def has_two_ngspices() -> bool:
    return "SPICEYIELD_LIBNGSPICE" in os.environ


@dataclass(frozen=True)
class Faults:
    """For a study in `folder`, whose jobs have been told to `stall`."""

    cluster: Cluster
    folder: Path

    def write_study(self, method: str) -> Path:
        (self.folder / "divider.cir").write_text(DECK)
        (self.folder / "stalling.py").write_text(_METRIC)
        study = self.folder / "study.yaml"
        study.write_text(_STUDY.format(method=method, limit=_LIMITS[method]))
        return study

    def stall(self, *roles: str) -> None:
        """From now on these stall, of `tasks` and `driver`, and the others go on."""
        for mark in [*self.folder.glob("stall-*"), *self.folder.glob("stalled-*")]:
            mark.unlink()
        for role in roles:
            (self.folder / f"stall-{role}").touch()

    def preempt(self) -> None:
        node = self.stalled_job().environ()["SLURMD_NODENAME"]
        before = self.cluster.controller_said("preempted")
        urgent = ["--partition=urgent", f"--nodelist={node}", "--exclusive", "--output=/dev/null"]
        self.cluster.call("sbatch", *urgent, "--wrap=true")
        self._await_log("preempted", before)

    def restart_controller(self) -> None:
        self.stalled_job()
        before = self.cluster.controller_said("Recovered JobId")
        with self.cluster.controller_stopped():
            pass
        self._await_log("Recovered JobId", before)

    def lose_node(self, *, reported: bool) -> None:
        """Unless it is `reported` at once, Slurm notices after the cluster's `node_timeout`."""
        process = self.stalled_job()
        node = process.environ()["SLURMD_NODENAME"]
        task = "{SLURM_ARRAY_JOB_ID}_{SLURM_ARRAY_TASK_ID}".format(**process.environ())
        self.cluster.call("scontrol", "update", f"JobId={task}", "TimeLimit=5")  # to be there still
        before = self.cluster.controller_said("due to failure of node")
        with self.cluster.node_without_power(node, process):
            if reported:
                self.cluster.call(
                    "scontrol", "update", f"NodeName={node}", "State=DOWN", "Reason=x"
                )
            self._await_log("due to failure of node", before)
            self.cluster.call("scontrol", "update", f"NodeName={node}", "State=RESUME")

    def reach_time_limit(self) -> None:
        """Slurm's shortest limit is a minute, and it looks every half minute."""
        process, text = self.stalled_job(), "Time limit exhausted"
        self._await_log(text, self.cluster.controller_said(text))
        self.cluster.wait_until(lambda: not _alive(process.pid), "the job to end", 120)
        for mark in self.folder.glob("stalled-*"):  # of jobs that are ending as well
            mark.unlink()

    def stalled_job(self) -> psutil.Process:
        """The one that stalled last."""

        def stalled() -> list[int]:
            marks = sorted(self.folder.glob("stalled-*"), key=lambda mark: mark.stat().st_mtime)
            return list(filter(_alive, (int(mark.name.split("-")[1]) for mark in marks)))

        self.cluster.wait_until(stalled, "a job to stall", 180)
        return psutil.Process(stalled()[-1])

    def _await_log(self, text: str, before: int) -> None:
        self.cluster.wait_until(lambda: self.cluster.controller_said(text) > before, text, 180)


def _alive(process: int) -> bool:
    try:
        return psutil.Process(process).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
