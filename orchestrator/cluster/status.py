"""How far a run is, and how to stop its jobs."""

import os
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from orchestrator.cluster import slurm
from orchestrator.cluster.jobs import failure_of
from orchestrator.cluster.rounds import stored_outcomes
from orchestrator.cluster.slurm import SlurmError, SlurmJob
from orchestrator.cluster.submission import Outcome, Submission
from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.estimators.estimate import Estimate
from orchestrator.sampling.evaluator import Evaluator, open_evaluators
from orchestrator.sampling.monitor import Monitor
from orchestrator.sampling.prepare import restore
from orchestrator.sampling.sampler import Sampler
from orchestrator.sampling.strategy import Strategy
from orchestrator.store import layout
from orchestrator.store.run import read_study
from orchestrator.store.summary import Summary

CANCELLED = Outcome("it was cancelled", 130)
CANCEL_SECONDS = 60
LATE = "its jobs have ended, and their last files do not show on this machine yet"

State = Literal["complete", "running", "queued", "failed", "cancelled", "unfinished"]


@dataclass(frozen=True, slots=True)
class FailedTask:
    """A task that left the queue without finishing. Later rounds make up for it."""

    round: int
    task: int
    reason: str


@dataclass(frozen=True, slots=True, kw_only=True)
class RunStatus:
    """A run at this moment, be it local or on a cluster.

    Example:
        >>> found = spiceyield.status(run)
        >>> found.simulations, found.budget, found.jobs
        (400, 400, ())
    """

    state: State
    reason: str
    simulations: int
    budget: int
    failure: Estimate | None
    """The estimate so far."""
    round: int
    jobs: tuple[SlurmJob, ...]
    failed_tasks: tuple[FailedTask, ...]
    nodes: dict[str, str] = field(default_factory=dict)
    """Those that finished a task, each with the version of ngspice that ran there."""


def status(run: str | os.PathLike[str]) -> RunStatus:
    """How far a run is, from its directory and Slurm's queue. Nothing is written.

    Args:
        run: A run, or its directory.

    Example:
        >>> spiceyield.status(run).state
        'complete'
    """
    folder = Path(run)
    layout.read_manifest(folder)
    submission, jobs, reason = Submission.latest(folder), [], ""
    try:
        jobs = live_jobs(submission)
    except SlurmError as error:
        reason = f"the queue cannot be seen from here: {error}"
    summary = None
    if (folder / layout.SUMMARY).exists():
        summary = layout.read_json(folder / layout.SUMMARY, Summary)
    state: State = "unfinished"
    failure: Estimate | None
    if summary is not None and summary.complete:
        state, reason = "complete", ""
        done, budget, failure = summary.simulations, summary.simulations, summary.failure
    else:
        done, budget, failure = progress_of(folder, submission)
        if submission is not None and not reason:
            state, reason = _state(submission, jobs)
    return RunStatus(
        state=state,
        reason=reason,
        simulations=done,
        budget=budget,
        failure=failure,
        round=submission.rounds if submission else 0,
        jobs=tuple(jobs),
        failed_tasks=_failed_tasks(submission, jobs) if submission else (),
        nodes=_nodes(submission) if submission else {},
    )


def cancel(run: str | os.PathLike[str]) -> int:
    """Stop the jobs of this run and of no other, and say how many. Their rows so far are kept.

    Args:
        run: A run, or its directory.

    Example:
        >>> spiceyield.cancel(run)
        0
    """
    layout.read_manifest(Path(run))
    submission = Submission.latest(Path(run))
    if submission is None or not (jobs := live_jobs(submission)):
        return 0
    if submission.outcome() is None:
        submission.end(CANCELLED)  # first, so that a driver that slips through queues nothing
    deadline = time.monotonic() + CANCEL_SECONDS
    while live_jobs(submission) and time.monotonic() < deadline:
        slurm.cancel(submission.job_name, submission.study.cluster.options)
        time.sleep(0.5)
    return len(jobs)


def live_jobs(submission: Submission | None) -> list[SlurmJob]:
    if submission is None or submission.copied:
        return []
    return slurm.queued(submission.job_name, submission.study.cluster.options)


def why_it_waits(submission: Submission, jobs: list[SlurmJob]) -> str:
    """Slurm's reasons for the jobs that are not running, and what to do if they cannot pass."""
    if hopeless := [job for job in jobs if job.hopeless]:
        job = hopeless[0]
        mend = f"`scontrol release {job.id}`" if job.held else "`scontrol update`"
        return (
            f"Slurm will not start job {job.id} by itself; its reason is {job.reason}. "
            f"The jobs stay queued: use {mend}, or submit again to replace them"
        )
    if refusal := submission.refusal():
        return f"the driver keeps trying to queue round {submission.rounds}: {refusal}"
    reasons = {job.reason for job in jobs if job.waiting and not job.follows_tasks} - {"None"}
    return f"Slurm's reason for waiting: {'; '.join(sorted(reasons))}" if reasons else ""


