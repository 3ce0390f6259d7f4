"""`spiceyield status`."""

import json
from collections import Counter, defaultdict

import typer

from orchestrator.cli.options import JsonOption, RunArgument

MOST_FAILURES = 10


def command(
    run: RunArgument,
    as_json: JsonOption = False,
) -> None:
    """Show how far a run is, its jobs, and why any failed."""
    from orchestrator.cluster.status import status
    from orchestrator.display.console import make_console, probability, say, with_interval
    from orchestrator.errors import some
    from orchestrator.store.layout import REPORT
    from orchestrator.store.summary import strict_json

    found = status(run)
    if as_json:
        typer.echo(json.dumps(strict_json(found), indent=2))
        return
    console = make_console()
    say(console, f"{run}: {found.state}" + (found.reason and f"; {found.reason}"), "bold")
    rounds = f", round {found.round}" if found.round else ""
    say(console, f"Simulations: {found.simulations:,} of {found.budget:,}{rounds}")
    if (failure := found.failure) is not None:
        label = "Yield" if found.state == "complete" else "Yield so far"
        say(console, f"{label}: {with_interval(failure.complement())}")
        say(console, f"Failure probability: {with_interval(failure, probability)}")
    queue = Counter(
        ("driver" if job.task is None else "tasks", job.state.lower(), job.reason)
        for job in found.jobs
    )
    for (kind, state, reason), count in sorted(queue.items(), reverse=True):
        why = "" if reason == "None" else f" ({reason})"
        say(console, f"Queue, {kind}: {count:,} {state}{why}")
    by_version = defaultdict(list)
    for node, version in found.nodes.items():
        by_version[version].append(node)
    for version, nodes in by_version.items():
        say(console, f"Simulated on: {some(nodes)}" + (version and f" (ngspice {version})"))
    by_reason = defaultdict(list)
    for task in found.failed_tasks:
        by_reason[task.reason].append(task)
    for reason, (first, *others) in list(by_reason.items())[-MOST_FAILURES:]:
        more = f" and {len(others):,} more" if others else ""
        say(console, f"Task {first.task} of round {first.round}{more} failed: {reason}", "yellow")
    if found.state == "complete":
        say(console, f"Report: {run / REPORT}")
    elif not found.jobs:
        say(
            console,
            "If it is not running now, run or submit it again with this --out to finish it.",
        )
