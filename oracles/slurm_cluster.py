"""A real Slurm and munge of our own, run from a temporary folder and bound to loopback.

Tests take the `slurm` fixture; benchmarks use `private_cluster()`. Both point `SLURM_CONF` at it,
so `sbatch` and the rest reach this cluster and no other.
"""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from unittest.mock import patch

import psutil

_PROGRAMS = ("munged", "mungekey", "slurmctld", "slurmd", "sbatch", "scancel", "sinfo", "squeue")
_PATIENCE = 60

# A requeued job may not start again before its credential has expired, hence `cred_expire`.
_CONFIGURATION = """\
ClusterName=private
SlurmctldHost={host}({address})
SlurmctldPort={controller_port}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
TaskProlog={folder}/prolog
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerType=sched/backfill
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1,bf_interval=1
SlurmdParameters=config_overrides
MaxArraySize={max_array_size}
KillWait=10
SlurmdTimeout={node_timeout}
ReturnToService=2
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
{node_lines}
PartitionName=DEFAULT Nodes=ALL MaxTime=INFINITE State=UP
PartitionName=main Default=YES
PartitionName=single Nodes=n1 MaxCPUsPerNode=1
PartitionName=short MaxTime=1
PartitionName=urgent PriorityTier=2 PreemptMode=OFF
"""
# What a task prolog prints changes the environment of the job.
_PROLOG = '#!/bin/sh\n/bin/cat "{folder}/$SLURMD_NODENAME.env" 2>/dev/null || true\n'


