"""Slurm, through its own commands. A run's jobs are known by name, so no accounting is used.

The reasons for which a job waits are those in the source of Slurm 22.05 and 24.11.
"""

import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from orchestrator.errors import InputError

PATIENCE_SECONDS = 120

# From the reasons of Slurm 22.05 and 24.11 (job_state_reason.c), and the texts that slurmctld puts
# in their place. Every other reason can pass by itself: a limit on a user's or a group's total, a
# deliberate hold, and PartitionNodeLimit, which is also given while nodes are down or drained.
_BEYOND_LIMITS = re.compile(
    r"(Assoc|QOS)Max\w+Per(Job|Node)(Limit)?|QOSMin\w+|MaxMemPerLimit"
    r"|Partition(TimeLimit|Config)|BadConstraints|Invalid(Account|QOS)|(Account|QOS)NotAllowed"
    r"|.* permitted to use this partition.*|DependencyNeverSatisfied|DeadLine"
)
_HELD_AFTER_FAILURE = re.compile(
    r".* requeued held|job requeued in .* state|JobHoldMaxRequeue|BurstBufferOperation"
    r"|Reservation(Deleted|Invalid| .* was deleted| .* is invalid)"
)


class SlurmError(InputError):
    """Slurm is absent, or refused; the message is its own."""


@dataclass(frozen=True, slots=True)
class SlurmJob:
    """A job or an array task."""

    id: str
    task: int | None
    state: str
    reason: str
    partition: str = ""

    @property
    def held(self) -> bool:
        """Whether Slurm has set it aside after a failure, until someone releases it."""
        return self.waiting and _HELD_AFTER_FAILURE.fullmatch(self.reason) is not None

    @property
    def hopeless(self) -> bool:
        """Whether it waits for something that waiting will not bring."""
        # Of several partitions, the reason speaks only of the one that was tried last.
        beyond = _BEYOND_LIMITS.fullmatch(self.reason) is not None and "," not in self.partition
        return self.held or (self.waiting and beyond)

    @property
    def waiting(self) -> bool:
        return self.state in ("PENDING", "REQUEUE_HOLD", "RESV_DEL_HOLD", "SPECIAL_EXIT")

    @property
    def follows_tasks(self) -> bool:
        """Whether it is a driver that merely waits for its round."""
        return self.task is None and self.reason == "Dependency"


def stuck(jobs: Sequence[SlurmJob]) -> bool:
    """Whether none of a run's jobs will move until someone steps in."""
    return {job.hopeless for job in jobs if not job.follows_tasks} == {True}


def option_value(options: Sequence[str], long: str, short: str) -> str:
    """The last value that sbatch `options` give to an option, in any of its spellings."""
    found = (re.fullmatch(rf"(?:{long}(?:=|\s+)|{short}\s*)(.+)", each) for each in options)
    return next((match[1].strip() for match in reversed(list(found)) if match), "")


def clusters_in(options: Sequence[str]) -> list[str]:
    """The argument, if any, that sends Slurm's other commands where `options` send sbatch."""
    names = option_value(options, "--clusters?", "-M")
    return [f"--clusters={names}"] if names else []


def require_slurm() -> None:
    if shutil.which("sbatch") is None:
        raise SlurmError(
            "sbatch was not found; submit from a login node of the Slurm cluster, "
            "or use `spiceyield run` on this machine"
        )


def max_array_size(options: Sequence[str]) -> int | None:
    """The most tasks that the site allows in one array; None if it does not tell."""
    try:
        configuration = _call("scontrol", *clusters_in(options), "show", "config")
    except SlurmError:
        return None
    limits = re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", configuration)
    return min(map(int, limits), default=None)


def run_script(path: Path) -> None:
    """Run a script of sbatch commands."""
    _call("bash", str(path))


def queued(name: str, options: Sequence[str], *, ended: bool = False) -> list[SlurmJob]:
    """The jobs called `name`; with `ended`, also those of the last minutes that have ended."""
    listing = ["--noheader", "--all", "--array", "--format=%i|%K|%T|%r|%P"]
    text = _call("squeue", *listing, *["--states=all"] * ended, *_selection(name, options))
    rows = (line.strip().split("|", 4) for line in text.splitlines() if line.count("|") >= 3)
    return [
        SlurmJob(job, int(task) if task.isdigit() else None, *rest) for job, task, *rest in rows
    ]


def cancel(name: str, options: Sequence[str]) -> None:
    _call("scancel", "--quiet", *_selection(name, options))


def _selection(name: str, options: Sequence[str]) -> list[str]:
    return [f"--name={name}", f"--user={os.getuid()}", *clusters_in(options)]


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
