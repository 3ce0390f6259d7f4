"""The fitted model of a cell: exponential in leakage, polynomial in delay.

The forms are equations 1 and 2 of Li, Tang and Xiao, "A Chip-Level Multi-parametric Yield
Prediction Method Based on Copula Theory", with terms of higher degree where the fit needs them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.arrays import Floats
from orchestrator.circuits.iscas.polynomial import Fit, Real, fit_polynomial

TOLERANCE = 0.02
"""A fit takes the next degree while its error is above this."""

_NO_CURRENT = 1e-30
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True, slots=True)
class Units:
    """A typical transition time and load. In these units the terms of a fit are of like size."""

    time: float
    capacitance: float

    @classmethod
    def of(cls, growth: float) -> "Units":
        """For transistors `growth` times as long as the embedded ones: a rule of thumb."""
        return cls(30e-12 * growth**1.25, 2e-15 * growth)


@dataclass(frozen=True, slots=True)
class CellModel:
    """Edges are falling, then rising. In a state's number, the first pin is the highest bit."""

    leakage: Fit
    """The logarithm of the current, by state and part (subthreshold, gate)."""
    arcs: Fit | None = None
    """By measure (delay, output transition time), edge of the output, and pin."""
    capacitance: Fit | None = None
    """By edge of the pin, and pin."""

    def to_json(self) -> dict[str, Any]:
        fits = {name: getattr(self, name) for name in self.__slots__}
        return {name: fit.to_json() for name, fit in fits.items() if fit is not None}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "CellModel":
        return cls(**{name: Fit.from_json(fit) for name, fit in data.items()})


def arc_shapes(load: NDArray[Real], slew: NDArray[Real]) -> list[NDArray[Real]]:
    """How an arc may depend on its load and input transition time, besides a constant.

    Scaling time and all capacitance alike scales a delay. So do these shapes, which is why they
    hold beyond the loads that were simulated.
    """
    whole = load + 0.5  # with the cell's own drains
    return [load, slew, np.sqrt(np.abs(whole * slew))]


def fit_leakage(x: Floats, currents: Floats) -> Fit:
    """`currents` is states by parts by points."""
    floor = _NEGLIGIBLE * np.abs(currents).sum(axis=1, keepdims=True)
    absent = np.all(currents <= floor, axis=2, keepdims=True)  # as tunnelling is in thick oxides
    positive = np.where(absent, _NO_CURRENT, np.maximum(currents, floor + _NO_CURRENT))
    logarithms = np.log(positive).reshape(-1, x.shape[1])
    return fit_polynomial(x, logarithms, degrees=(1, 2, 3, 4), tolerance=TOLERANCE)


def fit_arcs(x: Floats, load: Floats, slew: Floats, delays: Floats, slews: Floats) -> Fit:
    """`delays` and `slews` are arcs by points."""
    shapes = np.array([np.ones_like(load), *arc_shapes(load, slew)])
    # A slow input can give a delay near zero, of which no error is a small part.
    scales = np.concatenate([np.maximum(np.abs(delays), slews / 2), slews])
    responses = np.concatenate([delays, slews])
    return fit_polynomial(
        x, responses, degrees=(1, 2), tolerance=TOLERANCE, shapes=shapes, scales=scales
    )


def fit_capacitance(x: Floats, capacitances: Floats) -> Fit:
    return fit_polynomial(
        x, capacitances, degrees=(1,), tolerance=TOLERANCE, scales=np.abs(capacitances)
    )
