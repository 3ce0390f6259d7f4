"""The order in which a sample takes the deck's dot analyses and its block's commands."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from orchestrator.errors import InputError, Place
from orchestrator.netlist.cards import Card
from orchestrator.netlist.control import ANALYSES, RUN_ORDER
from orchestrator.variation.scope import Scope


def kind_of(card: Card) -> str:
    """`tran` for the card `.tran` and for the command alike."""
    return card.head.removeprefix(".")


def refuse_stale_parameters(sequence: list[Card], cards: Sequence[Card], scope: Scope) -> None:
    """The parameters of dot cards are evaluated once, so `alterparam` cannot reach them."""
    used = {name for card in cards for name in card.names}
    while more := {n for name in used if (p := scope.find(name)) for n in p[1].names} - used:
        used |= more
    for card in sequence:
        if card.head == "alterparam" and used & card.keyed.keys():
            raise InputError(
                f"'{card.text}' changes a parameter of an analysis or a .meas between analyses; "
                "use `corners` in the study instead",
                card.place,
            )


def in_order(dot_cards: list[Card], commands: Sequence[Card], replaces: bool) -> list[Card]:
    """The commands, with the deck's dot analyses where ngspice would run them."""
    dot_cards = sorted(dot_cards, key=lambda card: RUN_ORDER.index(card.head[1:]))
    if not dot_cards and not any(card.head in ANALYSES for card in commands):
        dot_cards = [Card("op", Place("the default analysis"))]

    def expanded() -> Iterator[Card]:
        for card in commands:
            # A copy for each mention, since cards are told apart by identity.
            yield from map(replace, dot_cards if card.head == "run" else [card])

    sequence = list(expanded())
    kinds = set(map(kind_of, sequence))
    return sequence + [c for c in dot_cards if kind_of(c) not in kinds and not replaces]
