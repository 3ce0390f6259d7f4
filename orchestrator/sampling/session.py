"""A study being sampled: its method asks for points, and its circuits answer through the store."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.execution.workers import Workers
from orchestrator.methods.dispatch import run_adaptive
from orchestrator.methods.problem import Outcomes, Problem, Result
from orchestrator.model import Description, Rows
from orchestrator.sampling.evaluator import Batch, Evaluator
from orchestrator.sampling.judging import judge
from orchestrator.sampling.prepare import Prepared
from orchestrator.sampling.progress import Listener
from orchestrator.sampling.strategy import (
    design_batches,
    fixed_rule,
    prior_details,
    validate_adaptive,
)
from orchestrator.sampling.tally import Tally
from orchestrator.store import layout
from orchestrator.store.inputs import inputs_writer
from orchestrator.store.layout import Points
from orchestrator.store.parts import Parts
from orchestrator.store.tables import join_rows, no_rows, take_rows


@dataclass(slots=True)
class Trial:
    """The samples of one corner, in order."""

    about: Description
    pieces: list[Rows] = field(default_factory=list)
    result: Result | None = None

    def __len__(self) -> int:
        return sum(len(piece.status) for piece in self.pieces)

    @property
    def rows(self) -> Rows:
        if not self.pieces:
            return no_rows(len(self.about.metrics))
        if len(self.pieces) > 1:
            self.pieces = [join_rows(self.pieces)]
        return self.pieces[0]


class _Unanswered(Exception):
    """A point is not in the store, and there are no workers to simulate it."""


class _Unsaved(Exception):
    """Discards the drafts of inputs that were not saved."""


class Session:
    """Without `workers` that accept a batch, it replays what is stored until more is `wanted`."""

    def __init__(
        self, prepared: Prepared, workers: Workers | None, listener: Listener | None = None
    ) -> None:
        self.prepared = prepared
        self.study = prepared.study
        self.listener = listener or Listener()
        self.rule = None if self.study.method.adaptive else fixed_rule(prepared)
        if self.rule is None:
            validate_adaptive(prepared)
        self.trials = {name: Trial(model.about) for name, model in prepared.models.items()}
        self.evaluators: dict[str, Evaluator] = {}
        self.warnings: list[str] = []
        self.complete = False
        self.inputs_saved = False
        self.satisfied: str | None = None
        """Which rule for stopping, if any, was met."""
        self.wanted: dict[str, Points] = {}
        """By corner, the points of the batch at which a replay stopped that are not stored."""
        self.workers = workers
        self.budget = self.rule.design.count if self.rule else self.study.method.samples
        self.tally = Tally(prepared, self.budget, self.listener, plain=self.rule is not None)
        self._inputs: dict[int | None, Callable[[Points], None]] = {}
        self._drafts = contextlib.ExitStack()
        self._folder: Path | None = None

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            self.listener.warning(text)

    @contextlib.contextmanager
    def storing(self, folder: Path, *, read_only: bool = False) -> Iterator[None]:
        """Answer from the rows in `folder`; new ones are saved there, however this ends."""
        for text in (*self.prepared.warnings, *(self.rule.design.warnings if self.rule else ())):
            self.warn(text)
        self._folder = None if read_only else folder
        for name, model in self.prepared.models.items():
            parts = Parts(folder, model.about, self.study.timeout)
            for path in parts.damaged:
                self.warn(f"{path} is damaged; its samples are simulated again")
            if parts.foreign and not len(parts):
                others = ", ".join(sorted(parts.foreign))
                text = f"the stored rows of another engine or ngspice ({others}) are not used"
                self.listener.notice(self.prepared.at(name, text))
            if not read_only:
                parts.set_damaged_aside()
            self.evaluators[name] = Evaluator(model, parts, partial(self.tally.count, name))
        try:
            with contextlib.suppress(_Unsaved), self._drafts:
                yield
                raise _Unsaved
        finally:
            with contextlib.suppress(OSError):  # would hide the error that is on its way
                self.save_rows()

    def save_rows(self) -> None:
        for evaluator in self.evaluators.values():
            evaluator.parts.flush()

    def save_inputs(self) -> None:
        self._drafts.close()
        self.inputs_saved = True

    def even_out(self) -> None:
        """Keep only the samples that all corners have, should an interrupt fall between them."""
        count = min(len(trial) for trial in self.trials.values())
        for trial in self.trials.values():
            if self.rule is not None and len(trial) > count:
                trial.pieces = [take_rows(trial.rows, np.arange(count))]

    def sample(self) -> None:
        self.listener.advance(self.tally.progress)
        if self.rule is None:
            for corner in self.trials:
                with contextlib.suppress(_Unanswered):
                    self._sample_adaptive(corner)
        else:
            with contextlib.suppress(_Unanswered):
                self._sample_fixed()
        if not self.wanted:
            for evaluator in self.evaluators.values():
                evaluator.require_a_success()
            self.complete = True

    def outcomes(self, corner: str) -> Outcomes:
        trial = self.trials[corner]
        return judge(trial.rows, trial.about.metrics, self.prepared.limits)

    def _sample_fixed(self) -> None:
        assert self.rule is not None
        done, looks = 0, self.rule.looks
        cores = self.workers.count if self.workers else None
        for look in looks:
            for _, points in design_batches(self.prepared, self.rule.design, done, look, cores):
                self._measure_all_corners(points)
            done = look
            if len(looks) > 1:
                failed = np.any([self.outcomes(corner).failed for corner in self.trials], axis=0)
                if reason := self.rule.reason(failed):
                    self.satisfied = reason
                    return

    def _measure_all_corners(self, points: Points) -> None:
        batches = {
            corner: evaluator.look_up(self.prepared.own_columns(corner, points))
            for corner, evaluator in self.evaluators.items()
        }
        try:
            for corner, batch in batches.items():
                self._fill(corner, batch, self.prepared.own_columns(corner, points))
                self._end_turn(corner)
        finally:
            count = min(batch.leading for batch in batches.values())
            self._record_inputs(None, points[:count])
            for corner, batch in batches.items():
                self.trials[corner].pieces.append(batch.head(count))

    def _sample_adaptive(self, corner: str) -> None:
        trial, limits = self.trials[corner], self.prepared.limits

        def evaluate(exact: Floats) -> Outcomes:
            points = exact.astype(np.float32)
            batch = self.evaluators[corner].look_up(points)
            self._fill(corner, batch, points)
            self._record_inputs(list(self.trials).index(corner), points)
            trial.pieces.append(batch.rows)
            return judge(batch.rows, trial.about.metrics, limits)

        interim = partial(self.tally.interim, corner)
        problem = Problem(trial.about.variables, limits, evaluate, self.study.seed, interim)
        prior = prior_details(self.study, corner)
        trial.result = run_adaptive(self.study.method, problem, prior=prior)
        self._end_turn(corner)
        interim(trial.result.failure)
        self.tally.release(self.budget - len(trial))

    def _fill(self, corner: str, batch: Batch, points: Points) -> None:
        if batch.known.all():
            return
        seconds = int((~batch.known).sum()) * self.trials[corner].about.seconds
        if self.workers is None or not self.workers.accepts(seconds):
            self.wanted[corner] = points[~batch.known]
            raise _Unanswered
        self.evaluators[corner].simulate(batch, points, self.workers)

    def _end_turn(self, corner: str) -> None:
        if len(self.trials) > 1:
            self.evaluators[corner].parts.flush()
        self.prepared.rest(corner)

    def _record_inputs(self, corner: int | None, points: Points) -> None:
        if self._folder is None or self.study.method.traits.independent or not len(points):
            return
        if corner not in self._inputs:
            path = layout.inputs_file(self._folder, corner)
            self._inputs[corner] = self._drafts.enter_context(inputs_writer(path, points.shape[1]))
        self._inputs[corner](points)
