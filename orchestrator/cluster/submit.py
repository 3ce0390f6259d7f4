"""Send a study to a Slurm cluster."""

import contextlib
import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from orchestrator.circuits.models import require_portable
from orchestrator.cluster import slurm
from orchestrator.cluster.jobs import row_files, scripts_of
from orchestrator.cluster.rounds import first_round, write_points
from orchestrator.cluster.slurm import SlurmError
from orchestrator.cluster.status import cancel, live_jobs
from orchestrator.cluster.submission import Order, Submission
from orchestrator.commands.run import Folder, holding, run_folder
from orchestrator.files.atomic import write_atomic
from orchestrator.files.cache import digest
from orchestrator.sampling.monitor import Monitor
from orchestrator.sampling.prepare import prepare, require_something_to_sample, resolve_study
from orchestrator.sampling.progress import Listener
from orchestrator.sampling.strategy import Strategy
from orchestrator.store import directory
from orchestrator.study import Cluster, Study, StudyLike
from orchestrator.study.origin import Origin, explain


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
    folder = run_folder(resolved, out)
    resolved = _within_site_limits(_with_default_clusters(resolved), listener)
    with prepare(resolved, engine=engine, progress=listener) as prepared:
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
            submission.freeze(prepared.study, manifest, request, prepared.remarks)
            sampled, order = first_round(strategy, folder, monitor)
            write_points(sampled, submission, 1)
            _queue(submission, resolved.cluster, replace(order, rows=row_files(submission)))
            return _described(folder, submission, resolved.cluster, order)


def _with_cluster(study: Study, overrides: Mapping[str, Any]) -> Study:
    given = {key: value for key, value in overrides.items() if value is not None}
    try:
        return study.revised(cluster=Cluster.model_validate({**dict(study.cluster), **given}))
    except ValidationError as error:
        raise explain(error, given, Origin("cluster")) from None


def _with_default_clusters(study: Study) -> Study:
    """What the environment tells sbatch is frozen too, so that `status` asks the same cluster."""
    options = study.cluster.options
    names = os.environ.get("SLURM_CLUSTERS") or os.environ.get("SBATCH_CLUSTERS")
    if not names or slurm.clusters_in(options):
        return study
    return _with_cluster(study, {"options": (*options, f"--clusters={names}")})


def _within_site_limits(study: Study, listener: Listener) -> Study:
    limit = slurm.max_array_size(study.cluster.options)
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
    if driven and not slurm.stuck(jobs) and earlier.frozen.request == request:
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
        if job := next((job for job in live_jobs(submission) if job.hopeless), None):
            raise SlurmError(f"Slurm will never start job {job.id}; its reason is {job.reason}")
    except (SlurmError, KeyboardInterrupt):
        with contextlib.suppress(SlurmError):
            slurm.cancel(submission.job_name, cluster.options)
        shutil.rmtree(submission.home)
        raise
