"""The last check on all text that reaches ngspice: it starts no program and writes no file.

The readers of decks and studies have dropped or refused such things by then, and say where. This
holds whatever the route, a stored circuit from elsewhere included. It follows ngspice's own lexer,
in which `;` parts commands, a backquote runs a shell, and a word that starts with `>` redirects,
all after variables have been substituted.
"""

import re
from collections.abc import Iterable
from functools import lru_cache

from orchestrator.errors import InputError
from orchestrator.netlist.control import HARMLESS, NOT_A_SETTING
from orchestrator.spice.protocol import Job

_QUERIES = ("print", "echo", "show", "showmod", "rusage", "devhelp", "oldhelp")
_NAMES_VARIABLES = ("set", "option", "foreach", "strcmp")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b-\x1f\x7f]")
_QUOTED_NAME = re.compile(r"\"[^\"'${]*\"|(?<= )'[a-z][^\"'${ ]*'(?= )")
_SPECIAL = re.compile(r"[<>]|(?<!\$)&")
_ITEM = re.compile(r" *(\w+)(?: *= *(?:\"[^\"=]*\"|\([^)=]*\)|[^\s=]+))?(?= |$)")
_LOADER = re.compile(r"(osdi|codemodel) '[^'`$\n\\]+'")
_OF_NOTE = re.compile(
    r"^\s*(?:\.control|\.inc|\.lib|\*#|\*ng_script)|measoutfile|\bd_(?:process|cosim)\b",
    re.IGNORECASE | re.MULTILINE,
)
_BLOCK = re.compile(r"^\.control\n(.*?)^\.endc$", re.MULTILINE | re.DOTALL)


def check_settings(settings: Iterable[str]) -> None:
    for command in settings:
        if not _LOADER.fullmatch(command):
            _check_commands(command)


@lru_cache(maxsize=16)
def check_job(job: Job, width: int) -> None:
    """`width` is the number of values in a row, which can only put numbers into the text."""
    row = [0.0] * width
    deck = job.deck if job.resident else job.deck.format(*row)
    for block in _BLOCK.findall(deck) if ".control" in deck else ():
        _check_commands(block)
    cards = _BLOCK.sub("", deck) if ".control" in deck else deck
    if found := _OF_NOTE.search(cards) or _CONTROL_CHARACTER.search(cards):
        start = cards.rfind("\n", 0, found.end() - 1) + 1
        raise _refusal(cards[start:].partition("\n")[0])
    for stage in job.stages:
        _check_commands(stage.commands.format(*row))
    check_settings(job.clearing)


def _check_commands(text: str) -> None:
    for line in filter(None, text.split("\n")):
        if not _is_harmless(line):
            raise _refusal(line)


def _is_harmless(line: str) -> bool:
    head, _, rest = line.partition(" ")
    if head not in HARMLESS and head not in _QUERIES:
        return False
    if re.search(r"[`;\\]", line) or _CONTROL_CHARACTER.search(line) or (head == "run" and rest):
        return False
    if head not in _NAMES_VARIABLES:
        return not _SPECIAL.search(_QUOTED_NAME.sub("", line))
    # A variable's value comes back as words of another command, so it holds no sign at all.
    if head in ("foreach", "strcmp"):
        names, is_plain = rest.split()[:1], "=" not in rest
    else:
        names = _ITEM.findall(rest)
        is_plain = not _ITEM.sub("", rest).strip() and ("$" not in rest or len(names) == 1)
    is_named = all(
        re.fullmatch(r"\w+", n) and not NOT_A_SETTING.fullmatch(n.lower()) for n in names
    )
    return is_plain and is_named and not _SPECIAL.search(line)


def _refusal(line: str) -> InputError:
    return InputError(
        f"{line.strip()[:200]!r} is not given to ngspice, since it could start a program or write "
        "a file"
    )
