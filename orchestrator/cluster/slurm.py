"""Slurm, through its own commands. A run's jobs are known by name, so no accounting is used."""

import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from orchestrator.errors import InputError

PATIENCE_SECONDS = 120

_NEVER = re.compile(
    r"Partition(TimeLimit|NodeLimit|Config)|BadConstraints|Invalid(Account|QOS)"
    r"|AccountNotAllowed|QOSNotAllowed|DependencyNeverSatisfied|\w+PerJobLimit"
)


class SlurmError(InputError):
    """Slurm is absent, or refused; the message is its own."""


@dataclass(frozen=True, slots=True)
class SlurmJob:
    """A job or an array task that has not ended."""

    id: str
    task: int | None
    state: str
    reason: str

    @property
    def hopeless(self) -> bool:
        """Whether it waits for something that waiting will not bring."""
        return self.state == "PENDING" and _NEVER.fullmatch(self.reason) is not None


def require_slurm() -> None:
    if shutil.which("sbatch") is None:
        raise SlurmError(
            "sbatch was not found; submit from a login node of the Slurm cluster, "
            "or use `spiceyield run` on this machine"
        )


def max_array_size() -> int | None:
    """The most tasks that the site allows in one array; None if it does not tell."""
    try:
        configuration = _call("scontrol", "show", "config")
    except SlurmError:
        return None
    limits = re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", configuration)
    return min(map(int, limits), default=None)


def run_script(path: Path) -> None:
    """Run a script of sbatch commands."""
    _call("bash", str(path))


def queued(name: str) -> list[SlurmJob]:
    selection = (f"--name={name}", f"--user={os.getuid()}")
    text = _call("squeue", "--noheader", "--all", "--array", *selection, "--format=%i|%K|%T|%r")
    rows = (line.strip().split("|", 3) for line in text.splitlines() if line.count("|") >= 3)
    return [
        SlurmJob(job, int(task) if task.isdigit() else None, state, reason)
        for job, task, state, reason in rows
    ]


def cancel(name: str) -> None:
    _call("scancel", "--quiet", f"--name={name}", f"--user={os.getuid()}")


def _call(*command: str) -> str:
    # A user's defaults for squeue and scancel would hide some of the run's jobs.
    filters = ("SQUEUE_", "SCANCEL_")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(filters)}
    try:
        done = subprocess.run(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=PATIENCE_SECONDS,
        )
    except FileNotFoundError:
        raise SlurmError(f"{command[0]} was not found; is this a node of the cluster?") from None
    except subprocess.TimeoutExpired:
        raise SlurmError(f"Slurm did not answer in {PATIENCE_SECONDS} s") from None
    if done.returncode:
        raise SlurmError(done.stderr.strip() or f"{command[0]} exited with {done.returncode}")
    return done.stdout
