"""What every rare-event method reports beside its estimate, and when it doubts that estimate."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from orchestrator.arrays import Bools, Floats, Ints
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.importance import relative_error
from orchestrator.estimators.weighted import effective_size
from orchestrator.methods.problem import Result
from orchestrator.methods.rare.simulator import Simulator

ERROR_SHARE = 0.1
"""The share of the failures that may be simulator errors."""


@dataclass(frozen=True, slots=True)
class Failures:
    """The failing samples behind an estimate, and how much each adds to it."""

    margins: Floats
    errored: Bools
    terms: Floats

    def share(self, chosen: Bools) -> float:
        total = self.terms.sum()
        return float(self.terms[chosen].sum() / total) if total > 0 else 0.0


@dataclass(slots=True)
class Diagnosis:
    """Collects a method's details and warnings as it goes."""

    simulator: Simulator
    details: dict[str, Any] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    trusted: bool = True

    def doubt(self, reason: str) -> None:
        """Warn that the interval may not hold the truth."""
        self.trusted = False
        self.warnings.append(f"Do not trust this estimate: {reason}")

    def trace(self, estimate: Estimate) -> None:
        point = {"simulations": self.simulator.spent, **asdict(estimate)}
        self.details.setdefault("trace", []).append(point)
        self.simulator.problem.interim(estimate)

    def note_precision(self, estimate: Estimate, precision: float) -> None:
        error = relative_error(estimate)
        if precision < error < np.inf:
            self.warnings.append(
                f"The budget of {self.simulator.samples:,} simulations ran out at a relative error "
                f"of {error:.0%}, short of the precision of {100 * precision:.3g}%; raise "
                "'samples'."
            )

    def account_for(self, failures: Failures) -> None:
        """Say what kinds of failure make up the estimate."""
        limits = self.simulator.problem.limits
        errors = failures.share(failures.errored)
        missing = (np.isnan(failures.margins).sum(axis=1) > 0) & ~failures.errored
        self.diagnostics = {
            "failures": len(failures.terms),
            "effective_samples": effective_size(failures.terms),
            "error_share": errors,
            "missing_share": failures.share(missing),
            **self.diagnostics,
        }
        missed = ~(failures.margins >= 0)
        self.details["shares"] = {
            metric: failures.share(missed @ np.array([it.metric == metric for it in limits]))
            for metric in dict.fromkeys(limit.metric for limit in limits)
        }
        if errors > ERROR_SHARE:
            self.doubt(
                f"{errors:.0%} of it comes from samples that could not be simulated. They count as "
                "failures, but may be the simulator's and not the circuit's; replay one to see."
            )

    def result(self, failure: Estimate, samples: Ints, weights: Floats) -> Result:
        """Only `samples` stand for the true process, with these `weights`."""
        everyone = np.zeros(self.simulator.spent)
        everyone[samples] = weights
        error = relative_error(failure)
        details = {
            "trusted": self.trusted,
            "relative_error": error if np.isfinite(error) else None,
            "batches": self.simulator.batches,
            "diagnostics": {"unexplained_failures": None, **self.diagnostics},
            **self.details,
        }
        return Result(failure, everyone, details, tuple(self.warnings))


def bound_from_scales(scales: Floats, counts: Floats) -> float:
    """An upper bound on the probability when none of `counts` draws at `scales` failed.

    It is that of the nearest plane that the draws could have missed one time in forty. Scales
    over 3 count as 3, since real boundaries do not stay flat that far out.
    """
    distances = np.linspace(-3, 12, 301)
    missed = log_ndtr(distances[:, None] / np.minimum(scales, 3)) @ counts
    return float(ndtr(-distances[np.searchsorted(missed, np.log(0.025)) - 1]))


def nothing_failed(diagnosis: Diagnosis, scales: Floats, counts: Floats) -> Estimate:
    """The answer when draws at enlarged sigmas all passed."""
    bound = bound_from_scales(scales, counts)
    diagnosis.warnings.append(
        f"Nothing failed, neither in a search towards each limit nor with sigmas enlarged "
        f"{scales.max():.2g} times. The upper bound ({-ndtri(bound):.1f}σ) is that of a flat "
        "boundary that those draws could have missed."
    )
    return Estimate(0.0, 0.0, bound)
