"""A study's variation as the gate model sees it: a linear map to five deviations of each gate."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import TypeAdapter
from scipy.sparse import csr_array

from orchestrator.arrays import Floats, Ints
from orchestrator.circuits.iscas.polynomial import Singles
from orchestrator.model import Quantity, Variable
from orchestrator.study.values import Amount

OF_THE_DIE = ("vdd", "temperature")
OF_A_GATE = ("l", "tox", "vth")

_ROUNDING = 1e-5
_EDGE, _KNOTS_PER_SIGMA = 8, 256
_KNOTS = np.linspace(-_EDGE, _EDGE, 2 * _EDGE * _KNOTS_PER_SIGMA + 1)
_BATCH = 256
_VARIABLES = TypeAdapter(tuple[Variable, ...])


@dataclass(frozen=True, slots=True)
class FitRange:
    """A parameter that varies. Cells are fitted within `reach` of its `centre`."""

    name: str
    reach: Amount
    centre: float = 0.0

    def __str__(self) -> str:
        size = self.reach.value
        return f"{self.name} ±{size:.3g}" if not self.reach.relative else f"{self.name} ±{size:.1%}"


@dataclass(frozen=True)
class GateDeviations:
    variables: tuple[Variable, ...]
    axes: tuple[FitRange, ...]
    gates: tuple[str, ...]
    weights: csr_array
    """From the variates to each axis of each gate, as a share of the axis's reach."""

    def deviations(self, normals: Singles) -> Singles:
        """Axes by gates by samples, from variables by samples."""
        variates = np.empty_like(normals)
        for table, rows in self._tables:
            variates[rows] = normals[rows] if table is None else _look_up(table, normals[rows])
        flat: Singles = self.weights @ variates
        return flat.reshape(len(self.axes), len(self.gates), normals.shape[1])

    def beyond_reach(self, x: Singles) -> dict[int, str]:
        """The samples at which a fit would be a guess, and why."""
        outside = ~(np.maximum(x.max(axis=1), -x.min(axis=1)) <= 1 + _ROUNDING)
        return {
            int(sample): f"beyond the range that the cells were fitted over, {self.axes[axis]}"
            for axis, sample in zip(*np.nonzero(outside), strict=True)
        }

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        """The supply and the temperature, and each gate's shifts: in SI units, or as shares."""
        found = []
        for axis in self.axes:
            suffix = "share" if axis.reach.relative else "shift"
            names = (f"{gate}.{axis.name}_{suffix}" for gate in self.gates)
            found += [Quantity(n, axis.centre) for n in ([axis.name] if _of_die(axis) else names)]
        return tuple(found)

    def realise(self, points: Floats) -> Floats:
        x = self.deviations(points.T.astype(np.float32, order="C"))
        columns = [
            axis.centre + axis.reach.value * (rows[:1] if _of_die(axis) else rows).astype(float)
            for axis, rows in zip(self.axes, x, strict=True)
        ]
        return np.concatenate([np.empty((0, len(points))), *columns]).T

    def to_json(self) -> dict[str, Any]:
        weights = self.weights
        return {
            "variables": _VARIABLES.dump_python(self.variables),
            "axes": [[a.name, a.reach.value, a.reach.relative, a.centre] for a in self.axes],
            "gates": self.gates,
            "weights": [part.tolist() for part in (weights.data, weights.indices, weights.indptr)],
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "GateDeviations":
        variables = _VARIABLES.validate_python(data["variables"])
        axes = tuple(
            FitRange(name, Amount(*reach), centre) for name, *reach, centre in data["axes"]
        )
        shape = (len(axes) * len(data["gates"]), len(variables))
        weights = csr_array(tuple(data["weights"]), shape, dtype=np.float32)
        return cls(variables, axes, tuple(data["gates"]), weights)

    @cached_property
    def _tables(self) -> list[tuple[Singles | None, Ints]]:
        """Batches of variables with one distribution, and its variates at the `_KNOTS`."""
        alike: defaultdict[Variable, list[int]] = defaultdict(list)
        for row, variable in enumerate(self.variables):
            kind = Variable("", distribution=variable.distribution, truncate=variable.truncate)
            alike[kind].append(row)
        tables = {k: k.variate(_KNOTS).astype(np.float32) if k.bounded else None for k in alike}
        return [
            (tables[kind], np.array(rows[start : start + _BATCH]))
            for kind, rows in alike.items()
            for start in range(0, len(rows), _BATCH)
        ]


def _look_up(table: Singles, normals: Singles) -> Singles:
    """Within 1e-5 of `Variable.variate`, which would take as long as all the rest of a sample."""
    position = (np.clip(normals, -_EDGE, _EDGE) + _EDGE) * _KNOTS_PER_SIGMA
    whole = np.floor(position)
    below = whole.astype(np.intp)
    low, high = table.take(below), table.take(below + 1, mode="clip")
    found: Singles = low + (position - whole) * (high - low)
    return found


def _of_die(axis: FitRange) -> bool:
    return axis.name in OF_THE_DIE
