"""Static CMOS on PySpice's netlist API, in the transistors of a `Technology`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from PySpice.Spice.Netlist import Circuit, Netlist, SubCircuit

from orchestrator.circuits.pyspice import netlist_of
from orchestrator.circuits.technology import Polarity, Technology

FINGER = 100e-9
"""The width of one finger on the embedded card. Sizes here are counted in fingers."""


@dataclass(frozen=True, slots=True)
class Schematic:
    """A circuit or subcircuit being drawn, between the rails `vdd` and ground."""

    netlist: Netlist
    technology: Technology
    multipliers: bool = False
    """Whether each finger is a transistor of its own, and so varies on its own."""

    def nmos(self, name: str, drain: str, gate: str, source: str, fingers: float) -> None:
        self._transistor("n", name, (drain, gate, source, "0"), fingers)

    def pmos(self, name: str, drain: str, gate: str, source: str, fingers: float) -> None:
        self._transistor("p", name, (drain, gate, source, "vdd"), fingers)

    def inverter(self, name: str, gate: str, out: str, down: float, up: float) -> None:
        self.nmos(f"{name}_n", out, gate, "0", down)
        self.pmos(f"{name}_p", out, gate, "vdd", up)

    def capacitor(self, node: str, farads: float, *, to: str = "0") -> None:
        """A capacitance as it would be on the embedded card; it grows with the gate length."""
        name = node if to == "0" else f"{node}_{to}"
        self.netlist.C(name, node, to, f"{farads * self.technology.growth * 1e15:.6g}f")

    def probe(self, node: str, expression: str) -> None:
        """An ideal node that computes something to measure, and loads nothing."""
        self.netlist.B(node, node, "0", v=expression)

    def subcircuit(self, name: str, *ports: str) -> "Schematic":
        """Define a subcircuit here, and return it to be drawn. `vdd` is its last port."""
        inner = SubCircuit(name, *ports, "vdd")
        self.netlist.subcircuit(inner)
        return replace(self, netlist=inner)

    def instance(self, name: str, subcircuit: str, *nodes: str, **parameters: float) -> None:
        self.netlist.X(name, subcircuit, *nodes, "vdd", **parameters)

    def deck(self, testbench: Iterable[str]) -> str:
        """The whole deck: the circuit, then `testbench`, then the models."""
        circuit = netlist_of(self.netlist).removesuffix(".end\n")
        return "\n".join([circuit, *testbench, "", self.technology.model_lines() + ".end\n"])

    def _transistor(
        self, polarity: Polarity, name: str, nodes: tuple[str, str, str, str], fingers: float
    ) -> None:
        parts = round(fingers) if self.multipliers else 1
        for part in range(1, parts + 1):
            label = f"{name}_{part}" if self.multipliers else name
            width = FINGER * fingers / parts
            self.technology.add_transistor(self.netlist, polarity, label, nodes, width)


def new_schematic(
    title: str, technology: Technology, *, supply: float, **parameters: str
) -> Schematic:
    """An empty circuit with its supply. Every name in `parameters` becomes a `.param`.

    So does `stretch`, by which a testbench multiplies its times: a guess, from the gate length,
    at how much slower than the embedded card the process is.
    """
    circuit = Circuit(title)
    circuit.parameter("vdd", f"{technology.supply or supply:g}")
    circuit.parameter("stretch", f"{technology.growth**1.5:.3g}")
    for name, value in parameters.items():
        circuit.parameter(name, value)
    circuit.V("dd", "vdd", "0", "dc {vdd}")
    return Schematic(circuit, technology)
