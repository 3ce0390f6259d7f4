"""What the commands that alter a circuit change of it."""

import re

from orchestrator.control.syntax import ALTERS
from orchestrator.netlist.cards import Card
from orchestrator.netlist.control import CIRCUIT_OPTION, settings_in

Target = tuple[str, ...]
"""`("option", name)`, `("param", name)`, or `("alter", device, key)` and likewise `altermod`."""

TEMPERATURE = ("option", "temp")

_WITH_EQUALS = re.compile(r"(\w+ [^=]+?) ?= ?(.+)")
_WITHOUT = re.compile(r"(\w+ [^\[\s]*(?:\[\w+\])?(?: \w+)?) (\S+|\[.*\])")
_MAIN_VALUES = ("dc", "resistance", "capacitance", "inductance")


def alteration(text: str) -> tuple[str, str] | None:
    """An `alter` or its like, cut before its value."""
    found = _WITH_EQUALS.fullmatch(text) or _WITHOUT.fullmatch(text)
    return (found[1], found[2]) if found else None


def targets_of(card: Card) -> list[Target]:
    """What a command changes of the circuit."""
    if card.head in ("set", "option"):
        names = (name for name, _ in settings_in(card.text))
        return [("option", name) for name in names if CIRCUIT_OPTION.fullmatch(name)]
    if card.head not in ALTERS:
        return []
    found = alteration(card.text)
    words = re.findall(r"[^\s=@\[\]]+", found[0] if found else card.text)[1:]
    if card.head == "alterparam":
        return [("param", " ".join(words))]
    device, key = (*words, "", "")[:2]
    return [(card.head, device, "value" if not key or key in _MAIN_VALUES else key)]
