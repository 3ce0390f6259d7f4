"""`spiceyield report`."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import RunArgument


def command(
    run: RunArgument,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="By default, RUN/report.html."),
    ] = None,
) -> None:
    """Print a run's answer, and draw its report again."""
    from orchestrator.cli.progress import warn
    from orchestrator.display.console import make_console, say
    from orchestrator.report.html import redraw_report
    from orchestrator.report.terminal import print_summary
    from orchestrator.store import open_run

    opened, console = open_run(run), make_console()
    path = redraw_report(opened, out)
    warn(*opened.summary.warnings)
    print_summary(opened, console)
    console.print()
    say(console, f"Report: {path}")
