"""Putting back what a testbench alters, so that its next sample needs no fresh load.

Each sample starts by setting every such value to what the loaded deck had. All samples then start
alike, whatever ran before; whether that is also how a fresh load starts is left to the proof.
"""

import re
from collections.abc import Callable, Sequence

from orchestrator.control.changes import TEMPERATURE, Target, targets_of
from orchestrator.netlist.cards import Card
from orchestrator.netlist.control import settings_in
from orchestrator.spice.protocol import Stage, Vector

_MAIN_VALUES = {"v": "dc", "i": "dc", "r": "resistance", "c": "capacitance", "l": "inductance"}
_MAIN_VALUES |= {"e": "gain", "f": "gain", "g": "gain", "h": "gain", "k": "coefficient"}
_PLAIN_NAME = re.compile(r"[\w.:#]+")


def obstacle_among(changes: Sequence[Card], commands: Sequence[Card]) -> Card | None:
    """The first of these changes that only a fresh load undoes. `commands` are all of a sample."""
    for card in changes:
        if card.head == "reset":  # it would undo a solver option too
            options = (c for c in commands if c.head in ("set", "option"))
            is_plain = all(target == TEMPERATURE for c in options for target in targets_of(c))
        elif card.head in ("set", "option"):
            is_plain = [name for name, _ in settings_in(card.text)] == ["temp"]
        else:
            is_plain = card.head in ("alter", "altermod") and all(map(_asked, targets_of(card)))
        if not is_plain:
            return card
    return None


def restorations(
    changes: Sequence[Card],
    temperature: Callable[[], float],
    on_a_fresh_load: Callable[[Stage], dict[str, Vector]],
) -> list[str] | None:
    """The commands that undo these changes; None if ngspice does not tell an old value."""
    targets = dict.fromkeys(target for card in changes for target in targets_of(card))
    commands = [f"option temp={temperature()!r}"] if TEMPERATURE in targets else []
    asked = [(target[0], name) for target in targets if (name := _asked(target))]
    lets = (f"let sy_was{number} = {name}" for number, (_, name) in enumerate(asked))
    vectors = on_a_fresh_load(Stage("\n".join(lets))) if asked else {}
    for number, (verb, name) in enumerate(asked):
        if (old := vectors.get(f"sy_was{number}")) is None:
            return None
        values = " ".join(map(repr, old.real))
        commands.append(f"{verb} {name} = {values if old.size == 1 else f'[ {values} ]'}")
    return commands


def _asked(target: Target) -> str | None:
    """The vector that holds a value which `alter` or `altermod` sets."""
    if target[0] not in ("alter", "altermod"):
        return None
    _, device, key = target
    key = _MAIN_VALUES.get(device[:1], "") if key == "value" else {"ac": "acmag"}.get(key, key)
    return f"@{device}[{key}]" if _PLAIN_NAME.fullmatch(device) and key.isidentifier() else None
