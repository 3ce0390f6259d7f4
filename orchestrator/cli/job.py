"""`spiceyield job`, which the scripts of `submit` call, and users do not."""

from pathlib import Path

import typer


def command(submission: Path, number: int, task: int | None = None) -> None:
    """Do one task of round NUMBER or, without --task, plan that round."""
    from orchestrator.cluster.jobs import drive, work
    from orchestrator.cluster.submission import Submission

    try:
        if task is None:
            drive(Submission(submission), number)
        else:
            work(Submission(submission), number, task)
    except KeyboardInterrupt:
        # In silence: Slurm has just written the reason to the log, and it should stay last.
        raise typer.Exit(130) from None
