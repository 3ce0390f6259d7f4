"""What the jobs of a cluster run do. They have the run directory, and none of the user's files.

The driver replays the study against the stored rows. If they suffice, it writes the summary and the
report. If not, it writes down the points that are missing, for the next round. Before it simulates,
each job checks its node, as `execution.fitness` describes.
"""

import contextlib
import os
import socket
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from orchestrator.cluster.job_scripts import Scripts
from orchestrator.cluster.late_files import arrived, sizes, wait_until
from orchestrator.cluster.rounds import plan_round, write_points
from orchestrator.cluster.submission import Order, Outcome, Span, Submission
from orchestrator.errors import SimulationError, SpiceYieldError
from orchestrator.execution.fitness import UnfitError, ngspice_version, require_fit
from orchestrator.execution.workers import (
    ROUND_SECONDS,
    SpareCore,
    Workers,
    core_count,
    local_workers,
)
from orchestrator.sampling.evaluator import Evaluator, open_evaluators
from orchestrator.sampling.monitor import Monitor
from orchestrator.sampling.prepare import Prepared, restore
from orchestrator.sampling.sampler import Sampler
from orchestrator.sampling.strategy import Strategy, design_batches, fixed_rule
from orchestrator.store import layout
from orchestrator.store.inputs import InputDrafts, read_inputs
from orchestrator.store.layout import Points
from orchestrator.store.parts import Parts
from orchestrator.study import Cluster

_ANSWER = (layout.MANIFEST, layout.STUDY, layout.SUMMARY, layout.REPORT, f"{layout.SAMPLES}/[!.]*")


def scripts_of(submission: Submission, cluster: Cluster) -> Scripts:
    return Scripts(cluster, submission.job_name, submission.run, submission.home)


def work(submission: Submission, number: int, task: int) -> None:
    """Simulate one task's share of round `number`. A second start goes on from the first."""
    writer, outcome = f"{submission.home.name}-{number}-{task}-", Outcome(interrupted=True)
    submission.forget((number, task))
    try:
        _await_orders(submission, number)
        outcome = Outcome(ngspice=_simulate_share(submission, number, task, writer))
    except SpiceYieldError as error:
        outcome = Outcome(str(error), error.exit_status, unfit=isinstance(error, UnfitError))
        raise
    finally:
        left = row_files(submission, writer)
        submission.end(replace(outcome, files=left, node=_node()), (number, task))


def row_files(submission: Submission, writer: str = "") -> dict[str, int]:
    return sizes(submission.run, f"{layout.CIRCUITS}/*/part-{writer}*.parquet")


def _node() -> str:
    return os.environ.get("SLURMD_NODENAME") or socket.gethostname()


def _await_orders(submission: Submission, number: int) -> None:
    """What `submit` and the driver wrote for round `number`, on other machines."""
    wait_until((submission.home / "frozen.json").exists, Cluster().file_delay)
    corners = submission.frozen.manifest.corners.values()
    needed = [layout.circuit_folder(submission.run, each) / layout.MODEL for each in corners]
    needed.append(submission.folder(number) / "order.json")
    wait_until(lambda: all(path.exists() for path in needed), submission.study.cluster.file_delay)


def _simulate_share(submission: Submission, number: int, task: int, writer: str) -> str:
    """Gives the version of ngspice that did it."""
    allotted = int(os.environ.get("SLURM_CPUS_ON_NODE", submission.study.cluster.cores))
    with (
        restore(submission.run, submission.study, submission.frozen.manifest) as prepared,
        local_workers(min(allotted, core_count())) as workers,
    ):
        spans = submission.order(number).tasks[task]
        version = _check_node(prepared, {s.corner for s in spans if s.corner} or prepared.models)
        evaluators = {
            corner: Evaluator(
                model, Parts(submission.run, model.about, prepared.study.timeout, writer)
            )
            for corner, model in prepared.models.items()
        }
        for corner, points in _points(prepared, submission, number, spans, workers):
            evaluator = evaluators[corner]
            try:
                evaluator.simulate(evaluator.look_up(points), points, workers)
            finally:
                evaluator.parts.flush()
            prepared.rest(corner)
    return version


def _check_node(prepared: Prepared, corners: Iterable[str]) -> str:
    """Raise unless this node is fit for these corners; gives its version of ngspice."""
    version = ""
    for corner in corners:
        require_fit(prepared.models[corner], f"the node {_node()}")
        version = ngspice_version(prepared.models[corner])
        prepared.rest(corner)
    return version


