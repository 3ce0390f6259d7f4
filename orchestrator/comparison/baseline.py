"""All that a comparison needs of a run, and the one small file that holds it."""

import base64
import json
import lzma
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from orchestrator.arrays import Bools, Floats
from orchestrator.errors import InputError, Place
from orchestrator.estimators.estimate import Estimate
from orchestrator.files.atomic import write_atomic
from orchestrator.files.text import read_text
from orchestrator.store.summary import MetricSummary, strict_json

FORMAT = 1
_KIND = "spiceyield baseline"
_LINE = 96


@dataclass(frozen=True, slots=True, kw_only=True)
class CornerRecord:
    identity: str
    samples: int
    failure: Estimate | None
    metrics: dict[str, MetricSummary]
    trusted: bool = True


@dataclass(frozen=True, slots=True, kw_only=True)
class Header:
    """The part of a baseline that stays readable, so that a new one can be reviewed as a diff."""

    name: str
    method: str
    seed: int
    complete: bool
    lot: int
    """How many samples in a row share a lot or a wafer; 1 if they are independent."""
    specs: dict[str, tuple[float | None, float | None]]
    units: dict[str, str]
    versions: dict[str, str]
    corners: dict[str, CornerRecord]


@dataclass(frozen=True, slots=True, kw_only=True)
class CircuitRecord:
    """What was simulated, to tell what a revision changed."""

    draws: dict[str, str]
    """For each variable, a digest of its first draws; empty where they cannot be paired."""
    settings: dict[str, str]
    """The study's keys that decide the circuit."""
    parts: dict[str, dict[str, str]]
    """By corner: each card of the deck, and the sigma of each value that varies."""


@dataclass(frozen=True, slots=True)
class Columns:
    """The equally weighted samples of one corner."""

    metrics: dict[str, Floats]
    errored: Bools


@dataclass(frozen=True, slots=True)
class Baseline:
    header: Header
    circuit: CircuitRecord
    columns: dict[str, Columns] = field(repr=False)
    """By corner; empty for a method whose points are no random sample of the process."""
    folder: Path | None = None
    """The run directory, unless this was read from a file."""


def write_baseline(baseline: Baseline, path: Path) -> None:
    """Values are kept to the last bit: a rounded one could change sides at a limit."""
    samples = {
        corner: {
            "errored": _pack(columns.errored.tobytes()),
            "metrics": {name: _pack(_by_plane(values)) for name, values in columns.metrics.items()},
        }
        for corner, columns in baseline.columns.items()
    }
    circuit = _pack(json.dumps(strict_json(baseline.circuit)).encode())
    data = {"kind": _KIND, "format": FORMAT, **strict_json(baseline.header)}
    write_atomic(path, json.dumps(data | {"makeup": circuit, "samples": samples}, indent=1) + "\n")


def is_baseline(path: Path) -> bool:
    """Whether the file claims to be one, whatever its name."""
    return path.is_file() and f'"{_KIND}"' in read_text(path)


def read_baseline(path: Path) -> Baseline:
    text, place = read_text(path), Place(str(path))
    try:
        data = json.loads(text)
        if (version := int(data["format"])) <= FORMAT:
            return _restore(data)
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError, lzma.LZMAError):
        cause = "this baseline is damaged; restore it, or save it again with `spiceyield baseline`"
        raise InputError(cause, place) from None
    cause = f"this baseline has format {version}, and this spiceyield reads format {FORMAT}"
    raise InputError(f"{cause}; upgrade it", place)


def _restore(data: dict[str, Any]) -> Baseline:
    header = TypeAdapter(Header).validate_python(data)
    circuit = TypeAdapter(CircuitRecord).validate_json(_unpack(data["makeup"]))
    columns = {}
    for corner, record in header.corners.items() if data["samples"] else ():
        stored = data["samples"][corner]
        errored = np.frombuffer(_unpack(stored["errored"]), np.bool_).reshape(record.samples)
        metrics = {
            name: _from_planes(_unpack(stored["metrics"][name])).reshape(record.samples)
            for name in record.metrics
        }
        columns[corner] = Columns(metrics, errored)
    if header.lot < 1 or not header.corners or set(circuit.parts) != set(header.corners):
        raise ValueError
    return Baseline(header, circuit, columns)


def _by_plane(values: Floats) -> bytes:
    """The first byte of every value, then the second, and so on, which compresses far better."""
    return np.ascontiguousarray(values, "<f8").view(np.uint8).reshape(-1, 8).T.tobytes()


def _from_planes(planes: bytes) -> Floats:
    interleaved = np.frombuffer(planes, np.uint8).reshape(8, -1).T.tobytes()
    return np.frombuffer(interleaved, "<f8").astype(np.float64)


def _pack(content: bytes) -> list[str]:
    text = base64.b64encode(lzma.compress(content, preset=3)).decode()
    return [text[start : start + _LINE] for start in range(0, len(text), _LINE)]


def _unpack(lines: list[str]) -> bytes:
    return lzma.decompress(base64.b64decode("".join(lines)))
