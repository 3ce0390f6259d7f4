"""`spiceyield check`."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import Engine, EngineOption, JobsOption, StudyArgument


def command(
    study: StudyArgument,
    engine: EngineOption = Engine.AUTO,
    jobs: JobsOption = None,
    every: Annotated[bool, typer.Option("--all", help="List every variable.")] = False,
    tuning: Annotated[
        bool, typer.Option("--tune", help="Try the solver's speed settings on paired samples.")
    ] = False,
    at: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Simulate at the dies that worst-case left in DIR."),
    ] = None,
) -> None:
    """Simulate the nominal circuit, and show what a run would do."""
    from orchestrator.cli.progress import terminal_progress, warn
    from orchestrator.commands.check import check
    from orchestrator.commands.check_view import check_blocks, expected_time, tuning_blocks
    from orchestrator.display.blocks import print_blocks
    from orchestrator.display.console import make_console

    if at is not None:
        from orchestrator.design.recheck import check_at
        from orchestrator.design.worst_case_view import recheck_blocks, recheck_headline

        again = check_at(study, at, engine=engine.value, jobs=jobs)
        warn(*again.warnings)
        print_blocks(make_console(), [recheck_headline(again), *recheck_blocks(again)])
        return
    with terminal_progress() as progress:
        found = check(study, engine=engine.value, jobs=jobs, progress=progress)
    warn(*found.warnings)
    print_blocks(make_console(), [*check_blocks(found, every=every), expected_time(found)])
    if tuning:
        from orchestrator.commands.tune import tune

        print_blocks(make_console(), list(tuning_blocks(tune(study, engine=engine.value))))
