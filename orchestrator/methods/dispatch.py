"""From a study's `method` section to the module that implements it.

`study.methods.METHODS` declares each method, and its code is the module of its name, which is
imported only when it is used. That module holds:

- for fixed points, `design(request)`, from a `DesignRequest` to a `FixedDesign`;
- for an adaptive method, `run(problem, *, samples, precision)`, which gives a `Result`. If it has
  keys of its own, `options(method, variables)` checks them and gives further keywords of `run`.
  If it takes a `prior`, `prior_of(details)` reads that argument from the earlier run's details.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import Any

from threadpoolctl import threadpool_limits

from orchestrator.errors import InputError
from orchestrator.methods.influence import Realise
from orchestrator.methods.problem import DesignRequest, FixedDesign, Limit, Problem, Result
from orchestrator.model import Variable
from orchestrator.study.methods import PRECISION, Method
from orchestrator.study.variation import Plan


def build_design(
    method: Method,
    variables: Sequence[Variable],
    seed: int,
    *,
    plan: Plan | None = None,
    realise: Realise | None = None,
) -> FixedDesign:
    """The design that `method` names. `realise` tells it how the variables reach the devices."""
    check_plan(method, plan)
    _check_budget(method)
    design: FixedDesign = _module(method).design(
        DesignRequest(method, variables, seed, plan, realise)
    )
    return design


def check_plan(method: Method, plan: Plan | None) -> None:
    if plan is not None and not method.traits.independent:
        raise InputError(
            f"{method.name} chooses its own points, so it cannot follow variation.plan; "
            "use monte-carlo, or drop the plan, which leaves the long-run yield as it is"
        )


def validate(method: Method, variables: Sequence[Variable], limits: Sequence[Limit]) -> None:
    """Refuse what an adaptive method cannot do, before anything is simulated."""
    if not limits:
        raise InputError(
            f"{method.name} estimates how often the specs are missed, but the study has no 'specs'"
        )
    if not variables:
        raise InputError(f"{method.name} needs random variables, but nothing in the circuit varies")
    _check_budget(method)
    _options(method, variables)


def check_prior(method: Method, details: Mapping[str, Any]) -> None:
    """Refuse the details of a run that cannot be the prior of an adaptive `method`."""
    _module(method).prior_of(details)


def run_adaptive(
    method: Method, problem: Problem, *, prior: Mapping[str, Any] | None = None
) -> Result:
    """`prior` is the `details` of an earlier run."""
    validate(method, problem.variables, problem.limits)
    module, options = _module(method), _options(method, problem.variables)
    if prior is not None:
        options["prior"] = module.prior_of(prior)
    # Threads change the order of sums, and a resumed run must choose the very same points.
    with threadpool_limits(1, user_api="blas"):
        result: Result = module.run(
            problem, samples=method.samples, precision=method.precision or PRECISION, **options
        )
    if prior and not prior.get("trusted", True) and result.details.get("prior", {}).get("used"):
        warning = (
            "The prior run's own estimate was not to be trusted, and its fit has shaped this one; "
            "see that run's warnings, or leave out 'prior'."
        )
        return replace(result, warnings=(*result.warnings, warning))
    return result


def _module(method: Method) -> ModuleType:
    return import_module(f"{__package__}.{method.name.replace('-', '_')}")


def _options(method: Method, variables: Sequence[Variable]) -> dict[str, Any]:
    module = _module(method)
    return module.options(method, variables) if hasattr(module, "options") else {}


def _check_budget(method: Method) -> None:
    if method.samples < (least := method.traits.least):
        raise InputError(
            f"{method.name} needs at least {least:,} samples, and {method.samples:,} were given"
        )
