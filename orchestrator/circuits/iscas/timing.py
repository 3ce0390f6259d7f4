"""Static timing analysis (Hitchcock, 1982) for many samples at once: the longest path, by edge."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from orchestrator.arrays import Ints
from orchestrator.circuits.iscas.cell_model import Units, arc_shapes
from orchestrator.circuits.iscas.cells import CellInstance, Network
from orchestrator.circuits.iscas.options import Parameters
from orchestrator.circuits.iscas.polynomial import PolynomialFit, Singles

BATCH = 48
"""Stages evaluated together: few enough for their terms to stay in the processor's cache."""


@dataclass(frozen=True, slots=True)
class _Batch:
    """Stages of one cell, none of which drives another."""

    arcs: PolynomialFit
    capacitance: PolynomialFit
    gates: Ints
    inputs: Ints
    """Pins by stages."""
    outputs: Ints


class Timing:
    """The arrays here are indexed by edge (falling, rising), net and sample, in `Units`.

    `cells` has the fits of each cell's arcs and of its pins' capacitances.
    """

    def __init__(
        self,
        network: Network,
        cells: Mapping[str, tuple[PolynomialFit, PolynomialFit]],
        parameters: Parameters,
        units: Units,
    ) -> None:
        nets = [*network.inputs, *network.ties, *(stage.output for stage in network.stages)]
        number = {net: index for index, net in enumerate(nets)}
        gate = {name: index for index, name in enumerate(network.gates)}
        self._batches = [
            _Batch(
                *cells[stages[0].cell],
                np.array([gate[stage.gate] for stage in stages]),
                np.array([[number[net] for net in stage.inputs] for stage in stages]).T,
                np.array([number[stage.output] for stage in stages]),
            )
            for stages in _batches(network)
        ]
        self._outputs = np.array([number[net] for net in network.outputs])
        self._start = np.array([-np.inf if net in network.ties else 0 for net in nets], np.float32)
        self._slew = parameters.slew / units.time
        self._second = units.time
        pins = np.concatenate([batch.inputs.ravel() for batch in self._batches])
        self._pins_on_nets = csr_array(
            (np.ones(len(pins), np.float32), (pins, np.arange(len(pins)))), (len(nets), len(pins))
        )
        wires = np.bincount(pins, minlength=len(nets)) * parameters.cwire
        wires[np.unique(self._outputs)] += parameters.cload
        self._wires = (wires / units.capacitance).astype(np.float32)

    def delay(self, x: Singles) -> Singles:
        """The latest arrival at any output, in seconds. `x` is axes by gates by samples."""
        load = self._loads(x)
        arrival = np.broadcast_to(self._start[:, None], load.shape).copy()
        slew = np.full_like(load, self._slew)
        for batch in self._batches:
            terms = batch.arcs(x[:, batch.gates])
            terms = terms.reshape(2, 2, len(batch.inputs), *terms.shape[1:])
            # Every cell inverts, so a falling output follows a rising input.
            shapes = arc_shapes(load[:, None, batch.outputs], slew[::-1, batch.inputs])
            total = terms[:, :, :, 0].copy()
            for index, shape in enumerate(shapes, start=1):
                total += terms[:, :, :, index] * shape
            delays, slews = total
            arrival[:, batch.outputs] = (arrival[::-1, batch.inputs] + delays).max(axis=1)
            # The slowest edge, and not that of the latest pin, keeps the delay continuous.
            slew[:, batch.outputs] = slews.max(axis=1)
        latest: Singles = arrival[:, self._outputs].max(axis=(0, 1))
        return latest * np.float32(self._second)

    def _loads(self, x: Singles) -> Singles:
        edges_by_pins = (2, -1, x.shape[2])
        pins = [b.capacitance(x[:, b.gates]).reshape(edges_by_pins) for b in self._batches]
        loads = np.array([self._pins_on_nets @ edge for edge in np.concatenate(pins, axis=1)])
        loads += self._wires[:, None]
        return loads


def _batches(network: Network) -> list[list[CellInstance]]:
    depth: Counter[str] = Counter()
    alike: defaultdict[tuple[int, str], list[CellInstance]] = defaultdict(list)
    for stage in network.stages:
        depth[stage.output] = 1 + max(depth[net] for net in stage.inputs)
        alike[depth[stage.output], stage.cell].append(stage)
    return [
        stages[start : start + BATCH]
        for _, stages in sorted(alike.items())
        for start in range(0, len(stages), BATCH)
    ]
