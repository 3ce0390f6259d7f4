"""`spiceyield worst-case`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import JobsOption, JsonOption, StudyArgument


def command(
    study: StudyArgument,
    sigma: Annotated[
        float | None, typer.Option(metavar="K", help="How rare. By default the target, else 3.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", "-o", metavar="DIR", help="By default, runs/<study name>-worst-case."
        ),
    ] = None,
    jobs: JobsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find each metric's value at K sigma, and the likeliest die that has it."""
    from orchestrator.cli.progress import terminal_progress
    from orchestrator.design.worst_case import worst_case
    from orchestrator.design.worst_case_view import cases_blocks, cases_headline
    from orchestrator.display.blocks import print_blocks
    from orchestrator.display.console import make_console

    with terminal_progress() as progress:
        found = worst_case(study, out, sigma=sigma, jobs=jobs, progress=progress)
    if as_json:
        typer.echo(json.dumps(found.to_json(), indent=2))
    else:
        print_blocks(make_console(), [cases_headline(found), *cases_blocks(found)])
