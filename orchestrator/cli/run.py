"""`spiceyield run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from orchestrator.cli.options import (
    Engine,
    EngineOption,
    JobsOption,
    SamplesOption,
    SeedOption,
    StudyArgument,
)

if TYPE_CHECKING:
    from orchestrator.store import Run


def command(
    study: StudyArgument,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="DIR", help="By default, runs/<study name>."),
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Another method than the study's, such as high-sigma."),
    ] = None,
    samples: SamplesOption = None,
    seed: SeedOption = None,
    jobs: JobsOption = None,
    engine: EngineOption = Engine.AUTO,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Simulate on the workers of this Dask scheduler."),
    ] = None,
) -> None:
    """Run a study, or continue it."""
    from orchestrator.cli.progress import terminal_progress
    from orchestrator.commands.run import Interrupted, run

    try:
        with terminal_progress() as progress:
            result = run(
                study,
                out,
                method=method,
                samples=samples,
                seed=seed,
                jobs=jobs,
                engine=engine.value,
                scheduler=scheduler,
                progress=progress,
            )
    except Interrupted as interruption:
        typer.echo("interrupted; the same command continues from here", err=True)
        result = interruption.run
    conclude(result)


def conclude(run: "Run") -> NoReturn:
    """Print the answer, and exit with its status."""
    from orchestrator.display.console import make_console, say
    from orchestrator.report.terminal import print_summary
    from orchestrator.store.layout import REPORT

    console = make_console()
    print_summary(run, console)
    console.print()
    say(console, f"Report: {run.folder / REPORT}")
    raise typer.Exit(run.exit_status)
