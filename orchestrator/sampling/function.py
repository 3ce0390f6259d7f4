"""A study's circuit as a function that other analyses can call: parallel, and stored."""

import contextlib
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.errors import InputError, nearest_or_all
from orchestrator.execution.workers import Workers, local_workers
from orchestrator.methods.problem import Outcomes, Problem
from orchestrator.model import Description, Model, Rows
from orchestrator.sampling.evaluator import Evaluator
from orchestrator.sampling.judging import judge, limits_of
from orchestrator.sampling.monitor import Monitor
from orchestrator.sampling.prepare import prepare, require_something_to_sample, resolve_study
from orchestrator.sampling.progress import Listener
from orchestrator.store.parts import Parts
from orchestrator.study import Study, StudyLike


@dataclass(frozen=True, slots=True)
class OpenProblem:
    """One corner of a study, ready to simulate any points."""

    study: Study
    _evaluator: Evaluator
    _workers: Workers

    @property
    def model(self) -> Model:
        return self._evaluator.model

    @property
    def about(self) -> Description:
        return self.model.about

    @property
    def problem(self) -> Problem:
        """What a method needs: the points' margins against the study's specs."""
        limits = limits_of(self.study.specs)

        def evaluate(points: Floats) -> Outcomes:
            return judge(self.measure(points), self.about.metrics, limits)

        return Problem(self.about.variables, limits, evaluate, self.study.seed)

    def measure(self, points: Floats) -> Rows:
        """The metrics at each point."""
        rounded = np.asarray(points, np.float32)
        batch = self._evaluator.look_up(rounded)
        self._evaluator.simulate(batch, rounded, self._workers)
        return batch.rows


@contextlib.contextmanager
def open_problem(
    study: StudyLike,
    corner: str | None = None,
    out: Path | None = None,
    *,
    jobs: int | None = None,
    engine: str = "auto",
    progress: Listener | None = None,
) -> Iterator[OpenProblem]:
    """The study at `corner`, by default its first.

    Rows are reused from, and added to, the folder `out`, which may be a run: its summary and its
    samples stay as they are. Without one they are not kept.
    """
    resolved = _at_corner(resolve_study(study), corner)
    with contextlib.ExitStack() as stack:
        prepared = stack.enter_context(prepare(resolved, engine=engine))
        require_something_to_sample(prepared)
        [(name, model)] = prepared.models.items()
        folder = out or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        parts = Parts(folder, model.about, resolved.timeout)
        stack.callback(parts.flush)
        monitor = Monitor(prepared, progress)
        evaluator = Evaluator(model, parts, partial(monitor.count, name))
        yield OpenProblem(prepared.study, evaluator, stack.enter_context(local_workers(jobs)))


def _at_corner(study: Study, corner: str | None) -> Study:
    name = next(iter(study.conditions)) if corner is None else corner
    if name not in study.conditions:
        advice = nearest_or_all(name, study.conditions)
        raise InputError(f"the study has no corner '{name}'{advice}", study.place("corners"))
    return study.revised(corners={name: study.corners[name]}) if study.corners else study
