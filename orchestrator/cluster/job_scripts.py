"""The shell scripts of a cluster run. Only the `setup` lines are code; all else is quoted.

A round is an array of tasks, and a driver that Slurm starts when they have all ended. The driver
writes the next round's script and ends, so no job holds a core while it waits for another.
"""

import re
import shlex
import sys
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from orchestrator.cluster.slurm import clusters_in, option_value
from orchestrator.errors import InputError, Place
from orchestrator.study import Cluster

REFUSAL_HOURS = 12
"""How long a driver goes on trying to queue a round."""

_AGAIN_AT_TIME_LIMIT = """\
again() {{
    reason=$(squeue --noheader --states=all --jobs="$SLURM_JOB_ID" --format=%r 2>/dev/null)
    if [ "$reason" = TimeLimit ] && [ "${{SLURM_RESTART_COUNT:-0}}" -lt {retries} ]; then
        scontrol requeue "$SLURM_JOB_ID"
    fi
    exit 143
}}
trap again TERM"""

# Slurm took the same options for the first round, so a refusal now is one that may pass.
_PATIENTLY = """\
unset "${{!SQUEUE_@}}"
refused={refused}
patiently() {{
    local log=$1 script=$2 round=$3 avoid={avoid}
    shift 3
    while [ -z "$(find "$0" -mmin +{minutes})" ]; do
        for pause in 1 2 4 8 15; do
            if [ -e {ended} ]; then return 1; fi
            # An sbatch that timed out may have queued its job all the same, so look first.
            if jobs=$({squeue} 2>>"$refused"); then
                while read -r job cluster state node output; do
                    if [ "$state $node" = 'FAILED n/a' ]; then continue; fi  # it was refused
                    if [[ $output == *"$log"* ]]; then echo "$job;$cluster"; return; fi
                done <<<"$jobs"
                if "$@" ${{avoid:+"$avoid"}} "$script" "$round" 2>>"$refused"; then return; fi
                # With no other node to go to, the tasks report their fault again, and the run ends.
                if grep -q 'node configuration is not available' "$refused"; then avoid=; fi
            fi
            sleep "$pause"
        done
        # Back into the queue: that frees the core, renews the time limit and needs no new job.
        scontrol requeue "$SLURM_JOB_ID" || true
    done
    tail -n 2 "$refused" >&2
    return 1
}}"""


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
            _AGAIN_AT_TIME_LIMIT.format(retries=self.cluster.retries),
            f'{self._launch()} "$round"',
            f'next={shlex.quote(str(self.home))}/round-"$round"/queue.sh',
            'if [ -e "$next" ]; then bash "$next"; fi',
        )

    def queue(self, number: int, tasks: int, unfit: Collection[str] = ()) -> str:
        """Queues the `tasks` of round `number`, if any, and the driver that follows them."""
        here, cluster = self.home / f"round-{number}", self.cluster
        done = shlex.quote(str(here / "queued"))
        lines = ["#!/bin/bash", "set -e"]
        lines.append(f"if [ -e {done} ] || [ -e {self._ended} ]; then exit 0; fi")
        if number > 1:
            lines.append(self._patiently(here, unfit))

        def submit(script: str, argument: int, log: str, own: list[str], more: str = "") -> str:
            command = self._sbatch([*own, f"--output={_literal(here)}/{log}"]) + more
            job = shlex.join([str(self.home / script), str(argument)])
            if number == 1:  # the user is there to hear of a refusal
                return f"$({command} {job})"
            return f"$(patiently /{self.home.name}/{here.name}/{log.split('%')[0]} {job} {command})"

        after = ""
        if tasks:
            at_once = f"%{cluster.max_parallel}" if cluster.max_parallel else ""
            array = [f"--array=0-{tasks - 1}{at_once}", f"--cpus-per-task={cluster.cores}"]
            known = shlex.quote(str(here / "array"))  # to a driver that starts again much later
            lines += [f"if [ -s {known} ]; then array=$(<{known}); else"]
            lines += [f"    array={submit('task.sh', number, 'task-%a.log', array)}"]
            lines += [f'    echo "$array" > {known}', "fi"]
            # As a singleton, a driver never runs beside a second copy of itself or of its tasks.
            after = ' --dependency=afterany:"${array%%;*}",singleton'
            if clusters_in(cluster.options):  # of several, the one that took the array
                lines.append('if [[ $array == *";"* ]]; then beside=--clusters=${array#*;}; fi')
                after += " $beside"
        driver = submit("driver.sh", number + 1, "driver.log", ["--cpus-per-task=1"], after)
        return "\n".join([*lines, f"driver={driver}", f'echo "$driver" > {done}', ""])

    @property
    def _ended(self) -> str:
        return shlex.quote(str(self.home / "outcome.json"))

    def _patiently(self, here: Path, unfit: Collection[str]) -> str:
        options = self.cluster.options
        nodes = ",".join(filter(None, [option_value(options, "--exclude", "-x"), *unfit]))
        squeue = ["squeue", "--noheader", "--all", "--states=all", f"--name={self.name}"]
        squeue += [
            *clusters_in(options),
            "--Format=ArrayJobID,Cluster:64,State,BatchHost:99,StdOut:1000",
        ]
        return _PATIENTLY.format(
            refused=shlex.quote(str(here / "refused")),
            avoid=shlex.quote(f"--exclude={nodes}" if unfit else ""),
            minutes=60 * REFUSAL_HOURS,
            ended=self._ended,
            squeue=shlex.join(squeue),
        )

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

    def _launch(self) -> str:
        program = [sys.executable, "-P", "-m", "orchestrator"]
        if (image := self.cluster.image) is not None:
            program = ["apptainer", "exec", "--bind", str(self.run), str(image), "spiceyield"]
        return shlex.join([*program, "job", str(self.home)])

    def _job(self, *lines: str) -> str:
        # The argument is shifted away, or a sourced setup script would take it for its own.
        start = ["#!/bin/bash", "round=$1", "shift", "set -e"]
        trap = "trap 'echo \"failed with status $? on $SLURMD_NODENAME: $BASH_COMMAND\" >&2' ERR"
        setup = [trap, *self.cluster.setup, "trap - ERR"] if self.cluster.setup else []
        return "\n".join([*start, *setup, *lines, ""])


def _literal(path: Path) -> str:
    return str(path).replace("%", "%%")
