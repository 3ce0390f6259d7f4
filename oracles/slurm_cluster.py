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
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

_PROGRAMS = ("munged", "mungekey", "slurmctld", "slurmd", "sbatch", "scancel", "sinfo", "squeue")
_PATIENCE = 60

# A requeued job may not start again before its credential has expired, hence `cred_expire`.
_CONFIGURATION = """\
ClusterName=private
SlurmctldHost={host}({address})
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerType=sched/backfill
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1,bf_interval=1
SlurmdParameters=config_overrides
MaxArraySize={max_array_size}
KillWait=2
ReturnToService=2
NodeName=node NodeHostname={host} NodeAddr={address} CPUs={cores} RealMemory=4000
PartitionName=main Nodes=node Default=YES MaxTime=INFINITE State=UP
PartitionName=single Nodes=node MaxCPUsPerNode=1 MaxTime=INFINITE State=UP
"""


@dataclass(frozen=True)
class Cluster:
    """One node. The partition `main` has all of its cores, and `single` one of them."""

    folder: Path
    cores: int
    max_array_size: int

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
def private_cluster(*, cores: int = 2, max_array_size: int = 8) -> Iterator[Cluster]:
    """Start a cluster; on leaving, cancel its jobs, stop its daemons and delete its folder."""
    if reason := obstacle():
        raise RuntimeError(reason)
    with ExitStack() as stack:
        # munge wants a socket path that is short, and open to all users.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-", dir="/tmp")))
        folder.chmod(0o755)
        cluster = Cluster(folder, cores, max_array_size)
        _configure(cluster)
        stack.enter_context(patch.dict(os.environ, SLURM_CONF=str(cluster.configuration)))
        _start(cluster, stack)
        stack.callback(cluster.cancel_all)
        yield cluster


def _configure(cluster: Cluster) -> None:
    address = socket.gethostbyname(socket.gethostname())
    with socket.create_server((address, 0)) as first, socket.create_server((address, 0)) as second:
        controller_port, node_port = first.getsockname()[1], second.getsockname()[1]
    for name in ("state", "spool"):
        (cluster.folder / name).mkdir()
    cluster.configuration.write_text(
        _CONFIGURATION.format(
            host=socket.gethostname().split(".")[0],
            address=address,
            controller_port=controller_port,
            node_port=node_port,
            **vars(cluster),
        )
    )


def _start(cluster: Cluster, stack: ExitStack) -> None:
    folder = cluster.folder
    cluster.call("mungekey", "--create", f"--keyfile={folder}/munge.key")
    files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
    stack.enter_context(_daemon(folder, "munged", "-F", f"--socket={folder}/munge.socket", *files))
    cluster.wait_until((folder / "munge.socket").exists, "munge to listen")
    stack.enter_context(_daemon(folder, "slurmctld", "-D"))
    stack.enter_context(_daemon(folder, "slurmd", "-D", "-N", "node"))

    def idle() -> bool:
        try:
            return cluster.call("sinfo", "--noheader", "--partition=main", "--format=%t") == "idle"
        except RuntimeError:
            return False

    cluster.wait_until(idle, "the node to register")


@contextmanager
def _daemon(folder: Path, *command: str) -> Iterator[None]:
    # In a session of its own, so that Ctrl-C leaves it up for as long as jobs need cancelling.
    with (folder / f"{command[0]}.log").open("w") as log:
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
        )
    try:
        yield
    finally:
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
