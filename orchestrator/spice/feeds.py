"""Random values in behavioural elements, fed through sources that `alter` can reach.

ngspice parses such an expression once, as it loads the deck. In the deck that stays loaded, each
random value in it is therefore its nominal plus the voltage of a node of its own. That voltage is
the relative deviation, so the solver's first guess of zero is the nominal circuit.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from orchestrator.netlist.cards import Field
from orchestrator.variation.behavioural import BEHAVIOURAL_KEYS, Pieces
from orchestrator.variation.circuit import DeckLine
from orchestrator.variation.formula import Node

_READS_THE_CIRCUIT = re.compile(r"(?<![\w.])[vi] ?\(")


@dataclass(frozen=True, slots=True)
class Feed:
    """One random value of a device's expression."""

    device: DeckLine
    value: Node
    node: str
    """Its name within the device's instance."""

    @property
    def source(self) -> str:
        return f"v{self.node} {self.node} 0 0"

    @property
    def term(self) -> Pieces:
        """What stands in the expression of a deck that is filled with the nominal values."""
        scale: Pieces = ["(", self.value, ")*"] if self.value.nominal else []
        return ["((", self.value, ")+", *scale, f"v({self.node}))"]

    @property
    def command(self) -> Pieces:
        instance, nominal = self.device.instance, self.value.nominal
        name = f"v.{instance.name_of(f'v{self.node}')}" if instance.parent else f"v{self.node}"
        deviation: Pieces = ["(", self.value, ")/(", nominal, ")-1"] if nominal else [self.value]
        return [f"alter {name} dc=", *deviation]


def feeds_of(device: DeckLine, edited: Field) -> dict[Node, Feed]:
    """For a field that ngspice makes a B source of; none for any other."""
    if not device.is_device or not re.fullmatch(r"[\w.]+", device.name):
        return {}
    value, letter = device.edits[edited], device.card.head[0]
    pieces: Pieces = value if isinstance(value, list) else [value]
    text = "".join(piece for piece in pieces if isinstance(piece, str))
    is_behavioural = (
        edited.key in BEHAVIOURAL_KEYS
        or (letter == "b" and edited.key in ("v", "i"))
        or (letter in "rcl" and _READS_THE_CIRCUIT.search(text) is not None)
    )
    nodes = dict.fromkeys(piece for piece in pieces if isinstance(piece, Node) and is_behavioural)
    stem = f"sy_{device.card.head}_{list(device.edits).index(edited)}"
    return {node: Feed(device, node, f"{stem}_{number}") for number, node in enumerate(nodes)}


def all_feeds(device: DeckLine) -> Iterator[Feed]:
    for edited in device.edits:
        yield from feeds_of(device, edited).values()
