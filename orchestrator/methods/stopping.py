"""When a fixed design may stop before its budget, and the interval that is then still valid.

The run looks at its result after 64 samples and after each further 20%, in whole lots and whole
rounds of replicates. The looks are fixed in advance, so a resumed run stops where an unbroken one
does.

- `precision` stops once the interval is no longer than 2 × 1.96 × `precision` × the failure
  probability. To allow for the looks, Monte Carlo's interval is taken at 96%, and replicates must
  prove their gain at 99.9%.
- `stop_early` reports a confidence sequence, which with a chance of 95% holds the truth at every
  look at once.
"""

from dataclasses import dataclass
from typing import Literal, Protocol, runtime_checkable

from orchestrator.arrays import Bools
from orchestrator.estimators.binomial import confidence_sequence
from orchestrator.estimators.estimate import Estimate, Z
from orchestrator.methods.problem import FixedDesign
from orchestrator.study.methods import Target

Reason = Literal["precision", "target"]

_FIRST_LOOK = 64
# Each look is a wait for all workers, or for a queue; this overshoots by a tenth on average.
_GROWTH = 1.2


@runtime_checkable
class Sequential(FixedDesign, Protocol):
    """A design of which any whole number of steps is a fair sample."""

    step: int

    def trials(self, failed: Bools) -> float:
        """How many independent trials the samples so far are safely worth."""

    def estimate_at_look(self, failed: Bools) -> Estimate:
        """`estimate`, made safe against having been chosen for its shortness."""


@dataclass(frozen=True, slots=True)
class StoppingRule:
    """Simulate up to each of `looks` in turn, and stop at the first that gives a `reason`.

    The looks do not depend on outcomes, workers or budget, so a resumed run stops where it would.
    """

    design: FixedDesign
    precision: float | None = None
    target: Target | None = None

    @property
    def looks(self) -> tuple[int, ...]:
        """Sample counts, of which the last is the whole design."""
        design, looks = self.design, []
        if isinstance(design, Sequential) and (self.precision or self._watched):
            steps = -(-_FIRST_LOOK // design.step)
            while steps * design.step < design.count:
                looks.append(steps * design.step)
                steps = max(steps + 1, round(steps * _GROWTH))
        return (*looks, design.count)

    def reason(self, failed: Bools) -> Reason | None:
        """Why to stop after the samples `failed`; None to go on."""
        if len(self.looks) == 1:
            return None
        found, target = self.estimate(failed), self._watched
        if target is not None and not found.low <= target < found.high:
            return "target"
        # The length of the interval stands for the standard error, also where all samples fail.
        wanted = 2 * Z * (self.precision or 0) * found.estimate
        return "precision" if found.high - found.low <= wanted else None

    def estimate(self, failed: Bools) -> Estimate:
        """The probability of an event, in an interval that allows for the looks."""
        design, target = self.design, self._watched
        if not isinstance(design, Sequential) or len(self.looks) == 1:
            return design.estimate(failed)
        plain = design.estimate_at_look(failed)
        if target is None:
            return plain
        trials = design.trials(failed)
        always = confidence_sequence(plain.estimate * trials, trials, target=target)
        return Estimate(plain.estimate, min(plain.low, always.low), max(plain.high, always.high))

    @property
    def _watched(self) -> float | None:
        """The failure probability whose verdict stops the run."""
        return self.target.failure if self.target and self.target.stop_early else None
