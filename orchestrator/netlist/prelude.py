"""What a testbench changes before its first analysis, written into the deck instead.

A parameter must be, since variation is built on it. A transistor's size must be, since ngspice
keeps the old bin under `.option scale`, and never updates what depends on it, such as `ad={w*...}`.
"""

import re
from dataclasses import replace

from orchestrator.netlist.cards import Card
from orchestrator.netlist.control import first_analysis
from orchestrator.netlist.expression import literal
from orchestrator.netlist.hierarchy import Definition, definitions
from orchestrator.netlist.reader import Deck

_REDEFINE = re.compile(r"alterparam \w+ ?= ?[^\s$]+")
_RESIZE = re.compile(r"alter @?(m[^\s\[]*) ?\[? ?([lw]) ?\]? ?= ?(\S+)")


def with_prelude_written(deck: Deck) -> Deck:
    return _with_sizes(_with_parameters(deck))


def _with_parameters(deck: Deck) -> Deck:
    prelude = deck.control[: first_analysis(deck.control)]
    resets = [at for at, card in enumerate(prelude) if card.head == "reset"]
    # Only what stands before a reset takes effect, and the reset undoes any other change.
    settled = prelude[: resets[-1] + 1] if resets else ()
    changes = [card for card in settled if re.match(r"alter|opt|set temp", card.text)]
    if not all(map(_REDEFINE.fullmatch, (card.text for card in changes))):
        return deck
    cards = (Card(f".param {card.text.partition(' ')[2]}", card.place) for card in changes)
    control = (c for c in deck.control if c not in settled or c.head not in ("reset", "alterparam"))
    return replace(deck, cards=(*deck.cards, *cards), control=tuple(control))


def _with_sizes(deck: Deck) -> Deck:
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
