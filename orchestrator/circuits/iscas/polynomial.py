"""Polynomials in the deviations of a gate, of the lowest degree that fits."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from math import comb
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from orchestrator.arrays import Floats

Real = TypeVar("Real", np.float32, np.float64)


@dataclass(frozen=True, slots=True)
class Fit:
    degree: int
    coefficients: Floats
    """Responses, by shapes, by monomials."""
    error: float
    """The root mean square of the relative errors at points left out one at a time."""

    def to_json(self) -> dict[str, Any]:
        return {
            "degree": self.degree,
            "coefficients": self.coefficients.tolist(),
            "error": self.error,
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Fit":
        return cls(data["degree"], np.array(data["coefficients"]), data["error"])


def monomials(x: NDArray[Real], degree: int) -> NDArray[Real]:
    """1, each row of `x`, and their products up to `degree`, along the first axis."""
    terms = np.empty((comb(len(x) + degree, degree), *x.shape[1:]), x.dtype)
    terms[0] = 1
    for term, (earlier, axis) in enumerate(_products(len(x), degree), start=1):
        np.multiply(terms[earlier], x[axis], out=terms[term])
    return terms


def evaluate(fit: Fit, x: NDArray[Real], responses: slice = slice(None)) -> NDArray[Real]:
    """The polynomial of each response and shape, at the points along the later axes of `x`."""
    coefficients = fit.coefficients[responses].astype(x.dtype)
    terms = monomials(x, fit.degree)
    values = coefficients.reshape(-1, len(terms)) @ terms.reshape(len(terms), -1)
    return values.reshape(*coefficients.shape[:2], *x.shape[1:])


def fit_polynomial(
    x: Floats,
    responses: Floats,
    *,
    degrees: Iterable[int],
    tolerance: float,
    shapes: Floats | None = None,
    scales: Floats | None = None,
) -> Fit:
    """Each response as a sum of `shapes`, each times a polynomial in `x`. Points are columns.

    Errors are relative to `scales`. The first degree within `tolerance` is taken, or else the best.
    """
    shapes = np.ones((1, x.shape[1])) if shapes is None else shapes
    scales = np.ones_like(responses) if scales is None else scales
    fits = []
    for degree in degrees:
        design = (shapes[:, None] * monomials(x, degree)).reshape(-1, x.shape[1]).T
        solved = [
            _least_squares(design / scale[:, None], response / scale)
            for response, scale in zip(responses, scales, strict=True)
        ]
        coefficients = np.array([found for found, _ in solved])
        error = float(np.sqrt(np.mean([left_out**2 for _, left_out in solved])))
        fits.append(Fit(degree, coefficients.reshape(len(responses), len(shapes), -1), error))
        if error <= tolerance:
            break
    return min(fits, key=lambda fit: fit.error)


def _least_squares(design: Floats, response: Floats) -> tuple[Floats, Floats]:
    """The coefficients, and the error that each point would have had if it had been left out."""
    q, r = np.linalg.qr(design)
    projected = q.T @ response
    leverage = np.sum(q**2, axis=1)
    coefficients: Floats = np.linalg.solve(r, projected).astype(np.float64)
    return coefficients, (response - q @ projected) / (1 - leverage)


@cache
def _products(axes: int, degree: int) -> tuple[tuple[int, int], ...]:
    """For each monomial after 1: the earlier one, and the axis, whose product it is."""
    powers = [
        combination
        for order in range(degree + 1)
        for combination in combinations_with_replacement(range(axes), order)
    ]
    position = {combination: term for term, combination in enumerate(powers)}
    return tuple((position[combination[:-1]], combination[-1]) for combination in powers[1:])
