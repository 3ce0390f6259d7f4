"""Telling a false operating point, which ngspice reports as a success.

A node that only transistors and diodes hold can settle on the wrong side of their leakage, tens
of volts outside the supplies. Nodes with a resistive path to ground cannot, and are not watched.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import TypeVar

from orchestrator.arrays import Floats
from orchestrator.spice.protocol import Vector
from orchestrator.variation.circuit import Instance

Level = TypeVar("Level", float, Floats)

_SUPPLIES = 3
_GROUND = ("0", "gnd")
_CONDUCTS = "rlvehb"
_TERMINALS = {"m": 4, "n": 4, "q": 3, "j": 3, "z": 3, "d": 2}


def weakly_held_nodes(top: Instance) -> dict[str, None]:
    """By the names that ngspice gives them."""
    everywhere = {w.text for n in top.lines if n.card.head == ".global" for w in n.card.words[1:]}
    links: dict[str, list[str]] = defaultdict(list)
    terminals: dict[str, None] = {}

    def visit(instance: Instance, ports: Mapping[str, str]) -> None:
        def node(name: str) -> str:
            if name in _GROUND or name in everywhere:
                return "0" if name in _GROUND else name
            return ports.get(name) or instance.name_of(name)

        for line in instance.lines:
            letter, words = line.card.head[0], line.card.words[1:]
            if line.inner and (header := line.inner.definition.header):
                pairs = zip(header.words[2:], words, strict=False)
                visit(line.inner, {port.text: node(word.text) for port, word in pairs})
            elif letter in _TERMINALS:
                terminals.update((node(word.text), None) for word in words[: _TERMINALS[letter]])
            elif letter in _CONDUCTS and len(words) > 1 and "i" not in line.card.keyed:
                first, second = node(words[0].text), node(words[1].text)
                links[first].append(second)
                links[second].append(first)

    visit(top, {})
    held, waiting = {"0"}, ["0"]
    while waiting:
        for neighbour in links[waiting.pop()]:
            if neighbour not in held:
                held.add(neighbour)
                waiting.append(neighbour)
    return {name: None for name in terminals if name not in held}


def node_voltages(plot: Mapping[str, Vector]) -> dict[str, float]:
    """Each circuit node's voltage at the start of a plot."""
    named = {name.removeprefix("v(").removesuffix(")"): vector for name, vector in plot.items()}
    return {
        name: vector.real[0]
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
