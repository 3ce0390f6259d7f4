"""One quantity of the whole die, such as a `.param` or the temperature, made random."""

import math
from dataclasses import dataclass

from orchestrator.errors import InputError, Place
from orchestrator.model import Distribution, Variable
from orchestrator.study.values import Amount
from orchestrator.study.variation import LevelSpread, Spread

DEFAULT_TRUNCATION = 3.0

REACH: dict[Distribution, float] = {"normal": 1.0, "uniform": math.sqrt(3), "two-point": 1.0}
"""How many standard deviations a variate of 1 is."""


@dataclass(frozen=True, slots=True)
class Marginal:
    """With u the variable's variate: centre + width·u, or centre·exp(width·u) if `logarithmic`."""

    variable: Variable
    centre: float
    width: float
    logarithmic: bool = False


def law_of(spread: Spread | LevelSpread) -> tuple[Distribution, float | None]:
    """The distribution of the variate, and where it is truncated."""
    if spread.distribution == "uniform" or spread.distribution == "two-point":
        return spread.distribution, None
    default = DEFAULT_TRUNCATION if spread.distribution == "truncated" else None
    return "normal", spread.truncate or default


def marginal(name: str, spread: Spread, nominal: float, place: Place) -> Marginal:
    centre = nominal if spread.mean is None else spread.mean
    amounts = [a for a in (spread.sigma, spread.low, spread.high) if a is not None]
    if centre == 0 and any(amount.relative for amount in amounts):
        raise InputError(f"{name} is nominally 0, so a percentage of it never varies", place)
    distribution, truncate = law_of(spread)
    variable = Variable(name, parameter=name, distribution=distribution, truncate=truncate)
    width = spread.sigma.of(centre) * REACH[distribution] if spread.sigma else 0.0
    if spread.low is not None and spread.high is not None:
        low, high = _ends(spread.low, spread.high, nominal)
        if low > high:
            raise InputError(f"low ({low:g}) lies above high ({high:g})", place)
        centre, width = (low + high) / 2, (high - low) / 2
    if spread.distribution != "lognormal":
        return Marginal(variable, centre, width)
    if centre <= 0:
        raise InputError(f"a lognormal needs a positive value, but {name} is {centre:g}", place)
    return Marginal(variable, centre, width / centre, logarithmic=True)


def _ends(low: Amount, high: Amount, nominal: float) -> tuple[float, float]:
    """`-5%` to `5%` are offsets from the nominal value; `95%` to `105%` are shares of it."""
    origin = 0.0 if low.relative and low.value > 0 else nominal
    first, second = (origin + end.of(nominal) if end.relative else end.value for end in (low, high))
    return first, second
