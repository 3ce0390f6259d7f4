"""What a cluster run lacks, found by replaying it, and dealt out among the tasks of a round."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from orchestrator.arrays import Bools
from orchestrator.cluster.submission import Order, Span, Submission
from orchestrator.sampling.evaluator import Evaluator, open_evaluators
from orchestrator.sampling.judging import judge
from orchestrator.sampling.monitor import Monitor
from orchestrator.sampling.sampler import Sampled, Sampler
from orchestrator.sampling.strategy import Strategy, design_batches
from orchestrator.store.inputs import inputs_writer

FIRST_ROUND = 10_000
GROWTH = 8
"""A design that may stop early goes out in rounds, of these sizes, and not to its whole budget."""
SHORTEST_TASK_SECONDS = 1.0
"""An adaptive method's small batches are not spread so thin that tasks do little but start."""


def first_round(strategy: Strategy, folder: Path, monitor: Monitor) -> tuple[Sampled, Order]:
    """Replay the study as far as the rows in `folder` allow, and plan the rest. Writes nothing."""
    with open_evaluators(strategy.prepared, folder, monitor, read_only=True) as evaluators:
        sampled = Sampler(strategy, evaluators, None, monitor).run()
        return sampled, plan_round(sampled, evaluators, None)


def plan_round(
    sampled: Sampled, evaluators: Mapping[str, Evaluator], previous: Order | None
) -> Order:
    """The next round of a study that was replayed as far as the store allows."""
    if sampled.complete:
        return Order((), {})
    strategy, wanted = sampled.strategy, sampled.wanted
    cluster = strategy.prepared.study.cluster
    done = {corner: len(samples) for corner, samples in sampled.corners.items()}
    again = previous is not None and any(done[c] < previous.reach.get(c, 0) for c in wanted)
    attempt = previous.attempt + 1 if previous and again else 0
    if strategy.rule is None:
        spans = [Span(corner, 0, len(points)) for corner, points in wanted.items()]
        seconds = sum(len(p) * sampled.corners[c].about.seconds for c, p in wanted.items())
        worth = math.ceil(seconds / (SHORTEST_TASK_SECONDS * cluster.cores))
        reach = {corner: done[corner] + 1 for corner in wanted}
        return Order(deal(spans, min(cluster.tasks, max(1, worth))), reach, attempt)
    start = min(done.values())
    enough = max(FIRST_ROUND, GROWTH * start)
    stop = next((look for look in strategy.rule.looks if look >= enough), strategy.budget)
    if previous and again:
        stop = max(previous.reach.values())
    spans = list(_missing(strategy, evaluators, start, stop))
    return Order(deal(spans, cluster.tasks), dict.fromkeys(done, stop), attempt)


def write_points(sampled: Sampled, submission: Submission, number: int) -> None:
    """An adaptive method's points travel by file; tasks draw those of a fixed design themselves."""
    for index, corner in enumerate(sampled.corners):
        if sampled.strategy.rule is None and (points := sampled.wanted.get(corner)) is not None:
            with inputs_writer(submission.points_file(number, index), points.shape[1]) as append:
                append(points)


def stored_outcomes(
    strategy: Strategy, evaluators: Mapping[str, Evaluator], start: int, stop: int
) -> Iterator[tuple[int, Bools, Bools]]:
    """For each batch of a fixed design: its first sample, which all corners have, which failed."""
    assert strategy.rule is not None
    prepared = strategy.prepared
    for first, points in design_batches(prepared, strategy.rule.design, start, stop):
        known, failed = np.ones(len(points), bool), np.zeros(len(points), bool)
        for corner, evaluator in evaluators.items():
            batch = evaluator.look_up(prepared.own_columns(corner, points))
            known &= batch.known
            failed |= judge(batch.rows, evaluator.model.about.metrics, prepared.limits).failed
        yield first, known, failed


def _missing(
    strategy: Strategy, evaluators: Mapping[str, Evaluator], start: int, stop: int
) -> Iterator[Span]:
    if not all(len(evaluator.parts) for evaluator in evaluators.values()):
        yield Span(None, start, stop)
        return
    stored = stored_outcomes(strategy, evaluators, start, stop)
    missing = np.concatenate([~known for _, known, _ in stored])
    edges = start + np.flatnonzero(np.diff(missing, prepend=False, append=False))
    for first, last in edges.reshape(-1, 2).tolist():
        yield Span(None, first, last)


def deal(spans: Sequence[Span], tasks: int) -> tuple[tuple[Span, ...], ...]:
    """The same samples in at most `tasks` shares, which differ by one sample at most."""
    total = sum(span.stop - span.start for span in spans)
    shares: list[list[Span]] = [[] for _ in range(min(tasks, total))]
    dealt = 0
    for span in spans:
        start = span.start
        while start < span.stop:
            share = dealt * len(shares) // total
            room = -(-(share + 1) * total // len(shares)) - dealt
            stop = min(span.stop, start + room)
            shares[share].append(Span(span.corner, start, stop))
            dealt, start = dealt + stop - start, stop
    return tuple(map(tuple, shares))
