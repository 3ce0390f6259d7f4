"""Polynomials in the deviations of a gate: linear, with the higher terms that the fit needs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from orchestrator.arrays import Floats

Singles = NDArray[np.float32]
Products = tuple[tuple[int, int], ...]
"""For each monomial after the constant: the earlier one, and the axis, whose product it is."""

_PATIENCE = 3
_WORTHWHILE = 0.98


@dataclass(frozen=True)
class PolynomialFit:
    products: Products
    coefficients: Floats
    """Responses, by shapes, by monomials."""
    error: float
    """The root mean square of the relative errors at points left out one at a time."""

    def __call__(self, x: Singles) -> Singles:
        """The polynomial of each response and shape, at the points along the later axes of `x`."""
        terms = np.empty((len(self.products) + 1, *x.shape[1:]), np.float32)
        terms[0] = 1
        for term, (earlier, axis) in enumerate(self.products, start=1):
            np.multiply(terms[earlier], x[axis], out=terms[term])
        values: Singles = self._matrix @ terms.reshape(len(terms), -1)
        return values.reshape(*self.coefficients.shape[:2], *x.shape[1:])

    @cached_property
    def _matrix(self) -> csr_array:
        # Not dense: BLAS rounds a column by its position, so a sample would depend on its chunk.
        return csr_array(self.coefficients.reshape(-1, len(self.products) + 1), dtype=np.float32)

    def to_json(self) -> dict[str, Any]:
        coefficients = self.coefficients.tolist()
        return {"products": self.products, "coefficients": coefficients, "error": self.error}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "PolynomialFit":
        products = tuple((earlier, axis) for earlier, axis in data["products"])
        return cls(products, np.array(data["coefficients"]), data["error"])


def fit_polynomial(
    x: Floats,
    responses: Floats,
    *,
    tolerance: float,
    shapes: Floats | None = None,
    scales: Floats | None = None,
) -> PolynomialFit:
    """Each response as a sum of `shapes`, each times a polynomial in `x`. Points are columns.

    From the linear fit, terms are added one at a time, each an earlier monomial times an axis,
    until the error relative to `scales` is within `tolerance` or has stopped falling.
    """
    scales = np.ones_like(responses) if scales is None else scales
    # One weight for each point lets all the responses share a factorisation.
    weights = 1 / scales.mean(axis=0)
    shapes = weights * (np.ones((1, 1)) if shapes is None else shapes)
    targets, scales = responses * weights, scales * weights
    powers: list[tuple[int, ...]] = [(), *((axis,) for axis in range(len(x)))]
    terms = [(shape, power) for shape in range(len(shapes)) for power in powers]
    best, idle = None, 0

    def columns(of: list[tuple[int, tuple[int, ...]]]) -> Floats:
        return np.array([shapes[shape] * x[list(power)].prod(axis=0) for shape, power in of]).T

    while True:
        q, r = np.linalg.qr(columns(terms))
        residuals = targets - targets @ q @ q.T
        left_out = residuals / (1 - np.sum(q**2, axis=1)) / scales
        error = float(np.sqrt(np.mean(left_out**2)))
        idle += 1
        if best is None or error < _WORTHWHILE * best.error:
            table = np.zeros((len(targets), len(shapes), len(powers)))
            for (shape, power), found in zip(
                terms, np.linalg.solve(r, (targets @ q).T), strict=True
            ):
                table[:, shape, powers.index(power)] = found
            best, idle = PolynomialFit(_products(powers), table, error), 0
        if error <= tolerance or idle == _PATIENCE or 2 * len(terms) >= x.shape[1] or not len(x):
            return best
        higher = {tuple(sorted((*power, axis))) for power in powers for axis in range(len(x))}
        others = sorted({(s, power) for s in range(len(shapes)) for power in higher} - {*terms})
        new = columns(others)
        new -= q @ (q.T @ new)
        gains = np.sum((residuals @ new) ** 2, axis=0) / np.sum(new**2, axis=0)
        terms.append(others[gains.argmax()])
        if terms[-1][1] not in powers:
            powers.append(terms[-1][1])


def _products(powers: list[tuple[int, ...]]) -> Products:
    return tuple(
        next(
            (powers.index(rest), axis)
            for n, axis in enumerate(power)
            if (rest := power[:n] + power[n + 1 :]) in powers[:term]
        )
        for term, power in enumerate(powers[1:], start=1)
    )
