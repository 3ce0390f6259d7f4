"""Any method on a Python function, in place of a circuit."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from orchestrator.arrays import Floats
from orchestrator.errors import InputError, nearest_or_all
from orchestrator.methods.dispatch import run_adaptive
from orchestrator.methods.problem import Outcomes, Problem
from orchestrator.model import Description, Rows, Status, Variable
from orchestrator.sampling.judging import judge, limits_of
from orchestrator.sampling.prepare import Prepared, one_blas_thread
from orchestrator.sampling.sampler import CornerSamples, Sampled
from orchestrator.sampling.strategy import Strategy, design_batches, prior_details
from orchestrator.sampling.summarise import summarise
from orchestrator.store import Summary
from orchestrator.store.rows import join_rows
from orchestrator.study import Netlist, Spec, Study
from orchestrator.study.methods import Method, Target
from orchestrator.study.study import NOMINAL

Function = Callable[[Floats], Mapping[str, ArrayLike]]


def estimate(
    function: Function,
    variables: int | Sequence[str],
    specs: Mapping[str, Spec | Mapping[str, Any]] | None,
    method: str | Method | Mapping[str, Any] = "high-sigma",
    target: Target | Mapping[str, Any] | None = None,
    seed: int = 1,
) -> Summary:
    """How often a Python function misses its specs, by any method. Nothing is stored.

    Args:
        function: From independent standard normals, points by variables, to an array for each
            metric, with NaN where it has no value. It is called once for each batch, and what it
            raises is passed on.
        variables: Their number, or their names.
        specs: As in a study.
        method: As in a study.
        target: As in a study.
        seed: Decides every draw.

    Example:
        >>> total = lambda x: {"y": x.sum(axis=1)}
        >>> summary = spiceyield.estimate(total, 4, {"y": {"max": 12}}, target={"sigma": 5})
        >>> round(summary.failure.sigma), summary.verdict
        (6, 'met')
    """
    if not callable(function):
        raise InputError(f"'function' must be callable, not a {type(function).__name__}")
    keys = {"specs": specs or {}, "method": method, "target": target, "seed": seed}
    study = Study(name="function", circuit=Netlist(text="* a function"), **keys)
    if study.method.prior is not None and not study.method.adaptive:
        raise InputError(f"{study.method.name} takes a 'prior' only in a run; use fuse_yield")
    model = _FunctionModel(function, _variables(variables), tuple(study.specs))
    with one_blas_thread():
        strategy = Strategy.of(Prepared(study, {NOMINAL: model}))
        return summarise(_sample(strategy, model), strategy.warnings)


def _variables(given: int | Sequence[str]) -> tuple[Variable, ...]:
    names: list[Any] = []
    if isinstance(given, int | np.integer) and not isinstance(given, bool):
        names = [f"x{column}" for column in range(given)]
    elif np.iterable(given) and not isinstance(given, str):
        names = list(given)
    if not names or not all(isinstance(name, str) and name for name in names):
        raise InputError(f"'variables' is a count of 1 or more, or a list of names, not {given!r}")
    if len(set(names)) < len(names):
        raise InputError(f"'variables' has '{max(names, key=names.count)}' more than once")
    return tuple(Variable(str(name)) for name in names)


class _FunctionModel:
    """A `Model` that learns its metrics from the first call, so that no call is made for that."""

    def __init__(
        self, function: Function, variables: tuple[Variable, ...], specified: tuple[str, ...]
    ) -> None:
        self._function, self._variables, self._specified = function, variables, specified
        self._keys: dict[str, str] = {}
        """The function's spelling of each metric."""
        self._nominal: Floats | None = None

    @property
    def about(self) -> Description:
        values = np.full(len(self._keys), np.nan) if self._nominal is None else self._nominal
        measured = [None if np.isnan(value) else value for value in values.tolist()]
        nominal = dict(zip(self._keys, measured, strict=True))
        return Description("", "function", self._variables, (), nominal, seconds=0.0, deck="")

    def simulate(self, points: Floats) -> Rows:
        # Rounded as a run rounds them; and a copy, which the function may overwrite.
        returned = self._function(points.astype(np.float32).astype(float))
        if not isinstance(returned, Mapping) or not returned:
            raise InputError("the function must return a mapping of metrics, such as {'y': array}")
        self._keys = self._keys or self._spelled(returned)
        values = np.column_stack([_column(returned, k, len(points)) for k in self._keys.values()])
        if (at_nominal := ~points.any(axis=1)).any():
            self._nominal = values[at_nominal.argmax()]
        status = np.where(np.isnan(values).any(axis=1), Status.MISSING, Status.OK)
        return Rows(values, status.astype(np.int8))

    def measure_nominal(self) -> None:
        if self._nominal is None:
            self.simulate(np.zeros((1, len(self._variables))))

    def realise(self, points: Floats) -> Floats:
        return points

    def to_json(self) -> dict[str, Any]:
        raise TypeError("a Python function cannot be stored")

    def close(self) -> None:
        """It has no simulators."""

    def _spelled(self, returned: Mapping[str, ArrayLike]) -> dict[str, str]:
        keys = {str(key): key for key in returned}
        for name in self._specified:
            alike = [key for key in keys if key.lower() == name.lower()]
            if not alike:
                raise InputError(f"the spec '{name}' names no metric{nearest_or_all(name, keys)}")
            if name not in keys:
                keys[name] = keys.pop(alike[0])
        return keys


def _column(returned: Mapping[str, ArrayLike], key: str, count: int) -> Floats:
    if key not in returned:
        raise InputError(f"the function returned '{key}' for some batches, but not for all")
    values = np.asarray(returned[key])
    if values.dtype.kind not in "biuf":
        raise InputError(f"the metric '{key}' must be real numbers, not of the type {values.dtype}")
    if values.shape not in ((count,), (count, 1)):
        raise InputError(
            f"the metric '{key}' must have a value for each of the {count:,} points, but has the "
            f"shape {values.shape}"
        )
    return values.reshape(count).astype(float)


def _sample(strategy: Strategy, model: _FunctionModel) -> Sampled:
    study, rule = strategy.prepared.study, strategy.rule
    limits, pieces = limits_of(study.specs), list[Rows]()
    result = stopped = None

    def evaluate(points: Floats) -> Outcomes:
        pieces.append(model.simulate(points))
        return judge(pieces[-1], model.about.metrics, limits)

    if rule is None:
        failure = study.target.failure if study.target else None
        problem = Problem(model.about.variables, limits, evaluate, study.seed, target=failure)
        result = run_adaptive(study.method, problem, prior=prior_details(study, NOMINAL))
    else:
        failed = np.zeros(0, dtype=bool)
        for look in rule.looks:
            for _, points in design_batches(strategy.prepared, rule.design, len(failed), look):
                failed = np.append(failed, evaluate(points.astype(float)).failed)
            if stopped := rule.reason(failed):
                break
    model.measure_nominal()
    rows, about = join_rows(pieces), model.about
    samples = CornerSamples(about, rows, judge(rows, about.metrics, limits), result)
    return Sampled(strategy, {NOMINAL: samples}, complete=True, stopped=stopped, wanted={})
