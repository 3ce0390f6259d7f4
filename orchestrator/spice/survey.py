"""What a deck holds and what varies in it: enough to write the study that its author would.

A mismatch switch at 0 is set to 1, or else the section with `_mm` or `_mismatch` after its name is
taken.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from orchestrator.control.changes import targets_of
from orchestrator.control.draws import draws_anything
from orchestrator.control.syntax import argument
from orchestrator.errors import InputError
from orchestrator.netlist.calls import RANDOM_CALL
from orchestrator.netlist.cards import Card
from orchestrator.netlist.control import ANALYSES, SHOWS
from orchestrator.netlist.hierarchy import definitions
from orchestrator.netlist.reader import Deck, read_deck
from orchestrator.pdk.copies import OTHER_MODELS
from orchestrator.variation.bins import declared_model
from orchestrator.variation.circuit import DeckLine, Instance
from orchestrator.variation.draws import Draws, Site
from orchestrator.variation.elaborate import elaborate, fill_in
from orchestrator.variation.formula import Graph, Node, formula_of, nominal_of
from orchestrator.variation.scope import Scope

_STATISTICAL_SECTIONS = ("{}_mismatch", "{}_mm")
_SWITCH = re.compile(r"(\w+_)?(sw|switch|mm|mc|mis\w*|stat\w*|monte\w*|en|enable|on|ok)(_\w+)?")
_PROBE = re.compile(r"(?<![\w.])([vi]) ?\(([^()]+)\)")
_NOT_FIXED = ("trrandom", "trnoise", "temper")


@dataclass(frozen=True, slots=True)
class DeckSurvey:
    analyses: tuple[str, ...]
    parameters: dict[str, float]
    """The deck's own top-level parameters, apart from the random ones."""
    switches: tuple[str, ...]
    """The parameters that turn its statistics on."""
    sections: dict[str, str]
    """For a library section that it reads, the one that adds mismatch."""
    has_statistics: bool
    """Whether it or its PDK has any, on or off."""
    stand_ins: tuple[str, ...]
    """The warnings that other models are read than it names."""
    wandering: tuple[str, ...]
    """The devices whose value follows a `trrandom` source."""
    held_nodes: frozenset[str]
    """Those that fixed voltage sources tie to ground, so that they cannot vary."""
    devices: tuple[str, ...]
    own_devices: tuple[str, ...]
    """Those that a made-up spread can go on: not inside a macromodel, nor set by the block."""


def is_switch(name: str) -> bool:
    """Whether a parameter is named like one that turns statistics on."""
    return _SWITCH.fullmatch(name) is not None


def survey_deck(path: Path) -> DeckSurvey:
    deck = read_deck(path)
    survey, has_mismatch = _surveyed(deck)
    if has_mismatch or survey.switches:
        return survey
    sections = dict(_statistical_sections(path, deck))
    return (
        replace(_surveyed(read_deck(path, sections))[0], sections=sections) if sections else survey
    )


def _statistical_sections(path: Path, deck: Deck) -> Iterator[tuple[str, str]]:
    for section in sorted(deck.sections):
        for other in (form.format(section) for form in _STATISTICAL_SECTIONS):
            with suppress(InputError):
                if read_deck(path, {section: other}):
                    yield section, other
                    break