@dataclass(frozen=True)
class Cluster:
    """The `nodes` have a slurmd each, and `cores` cores.

    The partition `main` has them all, `single` one core, and `short` a limit of one minute. Jobs in
    `urgent` pre-empt the others.
    """

    folder: Path
    nodes: tuple[str, ...]
    cores: int
    max_array_size: int
    node_timeout: int
    _daemons: dict[str, subprocess.Popen] = field(default_factory=dict)

    @property
    def configuration(self) -> Path:
        return self.folder / "slurm.conf"

    def call(self, *command: str) -> str:
        """What a Slurm client prints when run against this cluster."""
        environment = os.environ | {"SLURM_CONF": str(self.configuration)}
        done = subprocess.run(
            command, env=environment, capture_output=True, text=True, timeout=_PATIENCE
        )
        if done.returncode:
            raise RuntimeError(f"{command[0]}: {done.stderr.strip()}")
        return done.stdout.strip()

    def jobs(self) -> dict[str, str]:
        """The state of each unfinished job or array task, as in `{"7_1": "RUNNING"}`."""
        lines = self.call("squeue", "--noheader", "--array", "--format=%i %T").splitlines()
        return dict(line.split() for line in lines)

    def wait_until(self, ready: Callable[[], object], what: str, seconds: float = _PATIENCE):
        """Poll `ready`; a timeout names `what` and shows the end of the daemons' logs."""
        deadline = time.monotonic() + seconds
        while not ready():
            if time.monotonic() > deadline:
                raise TimeoutError(f"waited {seconds} s for {what}\n{self.logs()}")
            time.sleep(0.1)

    def cancel_all(self) -> None:
        """Empty the queue. A job may submit another as it ends, so cancel until none is left."""

        def emptied() -> bool:
            if not self.jobs():
                return True
            self.call("scancel", "--quiet", f"--user={os.getuid()}")
            return False

        self.wait_until(emptied, "the queue to empty")

    def start(self, daemon: str) -> None:
        """`munged`, `slurmctld`, or the slurmd of a node."""
        munge = [f"--{kind}-file={self.folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        command = {
            "munged": ["munged", "-F", f"--socket={self.folder}/munge.socket", *munge],
            "slurmctld": ["slurmctld", "-D"],
        }.get(daemon, ["slurmd", "-D", "-N", daemon])
        # In a session of its own, so that Ctrl-C leaves it up for as long as jobs need cancelling.
        with (self.folder / f"{daemon}.log").open("a") as log:
            self._daemons[daemon] = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )

    def stop(self, daemon: str) -> None:
        process = self._daemons.pop(daemon)
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()

    def wait_until_up(self) -> None:
        def up() -> bool:
            with suppress(RuntimeError):
                states = self.call("sinfo", "--noheader", "--partition=main", "--format=%t")
                return set(states.split()) <= {"idle", "mix", "alloc"}
            return False

        self.wait_until(up, "the nodes to register")

    @contextmanager
    def controller_stopped(self) -> Iterator[None]:
        self.stop("slurmctld")
        try:
            yield
        finally:
            self.start("slurmctld")
            self.wait_until_up()

    @contextmanager
    def node_without_power(self, node: str, process: psutil.Process) -> Iterator[None]:
        """Kill the node's slurmd and the job that `process` is part of, with no word to anyone."""
        step = next(each for each in process.parents() if each.name() == "slurmstepd")
        slurmd = self._daemons.pop(node)
        for each in [slurmd, step, *step.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                each.kill()
        slurmd.wait()
        try:
            yield
        finally:
            self.start(node)
            self.wait_until_up()

    @contextmanager
    def node_with(self, node: str, variables: Mapping[str, str | None]) -> Iterator[None]:
        """Jobs on `node` see these variables, or for None lack them. Other nodes have ours."""
        for each in self.nodes:  # a job passes its environment on to those that it submits
            values = variables if each == node else {key: os.getenv(key) for key in variables}
            lines = (f"export {k}={v}\n" if v else f"unset {k}\n" for k, v in values.items())
            (self.folder / f"{each}.env").write_text("".join(lines))
        try:
            yield
        finally:
            for each in self.nodes:
                (self.folder / f"{each}.env").unlink()

    def controller_said(self, text: str) -> int:
        """How often its log has `text`."""
        return (self.folder / "slurmctld.log").read_text(errors="replace").count(text)

    def logs(self) -> str:
        return "\n".join(
            f"{log.name}: {line}"
            for log in sorted(self.folder.glob("*.log"))
            for line in log.read_text(errors="replace").splitlines()[-15:]
        )


def obstacle() -> str | None:
    """Why no cluster can be started here, if none can."""
    if missing := [name for name in _PROGRAMS if not shutil.which(name)]:
        return f"needs Slurm and munge; {', '.join(missing)} not found"
    if os.geteuid() != 0:
        return "a private Slurm cluster needs root"
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        return "Slurm binds to the address of the host name, which here is not a loopback one"
    return None


@contextmanager
def private_cluster(
    *, nodes: int = 2, cores: int = 1, max_array_size: int = 8, node_timeout: int = 300
) -> Iterator[Cluster]:
    """Start a cluster; on leaving, cancel its jobs, stop its daemons and delete its folder."""
    if reason := obstacle():
        raise RuntimeError(reason)
    with ExitStack() as stack:
        # munge wants a socket path that is short, and open to all users.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-", dir="/tmp")))
        folder.chmod(0o755)
        names = tuple(f"n{number}" for number in range(1, nodes + 1))
        cluster = Cluster(folder, names, cores, max_array_size, node_timeout)
        _configure(cluster)
        stack.enter_context(patch.dict(os.environ, SLURM_CONF=str(cluster.configuration)))
        _start(cluster, stack)
        stack.callback(cluster.cancel_all)
        yield cluster


def _configure(cluster: Cluster) -> None:
    folder, address = cluster.folder, socket.gethostbyname(socket.gethostname())
    with ExitStack() as held:
        controller_port, *ports = (
            held.enter_context(socket.create_server((address, 0))).getsockname()[1]
            for _ in range(1 + len(cluster.nodes))
        )
    for name in ("state", *(f"spool-{node}" for node in cluster.nodes)):
        (folder / name).mkdir()
    (folder / "prolog").write_text(_PROLOG.format(folder=folder))
    (folder / "prolog").chmod(0o755)
    cluster.configuration.write_text(
        _CONFIGURATION.format(
            host=socket.gethostname().split(".")[0],
            address=address,
            controller_port=controller_port,
            node_lines="\n".join(
                f"NodeName={node} NodeAddr={address} Port={port} "
                f"CPUs={cluster.cores} RealMemory=4000"
                for node, port in zip(cluster.nodes, ports, strict=True)
            ),
            **vars(cluster),
        )
    )


def _start(cluster: Cluster, stack: ExitStack) -> None:
    cluster.call("mungekey", "--create", f"--keyfile={cluster.folder}/munge.key")
    for daemon in ("munged", "slurmctld", *cluster.nodes):
        cluster.start(daemon)
        stack.callback(cluster.stop, daemon)
        cluster.wait_until((cluster.folder / "munge.socket").exists, "munge to listen")
    cluster.wait_until_up()
