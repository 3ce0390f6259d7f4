"""A `.param` that calls a random function is a macro, which in ngspice beats any plain value."""

from collections.abc import Sequence

from orchestrator.netlist.calls import RANDOM_CALL
from orchestrator.netlist.cards import Card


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
        is_call = card.head[0] == "x"
        if (is_call or card.head in (".param", ".subckt")) and any_macro and card.names & any_macro:
            names = macros[""] | macros.get(card.words[-1].text if is_call else scope, set())
            for field in reversed(card.fields):
                if field.key in names and (is_call or not RANDOM_CALL.search(field.text)):
                    at = card.text.rindex(field.key or "", 0, field.start)
                    card = Card(f"{card.text[:at]}sy_beaten_{card.text[at:]}", card.place)
                    warnings.append(
                        f"{card.place}: ngspice ignores {field.key}={field.text}, because a random "
                        f".param is also called {field.key}, and so does spiceyield; the study's "
                        "`parameters` can fix a top-level one"
                    )
        result.append(card)
    return result, warnings[:1]
