"""The shares of a metric's variance, by level, device and parameter.

They are Sobol' indices (Sobol', 1993), read off the coefficients of a polynomial response surface
as in a polynomial chaos expansion (Sudret, 2008). An interaction is split between its two factors.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.estimators.response_surface import ALONE, Kind, ResponseSurface
from orchestrator.model import Variable

WHOLE_DIE = "(whole die)"
OTHERS = "(others)"

_NAMED = 20
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True, slots=True)
class Attribution:
    """Four ways to split one metric's variance, largest share first. Each adds up to `r2`.

    Each split names its largest 20, and `(others)`. The fit is `linear` in all variables if that
    reaches an R² of 0.98, and otherwise `sparse` or `quadratic` where those do better. The
    quadratic one adds squares and products of the 24 likeliest variables. At most 20,000 `samples`
    are fitted, and fewer beyond 500 variables, down to 1,000. Constant metrics, and those measured
    fewer than 10 times, are left out.

    Example:
        >>> found = spiceyield.attribute(run)["out"]
        >>> found.fit, round(found.r2, 2)
        ('linear', 1.0)
    """

    fit: Kind
    r2: float
    """The share that the fit explains, adjusted for its number of `terms`."""
    samples: int
    terms: int
    levels: dict[str, float]
    devices: dict[str, float]
    parameters: dict[str, float]
    variables: dict[str, float]
    note: str = ""
    """Why the shares may mislead: a poor fit, or samples without a value."""


def unit_variates(variables: Sequence[Variable], points: Floats) -> Floats:
    """What the circuit sees of `points`, scaled to unit variance: the inputs of a surface."""
    bounded = [column for column, variable in enumerate(variables) if variable.bounded]
    inputs = points.copy() if bounded else points
    for column in bounded:
        variable = variables[column]
        inputs[:, column] = variable.variate(points[:, column]) / _moments(variable)[0]
    return inputs


def attribute_variance(surface: ResponseSurface, variables: Sequence[Variable]) -> Attribution:
    """The shares under the true process, whatever the samples happened to cover."""
    variances = _variances(surface, variables)

    def shares(labels: list[str]) -> dict[str, float]:
        return _shares(labels, variances, surface.r2)

    return Attribution(
        fit=surface.kind,
        r2=surface.r2,
        samples=surface.samples,
        terms=len(surface.terms),
        levels=shares([variable.level for variable in variables]),
        devices=shares([variable.device or WHOLE_DIE for variable in variables]),
        parameters=shares([variable.parameter or variable.name for variable in variables]),
        variables=shares([variable.name for variable in variables]),
    )


def _variances(surface: ResponseSurface, variables: Sequence[Variable]) -> Floats:
    """The terms are uncorrelated, so their variances add. A product's is split evenly."""
    first, second = surface.terms.T
    variances = surface.coefficients**2 - surface.doubt
    for term in np.flatnonzero(first == second):
        variances[term] *= _moments(variables[first[term]])[1] - 1
    factors = np.concatenate([first, np.where(second == ALONE, first, second)])
    return np.bincount(factors, np.tile(variances / 2, 2), len(variables)).astype(float)


def _shares(labels: list[str], variances: Floats, r2: float) -> dict[str, float]:
    totals = dict.fromkeys(labels, 0.0)
    for column in np.flatnonzero(variances):
        totals[labels[column]] += float(variances[column])
    # Only now is the noise cut off: variable by variable, that would inflate the large groups.
    whole = sum(total for total in totals.values() if total > 0)
    if whole <= 0 or r2 <= 0:
        return {}
    ranked = sorted(totals, key=lambda label: -totals[label])
    if len(ranked) > _NAMED:
        ranked = [label for label in ranked[:_NAMED] if totals[label] > 0]
    shares = {label: max(totals[label], 0.0) / whole * r2 for label in ranked}
    rest = r2 - sum(shares.values())
    return shares | {OTHERS: rest} if rest > _NEGLIGIBLE else shares


def _moments(variable: Variable) -> tuple[float, float]:
    """The standard deviation and the kurtosis of a variable's variate."""
    return _integrate(replace(variable, name="", level="die", device="", parameter=""))


@cache
def _integrate(shape: Variable) -> tuple[float, float]:
    z = (np.arange(1000) + 0.5) / 125
    weights, squares = np.exp(-(z**2) / 2), shape.variate(z) ** 2
    variance = np.average(squares, weights=weights)
    return float(np.sqrt(variance)), float(np.average(squares**2, weights=weights) / variance**2)
