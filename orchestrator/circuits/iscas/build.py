"""From a study to a model of either fidelity."""

import time
from dataclasses import replace

import numpy as np

from orchestrator.circuits.iscas.characterise import Characterisation, characterise
from orchestrator.circuits.iscas.deck import Stimulus, network_deck
from orchestrator.circuits.iscas.gates import BLOCK, GateCircuit, GateModel
from orchestrator.circuits.iscas.options import Block, read_block
from orchestrator.circuits.iscas.transistors import build_transistor_model
from orchestrator.circuits.iscas.transitions import longest_effort
from orchestrator.circuits.iscas.variation import (
    build_process,
    grouped_by_gate,
    needs_transistors,
    with_default,
)
from orchestrator.errors import InputError
from orchestrator.files.cache import digest
from orchestrator.model import QUIETLY, Description, Model, Proving
from orchestrator.study import Corner, Study

POOR_FIT = 0.10
_ROOM_TEMPERATURE = 27.0


def build(study: Study, corner: Corner, engine: str, proving: Proving = QUIETLY) -> Model:
    block = read_block(study, corner)
    if block.design.delay and longest_effort(block.network) <= 0:
        cause = "no path leads from an input through a gate to an output; set 'delay: false'"
        raise InputError(cause, study.place("circuit", "netlist"))
    study = grouped_by_gate(with_default(study), block.network)
    if block.design.fidelity == "transistor":
        return build_transistor_model(study, corner, block, engine, proving)
    return _gate_model(study, corner, block, engine)


def _gate_model(study: Study, corner: Corner, block: Block, engine: str) -> Model:
    for key in ("metrics", "analysis"):
        if getattr(study, key):
            raise needs_transistors(f"runs no ngspice, so cannot take '{key}'", study.place(key))
    network, technology, vdd = block.network, block.design.models, block.parameters.vdd
    temperatures = (corner.temperature, study.temperature, _ROOM_TEMPERATURE)
    temperature = next(value for value in temperatures if value is not None)
    process = build_process(study, network, technology, vdd=vdd, temperature=temperature)
    centres = {axis.name: axis.centre for axis in process.axes}
    vdd, temperature = centres.get("vdd", vdd), centres.get("temperature", temperature)
    block = replace(block, parameters=replace(block.parameters, vdd=vdd))

    conditions = Corner(
        temperature=temperature, parameters=block.switches, sections=corner.sections
    )
    laboratory = Characterisation(
        study, technology, conditions, vdd, block.units, process.axes, engine
    )
    cells, probe = characterise(network.cells, laboratory, timed=block.design.delay)
    circuit = GateCircuit(network, block.standby, block.parameters, block.units, cells, process)
    deck, _ = network_deck(block, Stimulus((block.standby,)), f".temp {temperature:.12g}")
    return GateModel(circuit, _describe(circuit, probe, deck))


def _describe(circuit: GateCircuit, probe: Description, deck: str) -> Description:
    process = circuit.process
    origin = np.zeros((BLOCK, len(process.variables)))
    nominal = circuit.simulate(origin[:1]).values[0]
    started = time.thread_time()
    circuit.simulate(origin)
    seconds = (time.thread_time() - started) / len(origin)
    errors = circuit.fit_error
    reaches = ", ".join(map(str, process.axes))
    poor_fits = [
        f"the cell models fit the {metric} to only {error:.0%} (RMS) over {reaches}; truncate "
        "the variation, or check the result with 'fidelity: transistor'"
        for metric, error in errors.items()
        if error > POOR_FIT
    ]
    return Description(
        identity=digest(circuit.to_json()),
        engine=probe.engine,
        variables=process.variables,
        quantities=process.quantities,
        nominal=dict(zip(circuit.metrics, nominal.tolist(), strict=True)),
        seconds=seconds,
        deck=deck,
        versions=probe.versions,
        warnings=(*poor_fits, *(f"in characterising: {text}" for text in probe.warnings)),
        fit_error=errors,
        least_rows=BLOCK,
    )
