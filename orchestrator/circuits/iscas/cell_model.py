"""The fitted model of a cell: exponential in leakage, polynomial in delay.

The forms are equations 1 and 2 of Li, Tang and Xiao, "A Chip-Level Multi-parametric Yield
Prediction Method Based on Copula Theory", with terms of higher degree where the fit needs them.

Each part of a cell's leakage, in each input state, is the exponential of a polynomial in the
deviations of length, threshold, oxide, supply and temperature. The delay and output slew of each
pin and edge are a polynomial in the same deviations, for each of five functions of load and input
slew. Pin capacitances vary too. A polynomial takes higher terms until its error, the RMS at points
left out one at a time, is under 1.5% or stops falling.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.arrays import Floats
from orchestrator.circuits.iscas.polynomial import PolynomialFit, Singles, fit_polynomial

TOLERANCE = 0.015
"""A fit takes more terms while its error is above this, and they help."""

_NO_CURRENT = 1e-60  # has a logarithm, and is 0 in single precision
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True, slots=True)
class Units:
    """A typical transition time and load. In these units the terms of a fit are of like size."""

    time: float
    capacitance: float


@dataclass(frozen=True)
class CellModel:
    """Edges are falling, then rising. In a state's number, the first pin is the highest bit."""

    leakage: PolynomialFit
    """The logarithm of the current, by state and part (subthreshold, gate)."""
    borrowed: tuple[float, ...]
    """By state: the share of the gate current that the first part includes, to stay positive."""
    arcs: PolynomialFit | None = None
    """By measure (delay, output transition time), edge of the output, and pin."""
    capacitance: PolynomialFit | None = None
    """By edge of the pin, and pin."""

    def currents(self, state: int, x: Singles) -> Singles:
        """The subthreshold and the gate current, at the points along the later axes of `x`."""
        parts: Singles = np.exp(self._states[state](x)[:, 0])
        parts[0] -= self.borrowed[state] * parts[1]
        return parts

    @cached_property
    def _states(self) -> list[PolynomialFit]:
        parts = np.split(self.leakage.coefficients, len(self.borrowed))
        return [replace(self.leakage, coefficients=each) for each in parts]

    def to_json(self) -> dict[str, Any]:
        fits = {"leakage": self.leakage, "arcs": self.arcs, "capacitance": self.capacitance}
        plain = {name: fit.to_json() for name, fit in fits.items() if fit is not None}
        return {"borrowed": self.borrowed, "fits": plain}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "CellModel":
        fits = {name: PolynomialFit.from_json(fit) for name, fit in data["fits"].items()}
        return cls(borrowed=tuple(data["borrowed"]), **fits)


def arc_shapes(load: NDArray[Any], slew: NDArray[Any]) -> list[NDArray[Any]]:
    """How an arc may depend on its load and input transition time, besides a constant.

    Scaling time and all capacitance alike scales a delay. So do these shapes, which is why they
    hold beyond the loads that were simulated.
    """
    whole = load + 0.35  # with the cell's own drains
    product = whole * slew
    return [load, slew, product / (0.5 * whole + slew), product / (4 * whole + slew)]


def fit_leakage(x: Floats, total: Floats, gate: Floats) -> CellModel:
    """A model of the leakage alone, from currents that are states by points."""
    # Inside a stack that is off at both ends, a current can tunnel through two oxides in turn.
    # It is then counted twice, and the rest of the total can be nothing, or a little less.
    borrowed = np.where(np.any(total < 1.01 * gate, axis=1), 0.5, 0.0)
    parts = np.stack([total - (1 - borrowed[:, None]) * gate, gate], axis=1)
    floor = _NEGLIGIBLE * np.abs(total[:, None]) + _NO_CURRENT
    absent = np.all(parts <= floor, axis=2, keepdims=True)  # as tunnelling is in thick oxides
    logarithms = np.log(np.where(absent, _NO_CURRENT, np.maximum(parts, floor * _NEGLIGIBLE)))
    fit = fit_polynomial(x, logarithms.reshape(-1, x.shape[1]), tolerance=TOLERANCE)
    return CellModel(fit, tuple(borrowed.tolist()))


def fit_arcs(x: Floats, load: Floats, slew: Floats, delays: Floats, slews: Floats) -> PolynomialFit:
    """`delays` and `slews` are arcs by points."""
    shapes = np.array([np.ones_like(load), *arc_shapes(load, slew)])
    # A slow input can give a delay near zero, of which no error is a small part.
    scales = np.concatenate([np.maximum(np.abs(delays), slews / 2), slews])
    responses = np.concatenate([delays, slews])
    return fit_polynomial(x, responses, tolerance=TOLERANCE, shapes=shapes, scales=scales)


def fit_capacitance(x: Floats, capacitances: Floats) -> PolynomialFit:
    return fit_polynomial(x, capacitances, tolerance=TOLERANCE, scales=np.abs(capacitances))
