"""A `.param` that calls a random function is a macro, which in ngspice beats any plain value."""

from collections.abc import Collection, Iterator, Sequence

from orchestrator.netlist.calls import POWER, RANDOM_CALL
from orchestrator.netlist.cards import Card, Field

_DECLARATIONS = (".param", ".subckt", ".func")


def without_beaten_values(cards: Sequence[Card]) -> tuple[list[Card], list[str]]:
    """The cards, with the plain values that ngspice ignores renamed, and a warning."""
    scopes, opened = [], [""]
    macros: dict[str, set[str]] = {"": set()}
    for card in cards:
        if card.head == ".subckt":
            opened.append(card.text.split(" ", 2)[1:2][0] if " " in card.text else "")
        scopes.append(opened[-1])
        if card.head in (".param", ".subckt") and RANDOM_CALL.search(card.text):
            random = (key for key, field in card.keyed.items() if RANDOM_CALL.search(field.text))
            macros.setdefault(opened[-1], set()).update(random)
        if card.head == ".ends" and len(opened) > 1:
            opened.pop()
    any_macro = set[str]().union(*macros.values())
    result, warnings = [], []
    for card, scope in zip(cards, scopes, strict=True):
        is_call = card.head[0] == "x" and bool(any_macro and card.words)
        if (is_call or card.head in (".param", ".subckt")) and any_macro and card.names & any_macro:
            names = macros[""] | macros.get(card.words[-1].text if is_call else scope, set())
            for field in reversed(card.fields):
                if field.key in names and (is_call or not RANDOM_CALL.search(field.text)):
                    card = _renamed(card, field)
                    warnings.append(
                        f"{card.place}: ngspice ignores {field.key}={field.text}, because a random "
                        f".param is also called {field.key}, and so does spiceyield; the study's "
                        "`parameters` can fix a top-level one"
                    )
        result.append(card)
    return result, warnings[:1]


def without_macros(cards: Sequence[Card], names: Collection[str]) -> Iterator[Card]:
    """The cards, with the top-level macros of these names renamed, so that plain values win."""
    depth = 0
    for card in cards:
        depth += (card.head == ".subckt") - (card.head == ".ends")
        if names and card.head == ".param" and not depth and RANDOM_CALL.search(card.text):
            for field in reversed(card.fields):
                if field.key in names and RANDOM_CALL.search(field.text):
                    card = _renamed(card, field)
        yield card


def cards_with_powers(cards: Sequence[Card]) -> set[Card]:
    """Those that hold a draw and a power once ngspice has pasted their macros and functions in."""
    pasted = [c for c in cards if c.head == ".func" or RANDOM_CALL.search(c.text)]
    waiting = {card for card in pasted if card.head != ".model" and "temper" not in card.text}
    found, names = set[Card](), set[str]()
    while more := {c for c in waiting - found if POWER.search(c.text) or c.names & names}:
        found |= more
        names.update(c.words[1].text for c in more if c.head == ".func" and c.words[1:])
        names.update(key for c in more if c.head in (".param", ".subckt") for key in c.keyed)
    return {card for card in found if card.head[0] in "begrclfh" or card.head in _DECLARATIONS}


def _renamed(card: Card, field: Field) -> Card:
    at = card.text.rindex(field.key or "", 0, field.start)
    return Card(f"{card.text[:at]}sy_beaten_{card.text[at:]}", card.place)
