"""From rows and limits to a joint yield."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.stats import kendalltau

from orchestrator.arrays import Floats
from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.joint.bootstrap import BETWEEN
from orchestrator.estimators.joint.empirical import EmpiricalCopula
from orchestrator.estimators.joint.families import PairCopula
from orchestrator.estimators.joint.marginals import Bound, Tail
from orchestrator.estimators.joint.model import JointModel
from orchestrator.estimators.joint.multinormal import GaussianCopula
from orchestrator.estimators.joint.result import Candidate, JointYield, Marginal
from orchestrator.estimators.joint.screening import (
    check_options,
    check_rows,
    heavy_ties,
    missing_values,
)
from orchestrator.estimators.joint.selection import Fit, fit_copulas
from orchestrator.estimators.joint.surface import limits_for, yield_surface


def joint_yield(
    columns: Mapping[str, Floats],
    bounds: Sequence[Bound],
    rng: np.random.Generator,
    *,
    family: str | None = None,
    surface: bool = False,
    wanted: float | None = None,
) -> JointYield:
    """The yield at `bounds`, from independent rows in which NaN marks a missing value."""
    names = tuple(dict.fromkeys(bound.metric for bound in bounds))
    values = np.column_stack([columns[name] for name in names])
    check_options(len(names), family=family, surface=surface)
    check_rows(names, values)
    complete = values[np.isfinite(values).all(axis=1)]
    rows = EmpiricalCopula.of(complete)
    tails = tuple(Tail.of(bound, complete[:, names.index(bound.metric)]) for bound in bounds)
    fits = fit_copulas(rows) if len(names) > 1 else ()
    fit = next((fit for fit in fits if family in (None, fit.name)), None)
    model = JointModel(names, tails, rows, len(values), fit)
    doubts = (heavy_ties(names, complete) or _misfit(model, fit, rng)) if fit else []
    if doubts and family is None:
        model = replace(model, fit=None)
        doubts[-1] += ", so the yield uses the rows' own dependence instead"
    found = model.estimate(rng)
    meets = [bound.margins(columns[bound.metric]) >= 0 for bound in bounds]
    separate = model.shares(model.missed)[:, BETWEEN]
    return JointYield(
        estimate=found.estimate,
        low=found.low,
        high=found.high,
        family=fit.name if fit else None,
        basis="copula" if model.fit else "rows",
        rows=len(values),
        missing=len(values) - len(complete),
        count=clopper_pearson(int(np.all(meets, axis=0).sum()), len(values)),
        independent=float(separate.prod()) * len(complete) / len(values),
        limits=tuple(
            _marginal(bound, clopper_pearson(int(met.sum()), len(met)))
            for bound, met in zip(bounds, meets, strict=True)
        ),
        candidates=tuple(_candidate(model, each) for each in fits),
        kendall_tau=float(kendalltau(*complete.T).statistic) if len(names) == 2 else None,
        correlation=_correlation(fit),
        surface=yield_surface(model) if surface else None,
        reach=None if wanted is None else limits_for(model, wanted, rng),
        warnings=(*missing_values(names, values), *doubts),
    )


def _misfit(model: JointModel, fit: Fit, rng: np.random.Generator) -> list[str]:
    metrics = " and ".join(f"'{name}'" for name in model.names)
    if fit.bad:
        return [
            f"the {fit.name} copula fits {metrics} badly: at some limits its yield is "
            f"{100 * fit.largest_gap:.2g} points from the rows'"
        ]
    if model.contradicted(rng):
        return [f"the {fit.name} copula fits {metrics} badly at these limits"]
    return []


def _marginal(bound: Bound, counted: Estimate) -> Marginal:
    limit = (bound.metric, bound.side, bound.value)
    if bound.missed:
        return Marginal(*limit, bound.missed.complement(), "line-sampling")
    return Marginal(*limit, counted, "count")


def _candidate(model: JointModel, fit: Fit) -> Candidate:
    parameter = fit.copula.parameter if isinstance(fit.copula, PairCopula) else None
    estimate = float(model.yields(model.missed, fit.copula))
    return Candidate(
        fit.name, parameter, fit.log_likelihood, fit.aic, fit.mse, fit.mse_score, estimate
    )


def _correlation(fit: Fit | None) -> list[list[float]] | None:
    if fit and isinstance(fit.copula, GaussianCopula):
        return [list(map(float, row)) for row in fit.copula.correlation]
    return None
