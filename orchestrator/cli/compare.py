"""`spiceyield compare`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import JobsOption, JsonOption, SamplesOption, SeedOption


def command(
    base: Annotated[Path, typer.Argument(metavar="BASE", help="A run, a study or a baseline.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="The same, for the revision.")],
    as_json: JsonOption = False,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write JUnit XML, for a CI server.")
    ] = None,
    markdown: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write Markdown, for a pull request.")
    ] = None,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write a page.")] = None,
    tolerance: Annotated[
        float | None,
        typer.Option(metavar="SIGMAS", help="How far a margin may shrink. By default, 0.1."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="DIR", help="Run studies into DIR/base and DIR/new."),
    ] = None,
    samples: SamplesOption = None,
    seed: SeedOption = None,
    jobs: JobsOption = None,
) -> None:
    """Tell whether a revision is worse.

    Exits with 1 if its yield dropped or a margin shrank, significantly, and otherwise with 0.
    """
    from orchestrator.cli.progress import terminal_progress
    from orchestrator.comparison import formats
    from orchestrator.comparison.compare import compare
    from orchestrator.display.console import make_console
    from orchestrator.estimators.change import TOLERANCE
    from orchestrator.files.atomic import write_atomic

    with terminal_progress() as progress:
        found = compare(
            base,
            new,
            out,
            tolerance=TOLERANCE if tolerance is None else tolerance,
            samples=samples,
            seed=seed,
            jobs=jobs,
            progress=progress,
        )
    for path, render in (
        (junit, formats.junit),
        (markdown, formats.markdown),
        (html, formats.page),
    ):
        if path is not None:
            write_atomic(path, render(found))
    if as_json:
        typer.echo(json.dumps(found.to_json(), indent=2))
    else:
        formats.print_comparison(found, make_console())
    raise typer.Exit(int(found.regression))
