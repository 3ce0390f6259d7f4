"""A combinational circuit of named gates, checked and sorted, and its logic simulation."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from re import IGNORECASE, fullmatch

import numpy as np

from orchestrator.arrays import Bools
from orchestrator.errors import InputError, Place, nearest_or_all

KINDS = ("and", "nand", "or", "nor", "xor", "xnor", "not", "buf")
"""The gates that a file may name. A reader may also make a `wire`, a `low` and a `high`."""

_STORAGE = r"(?:.*_)?(?:[a-z]?dff\w*|ff|[dtj]k?ff|s?df[a-z]*\d*|flop\w*|flip_?flop\w*|\w*latch\w*)"
_COMBINE = {"and": np.logical_and, "or": np.logical_or, "xor": np.logical_xor}
_INVERSE_OF = {"nand": "and", "nor": "or", "xnor": "xor", "not": "buf"}


@dataclass(frozen=True, slots=True)
class Gate:
    """A gate, known by the net that it drives."""

    output: str
    kind: str
    inputs: tuple[str, ...]
    line: int


@dataclass(frozen=True, slots=True)
class Logic:
    """Every net has one driver, and each gate comes after those that drive it."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    gates: tuple[Gate, ...]

    def evaluate(self, vectors: Bools) -> dict[str, Bools]:
        """The value of every net, for `vectors` with a row for each input."""
        nets = dict(zip(self.inputs, vectors, strict=True))
        for gate in self.gates:
            if gate.inputs:
                combine = _COMBINE.get(_INVERSE_OF.get(gate.kind, gate.kind), np.logical_and)
                value = reduce(combine, (nets[net] for net in gate.inputs))
                nets[gate.output] = ~value if gate.kind in _INVERSE_OF else value
            else:
                nets[gate.output] = np.full(vectors.shape[1:], gate.kind == "high")
        return nets


def known_kind(word: str, place: Place) -> str:
    """`word` as one of `KINDS`, or the reason that it cannot be used."""
    if word.lower() in KINDS:
        return word.lower()
    if fullmatch(_STORAGE, word, IGNORECASE):
        raise sequential(f"'{word}' is a flip-flop or latch", place)
    advice = nearest_or_all(word.lower(), KINDS)
    raise InputError(f"unknown gate '{word}'{advice}", place)


def sequential(cause: str, place: Place) -> InputError:
    advice = "only combinational logic is supported, so make its ends an output and an input"
    return InputError(f"{cause}; {advice}", place)


def connect(
    file: str, inputs: Mapping[str, int], outputs: Mapping[str, int], gates: Sequence[Gate]
) -> Logic:
    """Check what a reader found. `inputs` and `outputs` give the line that declares each."""
    drivers = _drivers(file, inputs, gates)
    uses = [(net, gate.line) for gate in gates for net in gate.inputs] + list(outputs.items())
    for net, line in sorted(uses, key=lambda use: use[1]):
        if net not in drivers and net not in inputs:
            advice = _other_case(net, [*inputs, *drivers])
            raise InputError(f"nothing drives the net '{net}'{advice}", Place(file, line))
    ordered = _in_order(file, drivers)
    for what, found in (("inputs", inputs), ("outputs", outputs)):
        if not found:
            raise InputError(f"the circuit has no {what}", Place(file))
    if not any(gate.kind in KINDS for gate in gates):
        raise InputError("the circuit has no gates", Place(file))
    return Logic(tuple(inputs), tuple(outputs), ordered)


def _drivers(file: str, inputs: Mapping[str, int], gates: Sequence[Gate]) -> dict[str, Gate]:
    drivers: dict[str, Gate] = {}
    for gate in gates:
        place = Place(file, gate.line)
        if gate.kind in ("not", "buf") and len(gate.inputs) != 1:
            raise InputError(f"'{gate.kind}' takes one input, not {len(gate.inputs)}", place)
        if gate.kind in KINDS and not gate.inputs:
            raise InputError(f"the gate that drives '{gate.output}' has no inputs", place)
        if gate.output in inputs:
            raise InputError(f"'{gate.output}' is an input, so no gate may drive it", place)
        if (first := drivers.setdefault(gate.output, gate)) is not gate:
            raise InputError(f"'{gate.output}' is already driven on line {first.line}", place)
    return drivers


def _in_order(file: str, drivers: Mapping[str, Gate]) -> tuple[Gate, ...]:
    # Sorted by name first, so that the order of a file's lines changes nothing.
    graph = {net: drivers[net].inputs for net in sorted(drivers)}
    try:
        return tuple(drivers[n] for n in TopologicalSorter(graph).static_order() if n in drivers)
    except CycleError as error:
        loop: list[str] = error.args[1]
        shown = " -> ".join(loop if len(loop) <= 9 else [*loop[:4], "...", *loop[-4:]])
        line = min(drivers[net].line for net in loop)
        raise InputError(f"combinational loop: {shown}", Place(file, line)) from None


def _other_case(net: str, known: Iterable[str]) -> str:
    twin = next((name for name in known if name.lower() == net.lower()), None)
    return f"; names are case-sensitive, and there is a '{twin}'" if twin else ""
