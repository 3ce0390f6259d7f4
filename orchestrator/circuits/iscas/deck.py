"""The flat transistor netlist of a network of cells, with meters for leakage and delay."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise

import numpy as np

from orchestrator.circuits.iscas.cells import Network, StandardCell
from orchestrator.circuits.iscas.options import Block
from orchestrator.circuits.schematic import Schematic, new_schematic
from orchestrator.circuits.technology import Technology

SMALL_CURRENTS = ".options gmin=1e-15 abstol=1e-15"
"""The default shunts and tolerance are picoamperes, which is all that an older process leaks."""
STEP_CONTROL = ".options chgtol=1e-16 trtol=1"
"""The default charge tolerance exceeds the charge of a gate, so steps would ignore its edges."""


@dataclass(frozen=True, slots=True)
class Stimulus:
    """Input vectors, one for each slot of time. Leakage is measured at the first."""

    vectors: tuple[tuple[bool, ...], ...]
    timed: tuple[int, ...] = ()
    """The slots whose delay counts."""
    slot: float = 0.0

    def start(self, slot: int) -> float:
        """When the inputs begin to move to the vector of `slot`. The first slot is a short one."""
        return (slot - 0.95) * self.slot


def with_cells(
    title: str,
    technology: Technology,
    vdd: float,
    cells: Sequence[StandardCell],
    values: Mapping[str, str],
) -> Schematic:
    """An empty circuit with its supply, its `.param`s, and a subcircuit for each cell."""
    top = new_schematic(title, technology.model_copy(update={"supply": vdd}), supply=vdd, **values)
    for cell in cells:
        _draw_cell(top, cell)
    return top


def _draw_cell(top: Schematic, cell: StandardCell) -> None:
    pins = [f"a{pin}" for pin in range(1, cell.pins + 1)]
    inner = top.subcircuit(cell.name, *pins, "y")
    down, up = cell.fingers
    stack = ["y", *(f"s{node}" for node in range(1, cell.pins)), "0" if cell.idle else "vdd"]
    for number, (pin, series) in enumerate(zip(pins, pairwise(stack), strict=True), start=1):
        drain, source = series if cell.idle else ("y", "0")
        inner.nmos(f"n{number}", drain, pin, source, down)
        drain, source = ("y", "vdd") if cell.idle else series
        inner.pmos(f"p{number}", drain, pin, source, up)


def network_deck(block: Block, stimulus: Stimulus, *cards: str) -> tuple[str, dict[str, str]]:
    """The deck, and the expression of each metric that is not a `.meas`."""
    network, parameters = block.network, block.parameters
    values = {name: f"{value:.12g}" for name, value in asdict(parameters).items() if name != "vdd"}
    title = f"{len(block.logic.gates)} logic gates in static CMOS"
    top = with_cells(title, block.design.models, parameters.vdd, network.cells, values)
    nets = network.evaluate(np.array(stimulus.vectors).T)
    levels: dict[str, list[bool]] = {net: level.tolist() for net, level in nets.items()}
    _draw_network(top, network, levels, stimulus)
    testbench = [*cards, SMALL_CURRENTS] + [
        f".nodeset v({stage.output})={parameters.vdd * levels[stage.output][0]:g}"
        for stage in network.stages
    ]
    # A transient starts from the operating point, so its first values are the leakage.
    total, gate = (f"v({node})" + "[0]" * bool(stimulus.timed) for node in ("total", "gate"))
    metrics = {"leakage": total, "subthreshold": f"{total} - {gate}", "gate": gate}
    if not stimulus.timed:
        return top.deck([*testbench, ".op"]), metrics
    top.netlist.VCVS("half", "half", "0", "vdd", "0", 0.5)
    end = stimulus.start(len(stimulus.vectors))
    testbench += [STEP_CONTROL, f".tran {stimulus.slot / 10:.6g} {end:.6g} 0 {stimulus.slot:.6g}"]
    return top.deck([*testbench, *_delay_cards(network, levels, stimulus)]), metrics


def meter_leakage(
    top: Schematic, source: str, nodes: tuple[str, str], high: bool, fed: bool
) -> None:
    """Count the current that `source` passes to transistor gates into the `(total, gate)` nodes.

    Tunnelling flows into the gates on a high net and out of those on a low one, so the level
    gives its sign. It adds to the total where the net is not `fed` from the supply.
    """
    total, gate = nodes
    top.netlist.CCCS(f"{source}__gate", "0", gate, f"v{source}", -1 if high else 1)
    if high and not fed:
        top.netlist.CCCS(f"{source}__total", "0", total, f"v{source}", -1)


def _draw_network(
    top: Schematic, network: Network, levels: Mapping[str, list[bool]], stimulus: Stimulus
) -> None:
    fanout = Counter(net for stage in network.stages for net in stage.inputs)
    driven = {stage.output for stage in network.stages}
    outputs = set(network.outputs)
    for net in (*network.inputs, *network.ties):
        if fanout[net] or net in outputs:
            top.netlist.V(net, net, "0", _waveform(levels[net], stimulus))
            meter_leakage(top, net, ("total", "gate"), levels[net][0], fed=False)
    for stage in network.stages:
        net = stage.output
        pins = [f"{pin}__pins" if pin in driven else pin for pin in stage.inputs]
        top.instance(net, stage.cell, *pins, net)
        load = [f"{fanout[net]}*cwire"] * bool(fanout[net]) + ["cload"] * (net in outputs)
        if load:
            top.netlist.C(net, net, "0", "{" + "+".join(load) + "}")
        if fanout[net]:
            top.netlist.V(net, f"{net}__pins", net, 0)
            meter_leakage(top, net, ("total", "gate"), levels[net][0], fed=True)
    top.netlist.CCCS("supply", "0", "total", "vdd", -1)
    for node in ("total", "gate"):  # a volt for each ampere
        top.netlist.R(node, node, "0", 1)


def _waveform(levels: Sequence[bool], stimulus: Stimulus) -> str:
    volts = ["{vdd}" if level else "0" for level in levels]
    corners = [
        f"{stimulus.start(slot):.6g} {old} {{{stimulus.start(slot):.6g}+slew}} {new}"
        for slot, (old, new) in enumerate(pairwise(volts), start=1)
        if old != new
    ]
    return f"pwl(0 {volts[0]} {' '.join(corners)})" if corners else f"dc {volts[0]}"


def _delay_cards(
    network: Network, levels: Mapping[str, list[bool]], stimulus: Stimulus
) -> Iterator[str]:
    """The time of each timed edge of an output, and the latest. Names in `_` are no metrics."""
    latest = "0"
    for slot in stimulus.timed:
        start, end = (f"{stimulus.start(each):.6g}" for each in (slot, slot + 1))
        for net in dict.fromkeys(network.outputs):
            if levels[net][slot - 1] != levels[net][slot]:
                name, edge = f"_{net}__{slot}", "rise" if levels[net][slot] else "fall"
                yield f".meas tran {name} when v({net})=v(half) {edge}=last from={start} to={end}"
                yield f".meas tran {name}_latest param='max({latest},{name}-{start})'"
                latest = f"{name}_latest"
    yield f".meas tran delay param='{latest}-slew/2'"
