"""Run this to write reference/commands.md from the command line's own help."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

from orchestrator.cli.app import app

FILE = Path(__file__).parent / "reference" / "commands.md"

INTRODUCTION = """\
# Commands

<!-- Written by docs/command_reference.py from the help of orchestrator/cli/. -->

`spiceyield COMMAND --help` prints the same. Results go to standard output, and progress and
warnings to standard error. [Concepts](../concepts.md) explains the terms."""


def commands(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each command that users are shown, by its whole name."""
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{prefix}{name} ")
        elif not command.hidden:
            yield prefix + name, command


def page() -> str:
    program = typer.main.get_command(app)
    shown = dict(commands(program))
    index = [
        f"| [`{name}`](#{name.replace(' ', '-')}) | {_paragraphs(command)[0]} |"
        for name, command in shown.items()
    ]
    blocks = [INTRODUCTION, "\n".join(["| Command | Does |", "|---|---|", *index])]
    blocks += _paragraphs(program)[1:]
    for name, command in shown.items():
        blocks += _described(name, command)
    return "\n\n".join(filter(None, blocks)) + "\n"


def _paragraphs(command: Any) -> list[str]:
    return [" ".join(part.split()) for part in inspect.cleandoc(command.help).split("\n\n")]


def _described(name: str, command: Any) -> list[str]:
    context = command.context_class(command, info_name=name)
    usage = " ".join(command.collect_usage_pieces(context))
    usage = re.sub("[{}]", "", usage).replace("......", "...")
    rows = []
    for parameter in command.params:
        if record := parameter.get_help_record(context):
            spelling, meaning = (" ".join(text.split()).replace("|", r"\|") for text in record)
            if parameter.param_type_name == "argument":
                spelling, meaning = spelling.split()[0], meaning.removesuffix(" [required]")
            elif parameter.multiple and "repeated" not in meaning:
                meaning += " May be repeated."
            rows.append(f"| `{spelling}` | {meaning.replace('<', r'&lt;')} |")
    table = "\n".join(["| Argument | Meaning |", "|---|---|", *rows]) if rows else ""
    return [f"## {name}", f"`spiceyield {name} {usage}`", *_paragraphs(command), table]


if __name__ == "__main__":
    FILE.write_text(page(), encoding="utf-8")
