"""The answer of a run, as `summary.json` holds it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Annotated, Any, Literal, TypedDict

import numpy as np
from pydantic import GetPydanticSchema

from orchestrator.estimators.details import Details, EstimateDetails
from orchestrator.estimators.estimate import Estimate
from orchestrator.shown import Shown

FORMAT = 1
"""The version of the run directory and of its summary."""

Verdict = Literal["met", "missed", "inconclusive"]


@dataclass(frozen=True, slots=True)
class Failure(Estimate):
    """A probability of failing, with its 95% interval.

    Example:
        >>> failure = run.summary.failure
        >>> failure.low < failure.estimate < failure.high, round(failure.sigma)
        (True, 2)
    """

    sigma: float | None = None
    """The one-sided normal quantile that fails as often; None for an estimate of 0 or 1."""
    bound: bool = False
    """Whether `estimate` is only an upper bound: the sum over corners that were not paired."""


@dataclass(frozen=True, slots=True, kw_only=True)
class MetricSummary:
    """A metric under the true process; None where the samples cannot tell.

    Example:
        >>> round(run.summary.metrics["out"].std, 3)
        0.007
    """

    nominal: float | None
    mean: float | None
    std: float | None
    missing: int
    """The samples that simulated, but in which it could not be measured."""
    min: float | None = None
    max: float | None = None
    """The extremes among all samples, which a rare-event method seeks out."""
    effective: float = 0.0
    """How many plain samples the mean and the standard deviation are worth."""


@dataclass(frozen=True, slots=True, kw_only=True)
class SpecSummary:
    """How one spec fared. A sample without the measurement misses the spec.

    Example:
        >>> round(run.summary.specs["out"].cpk, 1)
        0.7
    """

    min: float | None
    max: float | None
    failures: int
    failure: Estimate | None = None
    """The probability of missing it, where the samples are plain."""
    share: float | None = None
    """The share of all failure probability in which it is missed; specs can overlap."""
    cpk: float | None = None


@dataclass(frozen=True, slots=True)
class ArrayYield:
    """The chance that all of `cells` independent copies of the circuit work."""

    cells: int
    working: Estimate


class VarianceShares(TypedDict):
    """One metric's `Attribution`, as plain data."""

    fit: str
    r2: float
    samples: int
    terms: int
    levels: dict[str, float]
    devices: dict[str, float]
    parameters: dict[str, float]
    variables: dict[str, float]
    note: str


class FusedFigure(TypedDict):
    """A figure that borrows from the prior, beside the `plain` one. An open end is None."""

    estimate: float
    low: float | None
    high: float | None
    plain: EstimateDetails | None
    prior_weight: float
    agreement: float


class FusedPassRate(FusedFigure):
    kind: str
    a: float
    b: float
    early: float
    early_samples: int | None
    passed: int
    late_samples: int


class FusedSpread(FusedFigure):
    prior: float


class FusedMean(FusedSpread):
    metric: str
    unit: str
    corner: str | None
    early_samples: int
    late_samples: int
    shift: float | None
    std: FusedSpread
    variance: float


Fused = TypedDict("Fused", {"prior": str, "yield": FusedPassRate | None, "means": list[FusedMean]})

