"""`spiceyield submit`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from orchestrator.cli.options import Engine, EngineOption, SamplesOption, SeedOption, StudyArgument


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def command(
    study: StudyArgument,
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="DIR", help="On a file system that nodes share.")
    ],
    tasks: Annotated[int | None, _option("N", "The size of the job array.")] = None,
    wait: Annotated[bool, typer.Option("--wait", help="Wait, and print the answer.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show the scripts.")] = False,
    samples: SamplesOption = None,
    seed: SeedOption = None,
    engine: EngineOption = Engine.AUTO,
    partition: Annotated[str | None, _option("NAME", "The partition.")] = None,
    account: Annotated[str | None, _option("NAME", "The account to charge.")] = None,
    time: Annotated[str | None, _option("LIMIT", "Of each job, such as 1:30:00.")] = None,
    memory: Annotated[str | None, _option("SIZE", "Of each job, such as 2G.")] = None,
    cores: Annotated[int | None, _option("N", "Cores for each task.")] = None,
    max_parallel: Annotated[int | None, _option("N", "The most tasks at once.")] = None,
    retries: Annotated[int | None, _option("N", "How often missing work is queued again.")] = None,
    setup: Annotated[list[str] | None, _option("LINE", "A shell line to start each job.")] = None,
    option: Annotated[list[str] | None, _option("TEXT", "For sbatch: --option=--qos=long.")] = None,
    image: Annotated[Path | None, _option("FILE", "An Apptainer image to run in.")] = None,
) -> None:
    """Queue a study as Slurm jobs. Flags override the study's cluster section."""
    from orchestrator.cli.progress import terminal_progress
    from orchestrator.cli.run import conclude
    from orchestrator.cluster import submit as workflow, waiting
    from orchestrator.display.console import counted, make_console, say

    cluster = {
        "tasks": tasks,
        "partition": partition,
        "account": account,
        "time": time,
        "memory": memory,
        "cores": cores,
        "max_parallel": max_parallel,
        "retries": retries,
        "setup": setup or None,
        "options": option or None,
        "image": image,
    }
    with terminal_progress(closing=False) as progress:
        sent = workflow.submit(
            study,
            out,
            samples=samples,
            seed=seed,
            engine=engine.value,
            cluster=cluster,
            dry_run=dry_run,
            progress=progress,
        )
    work = f"{counted(sent.samples, 'sample')} in {counted(sent.tasks, 'task')}, then a driver job"
    if dry_run:
        typer.echo(f"# Would queue {work}, which writes the report or queues the next round.")
        for path, text in sent.scripts.items():
            typer.echo(f"\n# ---- {path}\n{text}", nl=False)
        return
    console, folder = make_console(stderr=wait), shlex.quote(str(sent.folder))
    say(console, f"Queued {work}, under the name {sent.job_name}.")
    say(
        console,
        f"Follow it with `spiceyield status {folder}`; `spiceyield cancel {folder}` stops it.",
    )
    if wait:
        shown = progress.shown
        with terminal_progress(closing=False) as progress:
            progress.shown = shown
            run = waiting.wait(sent.folder, progress=progress)
            for text in run.summary.warnings:
                progress.warning(text)
        conclude(run)
