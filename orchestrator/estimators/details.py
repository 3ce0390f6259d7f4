"""What a rare-event method tells of its own work: the `details` of a summary.

They are plain dictionaries, as `summary.json` holds them. A method gives the keys that apply to
it, and one that has more to tell adds its keys here. A stored run may lack any, or have others.
"""

from typing import NotRequired, TypedDict


class EstimateDetails(TypedDict):
    estimate: float
    low: float
    high: float


class TraceStep(EstimateDetails):
    simulations: int


class ScalePoint(EstimateDetails):
    """The failure probability at one scale on sigma: counted, or on the fitted curve."""

    scale: float
    samples: NotRequired[int]
    failures: NotRequired[int]


class ScaleFitDetails(TypedDict):
    alpha: float
    beta: float
    gamma: float
    covariance: list[list[float]]
    deviance: float
    p_value: float | None


class PriorDetails(TypedDict):
    variant: str
    used: bool
    chi2: float
    without: EstimateDetails


class SubsetLevel(TypedDict):
    probability: float
    acceptance: float


class DeviationDetails(TypedDict):
    variable: str
    sigmas: float


class RegionDetails(TypedDict):
    """One way in which the circuit fails, and its most likely point."""

    cause: str
    """The name of the `Limit` that is missed there; else what kept it from being judged."""
    share: float
    distance: float
    sample: int | None
    deviations: list[DeviationDetails]
    lines: NotRequired[int]
    saddle_point: NotRequired[float]


class Diagnostics(TypedDict, total=False):
    failures: int
    effective_samples: float | None
    unexplained_failures: int | None
    error_share: float
    missing_share: float
    lines: int
    regions: int
    """How many were sampled. `Details.regions` lists only those in which a sample failed."""


class Details(TypedDict, total=False):
    trusted: bool
    relative_error: float | None
    batches: int
    diagnostics: Diagnostics
    shares: dict[str, float]
    """Of the failure probability, by the metric that misses its spec."""
    trace: list[TraceStep]
    regions: list[RegionDetails]
    ruled_out: str
    """What the search for failures could not have missed, in a sentence."""
    levels: list[SubsetLevel]
    scales: list[ScalePoint]
    curve: list[ScalePoint]
    fit: ScaleFitDetails
    prior: PriorDetails
