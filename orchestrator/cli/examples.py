"""`spiceyield examples`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put them.")],
) -> None:
    """Copy the example studies and netlists into a folder."""
    from orchestrator.cli.progress import warn
    from orchestrator.commands.examples import copy_examples
    from orchestrator.display.console import counted, make_console, say

    examples = copy_examples(folder)
    warn(*(f"{path} differs from the example, and was left as it is" for path in examples.kept))
    console = make_console()
    where = folder.resolve() if folder.name in ("", "..") else folder
    say(console, f"{counted(len(examples.files), 'example file')} in {where}. Try:")
    say(console, f"  spiceyield run {shlex.quote(str(folder / 'configs' / 'diff_pair.yaml'))}")
