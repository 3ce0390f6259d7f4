"""The settings in a `.spiceinit`, which change how ngspice reads and solves a deck."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.files.paths import expand_path, is_file
from orchestrator.files.text import read_text
from orchestrator.netlist.cards import Card, logical_lines
from orchestrator.netlist.control import setting
from orchestrator.netlist.search import FileSearch, MissingFileError

_BEHAVIOUR = re.compile(r"ngbehavior\s*=\s*\"?(\w+)")
_LOADERS = ("osdi", "codemodel")


def read_settings(search: FileSearch) -> tuple[list[str], list[str]]:
    """The commands of the `.spiceinit` that ngspice would read beside the deck, and warnings."""
    named = (os.getenv(name) for name in ("SPICE_USERINIT_DIR", "HOME"))
    folders = [search.folder, *map(Path, filter(None, named))]
    files = [f / name for f in folders for name in (".spiceinit", "spice.rc")]
    path = next(filter(is_file, files), None)
    if path is None:
        return [], []
    settings, ignored = [], []
    for card in commands_in(read_text(path), str(path)):
        if search.heed(card, at_start_up=True):
            continue
        if commands := start_up_commands(card, path, search):
            settings += commands
        elif card.head.lower() not in (
            "set",
            "setcs",
            "unset",
            "echo",
            "alias",
            "setseed",
            *_LOADERS,
        ):
            ignored.append(card)
    warnings = [
        f"{card.place}: only settings are taken from this file, so '{card.head}' is not run"
        for card in ignored[:1]
    ]
    return settings, warnings


def commands_in(text: str, name: str, first_line: int = 1) -> list[Card]:
    """The statements of a file that holds commands, with or without `.control` around them."""
    lines = logical_lines(f".control\n{text}\n.endc", name, first_line - 1)
    return [card for card, _ in lines if card.head.lower() not in (".control", ".endc", ".end")]


def behaviour_of(settings: Sequence[str]) -> str:
    """ngspice's compatibility mode, such as `hsa`."""
    modes = _BEHAVIOUR.findall(" ".join(settings))
    return modes[-1] if modes else ""


def for_inlined_includes(settings: Sequence[str]) -> list[str]:
    """Without an `a`, the modes `ps` and `lt` hold in included files only, and we have none."""
    mode = behaviour_of(settings)
    widened = ("ps" in mode or "lt" in mode) and "a" not in mode
    return [*settings, f"set ngbehavior={mode}a"] if widened else [*settings]


def start_up_commands(card: Card, parent: Path, search: FileSearch) -> list[str]:
    """`card`, of the file `parent`, as harmless commands to give ngspice before the deck."""
    command, _, rest = re.sub(r"\s+", " ", card.text).partition(" ")
    command = command.lower().removeprefix("pre_")
    if command not in _LOADERS:
        return list(filter(None, [setting(f"{command} {rest.lower()}")]))
    names = [rest.strip("\"'")]
    if len(several := re.findall(r"[^\s\"']+\.osdi\b", rest)) > 1:
        names = several
    paths = (_library(name, card, parent, search) for name in names)
    return [f"{command} '{path.resolve()}'" for path in paths if path]


def _library(name: str, card: Card, parent: Path, search: FileSearch) -> Path | None:
    """ngspice goes on without a library that is missing, since the deck may not need it."""
    try:
        return search.find(name, parent, card.place).path
    except MissingFileError as missing:
        search.warnings.append(str(missing))
    try:
        return expand_path(name, parent.parent)
    except InputError:
        return None
