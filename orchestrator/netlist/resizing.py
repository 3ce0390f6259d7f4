"""A testbench that resizes a transistor with `alter`, which ngspice does only by half.

It keeps the old bin of the model under `.option scale`, and never updates what depends on the
size, such as `ad={w*...}`. Before the first analysis, the size can be written into the deck.
"""

import re
from dataclasses import replace

from orchestrator.netlist.cards import Card
from orchestrator.netlist.control import first_analysis
from orchestrator.netlist.expression import literal
from orchestrator.netlist.hierarchy import Definition, definitions
from orchestrator.netlist.reader import Deck

_RESIZE = re.compile(r"alter @?(m[^\s\[]*) ?\[? ?([lw]) ?\]? ?= ?(\S+)")


def with_sizes_written(deck: Deck) -> Deck:
    """The deck with such commands written into its cards where that is possible, and a warning."""
    for command in deck.control:
        if (resize := _RESIZE.fullmatch(command.text)) is None:
            continue
        device, key, size = resize.groups()
        is_early = deck.control.index(command) < first_analysis(deck.control)
        found = _sized_by(definitions(deck.cards), device, key)
        if found and is_early and literal(size) is not None:
            card, name = found
            cards = tuple(_assigned(c, name, size) if c is card else c for c in deck.cards)
            control = tuple(c for c in deck.control if c is not command)
            deck = replace(deck, cards=cards, control=control)
            warning = f"is taken as {name}={size} on {card.head}, so the bin and areas follow it"
        else:
            warning = "keeps the model's bin and the areas of the old size; use `corners` instead"
        deck = replace(
            deck, warnings=(*deck.warnings, f"{command.place}: '{command.text}' {warning}")
        )
    return deck


def _sized_by(top: Definition, device: str, key: str) -> tuple[Card, str] | None:
    """The top-level card and the key on it that decide this size of the device."""
    outer, *inner = device.removeprefix("m.").split(".")
    card = next((card for card in top.body if card.head == outer), None)
    if card is None or not inner:
        return (card, key) if card else None
    definition = top.subcircuit(card.words[-1].text)
    for each in definition.body if definition else ():
        if definition and [each.head] == inner and key in each.keyed:
            name = each.keyed[key].text.strip("{}'")
            return (card, name) if name in definition.parameters else None
    return None


def _assigned(card: Card, key: str, value: str) -> Card:
    if field := card.keyed.get(key):
        return Card(card.text[: field.start] + value + card.text[field.end :], card.place)
    return Card(f"{card.text} {key}={value}", card.place)
