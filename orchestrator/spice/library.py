"""ngspice as a shared library, inside the child process."""

import ctypes
import math
import os
import re
from collections.abc import Sequence

from orchestrator.spice.protocol import (
    FOURIER_TABLE,
    SETTINGS,
    Job,
    SampleError,
    SpentError,
    Stage,
    Vector,
    cause_in,
    started_up,
    was_aborted,
)

_VOLTAGE = 3
_LINES_KEPT = 1000
"""Of a long log, this many at each end, and between them only the vital ones."""
_VITAL = re.compile(rb"^stdout sy_readout|aborted|interrupted")
_Doubles = ctypes.POINTER(ctypes.c_double)
_Print = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_char_p, ctypes.c_int, ctypes.c_void_p)
_Exit = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.c_int, ctypes.c_bool, ctypes.c_bool, ctypes.c_int, ctypes.c_void_p
)


class _VectorInfo(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("type", ctypes.c_int),
        ("flags", ctypes.c_short),
        ("real", _Doubles),
        ("complex", _Doubles),
        ("size", ctypes.c_int),
    )


class Library:
    """Runs jobs on the one circuit that the library holds."""

    def __init__(self, candidates: Sequence[str]) -> None:
        self._library = library = _load(candidates)
        library.ngGet_Vec_Info.restype = ctypes.POINTER(_VectorInfo)
        library.ngSpice_CurPlot.restype = ctypes.c_char_p
        library.ngSpice_AllVecs.restype = ctypes.POINTER(ctypes.c_char_p)
        self._command = library.ngSpice_Command
        self._printed: list[bytes] = []
        self._exited = False
        self._loaded: str | None = None
        self._callbacks = _Print(self._print), _Exit(self._exit)
        library.ngSpice_Init(self._callbacks[0], None, self._callbacks[1], None, None, None, None)
        self._command(f"set {SETTINGS}".encode())
        self._command(b"version -s")
        self.banner = "\n".join(self.log())
        self.plots: list[dict[str, Vector]] = []
        self.unsettled = False

    def prepare(self, job: Job) -> None:
        self._printed.clear()
        if job.resident and self._loaded != job.deck:
            self._load_deck(job.deck)

    def run(self, job: Job, row: Sequence[float], values: list[float]) -> None:
        """Simulate one row, and append what the job reads to `values`."""
        if job.resident and self._loaded is None:
            self.prepare(job)
        if job.detail == "none":
            self._printed.clear()
        self.plots, self.unsettled = [], False
        try:
            if not job.resident:
                self._load_deck(job.deck.format(*row))
            for stage in job.stages:
                self._run_stage(stage, row)
                values += [self._first(name, 1) for name in stage.scalars]
                values += [self._first(name, math.inf) for name in stage.first_values]
                values += [end for name in stage.extremes for end in self._extremes(name)]
                if job.detail != "none":
                    self.plots.append(self._plot(whole=job.detail == "whole"))
        except SampleError:
            self._loaded = None  # an aborted analysis can leave devices half set up
            raise
        finally:
            if not self._exited:
                # Old plots slow every command down, and could lend a sample their vectors.
                self._command(b"destroy all")
                self._clear(job.clearing)
                self._command(None)

    def _clear(self, commands: Sequence[str]) -> None:
        said = len(self._printed)
        for command in commands:
            self._command(command.encode())
        del self._printed[said:]

    def log(self) -> list[str]:
        return [line[7:].decode(errors="replace") for line in self._printed]

    def complaints(self, start: int = 0) -> list[str]:
        printed = self._printed[start:]
        return [line[7:].decode(errors="replace") for line in printed if line[3:6] == b"err"]

    def _load_deck(self, deck: str) -> None:
        self._command(b"remcirc")
        self._printed.clear()
        lines = [*deck.encode().split(b"\n"), None]
        self._library.ngSpice_Circ((ctypes.c_char_p * len(lines))(*lines))
        self._loaded = deck
        if self._exited:
            raise SpentError(cause_in(self.complaints()))

    def _run_stage(self, stage: Stage, row: Sequence[float]) -> None:
        commands = [*filter(None, stage.commands.format(*row).encode().splitlines())]
        start = len(self._printed)
        if stage.kind == "analysis":
            before = self._library.ngSpice_CurPlot()
            self._command(commands.pop(0))
            if self._library.ngSpice_CurPlot() == before:
                raise SpentError(cause_in(self.complaints()))
            self._judge(self.complaints(start))
        if FOURIER_TABLE in stage.commands:
            for command in commands:
                self._command(command.replace(FOURIER_TABLE.encode(), self._fourier_table()))
        else:
            for command in commands:
                self._command(command)
        if stage.kind == "loop" and not self._exited:
            self._judge(self.complaints(min(start, _LINES_KEPT)))
        if self._exited:
            raise SpentError(cause_in(self.complaints(start)))
        if stage.kind == "strict" and any("Error" in line for line in self.complaints(start)):
            raise SampleError(cause_in(self.complaints(start)))

    def _judge(self, complaints: list[str]) -> None:
        """What ngspice said during an analysis."""
        if not complaints:
            return
        if was_aborted(complaints):
            raise SampleError(cause_in(complaints))
        self.unsettled |= started_up(complaints)
        if any("failed" in line for line in complaints):
            self._loaded = None  # failed gmin stepping leaves its last gmin in the circuit

    def _fourier_table(self) -> bytes:
        names = self._names(self._library.ngSpice_CurPlot())
        tables = [name for name in names if re.fullmatch(rb"fourier\d+", name)]
        return max(tables, key=lambda name: (len(name), name), default=b"sy_none")

    def _names(self, plot: bytes) -> list[bytes]:
        listed, names = self._library.ngSpice_AllVecs(plot), list[bytes]()
        while listed and listed[len(names)]:
            names.append(listed[len(names)])
        return names

    def _first(self, name: str, most: float) -> float:
        found = self._library.ngGet_Vec_Info(name.encode())
        if found and 0 < (vector := found[0]).size <= most:
            if vector.real:
                return vector.real[0]  # type: ignore[no-any-return]
            if vector.complex[1] == 0:
                return vector.complex[0]  # type: ignore[no-any-return]
        return math.nan

    def _extremes(self, name: str) -> tuple[float, float]:
        found = self._library.ngGet_Vec_Info(name.encode())
        series = found[0].real[: found[0].size] if found and found[0].real else []
        return min(series, default=math.nan), max(series, default=math.nan)

    def _plot(self, *, whole: bool) -> dict[str, Vector]:
        plot = self._library.ngSpice_CurPlot()
        said = len(self._printed)
        names = [n for n in self._names(plot) if plot != b"const" or n.startswith(b"sy_")]
        vectors = {}
        for name in reversed(names):
            found = self._library.ngGet_Vec_Info(name)
            if found and (size := (vector := found[0]).size):
                stride, data = (1, vector.real) if vector.real else (2, vector.complex)
                last = stride * (size - 1)
                real, *imaginary = (
                    data[part : last + stride : stride]
                    if whole
                    else [data[part], data[last + part]]
                    for part in range(stride)
                )
                key = name.decode(errors="replace").lower()
                vectors[key] = Vector(
                    size, vector.type == _VOLTAGE, real, imaginary[0] if imaginary else []
                )
        del self._printed[said:]  # it complains of an empty plot, and of each table
        return vectors

    def _print(self, line: bytes, _: int, __: object) -> int:
        if len(self._printed) % 20_000 == 19_999:
            middle = slice(_LINES_KEPT, -_LINES_KEPT)
            self._printed[middle] = filter(_VITAL.search, self._printed[middle])
        self._printed.append(line)
        return 0

    def _exit(self, *_: object) -> int:
        self._exited = True
        return 0


def _load(candidates: Sequence[str]) -> ctypes.CDLL:
    for candidate in candidates[:-1]:
        try:
            return _load_with_neighbours(candidate)
        except OSError:
            continue
    return _load_with_neighbours(candidates[-1])


def _load_with_neighbours(library: str) -> ctypes.CDLL:
    """One that was unpacked from a wheel needs others beside it, where the loader does not look."""
    try:
        return ctypes.CDLL(library)
    except OSError as error:
        folder, missing = library.rpartition("/")[0], str(error).partition(":")[0]
        if not folder or "/" in missing or not os.path.isfile(f"{folder}/{missing}"):  # noqa: PTH113
            raise
        _load_with_neighbours(f"{folder}/{missing}")
        return ctypes.CDLL(library)
