"""The answer to "did this revision get worse?"."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from orchestrator.display.console import counted, percent, probability, with_interval
from orchestrator.estimators.change import Judgement
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.metric_change import MetricChange
from orchestrator.estimators.yield_change import YieldChange
from orchestrator.shown import Shown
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
class RegressionCheck:
    """One test for a regression: of a metric's margin or, if `metric` is None, of the yield."""

    corner: str | None
    """None for the yield over all corners together."""
    metric: str | None
    change: MetricChange | YieldChange
    judgement: Judgement


def urgency(change: MetricChange | YieldChange) -> tuple[float, ...]:
    """Sorts margins worst first: of those that shrank, the one with the least left."""
    if change.judgement is None:
        return (math.inf,)
    finding, p_value = change.judgement.urgency
    left = change.margin.new if isinstance(change, MetricChange) else None
    if left is None or change.judgement.finding != "worse":
        left = -math.inf
    return finding, left, p_value


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class Comparison(Shown):
    """What `compare` found. `print` shows it, and so does a notebook.

    | In `to_json()` and `--json` | Is |
    |---|---|
    | `verdict`, `headline`, `regression` | The answer |
    | `samples_needed` | Null unless the verdict is inconclusive |
    | `paired`, `basis` | `basis` is `paired`, `independent` or `intervals` |
    | `corners.NAME.failure`, `overall` | `base`, `new`, `change`, `broke`, `fixed`, `judgement` |
    | `corners.NAME.metrics.NAME` | `mean`, `std` and `margin`, and a `judgement` |
    | `corners.NAME.flips` | Each flipped sample, with the metric that decides it |
    | `edits`, `notes` | What changed, and what could not be compared |

    `mean`, `std` and `margin` each have `base`, `new` and `change`. A `change` has `estimate`,
    `low` and `high`, and is relative for `std`. A `judgement` has `p_value` and a `finding`:
    `worse`, `unsettled`, `held` or `better`.

    Example:
        >>> found = spiceyield.compare(run, wider)
        >>> found.basis, found.regression
        ('paired', True)
    """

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
    trusted: bool = True
    """False if either revision's estimate is not, which then cannot clear the new one."""
    units: dict[str, str]
    edits: tuple[Edit, ...]
    notes: tuple[str, ...]

    def checks(self) -> Iterator[RegressionCheck]:
        if self.overall:
            yield RegressionCheck(None, None, self.overall, self.overall.judgement)
        for corner, found in self.corners.items():
            if found.failure:
                yield RegressionCheck(corner, None, found.failure, found.failure.judgement)
            for metric, change in found.metrics.items():
                if change.judgement:
                    yield RegressionCheck(corner, metric, change, change.judgement)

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

    @property
    def headline(self) -> str:
        """The verdict in a sentence, with its weightiest reason."""
        checks = sorted(self.checks(), key=lambda check: check.judgement.urgency)
        if checks and checks[0].metric:
            checks.sort(key=lambda check: (check.metric is None, urgency(check.change)))
        if self.identical:
            return "No regression: the two revisions give the same results."
        if not checks:
            return "Inconclusive: there is no spec to hold both revisions to."
        if self.verdict == "no regression":
            margins = any(check.metric for check in checks)
            held = f", and no margin shrank by more than {self.tolerance:g}σ" if margins else ""
            return f"No regression: the yield did not drop significantly{held}."
        alike = sum(check.judgement.finding == checks[0].judgement.finding for check in checks[1:])
        reason = self.describe(checks[0])
        reason += f", and {counted(alike, 'more check')} likewise" if alike else ""
        if self.regression:
            return f"Regression: {reason}."
        if not self.trusted:
            return f"Inconclusive: {reason}, but an estimate is not to be trusted."
        if self.basis == "intervals" and self.base.method != self.new.method:
            methods = f"{self.base.method} and {self.new.method}"
            return f"Inconclusive: {reason}. The methods differ ({methods}); use one for both."
        needed = self.samples_needed
        remedy = f"About {needed:,} samples of each revision" if needed else "More samples"
        return f"Inconclusive: {reason}. {remedy} would settle it."

    def describe(self, check: RegressionCheck) -> str:
        """What one check found, as a clause."""
        where = f" at {check.corner}" if check.corner else " over all corners"
        where, change = where if len(self.corners) > 1 else "", check.change
        if isinstance(change, YieldChange):
            went = f"went from {self.shown(change.base)} to {self.shown(change.new)}"
            if self.basis == "intervals":
                return f"the failure probability{where} {went}"
            doubt = f", which may hide a drop of {100 * change.change.high:.2g} points"
            return f"the yield{where} {went}{doubt * (check.judgement.finding == 'unsettled')}"
        margin = change.margin
        if margin.change is None:
            return f"there are too few samples to judge the margin of {check.metric}{where}"
        went = f"went from {margin.base:.2f}σ to {margin.new:.2f}σ"
        span = f"a change of {margin.change.low:+.2f}σ to {margin.change.high:+.2f}σ"
        return f"{check.metric}{where} {went} inside its spec ({span})"

    def shown(self, failure: Estimate) -> str:
        """As a yield where samples were counted, and else as it is, with its interval."""
        if self.basis == "intervals":
            return with_interval(failure, probability)
        return percent(1 - failure.estimate)

    def to_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "verdict": self.verdict,
            "headline": self.headline,
            "regression": self.regression,
            "paired": self.basis == "paired",
            "samples_needed": self.samples_needed,
            **strict_json(self),
        }
