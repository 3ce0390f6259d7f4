"""A revision, from a run, a study or a baseline file, and that file written."""

import contextlib
import os
from pathlib import Path

import numpy as np

from orchestrator.circuits.models import restore_model
from orchestrator.commands.run import run
from orchestrator.comparison.baseline import (
    Baseline,
    Columns,
    CornerRecord,
    Header,
    Makeup,
    is_baseline,
    read_baseline,
    write_baseline,
)
from orchestrator.comparison.edits import cards_of, settings_of, sigmas_of
from orchestrator.display.units import units_of
from orchestrator.errors import InputError, Place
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


def save_baseline(
    source: RevisionLike,
    file: str | os.PathLike[str],
    *,
    jobs: int | None = None,
    progress: Listener | None = None,
) -> Path:
    """Write all that `compare` needs of a run into one file. A study is run first."""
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
    makeup = Makeup(
        draws=_draws(source) if random and summary.samples else {},
        settings=settings_of(study),
        parts={corner: _parts(source, corner) for corner in source.corners},
    )
    columns = {corner: _columns(source, corner) for corner in source.corners if random}
    return Baseline(header, makeup, columns, source.folder)


def _record(source: Run, corner: str) -> CornerRecord:
    found = source.summary.at(corner)
    failure = found.failure
    return CornerRecord(
        identity=source.about(corner).identity,
        samples=found.samples,
        failure=Estimate(failure.estimate, failure.low, failure.high) if failure else None,
        metrics=found.metrics,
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
