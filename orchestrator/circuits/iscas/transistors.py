"""The flat netlist in ngspice: its input waveforms, and the check of its logic.

One transient plays each chosen transition of a single input in both directions, and `delay` is the
slowest. The nominal run's outputs must be those of a logic simulation of the file.
"""

import numpy as np

from orchestrator.circuits.iscas.deck import Stimulus, network_deck
from orchestrator.circuits.iscas.options import Block
from orchestrator.circuits.iscas.transitions import longest_effort, slowest_transitions
from orchestrator.errors import InputError, SimulationError
from orchestrator.model import QUIETLY, Proving
from orchestrator.spice import SpiceModel, compile_deck
from orchestrator.study import Corner, Netlist, Study

_TIME_PER_EFFORT = 1.0
"""In `Units`. About eight times the nominal delay, which leaves room for the slowest corners."""
_NEARLY_LONGEST = 0.9


def build_transistor_model(
    study: Study, corner: Corner, block: Block, engine: str, proving: Proving = QUIETLY
) -> SpiceModel:
    """The netlist compiled, and shown to compute what the file's gates do."""
    stimulus, warnings = _stimulus(study, block)
    text, metrics = network_deck(block, stimulus)
    for name in study.metrics:
        if name.lower() in (*metrics, "delay"):
            raise InputError(f"'{name}' is a metric already", study.place("metrics", name))
    study = study.revised(circuit=Netlist(text=text), metrics=metrics | study.metrics)
    model = compile_deck(study, corner, engine=engine, proving=proving).with_warnings(*warnings)
    try:
        if study.analysis is None:
            _check_logic(model, block, stimulus)
    except BaseException:
        model.close()
        raise
    return model


def _stimulus(study: Study, block: Block) -> tuple[Stimulus, tuple[str, ...]]:
    """The standby vector, and for each transition its own vector, the flip and the flip back."""
    if not block.design.delay:
        return Stimulus((block.standby,)), ()
    transitions = slowest_transitions(block.network, block.design.transitions)
    if not transitions:
        cause = "no change of one input was found to switch an output; set 'delay: false'"
        raise InputError(cause, study.place("circuit"))
    vectors, timed = [block.standby], []
    for transition in transitions:
        # Coming from either end of the transition times both of its directions.
        ends = sorted((transition.vector, transition.flipped), key=lambda end: end != vectors[-1])
        vectors += ends[:1] if ends[0] != vectors[-1] else []
        timed += [len(vectors), len(vectors) + 1]
        vectors += ends[::-1]
    longest = longest_effort(block.network)
    units, parameters = block.units, block.parameters
    extra = (parameters.cload + longest * parameters.cwire) / units.capacitance
    slot = 2 * parameters.slew + units.time * (_TIME_PER_EFFORT * longest + 2 * extra)
    share = transitions[0].effort / longest
    warning = (
        f"the slowest transition found takes about {share:.0%} of the longest path, which may be "
        "a false one; 'fidelity: gates' times that path, and so gives a longer delay"
    )
    stimulus = Stimulus(tuple(vectors), tuple(timed), float(f"{slot:.2g}"))
    return stimulus, (warning,) if share < _NEARLY_LONGEST else ()


def _check_logic(model: SpiceModel, block: Block, stimulus: Stimulus) -> None:
    """Every output, at the end of every slot of the nominal run, against the file's own gates."""
    waves = model.waveforms(np.zeros(len(model.about.variables)))
    expected = block.logic.evaluate(np.array(stimulus.vectors).T)
    ends = [stimulus.start(slot + 1) for slot in range(len(stimulus.vectors))]
    for name, net in zip(block.logic.outputs, block.network.outputs, strict=True):
        share = waves[net] / waves["vdd"]
        settled = np.interp(ends, waves["time"], share) if stimulus.timed else share
        for slot in np.flatnonzero(np.abs(settled - expected[name]) > 0.25):
            bits = "".join(str(int(bit)) for bit in stimulus.vectors[slot])
            raise SimulationError(
                f"the transistors do not compute the logic: for the inputs {bits}, {name} should "
                f"be {int(expected[name][slot])}, but is at {settled[slot]:.0%} of the supply; "
                "if they are only slow, raise the parameter 'stretch'"
            )
