"""The settings in a `.spiceinit`, which change how ngspice reads and solves a deck."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from orchestrator.files.text import expand_path, read_text
from orchestrator.netlist.cards import Card, logical_lines
from orchestrator.netlist.control import setting

_BEHAVIOUR = re.compile(r"ngbehavior\s*=\s*\"?(\w+)")
_LOADERS = ("osdi", "codemodel")


def read_settings(folder: Path) -> tuple[list[str], list[str]]:
    """The commands of the `.spiceinit` that ngspice would read in `folder`, and warnings."""
    folders = [folder, *(Path(f) for n in ("SPICE_USERINIT_DIR", "HOME") if (f := os.getenv(n)))]
    files = [f / name for f in folders for name in (".spiceinit", "spice.rc")]
    path = next((file for file in files if os.path.isfile(file)), None)  # noqa: PTH113 (may be unreadable)
    if path is None:
        return [], []
    settings, ignored = [], []
    for card, _ in logical_lines(read_text(path), str(path)):
        if command := start_up_command(card, path.parent):
            settings.append(command)
        elif card.head.lower() not in ("set", "unset", "echo", "alias", "setseed"):
            ignored.append(card)
    warnings = [
        f"{card.place}: only settings are taken from this file, so '{card.head}' is not run"
        for card in ignored[:1]
    ]
    return settings, warnings


def behaviour_of(settings: Sequence[str]) -> str:
    """ngspice's compatibility mode, such as `hsa`."""
    modes = _BEHAVIOUR.findall(" ".join(settings))
    return modes[-1] if modes else ""


def for_inlined_includes(settings: Sequence[str]) -> list[str]:
    """Without an `a`, the modes `ps` and `lt` hold in included files only, and we have none."""
    mode = behaviour_of(settings)
    widened = ("ps" in mode or "lt" in mode) and "a" not in mode
    return [*settings, f"set ngbehavior={mode}a"] if widened else [*settings]


def start_up_command(card: Card, folder: Path) -> str | None:
    """`card` as a command to give ngspice before the deck, if it is a harmless one."""
    command, _, rest = re.sub(r"\s+", " ", card.text).partition(" ")
    command = command.lower().removeprefix("pre_")
    if command in _LOADERS:
        path = expand_path(rest.strip("\"'"), folder, card.place)
        return f"{command} '{path.resolve()}'"
    return setting(f"{command} {rest.lower()}")
