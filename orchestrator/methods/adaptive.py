"""From a study's `method` section to the method that chooses its points as it goes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from orchestrator.arrays import Bools
from orchestrator.errors import InputError, did_you_mean
from orchestrator.methods import scaled_sigma
from orchestrator.methods.problem import Limit, Problem, Result
from orchestrator.model import LEVELS, Variable
from orchestrator.study.methods import Method

_PRECISION = 0.1
_LARGEST_SCALE = 30


def validate(method: Method, variables: Sequence[Variable], limits: Sequence[Limit]) -> None:
    """Refuse what the method cannot do, before anything is simulated."""
    if not limits:
        raise InputError(
            f"{method.name} estimates how often the specs are missed, but the study has no 'specs'"
        )
    if not variables:
        raise InputError(f"{method.name} needs random variables, but nothing in the circuit varies")
    least = _module(method).MINIMUM
    if method.samples < least:
        raise InputError(
            f"{method.name} needs at least {least:,} samples, and {method.samples:,} were given"
        )
    if method.name == "scaled-sigma":
        _validate_scaling(method, variables)


def check_prior(details: Mapping[str, Any]) -> None:
    """Refuse the details of a run that cannot be the prior of a scaled-sigma run."""
    scaled_sigma.prior_of(details)


def run_adaptive(
    method: Method, problem: Problem, *, prior: Mapping[str, Any] | None = None
) -> Result:
    """`prior` is the `details` of an earlier scaled-sigma run."""
    validate(method, problem.variables, problem.limits)
    options: dict[str, Any] = {}
    if method.name == "scaled-sigma":
        options = {
            "scales": method.scales,
            "scaled": _scaled(method, problem.variables),
            "prior": None if prior is None else scaled_sigma.prior_of(prior),
            "variant": method.variant or scaled_sigma.VARIANTS[0],
        }
    run = _module(method).run
    # Threads change the order of sums, and a resumed run must choose the very same points.
    with threadpool_limits(1, user_api="blas"):
        result: Result = run(
            problem, samples=method.samples, precision=method.precision or _PRECISION, **options
        )
    if prior and not prior.get("trusted", True) and result.details.get("prior", {}).get("used"):
        warning = (
            "The prior run's own estimate was not to be trusted, and its fit has shaped this one; "
            "see that run's warnings, or leave out 'prior'."
        )
        return replace(result, warnings=(*result.warnings, warning))
    return result


def _module(method: Method) -> ModuleType:
    """Each method is the module of its name, with a function `run` and a `MINIMUM` budget."""
    return import_module(f"orchestrator.methods.{method.name.replace('-', '_')}")


def _validate_scaling(method: Method, variables: Sequence[Variable]) -> None:
    if method.scales is not None:
        if not 3 <= len(set(method.scales)) <= 20:
            raise InputError("'scales' needs from 3 to 20 different factors; five is usual")
        if not all(1 <= scale <= _LARGEST_SCALE for scale in method.scales):
            raise InputError(f"'scales' enlarge sigma, so each must be from 1 to {_LARGEST_SCALE}")
    if method.variant is not None:
        if method.variant not in scaled_sigma.VARIANTS:
            known = " or ".join(f"'{name}'" for name in scaled_sigma.VARIANTS)
            raise InputError(f"'variant' is {known}, not '{method.variant}'")
        if method.prior is None:
            raise InputError("'variant' says how a prior is used, but there is no 'prior'")
    chosen = np.array(variables, dtype=object)[_scaled(method, variables)]
    if all(variable.distribution == "two-point" for variable in chosen):
        raise InputError("scaled-sigma has no variable whose sigma it can enlarge; use high-sigma")


def _scaled(method: Method, variables: Sequence[Variable]) -> Bools:
    if method.scaled is None:
        return np.ones(len(variables), dtype=bool)
    chosen = np.zeros(len(variables), dtype=bool)
    for pattern in method.scaled:
        wanted = pattern.lower()
        matched = [
            wanted in (v.level, v.name.lower()) or fnmatchcase(v.name.lower(), wanted)
            for v in variables
        ]
        if not any(matched):
            levels = [level for level in LEVELS if any(v.level == level for v in variables)]
            raise InputError(
                f"'scaled' names '{pattern}', which matches no variable and none of their levels "
                f"({', '.join(levels)})"
                + did_you_mean(wanted, [*levels, *(v.name for v in variables)])
            )
        chosen |= matched
    return chosen
