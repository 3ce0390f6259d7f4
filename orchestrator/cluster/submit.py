"""Send a study to a Slurm cluster, and wait for it."""

import contextlib
import shutil
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from orchestrator.circuits.models import require_portable
from orchestrator.cluster import slurm
from orchestrator.cluster.jobs import scripts_of
from orchestrator.cluster.rounds import first_round, write_points
from orchestrator.cluster.slurm import SlurmError, SlurmJob
from orchestrator.cluster.status import cancel, live_jobs, progress_of, why_it_stopped
from orchestrator.cluster.submission import Order, Submission
from orchestrator.commands.run import Folder, holding, run_folder
from orchestrator.errors import InputError, SimulationError
from orchestrator.files.atomic import write_atomic
from orchestrator.files.cache import digest
from orchestrator.sampling.monitor import Monitor
from orchestrator.sampling.prepare import prepare, require_something_to_sample, resolve_study
from orchestrator.sampling.progress import Listener, Progress
from orchestrator.sampling.strategy import Strategy
from orchestrator.store import Run, directory, open_run
from orchestrator.study import Cluster, Study, StudyLike
from orchestrator.study.origin import Origin, explain

POLL_SECONDS = 0.25
LONGEST_GAP_SECONDS = 30
"""Between questions to Slurm's controller, which all of a site's users share."""
MAX_SILENCES = 10


@dataclass(frozen=True, slots=True)
class Submitted:
    """The first round of a cluster run.

    Example:
        >>> sent = spiceyield.submit(study, "runs/tried", dry_run=True)
        >>> sent.samples, len(sent.scripts)
        (400, 3)
    """

    folder: Path
    job_name: str
    tasks: int
    samples: int
    scripts: dict[str, str]
    """The text of each script, by its path."""


def submit(
    study: StudyLike,
    out: Folder,
    *,
    samples: int | None = None,
    seed: int | None = None,
    engine: str = "auto",
    cluster: Mapping[str, Any] | None = None,
    dry_run: bool = False,
    progress: Listener | None = None,
) -> Submitted:
    """Freeze a study in its run directory, and queue what that lacks as Slurm jobs.

    Args:
        study: The path of its file, a mapping with the same keys, or a `Study`.
        out: The run directory, on a file system that the nodes share.
        samples: The budget for each corner, in place of the study's.
        seed: In place of the study's.
        engine: `auto`, `reload` or `batch`.
        cluster: Keys that override the study's `cluster` section.
        dry_run: Only give the scripts. That writes nothing, and needs no Slurm.
        progress: True for a bar, or a `Listener`.

    Example:
        >>> spiceyield.submit(study, "runs/queued", cluster={"tasks": 4}, dry_run=True).tasks
        4
    """
    listener = progress or Listener()
    resolved = _with_cluster(resolve_study(study, samples=samples, seed=seed), cluster or {})
    if not dry_run:
        slurm.require_slurm()
    resolved, folder = _within_site_limits(resolved, listener), run_folder(resolved, out)
    with prepare(resolved, engine=engine) as prepared:
        require_something_to_sample(prepared)
        for model in prepared.models.values():
            require_portable(model)
        strategy = Strategy.of(prepared)
        monitor = Monitor(prepared, listener, strategy)
        submission = Submission.new(folder)
        scripts_of(submission, resolved.cluster)  # refuses a path that Slurm cannot use
        if dry_run:
            _, order = first_round(strategy, folder, monitor)
            return _described(folder, submission, resolved.cluster, order)
        with holding(prepared, folder, listener):
            manifest = directory.manifest_of(prepared.study, prepared.models)
            request = digest([prepared.study.to_json(), manifest.corners])
            if (earlier := _still_driven(folder, request, listener)) is not None:
                return _described(folder, earlier, resolved.cluster, earlier.order(1))
            submission.freeze(prepared.study, manifest, request)
            sampled, order = first_round(strategy, folder, monitor)
            write_points(sampled, submission, 1)
            _queue(submission, resolved.cluster, order)
            return _described(folder, submission, resolved.cluster, order)


def _with_cluster(study: Study, overrides: Mapping[str, Any]) -> Study:
    given = {key: value for key, value in overrides.items() if value is not None}
    try:
        return study.revised(cluster=Cluster.model_validate({**dict(study.cluster), **given}))
    except ValidationError as error:
        raise explain(error, given, Origin("cluster")) from None


