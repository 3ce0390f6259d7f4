"""From rows and limits to a joint yield, and what they must be like for a copula to be fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.stats import kendalltau

from orchestrator.arrays import Floats
from orchestrator.errors import InputError, nearest_or_all
from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.joint.bootstrap import BETWEEN
from orchestrator.estimators.joint.distribution import JointModel
from orchestrator.estimators.joint.empirical import EmpiricalCopula
from orchestrator.estimators.joint.families import CANDIDATES, GAUSSIAN, PairCopula
from orchestrator.estimators.joint.marginals import Bound, LimitTail
from orchestrator.estimators.joint.multinormal import GaussianCopula
from orchestrator.estimators.joint.result import Candidate, JointYield, MarginalYield
from orchestrator.estimators.joint.selection import CopulaFit, fit_copulas
from orchestrator.estimators.joint.surface import limits_for, yield_surface

LEAST_ROWS = 20
_HEAVY_TIES = 0.1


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
    tails = tuple(LimitTail.of(bound, complete[:, names.index(bound.metric)]) for bound in bounds)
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


def _misfit(model: JointModel, fit: CopulaFit, rng: np.random.Generator) -> list[str]:
    metrics = " and ".join(f"'{name}'" for name in model.names)
    if fit.bad:
        return [
            f"the {fit.name} copula fits {metrics} badly: at some limits its yield is "
            f"{100 * fit.largest_gap:.2g} points from the rows'"
        ]
    if model.contradicted(rng):
        return [f"the {fit.name} copula fits {metrics} badly at these limits"]
    return []


def _marginal(bound: Bound, counted: Estimate) -> MarginalYield:
    limit = (bound.metric, bound.side, bound.value)
    if bound.missed:
        return MarginalYield(*limit, bound.missed.complement(), "line-sampling")
    return MarginalYield(*limit, counted, "count")


def _candidate(model: JointModel, fit: CopulaFit) -> Candidate:
    parameter = fit.copula.parameter if isinstance(fit.copula, PairCopula) else None
    estimate = float(model.yields(model.missed, fit.copula))
    return Candidate(
        fit.name, parameter, fit.log_likelihood, fit.aic, fit.mse, fit.mse_score, estimate
    )


def _correlation(fit: CopulaFit | None) -> list[list[float]] | None:
    if fit and isinstance(fit.copula, GaussianCopula):
        return [list(map(float, row)) for row in fit.copula.correlation]
    return None


def check_options(metrics: int, *, family: str | None, surface: bool) -> None:
    """Refuse what limits on this many metrics cannot give."""
    if metrics < 2 and (surface or family):
        raise InputError(f"a {'surface' if surface else 'copula'} needs limits on two metrics")
    if family is not None and family not in CANDIDATES:
        advice = nearest_or_all(family, CANDIDATES)
        raise InputError(f"there is no copula '{family}'{advice}")
    if metrics > 2 and family not in (None, GAUSSIAN.name):
        raise InputError(f"the {family} copula takes two metrics; for more there is the gaussian")


def check_rows(names: Sequence[str], values: Floats) -> None:
    """Refuse rows by metrics that are too few, or in which a metric has no order to speak of."""
    measured = np.isfinite(values)
    if (rows := int(measured.all(axis=1).sum())) < LEAST_ROWS:
        scarcest = names[int(measured.sum(axis=0).argmin())]
        lacking = (
            f" (of {len(values):,}; '{scarcest}' is missing most)" if rows < len(values) else ""
        )
        raise InputError(
            f"too few rows: a copula needs {LEAST_ROWS} with a value for every limited metric, "
            f"and there are {rows}{lacking}"
        )
    for name, column in zip(names, values[measured.all(axis=1)].T, strict=True):
        distinct = np.unique(column)
        if len(distinct) == 1:
            raise InputError(
                f"'{name}' is constant (always {distinct[0]:g}), so it depends on nothing; "
                "set limits on the other metrics only"
            )
        if len(distinct) == 2:
            raise InputError(
                f"'{name}' is binary (only {distinct[0]:g} and {distinct[1]:g}), and a copula "
                "needs continuous metrics; limit the quantity that decides it, or leave it out"
            )


def heavy_ties(names: Sequence[str], values: Floats) -> list[str]:
    """A warning for each metric in which one value holds so many rows that ranks mean little."""
    warnings = []
    for name, column in zip(names, values.T, strict=True):
        distinct, ties = np.unique(column, return_counts=True)
        if ties.max() > max(_HEAVY_TIES * len(column), 3):
            warnings.append(
                f"'{name}' has heavy ties: {ties.max() / len(column):.0%} of the rows are "
                f"{distinct[ties.argmax()]:g}, among {len(distinct):,} distinct values. A copula "
                "fitted to such ranks is unreliable"
            )
    return warnings


def missing_values(names: Sequence[str], values: Floats) -> list[str]:
    """A warning for each metric that some rows lack."""
    return [
        f"'{name}' has no value in {count:,} of {len(values):,} rows, which count as failing"
        for name, count in zip(names, np.sum(~np.isfinite(values), axis=0), strict=True)
        if count
    ]
