"""What a better process would give: the results of a what-if."""

from dataclasses import dataclass

from orchestrator.estimators.estimate import Estimate


@dataclass(frozen=True, slots=True)
class Outlook:
    """A circuit's spread and failures under one process."""

    std: dict[str, float | None]
    """By metric, at the run's worst corner."""
    failure: Estimate | None
    """In any corner; None without specs. The interval does not allow for a fit's error."""


@dataclass(frozen=True, slots=True)
class Scenario:
    """The process with one level's variance cut."""

    level: str
    predicted: Outlook
    simulated: Outlook | None


@dataclass(frozen=True, slots=True)
class WhatIf:
    """A run as it is, and with `cut` of the variance taken from each level in turn."""

    cut: float
    samples: int
    baseline: Outlook
    scenarios: tuple[Scenario, ...]
    warnings: tuple[str, ...] = ()
