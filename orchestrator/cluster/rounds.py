"""What a cluster run lacks, found by replaying it, and dealt out among the tasks of a round."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from orchestrator.arrays import Bools
from orchestrator.cluster.submission import Order, Span, Submission
from orchestrator.sampling.judging import judge
from orchestrator.sampling.session import Session
from orchestrator.sampling.strategy import design_batches
from orchestrator.store.inputs import inputs_writer

FIRST_ROUND = 10_000
GROWTH = 8
"""A design that may stop early goes out in rounds, of these sizes, and not to its whole budget."""
SHORTEST_TASK_SECONDS = 1.0
"""An adaptive method's small batches are not spread so thin that tasks do little but start."""


def plan_round(session: Session, previous: Order | None) -> Order:
    """The next round of a session that was replayed as far as the store allows."""
    if session.complete:
        return Order((), {})
    cluster, done = session.study.cluster, {c: len(trial) for c, trial in session.trials.items()}
    again = previous is not None and any(done[c] < previous.reach.get(c, 0) for c in session.wanted)
    attempt = previous.attempt + 1 if previous and again else 0
    if session.rule is None:
        spans = [Span(corner, 0, len(points)) for corner, points in session.wanted.items()]
        seconds = sum(len(p) * session.trials[c].about.seconds for c, p in session.wanted.items())
        worth = math.ceil(seconds / (SHORTEST_TASK_SECONDS * cluster.cores))
        reach = {corner: done[corner] + 1 for corner in session.wanted}
        return Order(deal(spans, min(cluster.tasks, max(1, worth))), reach, attempt)
    start = min(done.values())
    enough = max(FIRST_ROUND, GROWTH * start)
    stop = next((look for look in session.rule.looks if look >= enough), session.budget)
    if previous and again:
        stop = max(previous.reach.values())
    spans = list(_missing(session, start, stop))
    return Order(deal(spans, cluster.tasks), dict.fromkeys(done, stop), attempt)


def write_points(session: Session, submission: Submission, number: int) -> None:
    """An adaptive method's points travel by file; tasks draw those of a fixed design themselves."""
    for index, corner in enumerate(session.trials):
        if session.rule is None and (points := session.wanted.get(corner)) is not None:
            with inputs_writer(submission.points_file(number, index), points.shape[1]) as append:
                append(points)


def stored_outcomes(session: Session, start: int, stop: int) -> Iterator[tuple[int, Bools, Bools]]:
    """For each batch of a fixed design: its first sample, which all corners have, which failed."""
    assert session.rule is not None
    prepared = session.prepared
    for first, points in design_batches(prepared, session.rule.design, start, stop):
        known, failed = np.ones(len(points), bool), np.zeros(len(points), bool)
        for corner, evaluator in session.evaluators.items():
            batch = evaluator.look_up(prepared.own_columns(corner, points))
            known &= batch.known
            failed |= judge(batch.rows, evaluator.model.about.metrics, prepared.limits).failed
        yield first, known, failed


def _missing(session: Session, start: int, stop: int) -> Iterator[Span]:
    if not all(len(evaluator.parts) for evaluator in session.evaluators.values()):
        yield Span(None, start, stop)
        return
    missing = np.concatenate([~known for _, known, _ in stored_outcomes(session, start, stop)])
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
