"""Taking a folder for a run, and writing the run into it, without harm to what is there."""

import contextlib
import fcntl
import itertools
import platform
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from importlib import metadata
from pathlib import Path

from orchestrator.arrays import Bools, Floats
from orchestrator.errors import InputError, Place
from orchestrator.files.atomic import write_atomic
from orchestrator.model import Description, Model, Rows, continues
from orchestrator.store import layout
from orchestrator.store.layout import Manifest
from orchestrator.store.rows import write_rows
from orchestrator.store.summary import FORMAT, Summary
from orchestrator.study import Study

ABANDONED_SECONDS = 3600
"""A draft this old was left by a writer that was killed."""


def manifest_of(study: Study, models: Mapping[str, Model]) -> Manifest:
    versions = {name: metadata.version(name) for name in ("spiceyield", "numpy", "scipy")}
    versions["python"] = platform.python_version()
    for model in models.values():
        versions |= model.about.versions
    corners = {name: model.about.identity for name, model in models.items()}
    return Manifest(
        format=FORMAT, study_folder=str(study.folder), corners=corners, versions=versions
    )


@contextlib.contextmanager
def claim(
    folder: Path, manifest: Manifest, *, set_aside: Callable[[Path], None] | None = None
) -> Iterator[None]:
    """Hold `folder` for the circuits of `manifest`.

    Results for other circuits are refused or, given `set_aside`, moved to the folder that it is
    then told of.
    """
    with _locked(folder):
        if not _holds_other_circuits(folder, manifest):
            _sweep(folder)
            yield
            return
        if set_aside is None:
            raise InputError(
                "this run holds results for another circuit: the deck, its model files, or the "
                "study's parameters, variation, analysis, solver or metrics have changed since. "
                "Choose another --out, or delete the folder",
                Place(str(folder)),
            )
        names = (folder.with_name(f"{folder.name}.{number}") for number in itertools.count(1))
        set_aside(folder.rename(next(name for name in names if not name.exists())))
    with claim(folder, manifest):
        yield


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    if folder.exists() and not folder.is_dir():
        raise InputError("this is a file; a run needs a folder", Place(str(folder)))
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                "another run is writing to this folder; wait for it, or choose another --out",
                Place(str(folder)),
            ) from None
        except OSError:
            pass  # a file system without locks, where atomic files still keep the rows safe
        yield


def _holds_other_circuits(folder: Path, new: Manifest) -> bool:
    known = any(layout.circuit_folder(folder, each).is_dir() for each in new.corners.values())
    try:
        old = layout.read_manifest(folder)
    except layout.NewerFormatError:
        raise
    except InputError:
        taken = [name for name in layout.OWN_NAMES if (folder / name).exists()]
        if taken and not known:  # with one of these circuits inside, only the manifest was lost
            raise InputError(
                f"this folder is not a run, and a run would overwrite its {', '.join(taken)}; "
                "choose another --out",
                Place(str(folder)),
            ) from None
        return False
    results = folder.glob(f"{layout.CIRCUITS}/*/part-*")
    if not any(results) and not any(folder.glob(f"{layout.CLUSTER}/*")):
        return False
    changed = not all(continues(each, old.corners.get(n, each)) for n, each in new.corners.items())
    return changed or not known


def _sweep(folder: Path) -> None:
    for pattern in (f"{layout.SAMPLES}/.*.tmp", f"{layout.CIRCUITS}/*/.*.tmp"):
        for draft in folder.glob(pattern):
            with contextlib.suppress(OSError):
                if time.time() - draft.stat().st_mtime > ABANDONED_SECONDS:
                    draft.unlink()


def write_study(folder: Path, manifest: Manifest, study: Study) -> None:
    """Make `folder` the run of `study`. The answer to an earlier one goes; its rows stay."""
    tables = folder.glob(f"{layout.SAMPLES}/*.parquet")
    for path in (folder / layout.SUMMARY, folder / layout.REPORT, *tables):
        path.unlink(missing_ok=True)
    layout.write_json(folder / layout.MANIFEST, asdict(manifest))
    layout.write_json(folder / layout.STUDY, study.to_json())


def write_circuit(folder: Path, model: Model) -> None:
    home = layout.circuit_folder(folder, model.about.identity)
    layout.write_json(home / layout.ABOUT, asdict(model.about), indent=None)
    layout.write_json(home / layout.MODEL, model.to_json(), indent=None)
    write_atomic(home / "deck.cir", model.about.deck)


def write_samples(
    folder: Path, corner: int, about: Description, rows: Rows, passed: Bools, weights: Floats | None
) -> None:
    extra = {"passed": passed} if weights is None else {"passed": passed, "weight": weights}
    label = {"identity": about.identity, "metrics": about.metrics}
    write_rows(layout.samples_file(folder, corner), rows, about.metrics, extra, label)


def write_summary(folder: Path, summary: Summary) -> None:
    """Written last: where there is a summary, the samples are those that it describes."""
    layout.write_json(folder / layout.SUMMARY, summary.to_json())
