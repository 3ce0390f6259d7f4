"""Where things are in a run directory, and the manifest that says what it holds."""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from orchestrator.errors import InputError, Place
from orchestrator.files.atomic import write_atomic
from orchestrator.files.cache import digest
from orchestrator.model import without_files
from orchestrator.store.summary import FORMAT

T = TypeVar("T")
Points = NDArray[np.float32]
"""Points by variables, rounded as they are simulated and stored."""

MANIFEST = "run.json"
STUDY = "study.json"
SUMMARY = "summary.json"
REPORT = "report.html"
CIRCUITS = "circuits"
SAMPLES = "samples"
CLUSTER = "cluster"
ABOUT, MODEL = "about.json", "model.json"
OWN_NAMES = (MANIFEST, STUDY, SUMMARY, REPORT, CIRCUITS, SAMPLES, CLUSTER)

REPAIR = "run the study again, which reuses every sample that is intact"


@dataclass(frozen=True, slots=True, kw_only=True)
class Manifest:
    """What a run directory holds, and what made it."""

    format: int
    study_folder: str
    corners: dict[str, str]
    """The identity of the circuit at each corner."""
    versions: dict[str, str]


def home_of(path: Path) -> Path:
    """`path` itself, unless it is a `summary.json`, which stands for its run directory."""
    path = Path(os.path.expanduser(path))  # noqa: PTH111 (keeps a bad ~name)
    return path.parent if path.name == SUMMARY and path.is_file() else path


def circuit_folder(folder: Path, identity: str) -> Path:
    """The home of one compiled circuit and of every row simulated on it."""
    return folder / CIRCUITS / digest(without_files(identity))[:16]


def samples_file(folder: Path, corner: int) -> Path:
    return folder / SAMPLES / f"corner-{corner}.parquet"


def inputs_file(folder: Path, corner: int | None) -> Path:
    """The points of one corner or, for None, those that all corners share."""
    return folder / SAMPLES / ("inputs.parquet" if corner is None else f"inputs-{corner}.parquet")


def write_json(path: Path, data: Any, *, indent: int | None = 2) -> None:
    write_atomic(path, json.dumps(data, indent=indent) + "\n")


def read_json(path: Path, kind: type[T], read: Callable[[Path], bytes] = Path.read_bytes) -> T:
    """A file of the run directory, checked to be a `kind`."""
    try:
        data = json.loads(read(path))
        if isinstance(data, dict) and path.name in (MANIFEST, SUMMARY):
            _refuse_newer(data.get("format"), path)
        return TypeAdapter(kind).validate_python(data)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{error.strerror}; {REPAIR}", Place(str(path))) from None
    except (ValueError, RecursionError):
        raise InputError(f"the file is damaged; {REPAIR}", Place(str(path))) from None


class NewerFormatError(InputError):
    """The run was written by a later version."""


def _refuse_newer(version: object, path: Path) -> None:
    if isinstance(version, int) and version > FORMAT:
        raise NewerFormatError(
            f"this run has format {version}, and this spiceyield reads format {FORMAT}; upgrade it",
            Place(str(path)),
        )


def read_manifest(folder: Path) -> Manifest:
    if not folder.is_dir():
        cause = (
            "this is a file, not a run directory" if folder.exists() else "no such run directory"
        )
        raise InputError(cause, Place(str(folder)))
    if not (folder / MANIFEST).exists():
        raise InputError(f"this is not a run directory: it has no {MANIFEST}", Place(str(folder)))
    return read_json(folder / MANIFEST, Manifest)


def read_model(folder: Path, identity: str) -> dict[str, Any]:
    return read_json(circuit_folder(folder, identity) / MODEL, dict[str, Any])
