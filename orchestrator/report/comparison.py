"""The answer to "did this revision get worse?"."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from orchestrator.estimators.change import Judgement
from orchestrator.estimators.metric_change import MetricChange
from orchestrator.estimators.yield_change import YieldChange
from orchestrator.store.summary import strict_json

FORMAT = 1

Basis = Literal["paired", "independent", "intervals"]
Verdict = Literal["regression", "inconclusive", "no regression"]


@dataclass(frozen=True, slots=True)
class Revision:
    name: str
    method: str
    samples: int
    """At each corner, as compared."""
    run: str | None
    """Its run directory; None for a baseline file."""


@dataclass(frozen=True, slots=True)
class Edit:
    """One difference between the circuits or their studies. None: it does not exist there."""

    what: str
    base: str | None
    new: str | None


@dataclass(frozen=True, slots=True)
class Flip:
    """A sample that passes in one revision only, with the first metric that decides it."""

    sample: int
    broke: bool
    metric: str | None
    """None if the failing side could not be simulated."""
    base: float | None
    new: float | None


@dataclass(frozen=True, slots=True)
class CornerChange:
    failure: YieldChange | None
    """None without a spec that both revisions can be held to."""
    metrics: dict[str, MetricChange]
    flips: tuple[Flip, ...] = ()


@dataclass(frozen=True, slots=True)
class Check:
    """One test for a regression: of a metric's margin or, if `metric` is None, of the yield."""

    corner: str | None
    """None for the yield over all corners together."""
    metric: str | None
    change: MetricChange | YieldChange
    judgement: Judgement


@dataclass(frozen=True, slots=True, kw_only=True)
class Comparison:
    base: Revision
    new: Revision
    basis: Basis
    tolerance: float
    tests: int
    """How many tests share the 5% of false alarms."""
    corners: dict[str, CornerChange]
    overall: YieldChange | None
    """Of failing in any corner, where there are several and the samples tell."""
    identical: bool
    """Whether the revisions gave the same result in every sample compared."""
    units: dict[str, str]
    edits: tuple[Edit, ...]
    notes: tuple[str, ...]

    def checks(self) -> Iterator[Check]:
        if self.overall:
            yield Check(None, None, self.overall, self.overall.judgement)
        for corner, found in self.corners.items():
            if found.failure:
                yield Check(corner, None, found.failure, found.failure.judgement)
            for metric, change in found.metrics.items():
                if change.judgement:
                    yield Check(corner, metric, change, change.judgement)

    @property
    def verdict(self) -> Verdict:
        findings = {check.judgement.finding for check in self.checks()}
        if "worse" in findings:
            return "regression"
        settled = self.identical or (findings and "unsettled" not in findings)
        return "no regression" if settled else "inconclusive"

    @property
    def regression(self) -> bool:
        return self.verdict == "regression"

    @property
    def samples_needed(self) -> int | None:
        """For each revision, to settle an inconclusive verdict; None where that cannot be told.

        One test that turns out worse settles it, but an all-clear needs every one.
        """
        open_ones = [c.judgement for c in self.checks() if c.judgement.samples_needed]
        if self.verdict != "inconclusive" or not open_ones:
            return None
        alarms = [one.samples_needed or 0 for one in open_ones if one.leans_worse]
        return min(alarms) if alarms else max(one.samples_needed or 0 for one in open_ones)

    def to_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "verdict": self.verdict,
            "regression": self.regression,
            "paired": self.basis == "paired",
            "samples_needed": self.samples_needed,
            **strict_json(self),
        }
