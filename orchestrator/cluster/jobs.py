"""What the jobs of a cluster run do. They have the run directory, and none of the user's files."""

import contextlib
import os
from collections.abc import Iterator

import numpy as np

from orchestrator.cluster.job_scripts import Scripts
from orchestrator.cluster.rounds import plan_round, write_points
from orchestrator.cluster.submission import Order, Outcome, Span, Submission
from orchestrator.errors import SimulationError, SpiceYieldError
from orchestrator.execution.workers import SpareCore, Workers, core_count, local_workers
from orchestrator.sampling.evaluator import Evaluator, open_evaluators
from orchestrator.sampling.monitor import Monitor
from orchestrator.sampling.prepare import Prepared, restore
from orchestrator.sampling.sampler import Sampler
from orchestrator.sampling.strategy import Strategy, design_batches, fixed_rule
from orchestrator.store.inputs import InputDrafts, read_inputs
from orchestrator.store.layout import Points
from orchestrator.store.parts import Parts
from orchestrator.study import Cluster


def scripts_of(submission: Submission, cluster: Cluster) -> Scripts:
    return Scripts(cluster, submission.job_name, submission.run, submission.home)


def work(submission: Submission, number: int, task: int) -> None:
    """Simulate one task's share of round `number`. A second start goes on from the first."""
    allotted = int(os.environ.get("SLURM_CPUS_ON_NODE", submission.study.cluster.cores))
    with (
        _recording_errors(submission, (number, task)),
        restore(submission.run, submission.study, submission.frozen.manifest) as prepared,
        local_workers(min(allotted, core_count())) as workers,
    ):
        writer = f"{submission.home.name}-{number}-{task}-"
        evaluators = {
            corner: Evaluator(
                model, Parts(submission.run, model.about, prepared.study.timeout, writer)
            )
            for corner, model in prepared.models.items()
        }
        spans = submission.order(number).tasks[task]
        for corner, points in _points(prepared, submission, number, spans, workers):
            evaluator = evaluators[corner]
            try:
                evaluator.simulate(evaluator.look_up(points), points, workers)
            finally:
                evaluator.parts.flush()
            prepared.rest(corner)
    submission.end(Outcome(), (number, task))


def _points(
    prepared: Prepared, submission: Submission, number: int, spans: tuple[Span, ...], pool: Workers
) -> Iterator[tuple[str, Points]]:
    if prepared.study.method.adaptive:
        for span in spans:
            assert span.corner is not None
            path = submission.points_file(number, list(prepared.models).index(span.corner))
            points = read_inputs(path, np.arange(span.start, span.stop))
            yield span.corner, points.astype(np.float32)
        return
    design = fixed_rule(prepared).design
    for span in spans:
        for _, shared in design_batches(prepared, design, span.start, span.stop, pool.count):
            for corner in prepared.models:
                yield corner, prepared.own_columns(corner, shared)


def drive(submission: Submission, number: int) -> None:
    """Replay the study; then either write its summary and report, or plan round `number`."""
    if submission.outcome() is not None or (submission.folder(number) / "queue.sh").exists():
        return  # cancelled, or started for a second time
    with (
        _recording_errors(submission),
        restore(submission.run, submission.study, submission.frozen.manifest) as prepared,
    ):
        study, previous = prepared.study, submission.order(number - 1)
        spare = SpareCore(study.cluster.driver_seconds) if study.method.adaptive else None
        strategy = Strategy.of(prepared)
        monitor = Monitor(prepared, None, strategy)
        with (
            open_evaluators(prepared, submission.run, monitor) as evaluators,
            contextlib.closing(InputDrafts(submission.run)) as drafts,
        ):
            sampled = Sampler(strategy, evaluators, spare, monitor, drafts.append).run()
            order = plan_round(sampled, evaluators, previous)
            reason = _reason_to_give_up(submission, number - 1, order, study.cluster)
            if sampled.complete or reason:
                from orchestrator.commands.publish import publish

                publish(sampled, submission.run, evaluators, drafts, monitor)
                if reason:
                    raise SimulationError(reason)
                submission.end(Outcome())
                return
        write_points(sampled, submission, number)
        script = scripts_of(submission, study.cluster).queue(number, len(order.tasks))
        submission.write_round(number, order, script)


def _reason_to_give_up(submission: Submission, last: int, order: Order, cluster: Cluster) -> str:
    if not order.attempt:
        return ""
    previous = submission.order(last)
    outcomes = [submission.outcome((last, task)) for task in range(len(previous.tasks))]
    # Tasks that each knew why they could do nothing would only do the same again.
    futile = order.size >= previous.size and all(each and each.reason for each in outcomes)
    if not futile and order.attempt <= cluster.retries:
        return ""
    failures = [failure_of(submission, last, task) for task in range(len(previous.tasks))]
    reason = next(filter(None, failures), "its rows did not reach the run directory")
    tries = "1 attempt" if order.attempt == 1 else f"{order.attempt} attempts"
    return f"{order.size:,} samples are still missing after {tries}. A task ended with: {reason}"


def failure_of(submission: Submission, number: int, task: int) -> str:
    """Why a task that has left the queue did not finish; empty if it did."""
    if (outcome := submission.outcome((number, task))) is not None:
        return outcome.reason
    words = submission.last_words(number, task)
    return "it was cancelled before it started" if words is None else words or "it was killed"


@contextlib.contextmanager
def _recording_errors(
    submission: Submission, task: tuple[int, int] | None = None
) -> Iterator[None]:
    try:
        yield
    except SpiceYieldError as error:
        submission.end(Outcome(str(error), error.exit_status), task)
        raise
