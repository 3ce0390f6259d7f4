"""`spiceyield init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def command(
    netlist: Annotated[Path, typer.Argument(metavar="NETLIST", help="A deck that ngspice runs.")],
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="By default, beside the deck."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the file.")] = False,
) -> None:
    """Write a starter study for a deck."""
    from orchestrator.cli.progress import terminal_progress, warn
    from orchestrator.commands.init import init
    from orchestrator.display.blocks import files_read, print_blocks
    from orchestrator.display.console import make_console, say

    with terminal_progress() as progress:
        starter = init(netlist, out, force=force, progress=progress)
    warn(*starter.warnings)
    console = make_console()
    print_blocks(console, files_read(starter.files))
    for note in starter.notes:
        say(console, note)
    say(console, f"Wrote {starter.path}. Give it your specs, then:")
    say(console, f"  spiceyield run {shlex.quote(str(starter.path))}")
