"""`spiceyield what-if`."""

from typing import Annotated

import typer

from orchestrator.cli.options import JobsOption, JsonOption, RunArgument
from orchestrator.errors import InputError


def command(
    run: RunArgument,
    level: Annotated[
        list[str] | None,
        typer.Option(
            "--level", metavar="LEVEL", help="lot, wafer, die, group or device; by default, each."
        ),
    ] = None,
    cut: Annotated[
        str, typer.Option(metavar="SHARE", help="How much of the level's variance goes.")
    ] = "90%",
    simulate: Annotated[
        bool, typer.Option(help="Confirm the prediction, at the cost of a run for each level.")
    ] = True,
    jobs: JobsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show the spread and the yield if one level of the process varied less."""
    import json

    from orchestrator.cli.progress import terminal_progress, warn
    from orchestrator.display.blocks import print_blocks
    from orchestrator.display.console import make_console
    from orchestrator.process.scenarios import what_if_blocks
    from orchestrator.process.what_if import what_if
    from orchestrator.store.summary import strict_json
    from orchestrator.study.values import Amount

    try:
        share = Amount.parse(cut).value
    except ValueError:
        raise InputError(f"--cut takes a share such as 90% or 0.9, not '{cut}'") from None
    with terminal_progress() as progress:
        result = what_if(
            run, level or (), cut=share, simulate=simulate, jobs=jobs, progress=progress
        )
    warn(*result.warnings)
    if as_json:
        typer.echo(json.dumps(strict_json(result), indent=2))
    else:
        print_blocks(make_console(), what_if_blocks(result))
