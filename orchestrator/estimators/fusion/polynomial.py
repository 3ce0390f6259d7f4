"""A polynomial of low order in standardised inputs: what a fused regression yields."""

from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.errors import InputError

Terms = Literal["linear", "squares", "quadratic"]
"""The inputs alone; with their squares; or with their squares and the product of every pair."""

Term = tuple[int, ...]
"""The inputs that one term multiplies."""

MOST_TERMS = 5000
_CELLS_AT_ONCE = 10_000_000


@dataclass(frozen=True, slots=True)
class Polynomial:
    """`intercept + Σ coefficient·Π (input - centre) / scale`."""

    centres: Floats
    scales: Floats
    terms: tuple[Term, ...]
    coefficients: Floats
    intercept: float

    def predict(self, inputs: Floats) -> Floats:
        """One value for each row of `inputs`; NaN where an input is."""
        blocks = np.array_split(inputs, 1 + len(inputs) * len(self.terms) // _CELLS_AT_ONCE)
        standard = ((block - self.centres) / self.scales for block in blocks)
        values = [expand(block, self.terms) @ self.coefficients for block in standard]
        return self.intercept + np.concatenate(values)


def terms_of(kind: Terms, inputs: int) -> tuple[Term, ...]:
    counts = {"linear": inputs, "squares": 2 * inputs, "quadratic": inputs * (inputs + 3) // 2}
    if kind not in counts:
        raise InputError(f"the terms are {', '.join(counts)}, not '{kind}'")
    if counts[kind] > MOST_TERMS:
        raise InputError(
            f"{inputs:,} inputs make {counts[kind]:,} {kind} terms, past the limit of "
            f"{MOST_TERMS:,}; name fewer inputs, or ask for simpler terms"
        )
    terms: list[Term] = [(index,) for index in range(inputs)]
    if kind != "linear":
        terms += [(index, index) for index in range(inputs)]
    if kind == "quadratic":
        terms += combinations(range(inputs), 2)
    return tuple(terms)


def expand(standard: Floats, terms: tuple[Term, ...]) -> Floats:
    """Rows by terms."""
    values = standard[:, [term[0] for term in terms]]
    products = [index for index, term in enumerate(terms) if len(term) > 1]
    values[:, products] *= standard[:, [terms[index][1] for index in products]]
    return values
