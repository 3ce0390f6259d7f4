"""Scripts that load their circuit with `source`."""

import re
from collections.abc import Sequence

from orchestrator.errors import InputError
from orchestrator.netlist.cards import Card
from orchestrator.netlist.control import ANALYSES

_LOOPS = ("while", "dowhile", "repeat", "foreach")
_COMMAND = re.compile(
    r"^\s*(let|set|setcs|echo|print|plot|meas|alter\w*|run|reset|source|define|write|wrdata|option"
    r"|save|op|tran|ac|noise|dc\s+[vi]\w*|foreach|while|dowhile|repeat)(\s|$)",
    re.IGNORECASE | re.MULTILINE,
)


def is_marked_script(text: str) -> bool:
    """Whether the first line tells ngspice that all the others are commands."""
    return text.lstrip()[:10].lower() == "*ng_script"


def holds_only_commands(text: str) -> bool:
    """Whether a sourced file is commands with no `.control` around them, and no circuit."""
    first, _, others = text.strip().partition("\n")
    has_cards = re.search(r"^\s*\.(?!inc)[a-z]", text, re.IGNORECASE | re.MULTILINE)
    return not has_cards and _COMMAND.search(others or first) is not None


def may_repeat(before: Sequence[Card]) -> bool:
    """Whether the command after these stands in a loop, or behind a label."""
    opened: list[str] = []
    for card in before:
        if card.head in (*_LOOPS, "if"):
            opened.append(card.head)
        elif card.head == "end":
            del opened[-1:]
    return any(head in _LOOPS for head in opened) or any(card.head == "label" for card in before)


def refuse_undone_changes(commands: Sequence[Card], resets: Sequence[Card]) -> None:
    """`resets` stand for a `source`, which differs from a `reset` in undoing each `alterparam`."""
    for reset in resets:
        at = commands.index(reset)
        stale = _altered(commands if may_repeat(commands[:at]) else commands[:at])
        runs = (n for n in range(at, len(commands)) if commands[n].head in (*ANALYSES, "run"))
        if stale := stale - _altered(commands[at : next(runs, len(commands))]):
            raise InputError(
                f"this `source` undoes the alterparam of {min(stale)}, which cannot be done here; "
                "give the parameter its value again with alterparam",
                reset.place,
            )


def _altered(commands: Sequence[Card]) -> set[str]:
    changes = (card.text.partition("=")[0] for card in commands if card.head == "alterparam")
    return {" ".join(change.split()[1:]) for change in changes}
