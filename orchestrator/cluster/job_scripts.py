"""The shell scripts of a cluster run. Only the `setup` lines are code; all else is quoted.

A round is an array of tasks, and a driver that Slurm starts when they have all ended. The driver
writes the next round's script and ends, so no job holds a core while it waits for another.
"""

import re
import shlex
import sys
from dataclasses import dataclass
from pathlib import Path

from orchestrator.errors import InputError, Place
from orchestrator.study import Cluster


@dataclass(frozen=True, slots=True)
class Scripts:
    """For the jobs called `name`, of the submission kept in `home`, in the run directory `run`."""

    cluster: Cluster
    name: str
    run: Path
    home: Path

    def __post_init__(self) -> None:
        if re.search(r"[\\\n]", str(self.run)):
            cause = "Slurm cannot write logs to a path with a backslash or a line break"
            raise InputError(cause, Place(str(self.run)))
        if self.cluster.image and re.search("[,:]", str(self.run)):
            cause = "Apptainer cannot bind a path with a comma or a colon"
            raise InputError(cause, Place(str(self.run)))

    def task(self) -> str:
        return self._job(f'exec {self._launch()} "$round" --task "$SLURM_ARRAY_TASK_ID"')

    def driver(self) -> str:
        # The shell queues the next round, because inside a container there is no sbatch.
        return self._job(
            f'{self._launch()} "$round"',
            f'next={shlex.quote(str(self.home))}/round-"$round"/queue.sh',
            'if [ -e "$next" ]; then exec bash "$next"; fi',
        )

    def queue(self, number: int, tasks: int) -> str:
        """Queues the `tasks` of round `number`, if any, and the driver that follows them."""
        here = self.home / f"round-{number}"
        done, ended = (
            shlex.quote(str(here / "queued")),
            shlex.quote(str(self.home / "outcome.json")),
        )
        lines = ["#!/bin/bash", "set -e", f"if [ -e {done} ] || [ -e {ended} ]; then exit 0; fi"]
        after = ""
        if tasks:
            at_once = f"%{self.cluster.max_parallel}" if self.cluster.max_parallel else ""
            array = [f"--array=0-{tasks - 1}{at_once}", f"--cpus-per-task={self.cluster.cores}"]
            command = self._sbatch([*array, f"--output={_literal(here)}/task-%a.log"])
            lines.append(f"array=$({command} {self._script('task.sh', number)})")
            after = ' --dependency=afterany:"${array%%;*}"'
        command = self._sbatch(["--cpus-per-task=1", f"--output={_literal(here)}/driver.log"])
        lines.append(f"driver=$({command}{after} {self._script('driver.sh', number + 1)})")
        return "\n".join([*lines, f'echo "$driver" > {done}', ""])

    def _sbatch(self, own: list[str]) -> str:
        cluster = self.cluster
        site = {
            "partition": cluster.partition,
            "account": cluster.account,
            "time": cluster.time,
            "mem": cluster.memory,
        }
        words = ["sbatch", "--parsable", "--requeue", "--nodes=1", "--ntasks=1"]
        for option in cluster.options:  # `--qos long` is two words, `--comment=a b` is one
            words += [option] if "=" in option.split()[0] else option.split(maxsplit=1)
        words += [f"--{key}={value}" for key, value in site.items() if value is not None]
        return shlex.join([*words, f"--job-name={self.name}", "--open-mode=append", *own])

    def _script(self, name: str, number: int) -> str:
        return shlex.join([str(self.home / name), str(number)])

    def _launch(self) -> str:
        program = [sys.executable, "-P", "-m", "orchestrator"]
        if (image := self.cluster.image) is not None:
            program = ["apptainer", "exec", "--bind", str(self.run), str(image), "spiceyield"]
        return shlex.join([*program, "job", str(self.home)])

    def _job(self, *lines: str) -> str:
        # The argument is shifted away, or a sourced setup script would take it for its own.
        start = ["#!/bin/bash", "round=$1", "shift", "set -e"]
        trap = "trap 'echo \"failed with status $?: $BASH_COMMAND\" >&2' ERR"
        setup = [trap, *self.cluster.setup, "trap - ERR"] if self.cluster.setup else []
        return "\n".join([*start, *setup, *lines, ""])


def _literal(path: Path) -> str:
    return str(path).replace("%", "%%")
