"""`spiceyield cancel`."""

from orchestrator.cli.options import RunArgument


def command(run: RunArgument) -> None:
    """Stop a run's Slurm jobs, keeping what they have simulated."""
    from orchestrator.cluster.status import cancel
    from orchestrator.display.console import counted, make_console, say

    if count := cancel(run):
        say(
            make_console(),
            f"Cancelled {counted(count, 'job')}. Submitting again continues the run.",
        )
    else:
        say(make_console(), "This run has no jobs in the queue.")
