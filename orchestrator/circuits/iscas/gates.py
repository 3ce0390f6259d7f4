"""The gate model: leakage is the sum over fitted cells, and delay the longest path through them."""

from collections import defaultdict
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from orchestrator.arrays import Floats, Ints
from orchestrator.circuits.iscas.cell_model import CellModel, Units
from orchestrator.circuits.iscas.cells import CellInstance, Network
from orchestrator.circuits.iscas.deviations import GateDeviations
from orchestrator.circuits.iscas.options import Parameters
from orchestrator.circuits.iscas.polynomial import Singles
from orchestrator.circuits.iscas.timing import BATCH, Timing
from orchestrator.model import Description, Rows, Status

LEAKAGE = ("leakage", "subthreshold", "gate")

BLOCK = 128
"""Samples evaluated together, which bounds the memory."""


@dataclass(frozen=True)
class GateCircuit:
    """All that decides the metrics of a sample."""

    network: Network
    standby: tuple[bool, ...]
    parameters: Parameters
    units: Units
    cells: dict[str, CellModel]
    process: GateDeviations

    @property
    def metrics(self) -> tuple[str, ...]:
        return LEAKAGE if self._timing is None else (*LEAKAGE, "delay")

    @property
    def fit_error(self) -> dict[str, float]:
        """The RMS relative error of one cell's leakage, and of one arc, over all the stages."""
        cells = [self.cells[stage.cell] for stage in self.network.stages]
        errors = {
            "leakage": [cell.leakage.error for cell in cells],
            "delay": [cell.arcs.error for cell in cells if cell.arcs],
        }
        return {name: float(np.sqrt(np.mean(np.square(e)))) for name, e in errors.items() if e}

    def simulate(self, points: Floats) -> Rows:
        values = np.empty((len(points), len(self.metrics)))
        notes: dict[int, str] = {}
        for start in range(0, len(points), BLOCK):
            given = points[start : start + BLOCK]
            # Never a single column: numpy would sum it in another order, and round differently.
            block = np.zeros((points.shape[1], max(len(given), 2)), np.float32)
            block[:, : len(given)] = given.T
            x = self.process.deviations(block)
            notes |= {start + row: why for row, why in self.process.beyond_reach(x).items()}
            values[start : start + BLOCK] = self._measure(np.clip(x, -1, 1, out=x))[: len(given)]
        status = np.full(len(points), Status.OK, np.int8)
        status[list(notes)] = Status.ERROR
        values[list(notes)] = np.nan
        return Rows(values, status, notes)

    def to_json(self) -> dict[str, Any]:
        network = self.network
        return {
            "inputs": network.inputs,
            "ties": network.ties,
            "outputs": network.outputs,
            "stages": [[s.output, s.cell, s.inputs, s.gate] for s in network.stages],
            "standby": self.standby,
            "parameters": asdict(self.parameters),
            "units": asdict(self.units),
            "cells": {name: cell.to_json() for name, cell in self.cells.items()},
            "process": self.process.to_json(),
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "GateCircuit":
        stages = tuple(
            CellInstance(net, cell, tuple(ins), gate) for net, cell, ins, gate in data["stages"]
        )
        return cls(
            Network(tuple(data["inputs"]), data["ties"], tuple(data["outputs"]), stages),
            tuple(data["standby"]),
            Parameters(**data["parameters"]),
            Units(**data["units"]),
            {name: CellModel.from_json(cell) for name, cell in data["cells"].items()},
            GateDeviations.from_json(data["process"]),
        )

    def _measure(self, x: Singles) -> Floats:
        parts = np.zeros((2, x.shape[2]))
        for cell, state, gates in self._states:
            parts += cell.currents(state, x[:, gates]).sum(axis=1)
        delay = [] if self._timing is None else [self._timing.delay(x)]
        return np.array([parts.sum(axis=0), *parts, *delay]).T

    @cached_property
    def _states(self) -> list[tuple[CellModel, int, Ints]]:
        """The gates that hold each cell in each state, in batches."""
        levels = self.network.evaluate(np.array(self.standby))
        number = {gate: index for index, gate in enumerate(self.network.gates)}
        alike: defaultdict[tuple[str, int], list[int]] = defaultdict(list)
        for stage in self.network.stages:
            state = int("".join("1" if levels[net] else "0" for net in stage.inputs), 2)
            alike[stage.cell, state].append(number[stage.gate])
        return [
            (self.cells[cell], state, np.array(gates[start : start + BATCH]))
            for (cell, state), gates in alike.items()
            for start in range(0, len(gates), BATCH)
        ]

    @cached_property
    def _timing(self) -> Timing | None:
        fits = {
            n: (c.arcs, c.capacitance) for n, c in self.cells.items() if c.arcs and c.capacitance
        }
        return Timing(self.network, fits, self.parameters, self.units) if fits else None


@dataclass(frozen=True, slots=True)
class GateModel:
    """A `Model` that needs no simulator."""

    circuit: GateCircuit
    about: Description

    def simulate(self, points: Floats) -> Rows:
        return self.circuit.simulate(points)

    def realise(self, points: Floats) -> Floats:
        return self.circuit.process.realise(points)

    def to_json(self) -> dict[str, Any]:
        about = TypeAdapter(Description).dump_python(self.about, mode="json")
        return {"kind": "gates", "circuit": self.circuit.to_json(), "about": about}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "GateModel":
        about = TypeAdapter(Description).validate_python(data["about"])
        return cls(GateCircuit.from_json(data["circuit"]), about)

    def close(self) -> None:
        """There is no simulator to end."""
