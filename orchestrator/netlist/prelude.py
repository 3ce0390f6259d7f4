"""A transistor's size that a testbench alters before it simulates, written into the deck instead.

ngspice would keep the old bin under `.option scale`, and never updates what depends on the size,
such as `ad={w*...}`.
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
    resized = [it.groups()[:2] for c in deck.control if (it := _RESIZE.fullmatch(c.text))]
    warned = set()
    for command in deck.control:
        if (resize := _RESIZE.fullmatch(command.text)) is None:
            continue
        device, key, size = resize.groups()
        is_early = deck.control.index(command) < first_analysis(deck.control)
        found = _sized_by(definitions(deck.cards), device, key)
        if found and is_early and resized.count((device, key)) == 1 and literal(size) is not None:
            card, name = found
            cards = tuple(_assigned(c, name, size) if c is card else c for c in deck.cards)
            control = tuple(c for c in deck.control if c is not command)
            deck = replace(deck, cards=cards, control=control)
            warning = f"is taken as {name}={size} on {card.head}, so the bin and areas follow it"
        else:
            warning = "keeps the model's bin and the areas of the old size; use `corners` instead"
        if command.place not in warned:
            warned.add(command.place)
            said = f"{command.place}: '{command.text}' {warning}"
            deck = replace(deck, warnings=(*deck.warnings, said))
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
