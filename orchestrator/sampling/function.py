"""A study's circuit as a parallel function of its normals, for a caller that chooses the points."""

import contextlib
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from orchestrator.arrays import Floats
from orchestrator.circuits.models import restore_model
from orchestrator.display.console import counted
from orchestrator.errors import InputError, nearest_or_all
from orchestrator.execution.workers import (
    SHORTEST_SECONDS,
    Chunk,
    Cores,
    Workers,
    core_count,
    local_workers,
    simulate_chunk,
)
from orchestrator.files.frames import named_columns
from orchestrator.methods.problem import Outcomes, Problem
from orchestrator.model import Description, Model, Rows
from orchestrator.sampling.evaluator import Evaluator
from orchestrator.sampling.judging import judge, limits_of
from orchestrator.sampling.monitor import Monitor
from orchestrator.sampling.prepare import (
    Prepared,
    one_blas_thread,
    prepare,
    require_something_to_sample,
    resolve_study,
)
from orchestrator.sampling.progress import Listener
from orchestrator.store import Run, open_run
from orchestrator.store.parts import Parts
from orchestrator.store.rows import join_rows, no_rows
from orchestrator.store.run import is_run
from orchestrator.study import Study, StudyLike


class CircuitFunction:
    """One corner of a circuit as a function of named standard normals, from `open_circuit`.

    Call it with points by variables. It returns an array for each metric, with NaN where there is
    no measurement. A point may also be given alone, or by name, with 0 for the names left out.

    Attributes:
        variables: The names of the columns of a point.
        metrics: The names of what it returns.
        corner: The corner that it simulates.
        about: Its variables' distributions, its nominal values and its warnings.

    Example:
        >>> with spiceyield.open_circuit(study) as circuit:
        ...     print(circuit({"r2.value": [-3, 0, 3]})["out"].round(3))
        [0.985 1.    1.015]
    """

    def __init__(self, prepared: Prepared, jobs: int) -> None:
        [(self.corner, self.model)] = prepared.models.items()
        self.about, self.metrics = self.model.about, self.model.about.metrics
        self.variables = tuple(variable.name for variable in self.about.variables)
        self._cores = Cores(jobs)

    def __call__(self, points: ArrayLike | Mapping[str, ArrayLike]) -> dict[str, Floats]:
        given = self._as_array(points)
        values = self.simulate(given).values.T.reshape(len(self.metrics), *given.shape[:-1])
        return dict(zip(self.metrics, values, strict=True))

    def simulate(self, points: ArrayLike | Mapping[str, ArrayLike]) -> Rows:
        """The `values` by metric, with each point's `status`, and `notes` on what went wrong."""
        if self._cores.stopped.is_set():
            raise InputError("the circuit is closed; use it inside its `with` block")
        flat = self._as_array(points).reshape(-1, len(self.variables))
        if not len(flat):
            return no_rows(len(self.metrics))
        # An optimiser asks for a point at a time, and threads would cost more than it does.
        if len(flat) == 1 or len(flat) * self.about.seconds < 2 * SHORTEST_SECONDS:
            return simulate_chunk(self.model, 0, flat).rows
        chunks: list[Chunk] = []
        self._cores.simulate(self.model, flat, chunks.append)
        return join_rows([chunk.rows for chunk in sorted(chunks, key=lambda chunk: chunk.start)])

    def close(self) -> None:
        """End the simulators."""
        self._cores.stopped.set()
        self.model.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        variables = counted(len(self.variables), "variable")
        return f"<CircuitFunction at {self.corner}: {variables} to {', '.join(self.metrics)}>"

    def _as_array(self, points: Any) -> Floats:
        try:
            named = points if isinstance(points, Mapping) else named_columns(points)
            array = self._by_name(named) if named is not None else _reals(points)
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(f"the points are not an array of real numbers: {error}") from None
        if array.shape[-1:] != (len(self.variables),):
            raise InputError(
                f"a point has {counted(len(self.variables), 'variable')}, one for each of "
                f"`circuit.variables`, but the points have the shape {array.shape}"
            )
        if not np.isfinite(array).all():
            raise InputError("the points must be finite; they are standard normals")
        return array

    def _by_name(self, named: Mapping[str, ArrayLike]) -> Floats:
        columns = np.broadcast_arrays(*map(_reals, named.values()))
        array = np.zeros((*(columns[0].shape if columns else ()), len(self.variables)))
        for name, column in zip(named, columns, strict=True):
            if name not in self.variables:
                advice = nearest_or_all(str(name), self.variables)
                raise InputError(f"the circuit has no variable '{name}'{advice}")
            array[..., self.variables.index(name)] = column
        return array


def _reals(values: ArrayLike) -> Floats:
    return np.asarray(values).astype(float, casting="same_kind")


def open_circuit(
    study: StudyLike | Run,
    corner: str | None = None,
    *,
    jobs: int | None = None,
    engine: str = "auto",
) -> CircuitFunction:
    """Compile a circuit into a function, for your own optimiser or estimator. Nothing is stored.

    Args:
        study: A study; or a run, whose stored circuit needs none of the study's files.
        corner: By default a study's first corner, and a run's worst.
        jobs: How many cores to use; by default, all.
        engine: `auto`, `reload` or `batch`.

    Example:
        >>> with spiceyield.open_circuit(study) as circuit:
        ...     points = np.random.default_rng(1).normal(size=(500, len(circuit.variables)))
        ...     print(circuit.variables, circuit(points)["out"].std().round(3))
        ('r1.value', 'r2.value', 'c1.value') 0.007
    """
    cores = core_count(jobs)
    return CircuitFunction(_one_corner(study, corner, engine), cores)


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
    source: StudyLike | Run,
    corner: str | None = None,
    out: Path | None = None,
    *,
    jobs: int | None = None,
    engine: str = "auto",
    progress: Listener | None = None,
) -> Iterator[OpenProblem]:
    """As `open_circuit`, with the rows stored.

    Rows are reused from, and added to, the folder `out`, which may be a run: its summary and its
    samples stay as they are. Without one they are not kept.
    """
    with contextlib.ExitStack() as stack:
        prepared = _one_corner(source, corner, engine)
        [(name, model)] = prepared.models.items()
        stack.callback(model.close)
        stack.enter_context(one_blas_thread())
        folder = out or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        parts = Parts(folder, model.about, prepared.study.timeout)
        stack.callback(parts.flush)
        evaluator = Evaluator(model, parts, partial(Monitor(prepared, progress).count, name))
        yield OpenProblem(prepared.study, evaluator, stack.enter_context(local_workers(jobs)))


def _one_corner(source: StudyLike | Run, corner: str | None, engine: str) -> Prepared:
    """The caller closes the model. It starts its simulators when it is first used."""
    if not isinstance(source, Run | Study | Mapping) and is_run(Path(source)):
        source = open_run(source)
    if isinstance(source, Run):
        if engine != "auto":
            raise InputError("a run's circuit keeps the engine that it ran on; open its study")
        name = source.corner_named(corner)
        model = restore_model(source.model_json(name))
        return Prepared(_at_corner(source.study, name), {name: model})
    with prepare(_at_corner(resolve_study(source), corner), engine=engine) as prepared:
        require_something_to_sample(prepared)
        return prepared


def _at_corner(study: Study, corner: str | None) -> Study:
    name = next(iter(study.conditions)) if corner is None else corner
    if name not in study.conditions:
        advice = nearest_or_all(name, study.conditions)
        raise InputError(f"the study has no corner '{name}'{advice}", study.place("corners"))
    return study.revised(corners={name: study.corners[name]}) if study.corners else study
