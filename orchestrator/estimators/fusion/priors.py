"""What the fused estimators share: the two priors on coefficients, and what disagreement is.

Under `value`, a late coefficient is normal about the early one, with λ times that for its standard
deviation. Under `magnitude`, it is normal about zero, with the same standard deviation.
"""

from typing import Literal

from orchestrator.errors import InputError
from orchestrator.estimators.estimate import Estimate

Prior = Literal["value", "magnitude"]
"""A late coefficient is near the early one, or only of about its size, with either sign."""

PRIORS: tuple[Prior, ...] = ("value", "magnitude")

DISAGREEMENT = 0.05
"""Two stages disagree when chance alone would set them so far apart less often than this."""


def around(estimate: float, low: float, high: float) -> Estimate:
    """An interval widened, where need be, to hold its estimate."""
    return Estimate(float(estimate), float(min(low, estimate)), float(max(high, estimate)))


def priors_to_try(prior: Prior | None) -> tuple[Prior, ...]:
    """The one that was asked for, or both, for the late samples to choose between."""
    if prior is not None and prior not in PRIORS:
        raise InputError(f"the prior is 'value' or 'magnitude', not '{prior}'")
    return PRIORS if prior is None else (prior,)
