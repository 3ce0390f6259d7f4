"""What a deck holds, found without simulating it: enough to write a first study."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.netlist.control import ANALYSES, one_pass, testbench_commands
from orchestrator.netlist.hierarchy import definitions
from orchestrator.netlist.reader import read_deck
from orchestrator.variation.bins import declared_model
from orchestrator.variation.circuit import DeckLine, Instance
from orchestrator.variation.draws import Draws, Site
from orchestrator.variation.elaborate import elaborate, fill_in
from orchestrator.variation.formula import Graph, Node
from orchestrator.variation.scope import Scope

_NODE_COUNTS = {"m": 4, "e": 4, "g": 2, "q": 3, "j": 3, "k": 0, "a": 0, ".": 0}


@dataclass(frozen=True, slots=True)
class Survey:
    analyses: tuple[str, ...]
    """Commands such as `tran 1n 1u`; for a `looped` deck, all that one sample needs."""
    looped: bool
    """Whether the deck's `.control` block has a loop or branch that a study must replace."""
    measurements: tuple[str, ...]
    parameters: dict[str, float]
    """The deck's own top-level parameters, apart from the random ones."""
    nodes: tuple[str, ...]
    devices: tuple[str, ...]
    random: bool


def survey_deck(path: Path) -> Survey:
    deck = read_deck(path)
    scope = Scope(Draws(Graph(), True, frozenset(), deck.behaviour), definitions(deck.cards))
    top = elaborate(scope)
    try:
        commands, looped = testbench_commands(deck.control)[0], False
    except InputError:
        commands, looped = one_pass(deck.control), True
    cards = [*(line.card for line in top.lines if line.card.head[0] == "."), *commands]
    analyses = [c.text.lstrip(".") for c in cards if c.head.lstrip(".") in ANALYSES]
    parameters = {}
    for name, parameter in scope.definition.parameters.items():
        if Path(parameter.place.file) == path and not scope.varies([name]):
            with suppress(InputError):
                value = scope.value(name, Site("", name, parameter.place))
                parameters[name] = value.nominal if isinstance(value, Node) else value
    devices = [line for line in top.walk() if line.is_device]
    return Survey(
        analyses=tuple(c.text for c in commands) if looped else tuple(dict.fromkeys(analyses)),
        looped=looped,
        measurements=tuple(
            c.words[2].text for c in cards if c.head.lstrip(".") == "meas" and c.words[2:]
        ),
        parameters=parameters,
        nodes=tuple(_nodes(top)),
        devices=tuple(device.name for device in devices),
        random=any(map(_is_random, devices)),
    )


def _nodes(top: Instance) -> dict[str, None]:
    return {
        word.text: None
        for line in top.lines
        for word in line.card.words[
            1 : -1 if line.inner else 1 + _NODE_COUNTS.get(line.card.head[0], 2)
        ]
        if word.text not in ("0", "gnd", "poly", "value") and word.text[0] not in "{'"
    }


def _is_random(device: DeckLine) -> bool:
    """Whether a draw reaches the device, or a card of its model."""
    model = declared_model(device)
    cards = [fill_in(DeckLine(model.cards[0], model.owner))] if model else []
    values = [value for line in (device, *cards) for value in line.edits.values()]
    pieces = [
        piece for value in values for piece in (value if isinstance(value, list) else [value])
    ]
    return any(isinstance(piece, Node) for piece in pieces)
