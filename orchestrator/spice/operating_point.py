"""Telling a false operating point, which ngspice reports as a success.

A node that only transistors and diodes hold can settle on the wrong side of their leakage, tens
of volts outside the supplies. Nodes with a resistive path to ground cannot, and are not watched.
A DC sweep starts each point from the one before, and can so land on a false solution of the whole
circuit. There, every node of a transistor is watched unless a voltage source holds it.

A suspect is solved again by gmin stepping. If the node then moves, the first solution was false,
and the second counts. A sweep is next tried with `reltol=1e-6`; if only smaller steps keep it in
range, the sample is an error.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from orchestrator.arrays import Bools, Floats
from orchestrator.netlist.expression import literal
from orchestrator.spice.program import ANOTHER_START, Program
from orchestrator.spice.protocol import Job, Vector
from orchestrator.variation.circuit import Instance

Level = TypeVar("Level", float, Floats)

_SUPPLIES = 3
_SAME_VOLTAGE = 0.05
_MORE_EXACTLY = f"{ANOTHER_START} reltol=1e-6"
_FIXES_VOLTAGE = "lvehb"
_SWEEP = re.compile(r"^(dc \S+ \S+ \S+ )([-+.\deE]+[a-z]*)(?= |$)", re.MULTILINE)
_FINER = 8
_TERMINALS = {"m": 4, "n": 4, "q": 3, "j": 3, "z": 3, "d": 2}


def weakly_held_nodes(top: Instance, *, in_a_sweep: bool = False) -> dict[str, None]:
    """By the names that ngspice gives them."""
    conducting = _FIXES_VOLTAGE + ("" if in_a_sweep else "r")
    links: dict[str, list[str]] = defaultdict(list)
    terminals: dict[str, None] = {}
    for line in top.walk():
        letter = line.card.head[0]
        nodes = [line.instance.node(word.text) for word in line.card.words[1:5]]
        if letter in _TERMINALS:
            terminals.update(dict.fromkeys(nodes[: _TERMINALS[letter]]))
        elif letter in conducting and len(nodes) > 1 and "i" not in line.card.keyed:
            links[nodes[0]].append(nodes[1])
            links[nodes[1]].append(nodes[0])
    held, waiting = {"0"}, ["0"]
    while waiting:
        for neighbour in links[waiting.pop()]:
            if neighbour not in held:
                held.add(neighbour)
                waiting.append(neighbour)
    return {name: None for name in terminals if name not in held}


def node_voltages(plot: Mapping[str, Vector], at: int = 0) -> dict[str, float]:
    """Each circuit node's voltage at the start of a plot, or with `at=-1` at its end."""
    named = {name.removeprefix("v(").removesuffix(")"): vector for name, vector in plot.items()}
    return {
        name: vector.real[at]
        for name, vector in named.items()
        if vector.is_voltage and "#" not in name and not name.startswith(("sy_", "@", "v-sweep"))
    }


def extreme_nodes(voltages: Mapping[str, float], weak: Collection[str]) -> list[str]:
    """The firmly held nodes that lie farthest from ground: the supplies, as a rule."""
    held = sorted(voltages.keys() - weak, key=lambda name: (-abs(voltages[name]), name))
    return held[:_SUPPLIES]


def plausible_range(lowest: Level, highest: Level) -> tuple[Level, Level]:
    """Where a node may lie in a circuit whose voltages, with ground, span this: a little beyond."""
    margin = 0.3 + 0.15 * (highest - lowest)
    return lowest - margin, highest + margin


def range_around(voltages: Iterable[float]) -> tuple[float, float]:
    levels = [0.0, *voltages]
    return plausible_range(min(levels), max(levels))


class FalseSolution(NamedTuple):
    voltage: float
    """The wildest that it had."""
    options: str | None
    """Those that give the true solution; None if none do."""


def replace_false_solutions(
    program: Program, solve: Callable[[Job, list[int]], Floats], values: Floats
) -> dict[int, FalseSolution]:
    """Solve the doubtful rows of `values` in other ways, and put the true solutions in place.

    A voltage outside the plausible range is false if it moves when the solver does.
    """
    found, watched = dict[int, FalseSolution](), list(program.watched)
    voltages, outside = values[:, watched], _outside(program, values)
    doubted = np.flatnonzero(outside.any(axis=1)).tolist()
    attempts: list[tuple[str | None, Job]] = [(ANOTHER_START, program.reloading(ANOTHER_START))]
    if sweeps := any(stage.extremes for stage in program.stages):
        # Smaller steps change the metrics, so they can only show that the first sweep was false.
        attempts += [(_MORE_EXACTLY, program.reloading(_MORE_EXACTLY)), (None, _finer(program))]
    for options, job in attempts if doubted else ():
        second = solve(job, doubted)
        for row, again, is_outside in zip(doubted, second, _outside(program, second), strict=True):
            after = again[watched]
            moved = np.abs(after - voltages[row]) > _SAME_VOLTAGE * (1 + np.abs(after))
            false = voltages[row, moved & outside[row]]
            if len(false) and not (sweeps and is_outside.any()):
                found[row] = FalseSolution(max(false, key=abs), options)
                values[row] = again if options else np.nan
        doubted = [row for row in doubted if row not in found]
    return found


def _outside(program: Program, values: Floats) -> Bools:
    """Rows by watched voltages: whether it lies beyond both the nominal range and the supplies."""
    voltages, supplies = values[:, program.watched].T, values[:, program.supplies]
    lows, highs = plausible_range(supplies.min(1, initial=0), supplies.max(1, initial=0))
    low, high = np.minimum(program.plausible[0], lows), np.maximum(program.plausible[1], highs)
    outside: Bools = ((voltages < low) | (voltages > high)).T
    return outside


def _finer(program: Program) -> Job:
    def shortened(sweep: re.Match[str]) -> str:
        return f"{sweep[1]}{(literal(sweep[2].lower()) or 0) / _FINER!r}"

    job = program.reloading(_MORE_EXACTLY)
    stages = (s._replace(commands=_SWEEP.sub(shortened, s.commands)) for s in job.stages)
    return job._replace(stages=tuple(stages))