def _points(
    prepared: Prepared, submission: Submission, number: int, spans: tuple[Span, ...], pool: Workers
) -> Iterator[tuple[str, Points]]:
    if prepared.study.method.adaptive:
        for span in spans:
            assert span.corner is not None
            path = submission.points_file(number, list(prepared.models).index(span.corner))
            wait_until(path.exists, prepared.study.cluster.file_delay)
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
    try:
        _await_orders(submission, number - 1)
        _await_rows(submission, number - 1)
        with restore(submission.run, submission.study, submission.frozen.manifest) as prepared:
            _drive(replace(prepared, remarks=submission.frozen.remarks), submission, number)
    except SpiceYieldError as error:
        submission.end(Outcome(str(error), error.exit_status, sizes(submission.run, *_ANSWER)))
        raise


def _await_rows(submission: Submission, number: int) -> None:
    """Rows that are late would be taken for lost. A killed task leaves no list to go by."""
    order = submission.order(number)
    silent, files = set(range(len(order.tasks))), dict(order.rows)

    def all_there() -> bool:
        for task in list(silent):
            if (outcome := submission.outcome((number, task))) is not None:
                silent.remove(task)
                files.update(outcome.files)
        return not silent and arrived(submission.run, files)

    requeued = "SLURM_RESTART_COUNT" in os.environ  # which takes minutes
    wait_until(all_there, 0 if requeued else submission.study.cluster.file_delay)


def _drive(prepared: Prepared, submission: Submission, number: int) -> None:
    study, previous = prepared.study, submission.order(number - 1)
    strategy = Strategy.of(prepared)
    monitor = Monitor(prepared, None, strategy)
    with (
        open_evaluators(prepared, submission.run, monitor) as evaluators,
        contextlib.closing(InputDrafts(submission.run)) as drafts,
    ):
        sampled = Sampler(strategy, evaluators, _spare_core(prepared), monitor, drafts.append).run()
        order = plan_round(sampled, evaluators, previous)
        order, reason = _after_failures(submission, number - 1, order, study.cluster)
        if sampled.complete or reason:
            from orchestrator.commands.publish import publish

            publish(sampled, submission.run, evaluators, drafts, monitor)
            if reason:
                raise SimulationError(reason)
            submission.end(Outcome(files=sizes(submission.run, *_ANSWER)))
            return
    write_points(sampled, submission, number)
    script = scripts_of(submission, study.cluster).queue(number, len(order.tasks), order.unfit)
    submission.write_round(number, replace(order, rows=row_files(submission)), script)


def _spare_core(prepared: Prepared) -> SpareCore | None:
    allowance = prepared.study.cluster.driver_seconds
    cheapest = min(model.about.seconds for model in prepared.models.values())
    if not prepared.study.method.adaptive or cheapest >= min(allowance, ROUND_SECONDS):
        return None
    try:
        _check_node(prepared, prepared.models)
    except UnfitError as error:  # planning and reporting need no simulator
        print(f"{error}; the driver leaves all batches to tasks", file=sys.stderr)
        return None
    return SpareCore(allowance)


def _after_failures(
    submission: Submission, last: int, order: Order, cluster: Cluster
) -> tuple[Order, str]:
    """The `order` less the nodes that proved unfit in round `last`, and any reason to give up."""
    previous = submission.order(last)
    outcomes = [submission.outcome((last, task)) for task in range(len(previous.tasks))]
    unfit = previous.unfit | {each.node: each.reason for each in outcomes if each and each.unfit}
    order = replace(order, unfit=unfit)
    if not order.attempt:
        return order, ""
    gained, elsewhere = order.size < previous.size, len(unfit) > len(previous.unfit)
    if gained and elsewhere:  # there are good nodes, and only so many bad ones
        return replace(order, attempt=previous.attempt), ""
    # Tasks that each knew why they could do nothing would only do the same again.
    futile = not gained and not elsewhere and all(each and each.reason for each in outcomes)
    if not futile and order.attempt <= cluster.retries:
        return order, ""
    failures = [failure_of(submission, last, task) for task in range(len(previous.tasks))]
    reason = next(filter(None, failures), "its rows did not reach the run directory")
    tries = "1 attempt" if order.attempt == 1 else f"{order.attempt} attempts"
    missing = f"{order.size:,} samples are still missing after {tries}"
    return order, f"{missing}. A task ended with: {reason}"


def failure_of(submission: Submission, number: int, task: int) -> str:
    """Why a task that has left the queue did not finish; empty if it did."""
    if (outcome := submission.outcome((number, task))) and not outcome.interrupted:
        return outcome.reason
    words = submission.last_words(number, task)
    return "it was cancelled before it started" if words is None else words or "it was killed"
