"""`spiceyield check`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from orchestrator.cli.options import Engine, EngineOption, JobsOption, StudyArgument

if TYPE_CHECKING:
    from orchestrator.commands.check import Check

MOST_VARIABLES = 24


def command(
    study: StudyArgument,
    engine: EngineOption = Engine.AUTO,
    jobs: JobsOption = None,
    every: Annotated[bool, typer.Option("--all", help="List every variable.")] = False,
) -> None:
    """Simulate the nominal circuit, and show what a run would do."""
    from orchestrator.cli.progress import duration, warn
    from orchestrator.commands.check import check
    from orchestrator.display.blocks import files_read, print_blocks
    from orchestrator.display.console import by_level, counted, make_console, say, table

    found = check(study, engine=engine.value, jobs=jobs)
    warn(*found.warnings)
    console = make_console()
    skip = 0 if found.study.corners else 1
    if rows := [row[skip:] for row in _metric_rows(found)]:
        headers = ["corner", "metric", "nominal", "min", "max", "spec"][skip:]
        console.print(table(headers, rows, left=2 - skip), "")
    for corner, about in found.corners.items():
        if errors := ", ".join(f"{name} {error:.1%}" for name, error in about.fit_error.items()):
            where = f" (corner {corner})" if found.study.corners else ""
            say(console, f"RMS error of one fitted cell{where}: {errors}")

    print_blocks(console, files_read(found.files))
    split = by_level(found.variables)
    say(console, counted(len(found.variables), "random variable") + (split and f": {split}"))
    listed = found.variables if every else found.variables[:MOST_VARIABLES]
    if listed:
        cells = [
            (v.name, v.level, v.distribution + (f", cut at {v.truncate:g}σ" if v.truncate else ""))
            for v in listed
        ]
        console.print(table(["variable", "level", "distribution"], cells, left=3))
    if more := len(found.variables) - len(listed):
        say(console, f"and {more:,} more, which --all lists", "dim")

    engines = " and ".join(dict.fromkeys(about.engine for about in found.corners.values()))
    console.print()
    say(
        console,
        f"Expected run time: {duration(found.seconds)} on {counted(found.cores, 'core')} for "
        f"{counted(found.simulations, 'simulation')} ({found.study.method.name}, {engines} engine)",
    )


def _metric_rows(found: "Check") -> Iterator[list[str]]:
    from orchestrator.display.console import quantity
    from orchestrator.sampling.judging import meets

    for corner, about in found.corners.items():
        for name, value in about.nominal.items():
            judged = ["", "", ""]
            if spec := found.study.specs.get(name):
                verdict = "met" if meets(spec, value) else "MISSED"
                judged = [quantity(spec.min), quantity(spec.max), verdict]
            yield [corner, name, quantity(value, digits=6), *judged]
