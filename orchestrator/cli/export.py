"""`spiceyield export`."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import RunArgument


def command(
    run: RunArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A .csv or .parquet file.")],
    inputs: Annotated[
        bool, typer.Option("--inputs", help="Add each variable's standard normal.")
    ] = False,
) -> None:
    """Write a run's samples as a table."""
    from orchestrator.cli.progress import warn
    from orchestrator.commands.export import export
    from orchestrator.display.console import counted, make_console, say
    from orchestrator.store import open_run

    opened = open_run(run)
    if not opened.summary.complete:
        warn("the run is not complete; these are its samples so far")
    export(opened, file, inputs=inputs)
    say(make_console(), f"Wrote {counted(opened.summary.simulations, 'row')} to {file}")
