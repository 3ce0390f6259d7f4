"""ngspice as a program, started for each sample from inside the child process."""

import math
import re
import subprocess
from array import array
from collections.abc import Sequence
from pathlib import Path

from orchestrator.spice.protocol import (
    FOURIER_TABLE,
    SETTINGS,
    Job,
    SampleError,
    Vector,
    cause_in,
    started_up,
    was_aborted,
)


def with_control(deck: str, commands: Sequence[str]) -> str:
    """`deck`, which ends in `.end`, running `commands` when ngspice is given it."""
    lines, calls = "\n".join(filter(None, commands)).split("\n"), 0
    for at, line in enumerate(lines):
        calls += line.startswith("fourier ")
        lines[at] = line.replace(FOURIER_TABLE, f"fourier{calls}1")
    block = [".control", f"set {SETTINGS}", *filter(None, lines), "quit", ".endc", ".end\n"]
    return deck.removesuffix(".end") + "\n".join(block)


class Batch:
    """Runs jobs with `ngspice -b`, which hands its vectors back in raw files."""

    def __init__(self, candidates: Sequence[str]) -> None:
        self._program = candidates[0]
        self._log: list[str] = []
        self._complaints: list[str] = []
        self.banner = self._start("--version").stdout
        self.plots: list[dict[str, Vector]] = []
        self.unsettled = False

    def prepare(self, job: Job) -> None:
        """Nothing stays loaded."""

    def run(self, job: Job, row: Sequence[float], values: list[float]) -> None:
        """Simulate one row, and append what the job reads to `values`."""
        files = [Path(f"stage{number}.raw") for number in range(len(job.stages))]
        commands = ["set filetype=binary"]
        for stage, file in zip(job.stages, files, strict=True):
            file.unlink(missing_ok=True)
            commands.append(stage.commands.format(*row))
            if stage.kind == "analysis" or stage.scalars or job.detail != "none":
                commands.append(f"write {file}")
        deck = job.deck if job.resident else job.deck.format(*row)
        Path("sample.cir").write_text(with_control(deck, commands), encoding="utf-8")
        done = self._start("-b", "sample.cir")
        self._complaints = complaints = done.stderr.splitlines()
        self._log = complaints + done.stdout.splitlines()
        self.unsettled = started_up(complaints)
        if done.returncode < 0:
            raise SampleError(f"ngspice crashed (signal {-done.returncode})")
        self.plots = [
            _read_raw(file, whole=job.detail == "whole" or bool(stage.extremes))
            for stage, file in zip(job.stages, files, strict=True)
        ]
        for stage, plot in zip(job.stages, self.plots, strict=True):
            is_empty = stage.kind == "analysis" and all(name[:3] == "sy_" for name in plot)
            if is_empty or (stage.kind in ("analysis", "loop") and was_aborted(complaints)):
                raise SampleError(cause_in(complaints))
            values += [_first(plot.get(name), 1) for name in stage.scalars]
            values += [_first(plot.get(name), math.inf) for name in stage.first_values]
            for name in stage.extremes:
                series = plot[name].real if name in plot else [math.nan]
                values += min(series), max(series)

    def log(self) -> list[str]:
        return self._log

    def complaints(self) -> list[str]:
        return self._complaints

    def _start(self, *arguments: str) -> subprocess.CompletedProcess[str]:
        command = [self._program, *arguments]
        return subprocess.run(command, capture_output=True, text=True, errors="replace")


def _first(vector: Vector | None, most: float) -> float:
    if vector is None or vector.size > most or any(vector.imaginary[:1]):
        return math.nan
    return vector.real[0]


def _read_raw(file: Path, *, whole: bool) -> dict[str, Vector]:
    """The vectors of a binary raw file by the names that the library gives them."""
    header, _, body = file.read_bytes().partition(b"Binary:\n") if file.exists() else (b"",) * 3
    text = header.decode(errors="replace").lower()
    variables = re.findall(r"^\t\d+\t(\S+)\t(\S+)(.*)$", text, re.MULTILINE)
    if not variables:
        return {}
    parts = 2 if "flags: complex" in text else 1
    data, stride = array("d", body), parts * len(variables)
    vectors = {}
    for number, (name, kind, notes) in enumerate(variables):
        dimensions = re.search(r"dims=([\d,]+)", notes)
        size = math.prod(map(int, dimensions[1].split(","))) if dimensions else len(data) // stride
        series = [list(data[parts * number + part :: stride][:size]) for part in range(parts)]
        real, *imaginary = series if whole else [[each[0], each[-1]] for each in series]
        if wrapped := re.fullmatch(r"([vi])\((.*)\)", name):
            is_branch = wrapped[1] == "i" and not wrapped[2].startswith(("sy_", "@"))
            name = wrapped[2] + ("#branch" if is_branch else "")
        if name.startswith("sy_") or "plotname: constants" not in text:
            vectors[name] = Vector(size, kind == "voltage", real, imaginary[0] if imaginary else [])
    return vectors
