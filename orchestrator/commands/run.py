"""Run a study, or continue it."""

import contextlib
import errno
import os
import re
from collections.abc import Iterator
from pathlib import Path

from orchestrator.circuits.models import require_portable
from orchestrator.commands.publish import publish
from orchestrator.errors import InputError, Place, SimulationError
from orchestrator.execution.workers import Workers, core_count, local_workers
from orchestrator.sampling.evaluator import open_evaluators
from orchestrator.sampling.monitor import Monitor
from orchestrator.sampling.prepare import (
    Prepared,
    one_blas_thread,
    prepare,
    require_something_to_sample,
    resolve_study,
)
from orchestrator.sampling.progress import Listener
from orchestrator.sampling.sampler import Sampler
from orchestrator.sampling.strategy import Strategy, validate_prior
from orchestrator.store import Run, directory, layout
from orchestrator.store.inputs import InputDrafts
from orchestrator.study import Study, StudyLike

Folder = str | os.PathLike[str]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, raised again once all that was simulated is safe in `run`.

    Example:
        >>> class Impatient(spiceyield.Listener):
        ...     def advance(self, progress):
        ...         raise KeyboardInterrupt
        >>> try:
        ...     spiceyield.run(study, "runs/cut", progress=Impatient())
        ... except spiceyield.Interrupted as interruption:
        ...     print(interruption.run.summary.complete)
        False
    """

    def __init__(self, run: Run) -> None:
        super().__init__()
        self.run = run


def run(
    study: StudyLike,
    out: Folder | None = None,
    *,
    method: str | None = None,
    samples: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    engine: str = "auto",
    scheduler: str | None = None,
    progress: Listener | None = None,
) -> Run:
    """Simulate what a study needs and `out` does not hold yet, and write the summary and report.

    Args:
        study: The path of its file, a mapping with the same keys, or a `Study`.
        out: The run directory. By default `runs/<study name>`, from where the run of another
            circuit is moved aside.
        method: The name of another method than the study's, which then has its default settings.
        samples: The budget for each corner, in place of the study's.
        seed: In place of the study's.
        jobs: How many cores to use; by default, all.
        engine: `auto`, `reload` or `batch`.
        scheduler: The address of a Dask scheduler, whose workers then simulate instead.
        progress: True for a bar, or a `Listener`.

    Example:
        >>> hot = spiceyield.run(study | {"temperature": 125}, "runs/hot", samples=100)
        >>> hot.summary.simulations, (hot.folder / "report.html").exists()
        (100, True)
    """
    resolved = resolve_study(study, method=method, samples=samples, seed=seed)
    folder, jobs = run_folder(resolved, out), core_count(jobs)
    listener = progress or Listener()
    with prepare(resolved, engine=engine, jobs=jobs, progress=listener) as prepared:
        require_something_to_sample(prepared)
        with _workers(prepared, jobs, scheduler, listener) as workers:
            return sample_into(folder, prepared, workers, listener, set_aside=out is None)


def sample_into(
    folder: Path,
    prepared: Prepared,
    workers: Workers,
    listener: Listener | None = None,
    *,
    set_aside: bool = False,
) -> Run:
    """However the sampling ends, leave a summary of as much as there is."""
    strategy = Strategy.of(prepared)
    monitor = Monitor(prepared, listener, strategy)
    with (
        holding(prepared, folder, monitor.listener, set_aside=set_aside),
        open_evaluators(prepared, folder, monitor) as evaluators,
        contextlib.closing(InputDrafts(folder)) as drafts,
        one_blas_thread(),
    ):
        sampler = Sampler(strategy, evaluators, workers, monitor, drafts.append)
        try:
            return publish(sampler.run(), folder, evaluators, drafts, monitor)
        except KeyboardInterrupt:
            kept = publish(sampler.so_far(), folder, evaluators, drafts, monitor)
            raise Interrupted(kept) from None
        except SimulationError:
            with contextlib.suppress(OSError):
                publish(sampler.so_far(), folder, evaluators, drafts, monitor)
            raise


def run_folder(study: Study, out: Folder | None) -> Path:
    """Where the run of `study` goes, given that its prior can be used."""
    name = re.sub(r"^\.|[/\\\x00-\x1f]", "_", study.name)[:100]
    folder = Path("runs", name) if out is None else Path(os.path.expanduser(out))  # noqa: PTH111
    prior = study.method.prior
    if prior is not None and layout.home_of(prior).resolve() == folder.resolve():
        raise InputError("this is the study's prior; choose another --out", Place(str(folder)))
    validate_prior(study)
    return folder


@contextlib.contextmanager
def holding(
    prepared: Prepared, folder: Path, listener: Listener, *, set_aside: bool = False
) -> Iterator[None]:
    """Take `folder` for the study, and freeze its circuits there."""

    def tell(moved: Path) -> None:
        listener.notice(f"the circuit has changed, so the earlier run was moved to {moved}")

    manifest = directory.manifest_of(prepared.study, prepared.models)
    try:
        with directory.claim(folder, manifest, set_aside=tell if set_aside else None):
            directory.write_study(folder, manifest, prepared.study)
            for model in prepared.models.values():
                directory.write_circuit(folder, model)
            yield
    except OSError as error:
        advice = "choose another --out"
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            advice = "make room, and the same command continues from what was saved"
        elif not str(error.filename).startswith((str(folder), *map(str, folder.parents[:-1]))):
            raise
        cause = f"cannot write the run: {error.strerror or error}; {advice}"
        raise InputError(cause, Place(str(folder))) from None


def _workers(
    prepared: Prepared, jobs: int, scheduler: str | None, listener: Listener
) -> contextlib.AbstractContextManager[Workers]:
    if scheduler is None:
        return local_workers(jobs)
    from orchestrator.execution.dask import dask_workers

    for model in prepared.models.values():
        require_portable(model)
    return dask_workers(scheduler, prepared.models.values(), listener.notice)
