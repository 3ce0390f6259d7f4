"""All that a method sees of a circuit, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from orchestrator.arrays import Bools, Floats
from orchestrator.estimators.estimate import Estimate
from orchestrator.methods.influence import Realise
from orchestrator.model import Variable
from orchestrator.study.methods import Method
from orchestrator.study.variation import Plan


@dataclass(frozen=True, slots=True)
class Limit:
    """One side of one spec."""

    metric: str
    side: Literal["min", "max"]
    value: float

    def __str__(self) -> str:
        """The name by which a summary refers to the limit."""
        return self.missed(f"{self.value:g}")

    def missed(self, value: str) -> str:
        """The inequality that fails it, with its value written as `value`."""
        return f"{self.metric} {'<' if self.side == 'min' else '>'} {value}"

    def margins(self, values: Floats) -> Floats:
        """How far inside the limit each value is."""
        return values - self.value if self.side == "min" else self.value - values


@dataclass(frozen=True, slots=True)
class Outcomes:
    """How some points fared against the limits."""

    margins: Floats
    """Points by limits: the distance inside the limit in the metric's unit; NaN if unmeasured."""
    errored: Bools
    """Which points could not be simulated at all."""

    @property
    def failed(self) -> Bools:
        failed: Bools = self.errored | ~(self.margins >= 0).all(axis=1)
        return failed


@dataclass(frozen=True, slots=True)
class Problem:
    """A function of independent standard normals, whose probability of failing is wanted."""

    variables: tuple[Variable, ...]
    limits: tuple[Limit, ...]
    evaluate: Callable[[Floats], Outcomes]
    """Simulates points by variables. Samples are numbered in the order that they are passed."""
    seed: int = 1
    interim: Callable[[Estimate], None] = lambda _: None
    """Told each provisional estimate, for showing progress."""
    target: float | None = None
    """The largest failure probability that passes, if the answer is to be a sign-off."""


@dataclass(frozen=True, slots=True)
class Result:
    """What an adaptive method found."""

    failure: Estimate
    weights: Floats | None = None
    """For each sample evaluated: its weight under the true process, 0 for a search point."""
    details: dict[str, Any] = field(default_factory=dict)
    """The method's own findings and diagnostics, as plain data for the summary."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class DesignRequest:
    """All that a method with fixed points is told."""

    method: Method
    variables: Sequence[Variable]
    seed: int
    plan: Plan | None
    realise: Realise | None
    """How the variables reach the devices, where that is known."""


class FixedDesign(Protocol):
    """Equally weighted points that are fixed before anything is simulated."""

    @property
    def count(self) -> int: ...

    @property
    def warnings(self) -> tuple[str, ...]: ...

    def points(self, start: int, stop: int) -> Floats:
        """Samples `start` up to `stop`, the same however they are sliced."""

    def estimate(self, failed: Bools) -> Estimate:
        """The probability of an event, from its occurrence in the first `len(failed)` samples."""
