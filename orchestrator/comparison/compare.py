"""Did this revision get worse? Each side is a run, a study or a baseline file."""

import contextlib
import math
import os
from pathlib import Path

import numpy as np

from orchestrator.circuits.models import restore_model
from orchestrator.commands.run import Folder, run, run_folder
from orchestrator.comparison.baseline import (
    Baseline,
    CircuitRecord,
    Columns,
    CornerRecord,
    Header,
    is_baseline,
    read_baseline,
    write_baseline,
)
from orchestrator.comparison.contrast import contrast
from orchestrator.comparison.differences import cards_of, settings_of, sigmas_of
from orchestrator.comparison.result import Comparison
from orchestrator.display.units import units_of
from orchestrator.errors import InputError, Place
from orchestrator.estimators.change import TOLERANCE
from orchestrator.estimators.estimate import Estimate
from orchestrator.files.cache import digest
from orchestrator.methods.monte_carlo import MonteCarlo
from orchestrator.model import Status
from orchestrator.sampling.inputs import points_of
from orchestrator.sampling.progress import Listener
from orchestrator.store import Run, layout, open_run
from orchestrator.study import Study, StudyLike, load_study

RevisionLike = Run | StudyLike
"""A run or a study, or the path of either, or of a baseline file."""


def compare(
    base: RevisionLike,
    new: RevisionLike,
    out: Folder | None = None,
    *,
    tolerance: float = TOLERANCE,
    samples: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    progress: Listener | None = None,
) -> Comparison:
    """Test a revision for a drop in yield, or for a margin that shrank.

    Args:
        base: A run, a baseline file or a study, which is then run first.
        new: The same, for the revision.
        out: Studies are run into `out/base` and `out/new`; by default, where `run` puts them.
        tolerance: How far a margin may shrink, in sigmas.
        samples: For studies, in place of their own budgets.
        seed: For studies, in place of their own.
        jobs: How many cores to use; by default, all.
        progress: True for a bar, or a `Listener`.

    Example:
        >>> spiceyield.compare(run, wider).verdict
        'regression'
    """
    if not (math.isfinite(tolerance) and tolerance >= 0):
        raise InputError(f"--tolerance is in sigmas, and must be 0 or more, not {tolerance}")
    opened = {"base": open_revision(base), "new": open_revision(new)}
    studies = [revision for revision in opened.values() if isinstance(revision, Study)]
    if not studies and (samples, seed) != (None, None):
        raise InputError("--samples and --seed are for studies, and neither revision is one")

    # Two revisions often have one name, and then neither may take the other's run directory.
    clash = len({_folder(revision) for revision in opened.values()}) == 1

    def finished(role: str) -> Baseline:
        revision = opened[role]
        if isinstance(revision, Baseline):
            return revision
        study = revision.revised(name=f"{revision.name}-{role}") if clash else revision
        folder = None if out is None else Path(out, role)
        return baseline_of(
            run(study, folder, samples=samples, seed=seed, jobs=jobs, progress=progress)
        )

    return contrast(finished("base"), finished("new"), tolerance=tolerance)


def _folder(revision: Baseline | Study) -> Path | None:
    folder = run_folder(revision, None) if isinstance(revision, Study) else revision.folder
    return folder and folder.resolve()


def save_baseline(
    source: RevisionLike,
    file: str | os.PathLike[str],
    *,
    jobs: int | None = None,
    progress: Listener | None = None,
) -> Path:
    """Write all that `compare` needs of a run into one small file.

    The file holds every metric value exactly, at up to about 10 bytes each, under a readable
    summary. It has the deck's instance and parameter lines, but only a digest of each model card.
    Of a rare-event run it keeps no samples. One of a later format is refused.

    Args:
        source: A run, or a study, which is then run first.
        file: It is replaced only if it is a baseline.
        jobs: How many cores to use; by default, all.
        progress: True for a bar, or a `Listener`.

    Example:
        >>> baseline = spiceyield.save_baseline(run, "divider.baseline.json")
        >>> spiceyield.compare(baseline, run).verdict
        'no regression'
    """
    path = Path(file)
    if path.exists() and not is_baseline(path) and path.stat().st_size:
        raise InputError("this is not a baseline, so it is not replaced", Place(str(path)))
    revision = open_revision(source)
    if isinstance(revision, Study):
        revision = baseline_of(run(revision, jobs=jobs, progress=progress))
    write_baseline(revision, path)
    return path


def open_revision(source: RevisionLike) -> Baseline | Study:
    """What `source` holds, checked, without simulating anything."""
    if isinstance(source, Run):
        return baseline_of(source)
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        if not path.exists():
            raise InputError("no such run, study or baseline", Place(str(path)))
        if path.is_dir() or path.name == layout.SUMMARY:
            return baseline_of(open_run(path))
        if is_baseline(path):
            return read_baseline(path)
    return load_study(source)


def baseline_of(source: Run) -> Baseline:
    study, summary = source.study, source.summary
    random = study.method.traits.random
    header = Header(
        name=summary.name,
        method=summary.method,
        seed=summary.seed,
        complete=summary.complete,
        lot=MonteCarlo(source.variables, 1, study.seed, plan=study.variation.plan).step,
        specs={name: (spec.min, spec.max) for name, spec in study.specs.items()},
        units=units_of(source),
        versions=source.versions,
        corners={corner: _record(source, corner) for corner in source.corners},
    )
    circuit = CircuitRecord(
        draws=_draws(source) if random and summary.samples else {},
        settings=settings_of(study),
        parts={corner: _parts(source, corner) for corner in source.corners},
    )
    columns = {corner: _columns(source, corner) for corner in source.corners if random}
    return Baseline(header, circuit, columns, source.folder)


def _record(source: Run, corner: str) -> CornerRecord:
    found = source.summary.at(corner)
    failure = found.failure
    return CornerRecord(
        identity=source.about(corner).identity,
        samples=found.samples,
        failure=Estimate(failure.estimate, failure.low, failure.high) if failure else None,
        metrics=found.metrics,
        trusted=found.trusted,
    )


def _draws(source: Run) -> dict[str, str]:
    """The draws themselves tell whether two runs pair, whatever decided them."""
    draws = {}
    for corner in source.corners:
        first = points_of(source, corner, range(min(2, source.summary.samples)))
        for variable, column in zip(source.about(corner).variables, first.T, strict=True):
            draws[variable.name] = digest(np.round(column, 3).tolist())[:8]
    return draws


def _parts(source: Run, corner: str) -> dict[str, str]:
    with contextlib.closing(restore_model(source.model_json(corner))) as model:
        return cards_of(source.about(corner).deck) | sigmas_of(model)


def _columns(source: Run, corner: str) -> Columns:
    samples = source.samples(corner)
    return Columns(samples.metrics, samples.status >= Status.ERROR)