def _surveyed(deck: Deck) -> tuple[DeckSurvey, bool]:
    """Also whether any device has a draw of its own."""
    draws = Draws(Graph(), True, frozenset(), deck.behaviour)
    stepped = [c.words[2].text for c in deck.directives if c.text.startswith(".step param ")]
    added = (Card(f".param {name}=1", deck.place) for name in stepped)
    scope = Scope(draws, definitions([*added, *deck.cards]))
    top = elaborate(scope)
    devices = [line for line in top.walk() if line.is_device]
    random = [node for device in devices for node in _random_values(device)]

    def is_mismatch(nodes: list[Node]) -> bool:
        sites = (draws.sites.get(variable.name) for variable in formula_of(nodes).variables)
        return any(site and site.device and not site.through for site in sites)

    off = {
        name: nodes
        for name, nodes in draws.switched_off.items()
        if is_switch(name) and name in scope.definition.parameters
    }
    switches = [] if is_mismatch(random) else [name for name in off if is_mismatch(off[name])]
    commands = [card for card in deck.control if card.head not in SHOWS]
    cards = (*(line.card for line in top.lines if line.card.head[0] == "."), *commands)
    altered = {t[1] for card in commands for t in targets_of(card) if t[0] != "option"}
    altered |= {name for name, p in scope.definition.parameters.items() if p.names & altered}
    draws_in_block = draws_anything(
        [replace(c, text=argument(c)) if c.head == "define" else c for c in commands], {}
    )
    steady = [
        device
        for device in devices
        if not (draws_in_block and altered & {device.spice_name, *device.card.names})
    ]
    return DeckSurvey(
        analyses=tuple(
            dict.fromkeys(c.text.lstrip(".") for c in cards if c.head.lstrip(".") in ANALYSES)
        ),
        parameters=dict(_own_parameters(scope, deck.place.file, stepped)),
        switches=tuple(switches or ([] if random else off)),
        sections={},
        has_statistics=any(RANDOM_CALL.search(card.text) for card in deck.cards) or draws_in_block,
        stand_ins=tuple(text for text in deck.warnings if OTHER_MODELS in text),
        wandering=_wandering(devices),
        held_nodes=_held_nodes(steady),
        devices=tuple(device.name for device in devices),
        own_devices=tuple(
            device.name
            for device in devices
            if not _in_macromodel(device.instance, deck.place.file)
            and altered.isdisjoint({device.spice_name, *device.card.names})
            and (device.card.head[0] != "m" or {"w", "l"} <= device.card.keyed.keys())
        ),
    ), is_mismatch(random)


def _terminals(source: DeckLine) -> set[str]:
    return {source.instance.node(word.text) for word in source.card.words[1:3]}


def _wandering(devices: list[DeckLine]) -> tuple[str, ...]:
    sources = [d for d in devices if d.card.head[0] in "vi" and "trrandom" in d.card.names]
    nodes = {node for source in sources for node in _terminals(source)} - {"0"}
    names = {source.name for source in sources}
    return tuple(
        device.name
        for device in (devices if sources else ())
        if any(
            device.instance.node(word) in nodes
            if kind == "v"
            else device.instance.name_of(word) in names
            for kind, words in _PROBE.findall(device.card.text)
            for word in words.replace(",", " ").split()
        )
    )


def _held_nodes(devices: list[DeckLine]) -> frozenset[str]:
    ties = [
        _terminals(device)
        for device in devices
        if device.card.head[0] == "v" and device.card.names.isdisjoint(_NOT_FIXED)
        if not device.instance.scope.varies(device.card.names)
    ]
    held = {"0"}
    while more := {node for tie in ties if tie & held for node in tie} - held:
        held |= more
    return frozenset(held)


def _own_parameters(scope: Scope, file: str, stepped: list[str]) -> Iterator[tuple[str, float]]:
    for name, parameter in scope.definition.parameters.items():
        if parameter.place.file == file and name not in stepped and not scope.varies([name]):
            with suppress(InputError):
                yield name, nominal_of(scope.value(name, Site("", name, parameter.place)))


def _random_values(device: DeckLine) -> list[Node]:
    """On the device, and on a card of its model."""
    model = declared_model(device)
    cards = [fill_in(DeckLine(model.cards[0], model.owner))] if model else []
    values = [value for line in (device, *cards) for value in line.edits.values()]
    pieces = (
        piece for value in values for piece in (value if isinstance(value, list) else [value])
    )
    return [piece for piece in pieces if isinstance(piece, Node)]


def _in_macromodel(instance: Instance, own_file: str) -> bool:
    """A macromodel has controlled sources or, in a file of its own, more than transistors."""
    header = instance.definition.header
    if header is None or instance.parent is None:
        return False
    letters = {card.head[0] for card in instance.definition.body} - {"."}
    is_foreign = header.place.file != own_file and not letters <= set("mxc")
    return bool(letters & set("efghba")) or is_foreign or _in_macromodel(instance.parent, own_file)
