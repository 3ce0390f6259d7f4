"""What each kind of fusion answers, and the JSON that scripts read of it."""

from dataclasses import asdict, dataclass
from typing import Any

from orchestrator.arrays import Floats
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.fusion.bernoulli import FusedYield
from orchestrator.estimators.fusion.curves import Curve
from orchestrator.estimators.fusion.density import FusedDensity
from orchestrator.estimators.fusion.moments import FusedMoment, FusedMoments
from orchestrator.estimators.fusion.regression import FusedModel
from orchestrator.store.summary import strict_json
from orchestrator.study import Spec

Json = dict[str, Any]


@dataclass(frozen=True, slots=True)
class YieldAnswer:
    """What `fuse_yield` found: the fused yield beside the plain one.

    `to_json()`, like `--json`, has `kind`, `warnings`, `estimate`, `low`, `high`, `plain`, `early`,
    `passed`, `late_samples`, `prior_weight`, the Beta prior's `a` and `b`, and `agreement`: the
    p-value of the late samples under the prior.

    Example:
        >>> answer = spiceyield.fuse_yield(0.9, (16, 20))
        >>> answer.result.plain.estimate < answer.result.fused.estimate < 0.9
        True
    """

    result: FusedYield
    early_samples: int | None
    """None when the early yield was given as a plain number."""
    warnings: tuple[str, ...]

    def to_json(self) -> Json:
        result = self.result
        return _plain(
            "yield",
            asdict(result.fused),
            a=result.a,
            b=result.b,
            prior_weight=result.prior_weight,
            plain=result.plain,
            early=result.early,
            early_samples=self.early_samples,
            passed=result.passed,
            late_samples=result.total,
            agreement=result.agreement,
            warnings=self.warnings,
        )


@dataclass(frozen=True, slots=True)
class Column:
    """One metric in both stages: the values that were measured, in one unit."""

    metric: str
    unit: str
    corner: str | None
    early: Floats
    late: Floats
    shift: float | None
    """What the late stage is known to add, from the nominal runs or from the user."""
    inferred_unit: str = ""
    """That of a run's metric. It is only shown: an export of the run states none."""

    @property
    def shown_unit(self) -> str:
        return self.unit or self.inferred_unit

    def to_json(self) -> Json:
        return {
            "metric": self.metric,
            "unit": self.shown_unit,
            "corner": self.corner,
            "early_samples": len(self.early),
            "late_samples": len(self.late),
            "shift": self.shift,
        }


@dataclass(frozen=True, slots=True)
class MeanAnswer:
    """What `fuse_mean` found.

    In `to_json()`, each of `means` has `estimate`, `low`, `high`, `plain`, `prior`, `prior_weight`,
    `shift`, `variance`, and `std` with the like. An end of an interval that does not exist is null.

    Example:
        >>> [row["metric"] for row in spiceyield.fuse_mean(early, late).to_json()["means"]]
        ['a', 'b', 'y']
    """

    means: tuple[tuple[Column, FusedMoments], ...]
    """One for each metric at each late corner."""
    warnings: tuple[str, ...]

    def to_json(self) -> Json:
        means = [
            column.to_json()
            | _moment(moments.mean)
            | {"std": _moment(moments.std), "variance": moments.std.fused.estimate**2}
            for column, moments in self.means
        ]
        return _plain("mean", {}, means=means, warnings=self.warnings)


@dataclass(frozen=True, slots=True)
class Quantile:
    level: float
    fused: Estimate
    """An end of its interval is infinite where the late samples are too few to bound it."""
    plain: float | None
    """From the kernel estimate."""


@dataclass(frozen=True, slots=True)
class LimitYield:
    """The share of a distribution that lies within limits. A missing value lies outside."""

    limits: Spec
    fused: Estimate
    plain: Estimate


@dataclass(frozen=True, slots=True)
class DensityAnswer:
    """What `fuse_density` found: the curve, its quantiles, and the yield `within` any limits.

    `to_json()` has `yield`, `quantiles`, `prior`, `prior_weight`, `width` (the prior's λ), `moved`,
    `stretched`, and `density` with `x`, `pdf` and `cdf`. The plain quantiles are those of a
    Gaussian kernel estimate. The intervals come from counting and from order statistics.

    Example:
        >>> answer = spiceyield.fuse_density(early, late, metric="y", limits={"max": 0})
        >>> answer.within.fused.low < 0.5 < answer.within.fused.high
        True
    """

    column: Column
    result: FusedDensity
    kernel: Curve | None
    """The plain estimate; None if the late samples have no spread."""
    quantiles: tuple[Quantile, ...]
    within: LimitYield | None
    warnings: tuple[str, ...]

    def to_json(self) -> Json:
        result, within = self.result, self.within
        quantiles = [
            {"level": q.level, **asdict(q.fused), "plain": q.plain} for q in self.quantiles
        ]
        limited = within and {
            **asdict(within.fused),
            "plain": within.plain,
            **within.limits.model_dump(),
        }
        return _plain(
            "density",
            self.column.to_json() | {"yield": limited},
            quantiles=quantiles,
            prior=result.prior,
            prior_weight=result.prior_weight,
            width=result.width,
            terms=result.terms,
            moved=result.moved,
            stretched=result.stretched,
            agreement=result.agreement,
            warnings=self.warnings,
            density=result.curve,
        )


@dataclass(frozen=True, slots=True)
class ModelAnswer:
    """What `fuse_model` found: the fused fit beside least squares and the early model.

    `to_json()` has `inputs`, `prior`, `prior_weight`, `width` and `offset`; and `error`,
    `intercept` and `coefficients`, each for `fused`, `plain` and `early`.

    Example:
        >>> spiceyield.fuse_model(early, late, metric="y").result.fused.error < 0.2
        True
    """

    column: Column
    inputs: tuple[str, ...]
    units: tuple[str, ...]
    ranges: Floats
    """The least and the greatest value of each input, in either stage."""
    result: FusedModel
    warnings: tuple[str, ...]

    def to_json(self) -> Json:
        result = self.result
        fits = {"fused": result.fused, "plain": result.plain, "early": result.early}
        terms = [
            {"term": "*".join(self.inputs[index] for index in term)}
            | {name: fit.model.coefficients[row] for name, fit in fits.items()}
            for row, term in enumerate(result.fused.model.terms)
        ]
        return _plain(
            "model",
            {key: value for key, value in self.column.to_json().items() if key != "shift"},
            inputs=self.inputs,
            prior=result.prior,
            prior_weight=result.prior_weight,
            width=result.width,
            error={name: fit.error for name, fit in fits.items()},
            offset=result.offset,
            intercept={name: fit.model.intercept for name, fit in fits.items()},
            warnings=self.warnings,
            coefficients=terms,
        )


Answer = YieldAnswer | MeanAnswer | DensityAnswer | ModelAnswer


def _moment(moment: FusedMoment) -> Json:
    rest = asdict(moment)
    return {**rest.pop("fused"), **rest}


def _plain(kind: str, first: Json, **more: Any) -> Json:
    return dict(strict_json({"kind": kind} | first | more))
