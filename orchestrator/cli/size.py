"""`spiceyield size`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import JobsOption, JsonOption, StudyArgument


def command(
    study: StudyArgument,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="DIR", help="By default, runs/<study name>-size."),
    ] = None,
    jobs: JobsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Choose the design parameters that meet the target, or continue to."""
    from orchestrator.cli.progress import terminal_progress
    from orchestrator.design.size import size
    from orchestrator.design.size_view import sizing_blocks, sizing_headline
    from orchestrator.display.blocks import Line, print_blocks
    from orchestrator.display.console import from_here, make_console
    from orchestrator.store.layout import REPORT

    with terminal_progress(closing=False) as progress:
        sized = size(study, out, jobs=jobs, progress=progress)
    if as_json:
        typer.echo(json.dumps(sized.to_json(), indent=2))
    else:
        page = Line(f"Report: {from_here(sized.folder / REPORT)}")
        print_blocks(make_console(), [sizing_headline(sized), *sizing_blocks(sized), page])
    raise typer.Exit(sized.verification.exit_status)