def how_it_ended(submission: Submission) -> Literal["well", "badly", "unknown"]:
    """Of a submission with neither jobs nor an outcome, by what Slurm recalls of its driver."""
    try:
        jobs = slurm.queued(submission.job_name, submission.study.cluster.options, ended=True)
    except SlurmError:
        return "unknown"
    if not (drivers := [job for job in jobs if job.task is None and job.id.isdigit()]):
        return "unknown"
    state = max(drivers, key=lambda job: int(job.id)).state
    if state == "FAILED" and not submission.last_words(submission.rounds, None):
        return "unknown"  # it has said why, in a file that is yet to show
    return "well" if state == "COMPLETED" else "badly"


def why_it_stopped(submission: Submission) -> str:
    """For a submission that has left the queue without an outcome."""
    number = submission.rounds
    words = submission.last_words(number, None)
    if words is None and not (submission.folder(number) / "queued").exists():
        return f"round {number} could not be queued: {submission.last_words(number - 1, None)}"
    if words is None:
        return "its driver job was cancelled before it started"
    return f"its driver job ended with: {words}" if words else "its driver job was killed"


def _state(submission: Submission, jobs: list[SlurmJob]) -> tuple[State, str]:
    outcome = submission.outcome()
    if outcome == CANCELLED:
        return "cancelled", ""
    if outcome is not None:
        return "failed" if outcome.reason else "unfinished", outcome.reason
    if not jobs and how_it_ended(submission) == "well":
        return "running", LATE
    if not jobs:
        return "failed", why_it_stopped(submission)
    state: State = "queued" if all(job.waiting for job in jobs) else "running"
    if not any(job.task is None for job in jobs):
        return state, "its driver job is gone, so it must be submitted again"
    return state, why_it_waits(submission, jobs)


def _nodes(submission: Submission) -> dict[str, str]:
    outcomes = submission.task_outcomes()
    finished = (it for it in outcomes if it and it.node and not it.reason and not it.interrupted)
    return dict(sorted((outcome.node, outcome.ngspice) for outcome in finished))


def _failed_tasks(submission: Submission, jobs: list[SlurmJob]) -> tuple[FailedTask, ...]:
    live, last = {job.task for job in jobs}, submission.rounds
    return tuple(
        FailedTask(number, task, reason)
        for number in range(1, last + 1)
        if (submission.folder(number) / "queued").exists()
        for task in range(len(submission.order(number).tasks))
        if (number < last or task not in live) and (reason := failure_of(submission, number, task))
    )


def progress_of(folder: Path, submission: Submission | None) -> tuple[int, int, Estimate | None]:
    """The simulations that an unfinished run has, its budget, and its estimate so far."""
    if submission is not None and submission.outcome() is None:
        study, manifest = submission.study, submission.frozen.manifest
    else:
        manifest = layout.read_manifest(folder)
        study = read_study(folder, manifest)
    with restore(folder, study, manifest) as prepared:
        strategy = Strategy.of(prepared)
        monitor = Monitor(prepared, None, strategy)
        with open_evaluators(prepared, folder, monitor, read_only=True) as evaluators:
            if strategy.rule is None:
                Sampler(strategy, evaluators, None, monitor).run()
                failure = monitor.worst_interim
            else:
                rounds = submission.rounds if submission else 0
                reach = submission.order(rounds).reach if submission and rounds else {}
                failure = _count_stored(strategy, evaluators, max(reach.values(), default=0))
        return monitor.progress.done, monitor.progress.budget, failure


def _count_stored(
    strategy: Strategy, evaluators: Mapping[str, Evaluator], reach: int
) -> Estimate | None:
    """Tasks leave gaps up to `reach`; past it, the samples end at the first empty batch."""
    assert strategy.rule is not None
    study, pieces = strategy.prepared.study, []
    for first, known, failed in stored_outcomes(strategy, evaluators, 0, strategy.budget):
        pieces.append(failed[known])
        if first >= reach and not known.any():
            break
    failed = np.concatenate(pieces)
    if not len(failed) or not study.specs:
        return None
    if study.method.traits.independent:
        return strategy.rule.estimate(failed)
    return clopper_pearson(failed.sum(), len(failed))  # with gaps, a design has lost its balance