_AS_STORED = GetPydanticSchema(lambda _, schema_of: schema_of(dict[str, Any]))
"""Reads a dictionary whole, so that one from another version keeps its keys."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Findings:
    """What was found at one corner or, as part of a `Summary`, over all of them.

    | Key of `details` | Is |
    |---|---|
    | `ruled_out` | What the search could not have missed, in the sentence that `run` prints |
    | `relative_error`, `batches` | The precision reached, and the round trips that it took |
    | `trace` | The estimate after each batch |
    | `diagnostics` | `regions` sampled, `failures`, `effective_samples`, `unexplained_failures` |
    | `diagnostics.error_share`, `.missing_share` | Those parts of the estimate |
    | `shares` | Each spec's share of the risk |
    | `regions` | Each one's `cause`, `share`, likeliest `sample`, `distance` and `deviations` |
    | `scales`, `fit`, `curve`, `prior` | The counts and the fit of `scaled-sigma` |
    | `levels` | The levels of `subset` |

    Example:
        >>> run.summary.at("nominal").samples
        400
    """

    samples: int
    """Those of one corner."""
    simulations: int
    """For all corners together, the sum of their samples."""
    errors: int
    """Simulations that ended in an error or timed out."""
    missing: int = 0
    """Simulations that ran, but lack the metric of a spec."""
    retried: int = 0
    """Simulations that gave their result only when solved again."""
    failures: int = 0
    """The samples that failed."""
    failure: Failure | None
    """None without specs. For all corners together, that of failing in any."""
    failure_without_errors: Failure | None = None
    """Among the samples that could be simulated; None unless some could not."""
    trusted: bool = True
    """False if the method has reason to think that the truth lies outside its interval."""
    metrics: dict[str, MetricSummary]
    specs: dict[str, SpecSummary] = field(default_factory=dict)
    details: Annotated[Details, _AS_STORED] = field(default_factory=Details)
    """An adaptive method's own findings."""
    fit_error: dict[str, float] = field(default_factory=dict)
    """For a model fitted to ngspice: its relative RMS error, by metric."""

    def __post_init__(self) -> None:
        # The first release recorded its doubts in the details alone.
        parts = [self, *getattr(self, "corners", {}).values()]
        if any(not part.trusted or part.details.get("trusted") is False for part in parts):
            object.__setattr__(self, "trusted", False)


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class Summary(Shown, Findings):
    """A whole run, with an attribute for each key of `summary.json`.

    With corners, `metrics`, `specs` and `details` are the worst corner's. `print` shows it, and so
    does a notebook.

    Example:
        >>> run.summary.method, run.summary.trusted, run.summary.to_json()["simulations"]
        ('monte-carlo', True, 400)
    """

    format: int = FORMAT
    name: str
    method: str
    engine: str
    """`in-place`, `reload` or `batch`."""
    complete: bool
    """False after an interruption."""
    seed: int
    variables: int
    """The random variables that reach a device."""
    target: float | None = None
    """The largest failure probability that meets the study's target."""
    verdict: Verdict | None = None
    """`met` or `missed` if the whole interval is on one side of `target`, or `inconclusive`."""
    stopped_early: str | None = None
    """Why fewer samples than the budget were enough: `precision` or `target`."""
    array: ArrayYield | None = None
    """With `cells`: the yield of that many independent copies."""
    worst_corner: str | None = None
    warnings: tuple[str, ...] = ()
    files: dict[str, str] = field(default_factory=dict)
    """The file that was read for each name in the deck that does not simply lead to it."""
    corners: dict[str, Findings] = field(default_factory=dict)
    """Empty for a study without corners."""
    attribution: Annotated[dict[str, VarianceShares], _AS_STORED] | None = None
    """By metric, where its variance comes from; None for a rare-event method."""
    fused: Annotated[Fused, _AS_STORED] | None = None
    """The figures fused with the study's `prior`, if it has one."""

    @property
    def earned_verdict(self) -> Verdict | None:
        """The verdict to act on: the first release could store `met` for an untrusted estimate."""
        return "inconclusive" if self.verdict == "met" and not self.trusted else self.verdict

    def at(self, corner: str) -> Findings:
        """The findings at any of a run's corners, `nominal` included."""
        return self.corners[corner] if self.corners else self

    def to_json(self) -> dict[str, Any]:
        heading = ("format", "name", "method", "engine", "complete", "trusted", "variables")
        return dict.fromkeys(heading) | dict(strict_json(self))


def strict_json(value: Any) -> Any:
    """`value` as plain data, with None for the numbers that JSON does not have."""
    if is_dataclass(value):
        return {item.name: strict_json(getattr(value, item.name)) for item in fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        return strict_json(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
