"""The yield of several limits at once, from a run, a table, or a study by the paper's full flow."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.errors import InputError, nearest_or_all
from orchestrator.estimators.joint.analysis import joint_yield
from orchestrator.estimators.joint.marginals import Bound
from orchestrator.estimators.joint.result import JointYield
from orchestrator.estimators.joint.screening import check_options
from orchestrator.files.tables import match_name
from orchestrator.joint_yield.limits import Limits, Request
from orchestrator.methods.draws import generator
from orchestrator.methods.lines.marginals import sample_marginals
from orchestrator.methods.problem import Limit, Problem
from orchestrator.sampling.judging import judge
from orchestrator.sampling.prepare import resolve_study
from orchestrator.sampling.problem import OpenProblem, open_problem
from orchestrator.sampling.progress import Listener
from orchestrator.sampling.sources import Source, SourceLike, load_source
from orchestrator.study import Study

SAMPLES = 2000
_LEAST_SAMPLES = 50


@dataclass(frozen=True, slots=True)
class _Evidence:
    columns: dict[str, Floats]
    bounds: list[Bound]
    warnings: list[str]
    simulations: int | None = None


def joint(
    source: SourceLike | Study,
    *,
    maximum: Limits | None = None,
    minimum: Limits | None = None,
    nominal: Limits | None = None,
    corner: str | None = None,
    family: str | None = None,
    surface: bool = False,
    wanted: float | None = None,
    samples: int | None = None,
    seed: int | None = None,
    out: Path | None = None,
    jobs: int | None = None,
    progress: Listener | None = None,
) -> JointYield:
    """The probability of meeting every limit. Without limits, those are the specs.

    `source` is a run, a table or columns by name, whose marginals are counted; or a study, which is
    simulated `samples` times to line-sample them, keeping the rows in `out` if that is given.
    `surface` adds the yield over the first two limits, and `wanted` the limits that reach a yield.
    """
    if wanted is not None and not 0 < wanted < 1:
        raise InputError(f"the wanted yield must lie between 0 and 100%, not {100 * wanted:g}%")
    request = Request(maximum or {}, minimum or {}, nominal or {})
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in (".yaml", ".yml"):
        source = resolve_study(Path(source))
    if isinstance(source, Study):
        budget = SAMPLES if samples is None else samples
        if budget < _LEAST_SAMPLES:
            raise InputError(f"--samples must be at least {_LEAST_SAMPLES} here, not {budget}")
        study = resolve_study(source, seed=seed)
        if corner is None and len(study.corners) > 1:
            cause = f"pick one corner with --corner; there are {', '.join(study.corners)}"
            raise InputError(cause, study.place("corners"))
        with open_problem(study, corner, out, jobs=jobs, progress=progress) as circuit:
            bounds = _bounds_on(circuit, request)
            check_options(len({it.metric for it in bounds}), family=family, surface=surface)
            evidence = _simulate(circuit, bounds, budget)
    elif samples is not None or out is not None:
        raise InputError("--samples and --out are for a study; a run or a table is only read")
    else:
        evidence = _read(load_source(source, corner), request)
    rng = generator(1 if seed is None else seed, "joint bootstrap")
    found = joint_yield(
        evidence.columns, evidence.bounds, rng, family=family, surface=surface, wanted=wanted
    )
    warnings = (*evidence.warnings, *found.warnings)
    return replace(found, simulations=evidence.simulations, warnings=warnings)


def _read(source: Source, request: Request) -> _Evidence:
    warnings = list(source.warnings)

    def nominal_of(metric: str) -> float:
        if metric in source.nominal:
            return source.nominal[metric]
        if source.run:
            raise _no_nominal(metric)
        median = float(np.median(source.measured([metric]).values))
        warnings.append(
            f"a table has no nominal, so the median of '{metric}', {median:.6g}, stands in; "
            f"--nominal {metric}=VALUE gives the true one"
        )
        return median

    bounds = request.bounds(source.specs, source.find, nominal_of)
    names = list(dict.fromkeys(bound.metric for bound in bounds))
    columns = dict(zip(names, source.numbers(names).T, strict=True))
    return _Evidence(columns, bounds, list(dict.fromkeys(warnings)))


def _bounds_on(circuit: OpenProblem, request: Request) -> list[Bound]:
    about, study = circuit.about, circuit.study

    def find(name: str) -> str:
        if found := match_name(name, about.metrics):
            return found
        advice = nearest_or_all(name, about.metrics)
        raise InputError(f"the study has no metric '{name}'{advice}", study.place("metrics"))

    def nominal_of(metric: str) -> float:
        if (value := about.nominal[metric]) is None:
            raise _no_nominal(metric)
        return value

    return request.bounds(study.specs, find, nominal_of)


def _simulate(circuit: OpenProblem, bounds: list[Bound], samples: int) -> _Evidence:
    about = circuit.about
    limits = tuple(Limit(bound.metric, bound.side, bound.value) for bound in bounds)
    problem = Problem(
        about.variables,
        limits,
        lambda points: judge(circuit.measure(points), about.metrics, limits),
        circuit.study.seed,
    )
    found = sample_marginals(problem, samples)
    columns = {
        bound.metric: bound.value - bound.sign * margins
        for bound, margins in zip(bounds, found.margins.T, strict=True)
    }
    bounds = [replace(bound, missed=p) for bound, p in zip(bounds, found.missed, strict=True)]
    return _Evidence(columns, bounds, [*about.warnings, *found.warnings], samples)


def _no_nominal(metric: str) -> InputError:
    return InputError(
        f"'{metric}' has no nominal value to take a multiple of; give a value, or --nominal"
    )
