"""`fuse density`: the late-stage distribution, and its quantiles and yield."""

from collections.abc import Sequence

import numpy as np

from orchestrator.arrays import Bools, Floats
from orchestrator.errors import InputError
from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.estimators.fusion import density
from orchestrator.estimators.fusion.bernoulli import fuse_verdicts, guarded
from orchestrator.estimators.fusion.curves import Curve, kernel_density, quantile_bounds
from orchestrator.estimators.fusion.priors import DISAGREEMENT, Prior, around
from orchestrator.fusion.answers import Column, DensityAnswer, LimitYield, Quantile
from orchestrator.fusion.means import moment_cautions
from orchestrator.fusion.stages import (
    Stages,
    conversion,
    disagreement,
    once,
    open_stages,
    units_of_limits,
)
from orchestrator.sampling.judging import bounds_of, inside
from orchestrator.sampling.sources import SourceLike
from orchestrator.study import Spec

QUANTILES = (0.01, 0.1, 0.5, 0.9, 0.99)

# A tail must hold this many early samples for the series to have its shape.
_FEWEST_IN_A_TAIL = 10


def fuse_density(
    early: SourceLike,
    late: SourceLike,
    *,
    metric: str | None = None,
    limits: Spec | None = None,
    quantiles: Sequence[float] = QUANTILES,
    shift: float | None = None,
    prior: Prior | None = None,
    terms: int | None = None,
    corner: str | None = None,
    early_corner: str | None = None,
) -> DensityAnswer:
    """The late-stage distribution of one metric, with its quantiles and its yield.

    Args:
        early: The early stage: a run or a table.
        late: The late stage: a run or a table.
        metric: Needed if there are several.
        limits: The spec to give the yield for; by default, a run's.
        quantiles: The shares to give the values of.
        shift: What the late stage is known to add. Between two runs it defaults to the difference
            of their nominal values.
        prior: `value` or `magnitude`; by default, the data choose.
        terms: How many cosines; by default, the data choose.
        corner: Only this corner.
        early_corner: The early corner to borrow from.

    Example:
        >>> found = spiceyield.fuse_density(early, late, metric="y", quantiles=0.5)
        >>> abs(found.quantiles[0].fused.estimate) < 1
        True
    """
    for level in quantiles:
        if not 0 < level < 1:
            raise InputError(f"a quantile must lie between 0 and 1, as 0.99 or 99%, not {level:g}")
    stages = open_stages(early, late, corner, early_corner)
    column, _, notes = stages.column(stages.only_metric(metric), shift)
    try:
        result = density.fuse_density(
            column.early, column.late, shift=column.shift, prior=prior, terms=terms
        )
    except InputError as error:
        raise InputError(f"'{column.metric}': {error.cause}") from None
    kernel = kernel_density(column.late)
    notes += tuple(units_of_limits(stages.late, [column.metric] if limits else []))
    limits = limits or _spec(stages, column.metric)
    within = _within(stages, column, result.curve, limits) if limits else None

    found = tuple(_quantile(level, result.curve, kernel, column.late) for level in quantiles)
    shares = [*quantiles, *([within.fused.estimate] if within else [])]
    warnings = [*stages.warnings, *notes, *_cautions(column, result, shares)]
    return DensityAnswer(column, result, kernel, found, within, once(warnings))


def _cautions(column: Column, result: density.FusedDensity, shares: list[float]) -> list[str]:
    cautions = moment_cautions(column, result.moments, tests=3)
    if result.agreement < DISAGREEMENT / 3:
        what = f"the shape of '{column.metric}'"
        cautions.append(disagreement(what, result.agreement, "take more late samples"))
    reach = _FEWEST_IN_A_TAIL / max(len(column.early), len(column.late))
    if any(min(share, 1 - share) < reach for share in shares):
        cautions.append(
            f"the samples show no tail thinner than about {min(reach, 0.5):.2%}; "
            "beyond that, go by the intervals and not by the estimates"
        )
    commonest = np.unique(column.early, return_counts=True)[1].max()
    if commonest > max(len(column.early) / 10, 2):
        cautions.append(
            f"{commonest / len(column.early):.0%} of the early samples of '{column.metric}' have "
            "one value, which no density describes; `fuse yield` counts passes instead"
        )
    return cautions


def _quantile(level: float, fused: Curve, kernel: Curve | None, late: Floats) -> Quantile:
    estimate = around(fused.quantile(level), *quantile_bounds(late, level))
    return Quantile(level, estimate, kernel.quantile(level) if kernel else None)


def _spec(stages: Stages, metric: str) -> Spec | None:
    for source in (stages.late, stages.early):
        if spec := source.specs.get(source.find(metric)):
            factor = conversion(source, stages.late, metric)
            return Spec(min=spec.min and spec.min * factor, max=spec.max and spec.max * factor)
    return None


def _within(stages: Stages, column: Column, curve: Curve, limits: Spec) -> LimitYield:
    """The estimate comes from the density; the interval from counting, which assumes nothing."""
    factor = conversion(stages.early, stages.late, column.metric)
    early = factor * stages.early.numbers([column.metric])[:, 0] + (column.shift or 0.0)
    late = stages.late.numbers([column.metric])[:, 0]
    measured = fuse_verdicts(~np.isnan(early), ~np.isnan(late)).fused.estimate
    passed: Bools = inside(late, limits)
    estimate = measured * curve.between(*bounds_of(limits))
    return LimitYield(
        limits,
        fused=guarded(estimate, inside(early[stages.repeated :], limits), passed),
        plain=clopper_pearson(int(passed.sum()), len(passed)),
    )
