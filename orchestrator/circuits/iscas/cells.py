"""The library of static CMOS cells, and any logic mapped onto it.

The cells are an inverter, and NANDs and NORs of up to four inputs, with stacks widened to drive as
the inverter does. AND and OR add an inverter, wider gates become trees, XOR is four NANDs and XNOR
four NORs. Nothing is buffered or resized.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Bools
from orchestrator.circuits.iscas.logic import Logic

MAX_STACK = 4
"""The most transistors in series. Wider gates become trees."""


@dataclass(frozen=True, slots=True)
class StandardCell:
    """One inverting stage. Its first pin is on the transistor of the stack nearest the output."""

    name: str
    pins: int
    idle: bool
    """The level of the other pins that lets one pin through: high for a NAND, low for a NOR."""

    @property
    def fingers(self) -> tuple[int, int]:
        """The width of each n and p transistor. A stack drives as strongly as the inverter."""
        return (2 * self.pins, 3) if self.idle else (2, 3 * self.pins)

    def output(self, pins: Bools) -> Bools:
        return np.asarray(~(pins.all(axis=0) if self.idle else pins.any(axis=0)))


CELLS = {"inv": StandardCell("inv", 1, idle=True)} | {
    f"{kind}{pins}": StandardCell(f"{kind}{pins}", pins, idle=kind == "nand")
    for kind in ("nand", "nor")
    for pins in range(2, MAX_STACK + 1)
}


@dataclass(frozen=True, slots=True)
class CellInstance:
    """An instance of a cell, known by the net that it drives."""

    output: str
    cell: str
    inputs: tuple[str, ...]
    gate: str
    """The gate of the file that this is a part of. Its stages lie together, and vary together."""

    @property
    def instance(self) -> str:
        return f"x{self.output}"


@dataclass(frozen=True, slots=True)
class Network:
    """Cells in the order that signals reach them, with names that are safe in SPICE."""

    inputs: tuple[str, ...]
    ties: dict[str, bool]
    """Nets held at one level."""
    outputs: tuple[str, ...]
    """The net of each output of the logic. Outputs that are wired together share one."""
    stages: tuple[CellInstance, ...]

    @property
    def cells(self) -> list[StandardCell]:
        used = {stage.cell for stage in self.stages}
        return [cell for name, cell in CELLS.items() if name in used]

    @property
    def gates(self) -> list[str]:
        return list(dict.fromkeys(stage.gate for stage in self.stages))

    def evaluate(self, vectors: Bools) -> dict[str, Bools]:
        """The value of every net, for `vectors` with a row for each input."""
        nets = dict(zip(self.inputs, vectors, strict=True))
        nets |= {net: np.full(vectors.shape[1:], level) for net, level in self.ties.items()}
        for stage in self.stages:
            nets[stage.output] = CELLS[stage.cell].output(np.array([nets[n] for n in stage.inputs]))
        return nets


def map_to_cells(logic: Logic) -> Network:
    """Build each gate from inverters, NANDs and NORs. Nothing is optimised across gates."""
    nets = _labels([*logic.inputs, *(gate.output for gate in logic.gates)])
    ties: dict[str, bool] = {}
    stages: list[CellInstance] = []
    for gate in logic.gates:
        inputs = [nets[net] for net in gate.inputs]
        if gate.kind == "wire":
            nets[gate.output] = inputs[0]
        elif gate.kind in ("low", "high"):
            ties[nets[gate.output]] = gate.kind == "high"
        else:
            stages += _GateBuilder(nets[gate.output]).build(gate.kind, inputs)
    return Network(
        inputs=tuple(nets[net] for net in logic.inputs),
        ties=ties,
        outputs=tuple(nets[net] for net in logic.outputs),
        stages=tuple(stages),
    )


def _labels(names: Iterable[str]) -> dict[str, str]:
    """Distinct lower-case names. Each has a digit or starts `n_`, as no word of ngspice does.

    None holds `__`, which is kept for the nets and devices that are added.
    """
    labels: dict[str, str] = {}
    taken: set[str] = set()
    for name in sorted(names):
        stem = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_") or "net"
        if not re.match(r"[a-z].*\d", stem):
            stem = f"n{stem}" if stem[0].isdigit() else f"n_{stem}"
        label, copy = stem, 1
        while label in taken:
            copy += 1
            label = f"{stem}_{copy}"
        labels[name] = label
        taken.add(label)
    return labels


class _GateBuilder:
    def __init__(self, gate: str) -> None:
        self._gate = gate
        self._stages: list[CellInstance] = []

    def build(self, kind: str, inputs: Sequence[str]) -> list[CellInstance]:
        if kind in ("xor", "xnor") and len(inputs) > 1:
            self._parity(inputs, even=kind == "xnor")
        else:
            # An input given twice would switch two pins at once, which no cell is timed for.
            distinct = list(dict.fromkeys(inputs))
            self._tree(distinct, kind in ("or", "nor"), kind in ("nand", "nor", "xnor", "not"))
        last = self._stages.pop()
        return [*self._stages, CellInstance(self._gate, last.cell, last.inputs, self._gate)]

    def _tree(self, inputs: Sequence[str], any_of: bool, inverted: bool) -> str:
        """AND or OR. By De Morgan's law, the levels of a wide one are NANDs and NORs in turn."""
        kind = "nor" if any_of else "nand"
        if len(inputs) <= MAX_STACK:
            output = self._stage(kind, *inputs)
            return output if inverted else self._stage("inv", output)
        parts = -(-len(inputs) // MAX_STACK)
        outputs = [self._stage(kind, *inputs[part::parts]) for part in range(parts)]
        return self._tree(outputs, not any_of, not inverted)

    def _parity(self, inputs: Sequence[str], *, even: bool) -> str:
        """A balanced tree. Four NANDs make an XOR, and four NORs in the same shape an XNOR."""
        if len(inputs) == 1:
            return inputs[0]
        half = len(inputs) // 2
        a, b = self._parity(inputs[:half], even=False), self._parity(inputs[half:], even=False)
        kind = "nor" if even else "nand"
        both = self._stage(kind, a, b)
        return self._stage(kind, self._stage(kind, a, both), self._stage(kind, b, both))

    def _stage(self, kind: str, *inputs: str) -> str:
        output = f"{self._gate}__{len(self._stages) + 1}"
        cell = "inv" if len(inputs) == 1 else f"{kind}{len(inputs)}"
        self._stages.append(CellInstance(output, cell, inputs, self._gate))
        return output
