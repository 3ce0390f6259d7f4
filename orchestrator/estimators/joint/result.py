"""What a joint-yield analysis found."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

from orchestrator.arrays import Floats
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.joint.marginals import Bound, Side


@dataclass(frozen=True, slots=True)
class Candidate:
    """One copula family, and the yield that it would give."""

    family: str
    parameter: float | None
    """None for three or more metrics, whose parameters are the correlations."""
    log_likelihood: float
    aic: float
    mse: float
    mse_score: float
    estimate: float


@dataclass(frozen=True, slots=True)
class MarginalYield:
    """One limit, and the yield against it alone."""

    metric: str
    side: Side
    value: float
    alone: Estimate
    source: Literal["count", "line-sampling"]


@dataclass(frozen=True, slots=True)
class YieldSurface:
    """The yield as two limits move and any others stay."""

    first: Bound
    second: Bound
    first_values: Floats
    second_values: Floats
    yields: Floats
    """First values by second values. Both run from the tightest limit to the loosest."""


@dataclass(frozen=True, slots=True)
class LimitsForYield:
    """Limits that reach a wanted yield."""

    wanted: float
    balanced: tuple[Bound, ...]
    """Every limit moved, so that each is missed equally often."""
    reached: Estimate
    """The yield at the balanced limits."""
    frontier: tuple[tuple[Bound, Bound], ...]
    """Ways to trade the surface's first limit against its second, any others staying."""


@dataclass(frozen=True, slots=True)
class JointYield:
    """The probability of meeting all limits at once, with its 95% interval.

    Example:
        >>> found = spiceyield.joint(early, maximum={"a": 0, "y": 0})
        >>> found.estimate > found.independent
        True
    """

    estimate: float
    low: float
    high: float
    family: str | None
    """The best copula by AIC, or the one asked for. None for a single metric."""
    basis: Literal["copula", "rows"]
    """`rows` where the rows contradict that copula, so that their own dependence was used."""
    rows: int
    missing: int
    """The rows without a value for some limited metric. They fail."""
    count: Estimate
    independent: float
    """The product of the metrics' separate yields."""
    limits: tuple[MarginalYield, ...]
    candidates: tuple[Candidate, ...]
    kendall_tau: float | None = None
    correlation: list[list[float]] | None = None
    simulations: int | None = None
    surface: YieldSurface | None = None
    reach: LimitsForYield | None = None
    warnings: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        return asdict(self, dict_factory=_plain)


def _plain(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {
        name: value.tolist() if hasattr(value, "tolist") else value
        for name, value in fields
        if name != "missed"
    }
