"""The yield of several limits at once, from a run, a table, or a study by the paper's full flow."""

import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.errors import InputError, nearest_or_all
from orchestrator.estimators.joint.analysis import check_options, joint_yield
from orchestrator.estimators.joint.marginals import Bound, Side
from orchestrator.estimators.joint.result import JointYield
from orchestrator.files.numbers import parse_number
from orchestrator.files.tables import match_name
from orchestrator.methods.draws import generator
from orchestrator.methods.lines.marginals import sample_marginals
from orchestrator.methods.problem import Limit, Problem
from orchestrator.sampling.function import OpenProblem, open_problem
from orchestrator.sampling.judging import judge, limits_of
from orchestrator.sampling.prepare import resolve_study
from orchestrator.sampling.progress import Listener
from orchestrator.sampling.sources import Source, SourceLike, load_source
from orchestrator.study import Spec, Study

Limits = Mapping[str, float | str]
"""By metric: a number, text such as `10m`, or a multiple of the nominal such as `1.09x`."""
_MULTIPLE = re.compile(r"(.*[\d.])\s*[xX×]")
SAMPLES = 2000
_LEAST_SAMPLES = 50


@dataclass(frozen=True, slots=True)
class Request:
    maximum: Limits
    minimum: Limits
    nominal: Limits

    def bounds(
        self,
        specs: Mapping[str, Spec],
        find: Callable[[str], str],
        nominal_of: Callable[[str], float],
    ) -> list[Bound]:
        """`find` gives a metric's own spelling, and `nominal_of` a nominal that was not stated."""
        stated = {find(name): _number(name, text) for name, text in self.nominal.items()}

        def bound(side: Side, name: str, text: float | str) -> Bound:
            metric, multiple = find(name), _MULTIPLE.fullmatch(str(text).strip())
            if not multiple:
                return Bound(metric, side, _number(name, text))
            base = stated[metric] if metric in stated else nominal_of(metric)
            if base == 0:
                raise InputError(f"the nominal of '{metric}' is 0, so '{text}' says nothing")
            return Bound(metric, side, _number(name, multiple[1]) * base)

        bounds = [bound("max", *limit) for limit in self.maximum.items()]
        bounds += [bound("min", *limit) for limit in self.minimum.items()]
        bounds = bounds or [Bound(it.metric, it.side, it.value) for it in limits_of(specs)]
        _check(bounds)
        return bounds


def _number(name: str, text: float | str) -> float:
    try:
        value = parse_number(text) if isinstance(text, str) else float(text)
    except InputError as error:
        raise InputError(f"for '{name}', {error}") from None
    if not math.isfinite(value):
        raise InputError(f"for '{name}', {text} is not a finite number")
    return value


def _check(bounds: list[Bound]) -> None:
    if not bounds:
        raise InputError("there are no limits; give some, as in --max delay=1.09x --min gain=40")
    values: dict[tuple[str, Side], float] = {}
    for bound in bounds:
        if (bound.metric, bound.side) in values:
            raise InputError(f"'{bound.metric}' is given a {bound.side} twice")
        values[bound.metric, bound.side] = bound.value
        low = values.get((bound.metric, "min"), -math.inf)
        high = values.get((bound.metric, "max"), math.inf)
        if low > high:
            raise InputError(f"the min of '{bound.metric}', {low:g}, is above its max, {high:g}")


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
    """The probability of meeting several limits at once, through a copula.

    Args:
        source: A run or a table, whose marginals are counted; or a study, whose are line-sampled.
        maximum: By metric: a number, or a multiple of the nominal such as `"1.09x"`. Without any
            limits, those are the specs.
        minimum: The same, for lower limits.
        nominal: What `1x` means; by default a run's nominal, or a table's median.
        corner: By default, a run's worst.
        family: The copula; by default, the one that fits best.
        surface: Also give the yield over the first two limits.
        wanted: Also find the limits that reach this yield.
        samples: For a study: the simulations; by default, 2,000.
        seed: For the bootstrap, and in place of a study's.
        out: For a study: a folder in which its rows are kept and reused.
        jobs: How many cores to use; by default, all.
        progress: True for a bar, or a `Listener`.

    Example:
        >>> round(spiceyield.joint(early, maximum={"a": 0, "b": 0}).estimate * 4)
        1
    """
    if wanted is not None and not 0 < wanted < 1:
        raise InputError(f"the wanted yield must lie between 0 and 100%, not {100 * wanted:g}%")
    request = Request(maximum or {}, minimum or {}, nominal or {})
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in (".yaml", ".yml"):
        source = resolve_study(Path(source))
    if isinstance(source, Mapping) and np.ndim(source.get("circuit", ())) == 0:  # not a column
        source = resolve_study(source)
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
