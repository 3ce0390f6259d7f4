"""Input transitions that make the longest paths switch, for a simulator that needs waveforms.

Paths are ranked by logical effort (Sutherland, Sproull and Harris), which needs no simulation.
"""

from collections import Counter
from dataclasses import dataclass
from functools import reduce

import numpy as np

from orchestrator.arrays import Bools, Floats, Ints
from orchestrator.circuits.iscas.cells import CELLS, Network

_TRIALS = 2048
_ROUNDS = 16
_SURVIVORS = 64
_OUTPUT_FINGERS = 15


@dataclass(frozen=True, slots=True)
class Transition:
    """From `vector`, the input numbered `pin` flips, and then flips back."""

    vector: tuple[bool, ...]
    pin: int
    effort: float
    """The estimated delay, in units of an inverter that drives its like with no parasitics."""

    @property
    def flipped(self) -> tuple[bool, ...]:
        return tuple(bit != (pin == self.pin) for pin, bit in enumerate(self.vector))


def longest_effort(network: Network) -> float:
    """The estimated delay of the longest path, whether or not any transition can travel it."""
    arrival = dict.fromkeys(network.inputs, 0.0) | dict.fromkeys(network.ties, -np.inf)
    for stage, effort in zip(network.stages, _efforts(network), strict=True):
        arrival[stage.output] = max(arrival[net] for net in stage.inputs) + effort
    return max(arrival[net] for net in network.outputs)


def slowest_transitions(network: Network, count: int) -> list[Transition]:
    """The slowest that a seeded evolutionary search finds, each on another input; slowest first."""
    rng = np.random.default_rng(0)
    width = len(network.inputs)
    vectors, pins = rng.random((width, _TRIALS)) < 0.5, rng.integers(width, size=_TRIALS)
    best: dict[int, tuple[float, Transition]] = {}
    for _ in range(_ROUNDS):
        arrivals, deepest = _arrivals(network, vectors, pins)
        efforts = arrivals.max(axis=0)
        # Among equals, the transition that moves more outputs times more paths.
        scores = efforts + 1e-3 * arrivals.mean(axis=0)
        ranked = np.argsort(-scores, kind="stable")
        champions = ranked[np.unique(pins[ranked], return_index=True)[1]]
        for trial in champions:
            pin = int(pins[trial])
            if scores[trial] > (best[pin][0] if pin in best else 0):
                vector = tuple(vectors[:, trial].tolist())
                best[pin] = scores[trial], Transition(vector, pin, float(efforts[trial]))
        # A transition that gets far, though not yet to an output, is worth breeding from too.
        promising = np.argsort(-deepest, kind="stable")[:_SURVIVORS]
        parents = rng.choice([*ranked[:_SURVIVORS], *promising, *champions], size=_TRIALS)
        vectors = vectors[:, parents] ^ (rng.random(vectors.shape) < rng.random(_TRIALS) ** 3 / 2)
        pins = np.where(rng.random(_TRIALS) < 0.2, rng.integers(width, size=_TRIALS), pins[parents])
    return [found for _, found in sorted(best.values(), key=lambda pair: -pair[0])[:count]]


def _arrivals(network: Network, vectors: Bools, pins: Ints) -> tuple[Floats, Floats]:
    """When each output settles, and when the last of all nets does, in the slower direction."""
    flip = np.arange(len(network.inputs))[:, None] == pins
    before, after = network.evaluate(vectors), network.evaluate(vectors ^ flip)
    times = np.maximum(_settling(network, before, after), _settling(network, after, before))
    return times[:-1], times[-1]


def _settling(network: Network, before: dict[str, Bools], after: dict[str, Bools]) -> Floats:
    """A row for each output, and one for the latest net. What does not move settles at 0."""
    times = {net: np.zeros_like(before[net], float) for net in (*network.inputs, *network.ties)}
    for stage, effort in zip(network.stages, _efforts(network), strict=True):
        inputs = np.array([times[net] for net in stage.inputs])
        deciding = np.array([after[net] != CELLS[stage.cell].idle for net in stage.inputs])
        # The first pin to leave its idle level decides the output; else the last to reach it.
        first = np.where(deciding, inputs, np.inf).min(axis=0)
        cause = np.where(deciding.any(axis=0), first, inputs.max(axis=0))
        moves = before[stage.output] != after[stage.output]
        times[stage.output] = np.where(moves, cause + effort, 0.0)
    return np.array([*(times[net] for net in network.outputs), reduce(np.maximum, times.values())])


def _efforts(network: Network) -> list[float]:
    fingers: Counter[str] = Counter(dict.fromkeys(network.outputs, _OUTPUT_FINGERS))
    for stage in network.stages:
        fingers.update(dict.fromkeys(stage.inputs, sum(CELLS[stage.cell].fingers)))
    unit = sum(CELLS["inv"].fingers)
    return [fingers[stage.output] / unit + CELLS[stage.cell].pins for stage in network.stages]
