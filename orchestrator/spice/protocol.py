"""What the supervisor and the child that holds ngspice say to each other.

The child imports this, so it needs nothing beyond the standard library.
"""

import marshal
import re
import struct
from typing import IO, Any, Literal, NamedTuple

LOADING = -1
"""The child's progress before the first sample of a job."""

SETTINGS = "num_threads=1 no_histsubst"
"""OpenMP threads would fight the other simulators, and `vdd!` is a node, not an earlier command."""

FOURIER_TABLE = "sy_fourier"
"""In a command, the table of the latest `fourier`, which ngspice numbers anew at each call."""

_LENGTH = struct.Struct("<Q")
_ABORTED = re.compile(r"simulation\(s\) aborted|simulation interrupted|circuit not parsed")
_CAUSE = re.compile(r"error|fatal|singular|too small|limit|undefined|unknown", re.IGNORECASE)


class Stage(NamedTuple):
    """Some commands, and the vectors to read from the plot that they leave current."""

    commands: str
    """A template over the row, a command to a line."""
    kind: Literal["analysis", "loop", "strict", "lenient"] = "lenient"
    """What fails the sample: its first command, an analysis; any analysis; any error; nothing."""
    scalars: tuple[str, ...] = ()
    first_values: tuple[str, ...] = ()
    extremes: tuple[str, ...] = ()
    """Of each of these, the least value and then the greatest."""

    @property
    def reads(self) -> int:
        return len(self.scalars) + len(self.first_values) + 2 * len(self.extremes)


class Job(NamedTuple):
    """What to do for each row of values."""

    deck: str
    stages: tuple[Stage, ...]
    resident: bool = False
    """The deck is plain text that stays loaded, not a template to load for each row."""
    detail: Literal["none", "ends", "whole"] = "none"
    """How much of every vector of every stage to send back, with all that ngspice printed."""
    clearing: tuple[str, ...] = ()
    """Commands that leave the simulator as each row found it. The supervisor fills them in."""


class Vector(NamedTuple):
    size: int
    is_voltage: bool
    real: list[float]
    imaginary: list[float]

    @property
    def is_number(self) -> bool:
        return self.size == 1 and not any(self.imaginary)


class SampleError(Exception):
    """This sample could not be simulated."""


class SpentError(SampleError):
    """Nor can ngspice be trusted with another."""


def was_aborted(log: list[str]) -> bool:
    return any(map(_ABORTED.search, log))


def started_up(log: list[str]) -> bool:
    """Whether ngspice found no DC solution, and took the end of a transient for one."""
    return any("Transient op started" in line for line in log)


def cause_in(log: list[str]) -> str:
    """The lines of ngspice's complaints that say why it gave up."""
    lines = [" ".join(line.split()) for line in log]
    lines = [re.sub(r"^(Trying gmin = \S+ )?(Warning: |doAnalyses: )?", "", n) or n for n in lines]
    causes = list(dict.fromkeys(filter(_CAUSE.search, lines))) or lines
    kept = causes if len(causes) < 4 else [*causes[:2], causes[-1]]
    return "; ".join(kept)[:400] or "ngspice gave no result"


def send(stream: IO[bytes], message: Any) -> None:
    data = marshal.dumps(message)
    stream.write(_LENGTH.pack(len(data)) + data)
    stream.flush()


def receive(stream: IO[bytes]) -> Any:
    """The next message; None if the other side has gone."""
    header = _read(stream, _LENGTH.size)
    data = header and _read(stream, _LENGTH.unpack(header)[0])
    return marshal.loads(data) if data else None


def _read(stream: IO[bytes], size: int) -> bytes:
    data = bytearray()
    while len(data) < size:
        if not (piece := stream.read(size - len(data))):
            return b""
        data += piece
    return bytes(data)
