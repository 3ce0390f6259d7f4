"""The variables as the circuit sees them, scaled to unit variance.

A circuit is nearly linear in a uniform variable, but not in the normal behind it, which saturates.
Searches and fits therefore work on these variates; for a normal variable the two are the same.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from orchestrator.arrays import Floats, Ints
from orchestrator.model import Variable

# Cells of the underlying normal, so fine that a tilted density is constant in each to 0.1%.
_EDGES = np.linspace(-7.5, 7.5, 1201)
_MASSES = np.abs(np.diff(ndtr(-np.abs(_EDGES))))
# The tilts at which each kind's mean is tabulated.
_PULLS = np.concatenate([[0], np.geomspace(1e-3, 1e6, 500)])


@dataclass(frozen=True, slots=True)
class _Kind:
    """The bounded variables that share one distribution, which is symmetric."""

    variable: Variable
    columns: Ints
    std: float
    cells: Floats
    """The variate in the middle of each cell."""

    def tilted(self, pulls: Floats) -> tuple[Floats, Floats]:
        """For each pull, the cells' probabilities and the cumulant log E exp(pull x)."""
        exponents = np.outer(pulls, self.cells)
        top = exponents.max(axis=1)
        masses = _MASSES * np.exp(exponents - top[:, None])
        total = masses.sum(axis=1)
        return masses / total[:, None], top + np.log(total)


class Process:
    """Converts between normals and variates, and tilts the bounded variables."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.size = len(variables)
        self.bounded = np.array([variable.bounded for variable in variables], dtype=bool)
        self.two_point = np.array([v.distribution == "two-point" for v in variables], dtype=bool)
        alike: dict[tuple[str, float | None], list[int]] = {}
        for column in np.flatnonzero(self.bounded).tolist():
            variable = variables[column]
            alike.setdefault((variable.distribution, variable.truncate), []).append(column)
        self._kinds = [_kind(variables[columns[0]], columns) for columns in alike.values()]
        self._means = [kind.tilted(_PULLS)[0] @ kind.cells for kind in self._kinds]

    def variates(self, normals: Floats) -> Floats:
        points = normals.copy() if self._kinds else normals
        for kind in self._kinds:
            points[..., kind.columns] = kind.variable.variate(normals[..., kind.columns]) / kind.std
        return points

    def normals(self, points: Floats) -> Floats:
        """The normals whose variates come nearest to `points`."""
        normals = points.copy() if self._kinds else points
        for kind in self._kinds:
            wanted = points[..., kind.columns]
            if kind.variable.distribution == "two-point":
                normals[..., kind.columns] = np.sign(wanted)
            else:
                edges = kind.variable.variate(_EDGES) / kind.std
                normals[..., kind.columns] = np.interp(wanted, edges, _EDGES)
        return normals

    def mean(self, pull: Floats) -> Floats:
        """The mean of the process once its density is multiplied by exp(pull · x)."""
        mean = pull.copy()
        for kind, means in zip(self._kinds, self._means, strict=True):
            own = pull[kind.columns]
            mean[kind.columns] = np.sign(own) * np.interp(np.abs(own), _PULLS, means)
        return mean

    def cumulant(self, pull: Floats) -> float:
        """log E exp(pull · x)."""
        total = float(np.sum(pull[~self.bounded] ** 2) / 2)
        for kind in self._kinds:
            own = pull[kind.columns]
            total += float(kind.tilted(own[own != 0])[1].sum())
        return total

    def pull_bounded(self, normals: Floats, pull: Floats) -> None:
        """Turn the bounded columns of standard `normals` into draws under `pull`, in place."""
        for kind in self._kinds:
            pulled = kind.columns[pull[kind.columns] != 0]
            for column, masses in zip(pulled, kind.tilted(pull[pulled])[0], strict=True):
                below = np.concatenate([[0], np.cumsum(masses)])
                normals[:, column] = np.interp(ndtr(normals[:, column]), below, _EDGES)


def _kind(variable: Variable, columns: list[int]) -> _Kind:
    cells = variable.variate((_EDGES[1:] + _EDGES[:-1]) / 2)
    std = float(np.sqrt(_MASSES @ cells**2))
    return _Kind(variable, np.array(columns), std, cells / std)