def _within_site_limits(study: Study, listener: Listener) -> Study:
    limit = slurm.max_array_size()
    if not limit or study.cluster.tasks <= limit:
        return study
    if study.cluster.tasks != Cluster().tasks:
        listener.notice(f"this site's arrays hold {limit:,} tasks, so that many share the work")
    return _with_cluster(study, {"tasks": limit})


def _still_driven(folder: Path, request: str, listener: Listener) -> Submission | None:
    """The earlier submission, if it will finish the same study; any other is stopped."""
    earlier = Submission.latest(folder)
    if earlier is None or not (jobs := live_jobs(earlier)):
        return None
    driven = any(job.task is None for job in jobs) and earlier.outcome() is None
    if driven and earlier.frozen.request == request:
        listener.notice("this study is in the queue already")
        return earlier
    listener.notice(f"stopped {cancel(folder)} jobs of the earlier submission; their rows are kept")
    return None


def _described(folder: Path, submission: Submission, cluster: Cluster, order: Order) -> Submitted:
    scripts = scripts_of(submission, cluster)
    texts = {
        str(submission.folder(1) / "queue.sh"): scripts.queue(1, len(order.tasks)),
        str(submission.home / "task.sh"): scripts.task(),
        str(submission.home / "driver.sh"): scripts.driver(),
    }
    return Submitted(folder, submission.job_name, len(order.tasks), order.size, texts)


def _queue(submission: Submission, cluster: Cluster, order: Order) -> None:
    scripts = scripts_of(submission, cluster)
    write_atomic(submission.home / "task.sh", scripts.task())
    write_atomic(submission.home / "driver.sh", scripts.driver())
    try:
        slurm.run_script(submission.write_round(1, order, scripts.queue(1, len(order.tasks))))
        _refuse_hopeless(live_jobs(submission))
    except (SlurmError, KeyboardInterrupt):
        with contextlib.suppress(SlurmError):
            slurm.cancel(submission.job_name)
        shutil.rmtree(submission.home)
        raise


def _refuse_hopeless(jobs: list[SlurmJob]) -> None:
    if stuck := next((job for job in jobs if job.hopeless), None):
        raise SlurmError(f"Slurm will never start job {stuck.id}; its reason is {stuck.reason}")


def wait(run: Folder, *, progress: Listener | None = None) -> Run:
    """Block until a submitted run has ended. Interrupting this leaves its jobs as they are.

    Args:
        run: Its directory.
        progress: True for a bar, or a `Listener`.

    Example:
        >>> sent = spiceyield.submit(study, "runs/queued", cluster={"tasks": 1})
        >>> spiceyield.wait(sent.folder).table() == run.table()
        True
    """
    submission = Submission.latest(Path(run))
    if submission is None:
        raise InputError(f"{run} was never submitted")
    gap, due, silences = 1.0, 0.0, 0
    while (outcome := submission.outcome()) is None:
        if time.monotonic() >= due:
            began = time.monotonic()
            try:
                jobs, silences = live_jobs(submission), 0
            except SlurmError:  # a controller that restarts is no reason to give up
                if (silences := silences + 1) == MAX_SILENCES:
                    raise
            else:
                _look(submission, jobs, progress)
            gap = min(1.2 * gap, LONGEST_GAP_SECONDS)
            due = time.monotonic() + max(gap, 30 * (time.monotonic() - began))
        time.sleep(POLL_SECONDS)
    if outcome.reason:
        kind = InputError if outcome.exit_status == InputError.exit_status else SimulationError
        raise kind(f"the run did not finish: {outcome.reason}")
    return open_run(run)


def _look(submission: Submission, jobs: list[SlurmJob], progress: Listener | None) -> None:
    if not jobs and submission.outcome() is None:
        raise SimulationError(f"the run did not finish: {why_it_stopped(submission)}")
    if any(job.hopeless for job in jobs):
        cancel(submission.run)
        _refuse_hopeless(jobs)
    if progress is not None and any(job.state == "RUNNING" for job in jobs):
        done, budget, failure = progress_of(submission.run, submission)
        progress.advance(Progress(done, budget, done, 1 - failure.estimate if failure else None))
