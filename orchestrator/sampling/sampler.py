"""A study being sampled: its method asks for points, and its circuits answer through the store."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.execution.workers import Workers
from orchestrator.methods.dispatch import run_adaptive
from orchestrator.methods.problem import Outcomes, Problem, Result
from orchestrator.model import Description, Rows
from orchestrator.sampling.evaluator import Deferred, Evaluator, Lookup
from orchestrator.sampling.judging import judge
from orchestrator.sampling.monitor import Monitor
from orchestrator.sampling.strategy import Strategy, design_batches, prior_details
from orchestrator.store.layout import Points
from orchestrator.store.rows import join_rows, no_rows, take_rows

if TYPE_CHECKING:
    from orchestrator.methods.stopping import StoppingRule


@dataclass(frozen=True, slots=True)
class CornerSamples:
    """The samples of one corner, in order."""

    about: Description
    rows: Rows
    outcomes: Outcomes
    result: Result | None
    """Of an adaptive method that has finished."""

    def __len__(self) -> int:
        return len(self.rows.status)


@dataclass(frozen=True, slots=True)
class Sampled:
    """What a `Sampler` found."""

    strategy: Strategy
    corners: dict[str, CornerSamples]
    complete: bool
    stopped: str | None
    """Which rule for stopping, if any, was met."""
    wanted: dict[str, Points]
    """By corner, the points at which it had to stop, since nobody would simulate them."""


class Sampler:
    """Without `workers` that accept a batch, it replays what is stored until more is wanted.

    `record` is given the points that could not be drawn again, with their corner's index, or with
    None if all corners share them.
    """

    def __init__(
        self,
        strategy: Strategy,
        evaluators: Mapping[str, Evaluator],
        workers: Workers | None,
        monitor: Monitor,
        record: Callable[[int | None, Points], None] = lambda *_: None,
    ) -> None:
        self._strategy, self._prepared = strategy, strategy.prepared
        self._evaluators, self._workers, self._monitor = evaluators, workers, monitor
        self._record = record
        self._pieces = {c: [no_rows(len(e.model.about.metrics))] for c, e in evaluators.items()}
        self._results: dict[str, Result] = {}
        self._wanted: dict[str, Points] = {}
        self._stopped: str | None = None

    def run(self) -> Sampled:
        self._monitor.listener.advance(self._monitor.progress)
        if rule := self._strategy.rule:
            with contextlib.suppress(Deferred):
                self._sample_fixed(rule)
        else:
            for corner in self._evaluators:
                with contextlib.suppress(Deferred):
                    self._sample_adaptive(corner)
        if self._wanted:
            return self.so_far()
        for evaluator in self._evaluators.values():
            evaluator.require_a_success()
        return replace(self.so_far(), complete=True)

    def so_far(self) -> Sampled:
        """All that there is, also after `run` was cut short."""
        joined = {corner: join_rows(pieces) for corner, pieces in self._pieces.items()}
        self._pieces = {corner: [rows] for corner, rows in joined.items()}
        shared = min(len(rows.status) for rows in joined.values())
        corners = {}
        for corner, rows in joined.items():
            if self._strategy.rule and len(rows.status) > shared:  # interrupted between corners
                rows = take_rows(rows, np.arange(shared))
            about = self._prepared.models[corner].about
            outcomes = judge(rows, about.metrics, self._prepared.limits)
            corners[corner] = CornerSamples(about, rows, outcomes, self._results.get(corner))
        return Sampled(self._strategy, corners, False, self._stopped, self._wanted)

    def _sample_fixed(self, rule: "StoppingRule") -> None:
        done, looks = 0, rule.looks
        cores = self._workers.count if self._workers else None
        for look in looks:
            for _, points in design_batches(self._prepared, rule.design, done, look, cores):
                self._measure_all_corners(points)
            done = look
            if len(looks) > 1:
                failed = [each.outcomes.failed for each in self.so_far().corners.values()]
                if reason := rule.reason(np.any(failed, axis=0)):
                    self._stopped = reason
                    return

    def _measure_all_corners(self, points: Points) -> None:
        own = partial(self._prepared.own_columns, points=points)
        batches = {corner: each.look_up(own(corner)) for corner, each in self._evaluators.items()}
        try:
            for corner, batch in batches.items():
                self._fill(corner, batch, own(corner))
                self._end_turn(corner)
        finally:
            count = min(batch.leading for batch in batches.values())
            if count and not self._prepared.study.method.traits.independent:
                self._record(None, points[:count])
            for corner, batch in batches.items():
                self._pieces[corner].append(batch.head(count))

    def _sample_adaptive(self, corner: str) -> None:
        study, limits = self._prepared.study, self._prepared.limits
        about, pieces = self._prepared.models[corner].about, self._pieces[corner]

        def evaluate(exact: Floats) -> Outcomes:
            points = exact.astype(np.float32)
            batch = self._evaluators[corner].look_up(points)
            self._fill(corner, batch, points)
            if len(points):
                self._record(list(self._evaluators).index(corner), points)
            pieces.append(batch.rows)
            return judge(batch.rows, about.metrics, limits)

        interim = partial(self._monitor.interim, corner)
        target = study.target.failure if study.target else None
        problem = Problem(about.variables, limits, evaluate, study.seed, interim, target)
        result = run_adaptive(study.method, problem, prior=prior_details(study, corner))
        self._results[corner] = result
        self._end_turn(corner)
        interim(result.failure)
        self._monitor.release(self._strategy.budget - sum(len(rows.status) for rows in pieces))

    def _fill(self, corner: str, batch: Lookup, points: Points) -> None:
        try:
            self._evaluators[corner].simulate(batch, points, self._workers)
        except Deferred as deferred:
            self._wanted[corner] = deferred.points
            raise

    def _end_turn(self, corner: str) -> None:
        if len(self._evaluators) > 1:
            self._evaluators[corner].parts.flush()
        self._prepared.rest(corner)
